"""Models turn random numbers into scores. They know nothing of files, jobs or plots."""
