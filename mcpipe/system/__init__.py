"""Helpers for the operating system: paths, caches, locks, processes and users' text files."""
