"""Check coupled transport against measurements, NIST's tables and ompmc, and for consistency."""
