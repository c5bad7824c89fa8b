"""Coupled transport against measurements, NIST's tables, ompmc, and itself."""
