"""The `command` model, which runs the user's own program once for each batch."""
