"""From a YAML file to validated experiments and their cases."""
