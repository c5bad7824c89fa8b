"""The `rng_test` model."""
