"""The particles that a reaction makes, and the law by which each gets its energy and angle."""

from collections.abc import Sequence

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel, leaf_kernel
from mcpipe.transport.kernel.records import Record
from mcpipe.transport.neutrons import choices
from mcpipe.transport.neutrons.files import Node, UnsupportedError, numbered, text
from mcpipe.transport.neutrons.functions import Function, Grid
from mcpipe.transport.neutrons.laws import (
    angles,
    coherent_elastic,
    continuous,
    correlated,
    discrete_photon,
    evaporation,
    incoherent_elastic,
    incoherent_elastic_discrete,
    incoherent_inelastic,
    incoherent_inelastic_discrete,
    kalbach_mann,
    level,
    n_body,
    watt,
)
from mcpipe.transport.neutrons.pool import flat, integer, integers, number
from mcpipe.transport.neutrons.records import ISOTROPIC

(
    LEVEL, DISCRETE_PHOTON, CONTINUOUS, EVAPORATION, WATT, KALBACH_MANN, CORRELATED, N_BODY,
    COHERENT_ELASTIC, INCOHERENT_ELASTIC, INCOHERENT_ELASTIC_DISCRETE,
    INCOHERENT_INELASTIC, INCOHERENT_INELASTIC_DISCRETE,
) = range(13)  # fmt: skip

# The laws by their names in a library. The thermal laws are read by `thermal`.
_OF_ENERGY = {
    "level": (LEVEL, level.read),
    "discrete_photon": (DISCRETE_PHOTON, discrete_photon.read),
    "continuous": (CONTINUOUS, continuous.read),
    "evaporation": (EVAPORATION, evaporation.read),
    "maxwell": (EVAPORATION, evaporation.read),
    "watt": (WATT, watt.read),
}
_OF_ENERGY_AND_ANGLE = {
    "kalbach-mann": (KALBACH_MANN, kalbach_mann.read),
    "correlated": (CORRELATED, correlated.read),
    "nbody": (N_BODY, n_body.read),
}

# A packed law begins with its code, and the offset of its uncorrelated angles or 0. Then come the
# speed of its frame as a share of the neutron's, and the mean delay in s of its particle.
CODE, ANGLES, FRAME, DELAY, DATA = range(5)
_ALWAYS = Function(Grid.of(np.array([0.0, 1.0])), np.ones(2))


def of_kind(reaction: Node, particle: str) -> list[Node]:
    return [each for each in numbered(reaction, "product") if text(each, "particle") == particle]


def yields(products: Sequence[Node]) -> list[Function]:
    return [Function.read(product["yield"]) for product in products]


def read(products: Sequence[Node], frame: float) -> np.ndarray:
    """Pack a reaction's products. `frame` is 1 / (A + 1) about the centre of mass, or else 0."""
    return choices.pack(yields(products), [_read_laws(product, frame) for product in products])


def single(code: int, data: np.ndarray) -> np.ndarray:
    """Pack a single product, which has one law in the laboratory frame."""
    law = flat(integers([code, 0]), [0.0, 0.0], data)
    return choices.pack([_ALWAYS], [choices.pack([_ALWAYS], [law])])


def _read_laws(product: Node, frame: float) -> np.ndarray:
    laws, rate = numbered(product, "distribution"), product.attrs.get("decay_rate", 0.0)
    if not laws:
        raise UnsupportedError(f"no law at all for {product.name}")
    weights = [Function.read(law["applicability"]) for law in laws] if laws[1:] else [_ALWAYS]
    return choices.pack(weights, [read_law(law, frame, 1 / rate if rate else 0.0) for law in laws])


def read_law(group: Node, frame: float = 0.0, delay: float = 0.0) -> np.ndarray:
    uncorrelated = text(group) == "uncorrelated"
    own, known = (group["energy"], _OF_ENERGY) if uncorrelated else (group, _OF_ENERGY_AND_ANGLE)
    name = "madland-nix" if "efl" in own.attrs else text(own)
    if name not in known:
        raise UnsupportedError(f"the law `{name}`, in {group.name}")
    code, reader = known[name]
    data = reader(own)
    offset, cosines = (DATA + len(data), angles.read(group)) if uncorrelated else (0, np.zeros(0))
    return flat(integers([code, offset]), [frame, delay], data, cosines)


@inline_kernel
def choose_law(pool: np.ndarray, products: int, energy: float, uniforms: np.ndarray) -> int:
    laws = choices.choose(pool, products, energy, uniforms)
    return choices.choose(pool, laws, energy, uniforms)


@inline_kernel
def delay(pool: np.ndarray, law: int, depths: np.ndarray) -> float:
    """Sample a delayed neutron's wait for its precursor's decay, in s. It is 0 for a prompt one."""
    mean = number(pool, law + DELAY)
    return mean * draw(depths) if mean > 0 else 0.0


@leaf_kernel
def sample(pool: np.ndarray, law: int, energy: float, uniforms: np.ndarray, out: Record) -> None:
    """Sample the outgoing energy, and choose the cosine's distribution, in the law's own frame."""
    code, at = integer(pool, law + CODE), law + DATA
    out.shape = ISOTROPIC
    if code == INCOHERENT_INELASTIC_DISCRETE:
        incoherent_inelastic_discrete.sample(pool, at, energy, uniforms, out)
    elif code == INCOHERENT_INELASTIC:
        incoherent_inelastic.sample(pool, at, energy, uniforms, out)
    elif code == COHERENT_ELASTIC:
        coherent_elastic.sample(pool, at, energy, uniforms, out)
    elif code == INCOHERENT_ELASTIC:
        incoherent_elastic.sample(pool, at, energy, out)
    elif code == INCOHERENT_ELASTIC_DISCRETE:
        incoherent_elastic_discrete.sample(pool, at, energy, uniforms, out)
    elif code == LEVEL:
        level.sample(pool, at, energy, out)
    elif code == DISCRETE_PHOTON:
        discrete_photon.sample(pool, at, energy, out)
    elif code == CONTINUOUS:
        continuous.sample(pool, at, energy, uniforms, out)
    elif code == EVAPORATION:
        evaporation.sample(pool, at, energy, uniforms, out)
    elif code == WATT:
        watt.sample(pool, at, energy, uniforms, out)
    elif code == KALBACH_MANN:
        kalbach_mann.sample(pool, at, energy, uniforms, out)
    elif code == CORRELATED:
        correlated.sample(pool, at, energy, uniforms, out)
    else:
        n_body.sample(pool, at, energy, uniforms, out)
    if integer(pool, law + ANGLES):
        angles.select(pool, law + integer(pool, law + ANGLES), energy, uniforms, out)
