"""Continuous-energy neutron data: finding it, reading it, and packing it for the kernel.

A library in OpenMC's HDF5 format has energies in eV. They are converted to MeV as they are read.
"""
