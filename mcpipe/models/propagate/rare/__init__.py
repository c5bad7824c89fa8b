"""Adaptive importance sampling of a rare event, in the standard normal space of the inputs.

A point "fails" if it lies within the event, which is where the margin (the limit-state function) is
negative. `search` finds failing points, `design_points` the most likely of them, and `training`
fits a `mixture` of normals to them. `estimator` then samples from that mixture.
"""
