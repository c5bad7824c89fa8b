"""Simulates cases and merges their batches into a Dataset, in memory. It stores nothing."""
