"""The `integral` model."""
