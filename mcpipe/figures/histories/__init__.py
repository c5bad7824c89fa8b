"""Charts of the individual histories that a study stores with `keep`."""
