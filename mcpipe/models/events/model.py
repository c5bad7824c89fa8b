"""The `events` model, which generates decays, and then detects and reconstructs them."""

from collections.abc import Iterator

import numpy as np

from mcpipe.diagnostics.finding import Finding, Review
from mcpipe.errors import StudyError
from mcpipe.generators.base import Generator, Seed, Stream
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.kernels.blocks import block_lengths
from mcpipe.models.base import Model, Results
from mcpipe.models.events.chain import Chain, Decays
from mcpipe.models.events.kinematics import combined_mass
from mcpipe.models.events.params import EventsParams
from mcpipe.models.events.scoring import (
    EFFICIENCY,
    Dalitz,
    Group,
    Mass,
    Observed,
    Tracking,
    UserObservable,
)
from mcpipe.models.events.weight import Weighting
from mcpipe.models.parts import figures_in
from mcpipe.statistics.tally import Block, Derived, Scores, Tally, name_clash

LIGHT_SPEED = 2.99792458e10  # cm/s
_BLOCK = 4096
_MOST_BOOST = 1e12  # a mass has a relative rounding error of about 1e-16 times the boost
_EXCESS = "weight_excess"


class Events(Model):
    """An event generator with a simple detector. A parent particle decays, perhaps in a chain, and
    the detector reconstructs it.

    The tallies are `efficiency`, `true_mass`, `reconstructed_mass`, `mass_bias`, `mass_resolution`,
    `true_spectrum`, `reconstructed_spectrum` and `response`. A `lifetime` adds `decay_length`, and
    a decay to three daughters adds `dalitz`. A `weight`, `observables` and a tracker [add
    more](../guides/events.md).
    """

    Params = EventsParams
    figures = figures_in("mcpipe.figures.events:events_figures")
    units = dict.fromkeys(("mass", "width", "momentum", "noise", "threshold"), "MeV")
    units |= {"lifetime": "s", "angle_resolution": "rad", "field": "T", "hit_resolution": "cm"}
    units |= {"radii": "cm", "mass_range": "MeV", "mass_bins": "MeV"}

    def __init__(self, params: EventsParams, generator: Generator) -> None:
        super().__init__(params, generator)
        self._chain = chain = Chain(params.parent, params.daughters)
        self._weighting: Weighting | None = None
        if params.weight:
            self._weighting = Weighting(chain, params.quantity(params.weight), params.max_weight)
        stream = Sfc64().stream(Seed(0))
        costly = params.weight or params.detector.tracker
        pilot = self._observe(self.generate(stream, _BLOCK // 2 if costly else 2 * _BLOCK), stream)
        self._groups: list[Group] = []
        for name in params.observables:
            self._groups.append(UserObservable(name, params, chain, pilot))
        if "mass" not in params.observables:  # which would give the same names
            self._groups.append(Mass(params, chain, pilot))
        if params.detector.tracker:
            self._groups.append(Tracking())
        if len(params.daughters) == 3:
            self._groups.append(Dalitz(params, chain))
        self._declare()

    def _declare(self) -> None:
        declared = [(EFFICIENCY, Tally("efficiency"))]
        for group in self._groups:
            declared += group.tallies.items()
        if self.params.parent.lifetime:
            declared.append(("decay_length", Tally("decay length", "cm")))
        if self._weighting:
            declared.append(("mean_weight", Tally("mean weight over phase space")))
            declared.append((_EXCESS, Tally("weight above its bound", internal=True)))
        names = [name for name, _ in declared]
        names += [name for group in self._groups for name in group.derived()]
        clash = next((name for name in names if names.count(name) > 1), None) or name_clash(names)
        if clash:
            message = (
                f"an observable gives a tally named '{clash}', which is the name of another "
                "result; rename the observable"
            )
            raise StudyError(message, "params", "observables")
        # The user's observables come first in the tables and the charts.
        self.tallies = dict(
            sorted(declared, key=lambda item: item[0] not in self.params.observables)
        )

    def generate(self, stream: Stream, n: int) -> Decays:
        if self._weighting:
            return self._weighting.generate(stream, n).decays
        return self._chain.generate(stream, n)

    def _observe(self, decays: Decays, stream: Stream) -> Observed:
        nodes, tracks = self._chain.nodes, {}
        seen, momenta = np.ones(len(decays.mass), bool), np.full(decays.momenta.shape, np.nan)
        for i, node in enumerate(nodes):
            if node.visible and not node.daughters:
                p, mass = decays.momenta[i], decays.masses[i]
                measured = self.params.detector.measure(p, mass, node.charge, stream)
                seen, momenta[i] = seen & measured.seen, measured.momentum
                if measured.tracks:
                    tracks[i] = measured.tracks
        masses = decays.masses.copy()
        for i, node in reversed(list(enumerate(nodes))):
            if places := list(node.daughters):
                momenta[i] = momenta[places].sum(axis=0)
                masses[i] = combined_mass(momenta[places], masses[places])
        return Observed(decays, seen, momenta, masses, tracks)

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        for m in block_lengths(n, _BLOCK):
            scores: dict[str, Scores] = {}
            if self._weighting:
                decays, scores["mean_weight"], scores[_EXCESS] = self._weighting.generate(stream, m)
            else:
                decays = self._chain.generate(stream, m)
            events = self._observe(decays, stream)
            draws: dict[str, np.ndarray] = {}
            scores[EFFICIENCY] = events.seen
            for group in self._groups:
                scored = group.score(events)
                scores.update(scored.scores)
                draws.update(scored.draws)
            if lifetime := self.params.parent.lifetime:
                beta_gamma = np.linalg.norm(decays.parent[1:], axis=0) / decays.mass
                lives = -np.log(stream.uniforms(m))
                scores["decay_length"] = beta_gamma * LIGHT_SPEED * lifetime * lives
            yield Block(m, scores, draws)

    def derived(self) -> dict[str, Derived]:
        return {name: d for group in self._groups for name, d in group.derived().items()}

    def check(self) -> Iterator[Finding]:
        if (boost := self.params.parent.greatest_boost) > _MOST_BOOST:
            yield Finding.of("extreme_boost", value=boost, limit=_MOST_BOOST)

    def review(self, results: Results) -> Review:
        """Report weights above their bound, if a run this long could show the bias.

        Rejection accepts such events too seldom.
        """
        found = Review()
        lost = float(results.means.get(_EXCESS, 0))
        if self._weighting and lost > 0.03 / np.sqrt(results.histories.sum()):
            greatest = self._weighting.bound * (1 + results.largest[_EXCESS][0])
            found.add("weight_over_bound", value=greatest, limit=self._weighting.bound, share=lost)
        return found
