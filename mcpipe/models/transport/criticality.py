"""The `criticality` model, which finds the multiplication factor by power iteration."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from mcpipe.diagnostics.finding import Finding, Review
from mcpipe.distributions.fission import Watt
from mcpipe.distributions.vectors import Isotropic
from mcpipe.errors import SimulationError, within
from mcpipe.fields import validate
from mcpipe.generators.base import Generator, Seed, Stream
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.kernels.compiled import leaf_kernel
from mcpipe.models.base import Learned, Results
from mcpipe.models.parts import figures_in
from mcpipe.models.transport.criticality_params import FATES, FIRST_SPECTRUM, CriticalityParams
from mcpipe.models.transport.model import LOST, ProblemModel
from mcpipe.statistics.chains import early_excess, is_systematic
from mcpipe.statistics.tally import AuxiliaryVariable, Axis, Block, Mean, Scores, Tally
from mcpipe.transport import source_convergence
from mcpipe.transport.geometry.volumes import Region
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.groups import pick_group
from mcpipe.transport.kernel.histories import SPARE_SITES
from mcpipe.transport.random_numbers import RandomNumbers
from mcpipe.transport.scoring.tally_set import BLOCK
from mcpipe.transport.tracker import Totals

_ENTROPY_CELLS = 256
_PILOT_NEUTRONS = 2**21
_BIAS_THAT_MATTERS = 0.4  # in standard errors


class Criticality(ProblemModel):
    """The multiplication factor of a fissile system, from nuclear data or multigroup constants.

    Its tallies are `k_eff`; the fractions of neutrons that are `captured`, `fissioned` and
    `escaped`; and `k_generation` and `entropy` for each generation. You may add any tally of
    `transport`, which is then given per fission neutron. It also reports the `dominance_ratio`.
    """

    Params = CriticalityParams
    figures = figures_in("mcpipe.figures.transport:criticality_figures")

    def __init__(self, params: CriticalityParams, generator: Generator) -> None:
        with within("params", "materials"):
            physics = params.tables()
        super().__init__(params, generator, physics)
        tracker, self._own_tallies = self._tracker, self.tallies
        bank = np.empty((4 * BLOCK + SPARE_SITES, r.SITE_COLUMNS))
        tracker.world = tracker.world._replace(sites=bank)
        tracker.run.sites_per_neutron = 1
        with within("params", "geometry"):
            self._fuel = Region(self._geometry, self._geometry.made_of(*params.fuels))
        params.check_endless_source(self._fuel.endless)
        if emitters := self._emitters:
            # Beam 0 is isotropic and is kept for fission neutrons, so the study's sources follow
            # it.
            beams = np.append(tracker.world.beams, emitters.beams)
            tracker.world = tracker.world._replace(beams=beams)
            tracker.run.source_outside = emitters.may_start_outside
        self.trial_histories = 50 * params.generations.active
        stated = params.generations.inactive
        self._plan(source_convergence.USUAL if stated is None else stated)

    def _plan(self, inactive: int) -> None:
        self._inactive, count = inactive, inactive + self.params.generations.active
        along = (Axis.points("generation", np.arange(1, count + 1)),)
        tallies = {"k_eff": Tally("k_eff")} | {name: Tally(what) for name, what in FATES.items()}
        tallies["k_generation"] = Tally("k of the generation", axes=along)
        tallies["entropy"] = Tally("entropy of the source", "bit", along)
        self.tallies = {
            k: replace(t, independent=False) for k, t in (tallies | self._own_tallies).items()
        }

    def train(self, stream: Stream) -> Learned:
        if not self.params.trains:
            return {}
        return {"inactive": np.array(min(self._matrix.inactive, source_convergence.MOST))}

    def adopt(self, learned: Learned) -> None:
        self._plan(int(learned["inactive"]))

    @cached_property
    def _matrix(self) -> source_convergence.FissionMatrix:
        """The fission matrix, from a pilot run.

        The pilot has a fixed seed, so that runs with different seeds get the same number of
        inactive generations.
        """
        stream = Sfc64().stream(Seed(0))
        numbers, tracker = RandomNumbers(stream), self._tracker

        def sites_of(source: np.ndarray) -> np.ndarray:
            tracker.run.sites_per_neutron = 1
            banks = []
            for _ in tracker.follow(source, numbers):
                banks.append(tracker.world.sites[: tracker.run.sites].copy())
            return np.concatenate(banks)

        def generation() -> tuple[np.ndarray, np.ndarray]:
            source = self._uniform_source(stream, source_convergence.PILOT_BLOCK)
            return source[:3], sites_of(source)

        first = None
        if self._emitters:
            first = sites_of(self._first_source(stream, source_convergence.PILOT_BLOCK))[:, :3].T
        return source_convergence.FissionMatrix.from_pilot(generation, first, _PILOT_NEUTRONS)

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        tracker, run, numbers = self._tracker, self._tracker.run, RandomNumbers(stream)
        inactive, active = self._inactive, self.params.generations.active
        usual, larger = divmod(n, active)
        sizes = [usual] * inactive + [usual + 1] * larger + [usual] * (active - larger)
        source = self._first_source(stream, sizes[0])
        k, entropy = np.zeros((2, len(sizes)))
        remaining, blocks = n, []
        run.sites_per_neutron = 1
        for generation, size in enumerate(sizes):
            entropy[generation], sites = self._entropy(source), []
            for count, scores in tracker.follow(source, numbers):
                totals = tracker.totals
                sites.append(tracker.world.sites[: totals.sites].copy())
                k[generation] += totals.produced / size
                if generation >= inactive:
                    blocks.append(totals)
                    remaining -= count
                    if remaining == 0:  # the means of the whole batch go with its last block
                        scores |= _means(Totals(*np.sum(blocks, axis=0) / n))
                        scores |= {"k_generation": Mean(k), "entropy": Mean(entropy)}
                    yield Block(count, scores)
            if generation + 1 < len(sizes):
                source = self._next_source(np.concatenate(sites), sizes[generation + 1], stream)
                run.sites_per_neutron = 1 / k[generation]

    def _first_source(self, stream: Stream, n: int) -> np.ndarray:
        if not self._emitters:
            return self._uniform_source(stream, n)
        source = self._emitters.sample(stream, n)
        source[r.BEAM_INDEX] += 1
        return source

    @property
    def _centres(self) -> list[np.ndarray]:
        return [(self._fuel.low + self._fuel.high) / 2]

    def _uniform_source(self, stream: Stream, n: int) -> np.ndarray:
        points = self._fuel.sample(stream, n)
        materials = self._geometry.cells["material"][self._geometry.owner(points)]
        sites = np.zeros((n, r.SITE_COLUMNS))
        sites[:, :3], sites[:, r.SITE_MATERIAL] = points.T, materials
        if self.params.neutrons:
            sites[:, r.SITE_ENERGY] = self._first_spectrum.sample(stream, n)
        return self._born_at(sites, n, stream)

    @cached_property
    def _first_spectrum(self) -> Watt:
        return validate(Watt, FIRST_SPECTRUM)

    def _next_source(self, sites: np.ndarray, n: int, stream: Stream) -> np.ndarray:
        if not len(sites):
            raise SimulationError(
                "a generation made no fission sites, so the next one has no source; raise "
                "`histories_per_batch`"
            )
        return self._born_at(sites, n, stream)

    def _born_at(self, sites: np.ndarray, n: int, stream: Stream) -> np.ndarray:
        source, spectra = np.empty((r.SOURCE_ROWS, n)), self._tracker.world.physics.emission
        Isotropic().draw(stream, source[r.DIRECTION : r.DIRECTION + 3])
        if self.params.neutrons:
            source[r.KIND], spectra = r.NEUTRON, np.zeros((0, 0, 0))
        else:
            stream.fill(source[r.GROUP])
        source[r.ENERGY] = source[r.TIME] = source[r.BEAM_INDEX] = source[r.FOLLOWS] = 0
        source[r.WEIGHT] = 1
        _comb_sites(sites, stream.uniforms(1)[0], spectra, source)
        return source

    def _entropy(self, source: np.ndarray) -> float:
        """The Shannon entropy of the source in bits, on a grid over the fuel's bounding box."""
        low, width = self._fuel.low, self._fuel.high - self._fuel.low
        side = round(_ENTROPY_CELLS ** (1 / max(int(np.count_nonzero(width)), 1.5)))
        counts = np.zeros(side ** np.count_nonzero(width), np.int64)
        _count_in_bins(source, low, side / np.where(width > 0, width, np.inf), side, counts)
        shares = counts[counts > 0] / source.shape[1]
        return float(-(shares * np.log2(shares)).sum())

    def review(self, results: Results) -> Review:
        found = super().review(results)
        active, ratio = self.params.generations.active, self._matrix.dominance_ratio
        # Read the number of generations from the batches. It is missing only if they come from
        # releases that ran different numbers.
        ran = results.means.get("k_generation")
        inactive = self._inactive if ran is None else len(ran) - active
        found.auxiliary["inactive_generations"] = AuxiliaryVariable(
            float(inactive), "inactive generations"
        )
        if "dominance_ratio" not in self.params.tallies:
            found.auxiliary["dominance_ratio"] = AuxiliaryVariable(ratio, "dominance ratio")
        digits = 3 if ratio > 0.9 else 2
        found.add("dominance_ratio", value=ratio, digits=digits, inactive=inactive)
        found.findings += self._check_convergence(results, inactive)
        # Renormalising each generation biases k by up to about k / size (Brissenden and Garlick).
        size = int(results.histories.min()) // active
        if 1 / size > 2 * results.errors["k_eff"] / results.means["k_eff"]:
            found.add("small_generations", value=1 / size, size=size)
        return found

    def _check_convergence(self, results: Results, inactive: int) -> Iterator[Finding]:
        active, n = self.params.generations.active, int(results.histories.sum())
        enough = max(self._matrix.inactive, 2 * inactive)
        if not self.params.is_infinite_homogeneous:
            # The matrix starts from the fission sites that the study's own source makes, which is
            # one generation later.
            since_sites = max(inactive - 1, 0) if self._emitters else inactive
            left = self._matrix.unconverged(since_sites, active)
            # A mode that decays slowly is also correlated between generations, and so is noisier.
            # At worst, each batch holds a single independent sample of it.
            slowness = max(1 - left.decay, 1e-6)
            memory = min(slowness**-2, active / (slowness * (2 - slowness)))
            noise = math.sqrt(max(left.there * (1 - left.there), 0.01) * memory / n)
            k_error = float(results.errors["k_eff"] / results.means["k_eff"])
            if max(left.misplaced / noise, abs(left.k_bias) / k_error) > _BIAS_THAT_MATTERS:
                yield Finding.of("source_unconverged", value=100 * left.misplaced, limit=enough)
                return
        for name, what in (("k_generation", "k"), ("entropy", "the source's entropy")):
            if self._drifts(results, name, inactive):
                yield Finding.of("source_drifts", limit=enough, quantity=what)
                return

    def _drifts(self, results: Results, name: str, first: int) -> bool:
        """Whether a quantity differs systematically between early and late active generations.

        The early generations of each batch are compared with its last half.
        """
        active = self.params.generations.active
        if name not in results.batch_means or first + active < 2:
            return False
        values = results.batch_means[name][:, min(first, first + active - 2) :]
        return is_systematic(early_excess(values))


def _means(each: Totals) -> dict[str, Scores]:
    means = {"k_eff": each.produced, LOST: each.lost} | {f: getattr(each, f) for f in FATES}
    return {name: Mean(value) for name, value in means.items()}


@leaf_kernel
def _comb_sites(sites: np.ndarray, offset: float, spectra: np.ndarray, source: np.ndarray) -> None:
    """Fill the next generation's source by systematic sampling (combing) of the fission sites.

    Evenly spaced picks add little noise. In multigroup physics, the source's GROUP row arrives
    filled with uniform numbers, which are turned into groups drawn from `spectra`. With nuclear
    data `spectra` is empty, and each site already has its energy.
    """
    spacing = sites.shape[0] / source.shape[1]
    for i in range(source.shape[1]):
        j = min(int((i + offset) * spacing), sites.shape[0] - 1)
        source[0, i], source[1, i], source[2, i] = sites[j, 0], sites[j, 1], sites[j, 2]
        if spectra.size:
            material = int(sites[j, r.SITE_MATERIAL])
            source[r.GROUP, i] = pick_group(spectra[material, 0], source[r.GROUP, i])
        else:
            source[r.ENERGY, i] = sites[j, r.SITE_ENERGY]


@leaf_kernel
def _count_in_bins(
    source: np.ndarray, low: np.ndarray, per_cm: np.ndarray, side: int, counts: np.ndarray
) -> None:
    for i in range(source.shape[1]):
        flat = 0
        for k in range(3):
            if per_cm[k] > 0:
                flat = flat * side + min(max(int((source[k, i] - low[k]) * per_cm[k]), 0), side - 1)
        counts[flat] += 1
