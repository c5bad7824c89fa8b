"""A decay chain, which generates events that are uniform in each decay's phase space."""

from dataclasses import dataclass

import numpy as np

from mcpipe.distributions.piecewise import Piecewise
from mcpipe.distributions.tabulate import tabulate
from mcpipe.distributions.vectors import Isotropic
from mcpipe.errors import SimulationError
from mcpipe.generators.base import Stream
from mcpipe.models.events.kinematics import PhaseSpace, fill_by_trials
from mcpipe.models.events.particles import Daughter, LineShape, Parent, threshold

PARENT = "parent"


@dataclass(frozen=True)
class Node:
    """One particle of the chain."""

    name: str | None
    charge: float
    visible: bool  # whether all its final products are visible
    span: tuple[float, float]  # its least and greatest mass
    line: Piecewise | None  # the distribution of its mass, if it has a width
    daughters: tuple[int, ...]  # their places in the chain


@dataclass(frozen=True)
class Decays:
    """A block of true events. The first axis runs over the chain's particles, from the parent."""

    masses: np.ndarray  # (particle, n)
    momenta: np.ndarray  # (particle, 4, n)

    @property
    def mass(self) -> np.ndarray:
        return self.masses[0]

    @property
    def parent(self) -> np.ndarray:
        return self.momenta[0]

    @property
    def daughters(self) -> np.ndarray:
        """The four-momenta of the parent's descendants, of all generations."""
        return self.momenta[1:]


def _nodes(
    given: LineShape, daughters: list[Daughter], place: int, most: float, visible: bool
) -> list[Node]:
    """The nodes of a particle at index `place` of the chain, and of all its descendants.

    `most` is the greatest mass that its mother's decay leaves room for.
    """
    name: str | None = PARENT
    charge = 0.0
    if isinstance(given, Daughter):
        name, charge, visible = given.name, given.charge, visible and given.visible
    low, high = max(given.reach[0], threshold(daughters)), min(given.reach[1], most)
    line = tabulate(given.density, low, high, [given.mass]) if given.is_wide else None
    spare = high - threshold(daughters)
    below: list[Node] = []
    places = []
    for daughter in daughters:
        places.append(place + 1 + len(below))
        below += _nodes(
            daughter, daughter.daughters, places[-1], daughter.lightest + spare, visible
        )
    visible = visible and all(node.visible for node in below)
    return [Node(name, charge, visible, (low, high), line, tuple(places)), *below]


class Chain:
    """A tree of decays, flattened into `nodes`, which lists each particle before its daughters."""

    def __init__(self, parent: Parent, daughters: list[Daughter]) -> None:
        self._parent = parent
        self.nodes = _nodes(parent, daughters, 0, np.inf, True)
        self._spaces = {i: self._space(node) for i, node in enumerate(self.nodes) if node.daughters}

    def _space(self, node: Node) -> PhaseSpace:
        daughters = [self.nodes[i] for i in node.daughters]
        wide = any(daughter.line for daughter in daughters)
        return PhaseSpace(None if wide else [d.span[0] for d in daughters], *node.span)

    def named(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return {node.name: row for node, row in zip(self.nodes, rows, strict=True) if node.name}

    def generate(self, stream: Stream, n: int) -> Decays:
        parent, line = self._parent, self.nodes[0].line
        masses, momenta = np.empty((len(self.nodes), n)), np.empty((len(self.nodes), 4, n))
        masses[0] = line.invert(stream.uniforms(n)) if line else parent.mass
        size = parent.momentum.sample(stream, n)
        if not np.isfinite(size).all():
            raise SimulationError(
                "a draw of the parent's `momentum` is not a finite number; check its distribution"
            )
        along = np.array([[0], [0], [1]])
        if parent.direction == "isotropic":
            along = Isotropic().sample(stream, n)
        momenta[0] = np.vstack([np.hypot(masses[0], size), size * along])
        for i, space in self._spaces.items():
            places = list(self.nodes[i].daughters)
            masses[places] = self._masses([self.nodes[k] for k in places], masses[i], stream)
            momenta[places] = space.decay(momenta[i], masses[i], masses[places], stream)
        return Decays(masses, momenta)

    @staticmethod
    def _masses(daughters: list[Node], mother: np.ndarray, stream: Stream) -> np.ndarray:
        """Draw the daughters' masses, on the condition that their sum is below the mother's."""
        lightest = np.array([[daughter.span[0]] for daughter in daughters])
        masses = np.repeat(lightest, len(mother), axis=1)
        spare = mother - lightest.sum()
        lines = {k: daughter.line for k, daughter in enumerate(daughters) if daughter.line}

        def propose(events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            trial = np.repeat(lightest, len(events), axis=1)
            for k, line in lines.items():
                possible = line.cdf(lightest[k] + spare[events])
                trial[k] = line.invert(possible * stream.uniforms(len(events)))
            return trial, trial.sum(axis=0) <= mother[events]

        if lines:
            fill_by_trials(masses, propose, "the daughters' masses")
        return masses
