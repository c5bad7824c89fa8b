"""The data that the kernels work on. Units: cm, MeV, g/cm3, s."""

from typing import Any, NamedTuple

import numpy as np

from mcpipe.kernels.compiled import OFF, Switch, inline_kernel

Record = Any  # one element of a record array

# An unsigned index spares numba its test for a negative one. Mixed with a signed one it is a float.
signed: Any = np.int64
unsigned: Any = np.uint64


@inline_kernel
def bits_of(x: float) -> Any:
    """As a signed integer. Those of positive numbers rise with them, about as their logarithm."""
    return np.float64(x).view(np.int64)


def layout(**fields: Any) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


def records(dtype: np.dtype, count: int) -> np.recarray:
    return np.zeros(count, dtype).view(np.recarray)


_VECTOR, _INDICES = ("f8", (3,)), ("i8", (3,))

# Geometry

# Every shape is what a box, possibly infinite, has in common with some half spaces and with
# sum_i curved_i d_i^2 <= (radius + slope . d)^2, where d = x - centre.
BODY = layout(
    enter="f8", leave="f8", face="i8",  # of the current ray
    content="i8",  # a node
    radius="f8", has_planes="i8", tapered="i8", turned="i8",
    first_cut="i4", cuts="i4",  # its share of the half spaces
    centre=_VECTOR, curved=_VECTOR, low=_VECTOR, high=_VECTOR, slope=_VECTOR,
    axes=("f8", (3, 3)),  # its own, as rows, if it is turned about its centre
)  # fmt: skip
HALF_SPACE = layout(normal=_VECTOR, offset="f8")  # normal . x <= offset, before the body is turned
FACES = ("x_min", "x_max", "y_min", "y_max", "z_min", "z_max", "side")
SIDE, NO_FACE = 6, 7

# What fills space. Cell i is body i's own material; the materials of voxels follow.
CELL = layout(
    material="i8", density="f8", importance="f8",
    convex="i4",  # whether it is all of a plain body
    grid="i4",  # for the own cell of a body of voxels that is delta tracked, or else -1
)  # fmt: skip

# A node asks where a point is, and leads to another node. A negative node ~i is cell i.
# An acceleration grid is a lattice whose elements sort a list's bodies, and keep their coordinates.
PLANE, SURFACE, LIST, ACCELERATION_GRID, LATTICE, VOXELS = range(6)
NODE = layout(
    kind="i4",
    item="i4",  # a plane's axis, or a grid
    position="f8",  # of a plane
    inside="i4", outside="i4",  # below and above a plane; a list has only the outside
    along="i4",  # for a ray that lies in the plane
    first="i4", last="i4",  # a list's share of the members
)  # fmt: skip
GRID = layout(
    body="i8", count=_INDICES, stride=_INDICES, pitch=_VECTOR,
    corner=_VECTOR, middle=_VECTOR,  # the lowest corner, and the first element's centre
    first="i8",  # of its elements or voxels
    first_cell="i8", first_scale="i8",  # of voxels; the second is -1 without `densities`
    delta_tracking_from="i8", majorant="i8",  # a row of the cross sections, and a material
    level="i8",  # of the ray that is in it
    first_block="i8", block_bits="i8", block_stride=_INDICES,
)  # fmt: skip
# A cube of voxels: their index, unless they are MIXED, and a bound on their share of the majorant.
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
FRAME = layout(node="i4", level="i4", stop="f8")  # a node that the ray is in until `stop`


class Space(NamedTuple):
    nested: Switch  # off for a few plain bodies, which are simply all tested
    bodies: np.ndarray
    cells: np.ndarray
    nodes: np.ndarray  # the last is the root
    members: np.ndarray
    grids: np.ndarray
    elements: np.ndarray  # of lattices: a node each
    voxels: np.ndarray
    scales: np.ndarray  # of voxels: the density, over that of the material
    rays: np.ndarray  # by level
    frames: np.ndarray
    delta_tracking: Switch = OFF
    blocks: np.ndarray = np.zeros(0, BLOCK)
    half_spaces: np.ndarray = np.zeros(0, HALF_SPACE)


# Particles and physics

COUPLED_KINDS = ("photon", "electron", "positron", "muon", "proton")
KINDS = (*COUPLED_KINDS, "neutron")  # a group's particle is kind 0 too
PHOTON, ELECTRON, POSITRON, MUON, PROTON, NEUTRON = range(6)
NEUTRAL = (PHOTON, NEUTRON)

# How a particle got its direction: decided at its birth, or at a collision.
(
    UNCHANGED, BORN_ISOTROPIC, BORN_IN_CONE, BORN_IN_FIELD,
    GROUP_SCATTER, COMPTON, RAYLEIGH, BREMSSTRAHLUNG, ANNIHILATION,
    NUCLEAR_ELASTIC, NUCLEAR_PRODUCT, DEAD,
) = range(12)  # fmt: skip
NOWHERE = -1

PARTICLE = layout(
    position=_VECTOR, direction=_VECTOR,
    start="f8",  # along its ray; a split copy keeps the ray, and so the same crossings
    energy="f8",  # kinetic; a multigroup particle has none
    energy_index="i8", fraction="f8",  # its place in the grid of energies of its tables
    group="i8",  # from 0, for a multigroup particle
    cell="i8", material="i8", density="f8",  # of the collision that it is at, or NOWHERE
    weight="f8",
    nominal="f8",  # the weight that it would have without implicit capture
    colliding="i8",  # whether it is a split copy that waits at a collision
    aims="i8",  # a bit for each of the windows' spheres that is in sight of that collision
    importance="f8", layer="i8", collided="i8", law="i8", next_group="i8",
    time="f8", slowness="f8",  # s and s/cm, where its present stretch begins
    came_from="i8",  # a cell, the number of cells for outside the world, or NOWHERE
    beam="i8", kind="i8",
    parent_energy="f8",  # of the charged particle that a photon is yet to be turned from
    row="i8", scale="f8",  # a charged particle's tables, and its cell's share of their density
    safety="f8",  # how far it is at least from any surface
    span="f8",  # about how far it goes in this material, behind it and ahead
    scattered="f8",  # the strength of its whole path so far
    product="i8",  # the constituent that a neutron struck elastically, or else a law's place
    salt="f8",  # a random number that picks a neutron's bands in the probability tables
)  # fmt: skip

# Rows of the array of source particles. Position and direction have three each.
POSITION, DIRECTION = 0, 3
ENERGY, GROUP, TIME, BEAM_INDEX, WEIGHT, FOLLOWS, SOURCE_ROWS = range(6, 13)
KIND = GROUP  # a particle that has an energy has no group, and its kind stands there
# How a particle FOLLOWS the one before it. One that is delayed makes a new pulse in a detector.
NEW_HISTORY, COINCIDENT, DELAYED = range(3)
BEAM = layout(
    law="i8", kind="i8",
    axes=("f8", (3, 3)),  # two across it, and its own
    cosine="f8",  # of a cone's half angle
    tangents=("f8", (2,)),  # of a field's half angles
    solid_angle="f8",
)  # fmt: skip

# Columns of the cross sections, in 1/cm. CAPTURE leaves nothing behind; PRODUCE is fission or pair
# production; YIELD is nu times fission; TRANSFER is the share of a photon's energy that electrons
# take in a cm; BINDING is the mean energy that a CAPTURE keeps from its electron. For photons, a
# column for each fluorescent element follows.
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
    neutrons: Any = OFF  # a switch, which when it is on holds the Neutrons. Photons are then on too


# What charged particles meet in a cell. Each kind has its cutoff, and its row in the tables.
MEDIUM = layout(
    cutoffs=("f8", (len(COUPLED_KINDS),)), rows=("i8", (len(COUPLED_KINDS),)),
    atomic_number="f8", thickness="f8",
)  # fmt: skip
(
    STOPPING, STOPPING_EXPONENT,  # MeV/cm below the cutoffs, and its slope on logarithmic axes
    STRENGTH, ELASTIC_PATH,  # the transport cross section, and the mean free path
    STEP, LONG_STEP, REACH,  # in cm; the last is the range, for a slow particle
    KNOCK_ON, RADIATE, ANNIHILATE,  # collisions above the cutoffs, in 1/cm
    MAJORANT,  # a bound on their sum during a step
    RATE_COLUMNS,
) = range(12)  # fmt: skip


class Charged(NamedTuple):
    media: np.ndarray  # by cell
    rates: np.ndarray  # (row, fine energy, column)
    angles: np.ndarray  # (row, coarse energy), a tail table each
    losses: np.ndarray  # likewise
    spectra: np.ndarray  # (row, coarse energy, share), of bremsstrahlung
    shares: np.ndarray


# Scoring

EVENTS = 7  # that a tally may score on
TRACK, COLLISION, ABSORPTION, DEPOSIT, ESCAPE, CROSSING, POINT = range(EVENTS)
TALLY = layout(
    total="f8",  # a scalar's score in this history
    bins="i8",  # 0 for a scalar
    pulses="i8",  # whether it keeps a history's pulses apart: all but the last are among its hits
    skips="i8",  # bit 2 k for particles of kind k that have not collided, and the next if they have
    weighted="i8",  # whether any of the next three applies
    by_factor="i8",  # a deposit or kerma by 1 / density, an escape by its energy
    column="i8",  # a track by this cross section, or -1
    # For any particle but a neutron, and then for a neutron: the first and last energy of its
    # response among the edges, and the first value.
    response=("i8", (2, 3)),
    by_group="i8",  # whether the response has a value for each group, and no energies
    last_energy="f8", last_response="f8",  # a neutron's energy is negative here
    first_axis="i8", first_moving="i8", last_axis="i8",  # a track crosses the bins of moving ones
    origins="i8",  # a crossing's row of the cells that it may come from
    point=_VECTOR, radius="f8",
    inner_radius="f8",  # if it is above 0, a detector scores what `radius` adds to this one's score
    slots="i8", begin="i8", end="i8",  # a binned tally's share of `slots` and of the hits
    count="i8", fresh="i8",  # its next hit, and the first of this history
)  # fmt: skip

ALONG_X, ALONG_Y, ALONG_Z, RADIAL, IN_TIME, IN_ENERGY, IN_GROUP, IN_ANGLE = range(8)
AXIS = layout(
    kind="i8", first="i8", last="i8", stride="i8",  # `first` and `last` are among the edges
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
    splitting="i8", layers_radial="i8", layer_vector=_VECTOR,  # their normal, or their centre
    windows="i8",  # whether there are weight windows
    reflecting="i8",  # a bit for each face
    source_outside="i8", timed="i8",
    sites_per_neutron="f8",  # above 0 in a power iteration, where fission ends the history
    resolution="f8",  # a length that no tally can see
    grain="f8",  # and one that no drawing can
    guide_start="i8", max_steps="i8",
    status="i8", stacked="i8", sites="i8", segments="i8",
    steps="i8", steps_in_all="i8",  # of the present history, and of the block
    history="i8", column="i8",  # in the source: of the history's first particle, and of the present
    produced="f8", captured="f8", fissioned="f8", escaped="f8", lost="f8",
)  # fmt: skip


class Numbers(NamedTuple):
    """Reservoirs, each refilled by vector code."""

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
    targets: np.ndarray  # (x, y, z, window group): the logarithm of the weight to aim at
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
    sites: np.ndarray  # of fission
    segments: np.ndarray  # of tracks to draw
    charged: Any = OFF  # a switch, which when it is on holds the Charged
    windows: Windows = NO_WINDOWS
