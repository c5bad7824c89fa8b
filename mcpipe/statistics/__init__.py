"""The arithmetic that turns scores into means with errors, and the fits and roots built on them."""
