"""The `command` model."""
