"""Particle transport: the `transport` and `criticality` models."""
