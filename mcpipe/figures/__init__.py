"""Figures, drawn from a merged Dataset alone."""
