"""Working with results after the fact: status, merge, compare, replay, debug and prune."""
