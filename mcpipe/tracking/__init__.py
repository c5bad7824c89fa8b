"""Working with results after the fact: status, merge, compare, replay and prune."""
