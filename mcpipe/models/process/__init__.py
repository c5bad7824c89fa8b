"""The `process` model."""
