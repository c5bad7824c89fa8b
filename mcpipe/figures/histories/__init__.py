"""Pictures of single histories, which a study gets with `keep`."""
