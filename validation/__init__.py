"""Long checks of mcpipe against known answers. `make validate` runs them.

Their results are in docs/validation.md and docs/methods/validation-transport.md.
"""
