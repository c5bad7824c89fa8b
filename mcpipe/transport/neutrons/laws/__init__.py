"""The laws that give a secondary particle its energy and its angle, one in each file.

A law's `read` packs its data from a library's file. Its `sample` takes the place of those data in
the pool and the incident energy E, and fills in an EMISSION. `products` knows them all by name.
"""
