"""Reads a study from YAML, validates its experiments, and expands them into cases."""
