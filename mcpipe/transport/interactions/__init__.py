"""One interaction to a file: its formula, source and sampler. Energies are kinetic, in MeV.

A `shape` takes arrays too, so that the tables of rates come from the formula that is sampled.
"""
