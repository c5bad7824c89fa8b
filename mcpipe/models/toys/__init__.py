"""The `toys` model."""
