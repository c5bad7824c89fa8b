"""Models, which turn random numbers into scores. Storage and jobs are handled elsewhere."""
