"""The neutron data that the kernels work on. Units: MeV, barn, cm, s."""

from typing import NamedTuple

import numpy as np

from mcpipe.transport.kernel import records as r

EV = 1e-6  # MeV
LOWEST_ENERGY, HIGHEST_ENERGY = 1e-11, 20.0
HARDEST_CAPTURE = 10.0  # MeV; very few of the photons that neutrons make have more
HIGHEST_PHOTON = 50.0  # MeV; a reaction at the highest energy gives none of more than about 35

# Neutrons have four coarse rows to an octave. An energy's exponent and first two bits pick one.
COARSE_SHIFT = 50
_ENDS = np.array([LOWEST_ENERGY, HIGHEST_ENERGY]).view(np.int64) >> COARSE_SHIFT
COARSE_FIRST, COARSE_ROWS = int(_ENDS[0]), int(_ENDS[1] - _ENDS[0] + 1)
COARSE_EDGES = ((COARSE_FIRST + np.arange(COARSE_ROWS + 1)) << COARSE_SHIFT).view(float)

# Columns of a nuclide's cross sections. Those that photons or groups also have keep their numbers.
# CAPTURE leaves no neutron behind, and YIELD is nu times fission. ELASTIC is only that of a free
# nucleus. PHOTONS is the cross section for making one, and HEATING is in MeV barn.
TOTAL, CAPTURE, FISSION, YIELD, HEATING = r.TOTAL, r.CAPTURE, r.PRODUCE, r.YIELD, r.TRANSFER
ELASTIC, PHOTONS, ENERGY = 4, 5, 6
COLUMNS = 8  # a tally's column from here on is one of the reaction rates

# One nuclide in one material.
CONSTITUENT = r.layout(
    atoms="f8",  # per barn cm
    guide="i8", rows="i8",  # offsets in the pool, as are the next five
    angles="i8",  # of elastic scattering
    scatterings="i8", fissions="i8", photons="i8",  # three sets of reactions
    bands="i8", bands_from="f8", bands_to="f8",  # its probability tables, and their energies
    identity="u8",  # makes each nuclide's choice of band independent
    mass="f8", kT="f8",  # in neutron masses, and MeV
    energy="f8", salt="f8",  # of the neutron for which it was last looked up
    index="i8", fraction="f8",  # that energy's interval in the grid, and its fraction of that
    in_band="i8", band=("f8", (COLUMNS,)),  # the cross sections from a probability table, if any
)  # fmt: skip

# Columns of a material's table on the union of its nuclides' energy grids.
UNION_ENERGY, UNION_TOTAL, UNION_YIELD, UNION_ABSORPTION, UNION_COLUMNS = range(5)
MIXTURE = r.layout(
    first="i8", last="i8",  # its range in `constituents`
    guide="i8", rows="i8",  # the offsets of its table in `unions`
    sum_from="f8", sum_to="f8",  # between these energies, the nuclides are summed instead
    energy="f8", salt="f8",  # of the neutron for which it was last looked up
    total="f8", nu_fission="f8", absorption="f8",  # in 1/cm
)  # fmt: skip

# A particle that leaves a collision, before its direction is sampled. Its energy and the
# distribution of its cosine are given in a frame that may move. Speeds are measured as the square
# root of a neutron's energy.
AT_REST, FORWARDS, ANY_WAY = range(3)  # how the frame moves, relative to the incident direction
ISOTROPIC, TABULATED, EXPONENTIAL, FIXED = range(4)
EMISSION = r.layout(
    energy="f8",
    motion="i8", frame=("f8", (3,)),
    shape="i8",
    table="i8",  # if TABULATED: its place in the pool
    slope="f8", forward="f8",  # if EXPONENTIAL: see `laws.angles`
    cosine="f8",  # if FIXED
)  # fmt: skip


class Neutrons(NamedTuple):
    pool: np.ndarray
    unions: np.ndarray  # another pool, of the materials' own tables
    constituents: np.ndarray
    mixtures: np.ndarray  # by material
    rates: np.ndarray  # (reaction rate, constituent): an offset in the pool, or -1
    emission: np.ndarray  # one EMISSION
