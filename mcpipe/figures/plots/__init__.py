"""The plotting code that a study's `plots` and mcpipe's own charts of results share.

A panel's keys give a `Query`, and that a tidy table of points. `facets` decides where each
dimension goes, `curves` and `maps` draw, and `plot` puts panels together in one figure.
"""
