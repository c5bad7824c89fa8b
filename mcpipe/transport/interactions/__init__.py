"""The interactions of charged particles. Each file has one's formula, reference and sampler.

Energies are kinetic, in MeV. A `shape` function also accepts arrays, so that the tables of rates
are computed from the same formula that is sampled.
"""
