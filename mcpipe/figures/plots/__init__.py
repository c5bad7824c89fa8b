"""The plotting code that a study's `plots` and mcpipe's own charts of results share.

A panel's keys define a `Query`, which yields a tidy table of points. `curves` and `maps` draw that
table in the grid of `facets`, and `plot` puts the panels together in one figure.
"""
