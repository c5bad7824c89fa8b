"""The `events` model."""
