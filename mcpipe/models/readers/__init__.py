"""Readers of other programs' output files, each of which gives the means of one batch."""
