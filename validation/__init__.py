"""Long statistical checks, whose results docs/validation.md records. `make validate` runs them."""
