"""Probability distributions: one vocabulary for all models, each with its density and CDF."""
