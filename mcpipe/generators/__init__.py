"""Random number generators, each of which turns a seed into a stream of uniform numbers."""
