"""The data that the kernels work on. Units: cm, MeV, g/cm3, s."""

from typing import Any, NamedTuple

import numpy as np

from mcpipe.kernels.compiled import OFF, Switch, inline_kernel
from mcpipe.transport.kernel.uncompiled import UNCOMPILED, for_kernels

Record = Any  # one element of a record array

# An unsigned index spares numba its test for a negative one. But beware that arithmetic on a signed
# and an unsigned integer gives a float. Uncompiled, such a float could not be an index.
signed: Any = np.int64
unsigned: Any = np.int64 if UNCOMPILED else np.uint64


@inline_kernel
def bits_of(x: float) -> Any:
    """The bits of a float as a signed integer, which for x > 0 grows about as the logarithm."""
    return np.float64(x).view(np.int64)


def layout(**fields: Any) -> np.dtype:
    return for_kernels(np.dtype(list(fields.items()), align=True))


def records(dtype: np.dtype, count: int) -> np.ndarray:
    """An array of zeroed records, whose fields are attributes in Python too."""
    array = np.zeros(count, dtype)
    return array if UNCOMPILED else array.view(np.recarray)


_VECTOR, _INDICES = ("f8", (3,)), ("i8", (3,))

# Geometry

# Every shape is the intersection of a box, which may be infinite, with some half spaces and with
# sum_i curved_i d_i^2 <= (radius + slope . d)^2, where d = x - centre.
BODY = layout(
    enter="f8", leave="f8", face="i8",  # of the current ray
    content="i8",  # the tree node for the inside of the body
    radius="f8", has_planes="i8", tapered="i8", turned="i8",
    first_cut="i4", cuts="i4",  # its range in `half_spaces`
    centre=_VECTOR, curved=_VECTOR, low=_VECTOR, high=_VECTOR, slope=_VECTOR,
    axes=("f8", (3, 3)),  # the body's own axes as rows, if it is rotated about its centre
)  # fmt: skip
HALF_SPACE = layout(normal=_VECTOR, offset="f8")  # normal . x <= offset, before the body is turned
FACES = ("x_min", "x_max", "y_min", "y_max", "z_min", "z_max", "side")
SIDE, NO_FACE = 6, 7

# A region of one material. Cell i is body i's own material, and the materials of voxels follow.
CELL = layout(
    material="i8", density="f8", importance="f8",
    convex="i4",  # whether the cell is the whole of a plain body
    grid="i4",  # the grid, if this is the own cell of a delta-tracked body of voxels; or else -1
)  # fmt: skip

# A node of the search tree tests where a point is, and leads to another node. A negative node ~i is
# cell i. An acceleration grid sorts the bodies of a list into elements, like a lattice, but does
# not shift their coordinates.
PLANE, SURFACE, LIST, ACCELERATION_GRID, LATTICE, VOXELS = range(6)
NODE = layout(
    kind="i4",
    item="i4",  # a plane's axis, or a grid
    position="f8",  # of a plane
    inside="i4", outside="i4",  # below and above a plane; a list has only the outside
    along="i4",  # for a ray that lies in the plane
    first="i4", last="i4",  # a list's range in `members`
)  # fmt: skip
GRID = layout(
    body="i8", count=_INDICES, stride=_INDICES, pitch=_VECTOR,
    corner=_VECTOR, middle=_VECTOR,  # the lowest corner, and the first element's centre
    first="i8",  # its offset in `elements` or `voxels`
    first_cell="i8", first_scale="i8",  # of voxels; the second is -1 without `densities`
    # The first row of the cross sections that is delta tracked, and the majorant's material.
    delta_tracking_from="i8", majorant="i8",
    level="i8",  # of the ray that is in it
    first_block="i8", block_bits="i8", block_stride=_INDICES,
)  # fmt: skip
# A cube of voxels, for delta tracking. It holds their common index, or MIXED, and a bound on their
# cross section as a share of the majorant.
BLOCK = layout(index="u2", rate="u2")
MIXED = WHOLE_RATE = 2**16 - 1

# The particle's ray, in the world's coordinates or in those of a grid's element.
RAY = layout(
    origin=_VECTOR, direction=_VECTOR,
    inverse=_VECTOR,  # of the direction; 0 where the ray is parallel to an axis's planes
    base=_VECTOR,  # the origin, in the grid's coordinates
    element=_INDICES, flat="i8", crossing=_VECTOR,  # where the ray leaves the element, by axis
)  # fmt: skip
LINE = layout(position=_VECTOR, direction=_VECTOR)  # all of a particle that geometry needs
FRAME = layout(node="i4", level="i4", stop="f8")  # a node that the ray stays in until `stop`


class Space(NamedTuple):
    nested: Switch  # off for a few plain bodies, which are simply all tested
    bodies: np.ndarray
    cells: np.ndarray
    nodes: np.ndarray  # the last is the root
    members: np.ndarray
    grids: np.ndarray
    elements: np.ndarray  # the tree node of each element of each lattice
    voxels: np.ndarray
    scales: np.ndarray  # each voxel's density, over that of its material
    rays: np.ndarray  # one RAY for each level of nesting
    frames: np.ndarray
    delta_tracking: Switch = OFF
    blocks: np.ndarray = np.zeros(0, BLOCK)
    half_spaces: np.ndarray = np.zeros(0, HALF_SPACE)


# Particles and physics

COUPLED_KINDS = ("photon", "electron", "positron", "muon", "proton")
KINDS = (*COUPLED_KINDS, "neutron")  # a multigroup particle also has kind 0
PHOTON, ELECTRON, POSITRON, MUON, PROTON, NEUTRON = range(6)
NEUTRAL = (PHOTON, NEUTRON)

# A particle's `law` says how its direction is sampled, at its birth or at a collision.
(
    UNCHANGED, BORN_ISOTROPIC, BORN_IN_CONE, BORN_IN_FIELD,
    GROUP_SCATTER, COMPTON, RAYLEIGH, BREMSSTRAHLUNG, ANNIHILATION,
    NUCLEAR_ELASTIC, NUCLEAR_PRODUCT, DEAD,
) = range(12)  # fmt: skip
NOWHERE = -1

PARTICLE = layout(
    position=_VECTOR, direction=_VECTOR,
    start="f8",  # where it starts on its ray; a split copy keeps the ray, and so the same crossings
    energy="f8",  # kinetic; a multigroup particle has none
    energy_index="i8", fraction="f8",  # its place in the grid of energies of its tables
    group="i8",  # from 0, for a multigroup particle
    cell="i8", material="i8", density="f8",  # at its last collision; the cell may be NOWHERE
    weight="f8",
    nominal="f8",  # the weight that it would have without implicit capture
    colliding="i8",  # whether it is a split copy that waits at a collision
    aims="i8",  # a bit for each of the windows' spheres that is in sight of that collision
    importance="f8", layer="i8", collided="i8", law="i8", next_group="i8",
    time="f8", slowness="f8",  # in s and s/cm, at the start of its present stretch
    came_from="i8",  # a cell, the number of cells for outside the world, or NOWHERE
    beam="i8", kind="i8",
    parent_energy="f8",  # of the charged parent of a photon whose direction is not yet sampled
    row="i8", scale="f8",  # a charged particle's row of the tables, and its cell's density factor
    safety="f8",  # a lower bound on its distance to any surface
    span="f8",  # roughly its whole path in this material, behind it and ahead
    scattered="f8",  # its whole path so far, in transport mean free paths
    product="i8",  # the constituent that a neutron struck elastically, or else its law's offset
    salt="f8",  # a random number that picks a neutron's bands in the probability tables
)  # fmt: skip

# Rows of the array of source particles. Position and direction have three each.
POSITION, DIRECTION = 0, 3
ENERGY, GROUP, TIME, BEAM_INDEX, WEIGHT, FOLLOWS, SOURCE_ROWS = range(6, 13)
KIND = GROUP  # a particle with an energy has no group, so that row holds its kind
# The values of the row FOLLOWS, which relates a particle to the one before it. A delayed particle
# makes a new pulse in a detector.
NEW_HISTORY, COINCIDENT, DELAYED = range(3)
BEAM = layout(
    law="i8", kind="i8",
    axes=("f8", (3, 3)),  # two axes across the beam, and then its direction
    cosine="f8",  # of a cone's half angle
    tangents=("f8", (2,)),  # of a field's half angles
    solid_angle="f8",
)  # fmt: skip

# Columns of the cross sections, in 1/cm. CAPTURE emits no particle. PRODUCE is fission or pair
# production, and YIELD is nu times fission. TRANSFER is the energy transfer coefficient. BINDING is
# the mean binding energy of the electron that a CAPTURE frees. For photons, a column for each
# fluorescent element follows.
TOTAL, CAPTURE, PRODUCE, YIELD, ANISOTROPY, SLOWNESS = range(6)
INCOHERENT, COHERENT, INCOHERENT_NORM, COHERENT_NORM, TRANSFER, BINDING, FLUORESCENT = range(3, 10)
MOMENTUM, SCATTERING_FUNCTION, FORM_FACTOR_SUM = range(3)  # rows of a material's angular table
GUIDE_SHIFT = 44  # an energy's exponent and first 8 bits index the guide into the grid

MOST_MOMENTS, COSINE_BINS = 16, 32
# A density in the cosine, max(0, sum_l series_l P_l), under a histogram on even bins.
ANGULAR_DISTRIBUTION = layout(
    order="i8", series=("f8", (MOST_MOMENTS + 1,)),
    ceilings=("f8", (COSINE_BINS,)), cumulative=("f8", (COSINE_BINS,)),
)  # fmt: skip


class Physics(NamedTuple):
    photons: Switch
    groups: Switch
    cross_sections: np.ndarray  # (material, energy or group, column); material 0 is void
    angular: np.ndarray  # photons: (material, row, point). Groups: (material, from, cumulative to)
    # Photons: (element, line, energy and cumulative rate), with the edge last. Groups: chi.
    emission: np.ndarray
    energies: np.ndarray = np.zeros(0)  # photons: the grid, in which an edge is two points
    guide: np.ndarray = np.zeros(0, np.int64)
    # Groups: (material, from, to) gives one of the angular distributions, or -1.
    distribution_of: np.ndarray = np.zeros((0, 0, 0), np.int32)
    distributions: np.ndarray = np.zeros(0, ANGULAR_DISTRIBUTION)
    neutrons: Any = OFF  # OFF, or the `Neutrons`. With neutrons, the switch `photons` is on too


# What charged particles meet in a cell. Each kind has its cutoff, and its row in the tables.
MEDIUM = layout(
    cutoffs=("f8", (len(COUPLED_KINDS),)), rows=("i8", (len(COUPLED_KINDS),)),
    atomic_number="f8", thickness="f8",
)  # fmt: skip
(
    STOPPING, STOPPING_EXPONENT,  # MeV/cm below the cutoffs, and its slope on logarithmic axes
    STRENGTH, ELASTIC_PATH,  # the transport cross section, and the elastic mean free path
    STEP, LONG_STEP, REACH,  # in cm; the last is the range, for a slow particle
    KNOCK_ON, RADIATE, ANNIHILATE,  # collisions above the cutoffs, in 1/cm
    MAJORANT,  # a bound on their sum during a step
    RATE_COLUMNS,
) = range(12)  # fmt: skip


class Charged(NamedTuple):
    media: np.ndarray  # a MEDIUM for each cell
    rates: np.ndarray  # (row, fine energy, column)
    angles: np.ndarray  # (row, coarse energy), a tail table each
    losses: np.ndarray  # (row, coarse energy), a tail table each
    spectra: np.ndarray  # (row, coarse energy, share), of bremsstrahlung
    shares: np.ndarray


# Scoring

EVENTS = 7  # the kinds of event that a tally may score on
TRACK, COLLISION, ABSORPTION, DEPOSIT, ESCAPE, CROSSING, POINT = range(EVENTS)
TALLY = layout(
    total="f8",  # a scalar's score in this history
    bins="i8",  # 0 for a scalar
    pulses="i8",  # whether it keeps a history's pulses separate, with all but the last as hits
    skips="i8",  # bit 2 k skips uncollided particles of kind k, and bit 2 k + 1 skips collided ones
    weighted="i8",  # whether any of the next three applies
    by_factor="i8",  # whether a deposit or kerma is divided by density, or an escape is by energy
    column="i8",  # the cross section that weights a track, or -1
    # Offsets in `edges` of the response's first energy, last energy and first value. Row 1 is for
    # neutrons, and row 0 for all other particles.
    response=("i8", (2, 3)),
    by_group="i8",  # whether the response has a value for each group, and no energies
    last_energy="f8", last_response="f8",  # a cache, in which a neutron's energy is negated
    # The tally's range in `axes`. A track can cross the bins of those from `first_moving` on.
    first_axis="i8", first_moving="i8", last_axis="i8",
    origins="i8",  # for crossings, its row in the mask of cells that a particle may come from
    point=_VECTOR, radius="f8",
    inner_radius="f8",  # if above 0, a detector scores the change from this radius to `radius`
    slots="i8", begin="i8", end="i8",  # a binned tally's offset in `slots`, and its range of hits
    count="i8", fresh="i8",  # its next hit, and the first of this history
)  # fmt: skip

ALONG_X, ALONG_Y, ALONG_Z, RADIAL, IN_TIME, IN_ENERGY, IN_GROUP, IN_ANGLE = range(8)
AXIS = layout(
    kind="i8", first="i8", last="i8", stride="i8",  # `first` and `last` index `edges`
    vector=_VECTOR,  # an angle's axis, or a radius's centre
    curved=_VECTOR,  # as for a body
    # Along the current track. Index -1 is before the first edge, and `last - first` past the last.
    index="i8", step="i8", crossing="f8", origin="f8", rate="f8", miss="f8",
)  # fmt: skip


class BinBuffers(NamedTuple):
    axes: np.ndarray
    edges: np.ndarray
    slots: np.ndarray  # each bin's latest hit
    hit_bins: np.ndarray
    hit_scores: np.ndarray


class Scoring(NamedTuple):
    tallies: np.ndarray
    starts: np.ndarray  # (event, cell or face): where its tallies begin in `by_filter`
    by_filter: np.ndarray  # the tallies' numbers, sorted by the events and places that they count
    origins: np.ndarray
    bins: BinBuffers


# The run

RUNNING, ENDLESS_FLIGHT, TOO_MANY_STEPS, STACK_FULL, BANK_FULL, SAMPLING_STUCK = range(6)
RUN = layout(
    bound_electrons="i8", implicit_capture="i8", weight_cutoff="f8",
    splitting="i8", layers_radial="i8", layer_vector=_VECTOR,  # the layers' normal or centre
    windows="i8",  # whether there are weight windows
    reflecting="i8",  # a bit for each face
    source_outside="i8", timed="i8",
    sites_per_neutron="f8",  # above 0 in a power iteration, where fission ends the history
    resolution="f8",  # a length too short for any tally to resolve
    grain="f8",  # a length too short to show in a drawing
    guide_start="i8", max_steps="i8",
    status="i8", stacked="i8", sites="i8", segments="i8",
    steps="i8", steps_in_all="i8",  # of the present history, and of the block
    history="i8", column="i8",  # the source's columns of the history's first and present particle
    produced="f8", captured="f8", fissioned="f8", escaped="f8", lost="f8",
)  # fmt: skip


class Numbers(NamedTuple):
    """The reservoirs of random numbers, each of which is refilled by vectorised code."""

    uniforms: np.ndarray
    depths: np.ndarray  # exponential variates
    azimuths: np.ndarray  # triples of a cosine, its sine, and a spare uniform
    directions: np.ndarray  # isotropic triples


# Columns of a drawn segment. Its start and its end have three each.
SEGMENT_START, SEGMENT_END, SEGMENT_COLLIDED, SEGMENT_KIND, SEGMENT_COLUMNS = 0, 3, 6, 7, 8
# Columns of a fission site, after x, y and z. Its parent is a history's number.
SITE_MATERIAL, SITE_PARENT, SITE_ENERGY, SITE_COLUMNS = 3, 4, 5, 6


class Mesh(NamedTuple):
    """Points along three axes, and a guide that finds a place among them in a few steps."""

    axes: np.ndarray  # a MESH_AXIS each
    points: np.ndarray  # (axis, index), which end in infinities
    guide: np.ndarray  # (axis, slot): the last point that is below the start of that slot


MESH_AXIS = layout(count="i8", low="f8", slots_per_cm="f8")


class Windows(NamedTuple):
    centres: Mesh
    targets: np.ndarray  # (x, y, z, window group): the logarithm of the target weight
    group_of: np.ndarray  # the window group of each row of the cross sections
    spheres: np.ndarray  # rows of a centre and a radius, round small tallies
    at_spheres: np.ndarray  # (sphere, window group): the target weight at its centre
    aims: np.ndarray  # (x, y, z), from each centre to the next: a bit for each sphere in sight


NO_WINDOWS = Windows(
    Mesh(np.zeros(0, MESH_AXIS), np.zeros((0, 0)), np.zeros((0, 0), np.int32)),
    np.zeros((0, 0, 0, 0), np.float32),
    np.zeros(0, np.int64),
    np.zeros((0, 4)),
    np.zeros((0, 0)),
    np.zeros((0, 0, 0), np.uint8),
)


class World(NamedTuple):
    extras: Switch  # splitting, weight windows, crossings and time
    detectors: Switch  # point detectors, which need the extras too
    run: np.ndarray  # one RUN
    space: Space
    physics: Physics
    scoring: Scoring
    beams: np.ndarray
    layers: np.ndarray  # rows of lower bound, importance, and weight that entered
    stack: np.ndarray  # of particles; the first two are the live one and a scratch one
    sites: np.ndarray  # the bank of fission sites
    segments: np.ndarray  # of tracks to draw
    charged: Any = OFF  # OFF, or the `Charged` tables
    windows: Windows = NO_WINDOWS
