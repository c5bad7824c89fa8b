"""The `files` model, which reads runs that have already finished. Each file is one batch."""
