"""The probability distributions that all models share, each with its sampler, density and CDF."""
