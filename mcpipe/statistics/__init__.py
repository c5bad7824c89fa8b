"""From scores to means with errors."""
