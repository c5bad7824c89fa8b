"""Sampling designs: ways to place points in the unit cube, and searches of a function on it.

Every design gives an unbiased mean, because each point is uniform, alone or with its weight.
"""
