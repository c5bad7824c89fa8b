"""A battery of tests for the case's generator, or for the user's numbers."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import scipy

from mcpipe.diagnostics.finding import Review
from mcpipe.errors import SimulationError
from mcpipe.generators.base import Generator, Seed, Stream
from mcpipe.generators.lcg import Congruential
from mcpipe.generators.number_theory import spectral_test
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.kernels.blocks import Scratch, block_lengths
from mcpipe.models.base import Model, Results
from mcpipe.models.parts import figures_in
from mcpipe.models.rng_test import battery
from mcpipe.models.rng_test.params import RngTestParams
from mcpipe.models.rng_test.supplied import as_uniforms, call_for_numbers, check_numbers
from mcpipe.models.runner import Runner
from mcpipe.models.training import Training
from mcpipe.statistics.batches import Batches
from mcpipe.statistics.binning import Bins, chi_square, count_in
from mcpipe.statistics.tally import AuxiliaryVariable, Axis, Block, Mean, Tally

TESTS = (
    *("chi_square", "kolmogorov_smirnov", "serial_2d", "serial_3d", "lag_correlation", "gap"),
    *("walk_low", "walk_high", "birthday_spacings"),
)
NOT_RUN = "not run"
FEWEST_NUMBERS = 20_000  # a batch needs this many numbers for its p-values to be truly uniform
# the spectral test fails below this figure of merit, where 1 is the best lattice
POOR_LATTICE = 0.1
# Hermite's constants to the power t, for t = 2 to 6: nu^2 is at most gamma_t m^(2/t).
_HERMITE = {2: 4 / 3, 3: 2, 4: 4, 5: 8, 6: 64 / 3}
_MOST_SHORT_BATCHES = 20  # more would add up the slight biases of their p-values
_TRIPLES = 3000
_LISTED = 12  # how many values of an LCG's sequence are listed


class RngTest(Model):
    """Statistical tests of the case's `generator`, or of your own `numbers`. Each history is one
    number.

    The tallies are `value`, `histogram`, and a `p_value` for each test. Each test also gets a
    `test_verdict`.
    """

    Params = RngTestParams
    figures = figures_in("mcpipe.figures.generators:rng_test_figures")

    def __init__(self, params: RngTestParams, generator: Generator) -> None:
        super().__init__(params, generator)
        self.trial_histories = FEWEST_NUMBERS if params.numbers is None else 0
        self._edges = Bins(count=params.bins or 50).make(0, 1)
        self._tests = (Axis.points("test", TESTS),)
        self._bins = (Axis.bins("u", self._edges),)
        self.tallies = {
            "value": Tally("mean of the numbers", independent=False),
            "histogram": Tally("probability density", axes=self._bins, independent=False),
            "p_value": Tally("p-value", axes=self._tests, independent=False),
        }
        self._scratch = Scratch()

    def _battery(self, n: int, tie_breaker: float = 0.5) -> list[battery.Test]:
        return [
            battery.Serial(n, 1, self.params.bins),
            battery.KolmogorovSmirnov(),
            battery.Serial(n, 2),
            battery.Serial(n, 3),
            battery.LagCorrelation(),
            battery.Gap(*self.params.gap),
            battery.Walk(self.params.tail, upper=False),
            battery.Walk(self.params.tail, upper=True),
            battery.BirthdaySpacings(tie_breaker),
        ]

    def _supplied(self, seed: Seed, n: int) -> np.ndarray:
        params = self.params
        filler = Sfc64().stream(seed.part(1))
        if params.finished:
            return as_uniforms(params.from_file, params.modulus, filler)[:n]
        word = int(seed.sequence().generate_state(1)[0])
        odd = word % (2**31 - 2) | 1  # an odd seed below 2^31 - 1 suits every classic generator
        numbers = call_for_numbers(params.numbers, n, odd)
        self.findings += params.numbers.code.untracked_reads(params.numbers.files, set())
        try:
            return as_uniforms(check_numbers(numbers, params.modulus), params.modulus, filler)
        except ValueError as error:
            raise SimulationError(f"in what the function returned, {error}") from None

    def _blocks(self, stream: Stream, n: int) -> Iterator[np.ndarray]:
        if self.params.numbers is None:
            for m in block_lengths(n, battery.BLOCK):
                yield stream.fill(self._scratch(m))
        else:
            yield from np.split(self._supplied(stream.seed, n), range(0, n, battery.BLOCK)[1:])

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        # draw nothing here, so that the tests begin with its very first number
        if self.generator.pinned:
            entropy = stream.seed.sequence().generate_state(2, np.uint64)
        else:
            entropy = stream.uniforms(2).view(np.uint64)
        tests = self._battery(n, np.random.default_rng(entropy).random())
        total, counts = 0.0, np.zeros(len(self._edges) - 1)
        for u in self._blocks(stream, n):
            total, counts = total + u.sum(), counts + count_in(self._edges, u)
            for test in tests:
                test.add(u)
        p_values = [test.p_value() if n >= test.fewest else 1.0 for test in tests]
        scores = {
            "value": Mean(total / n),
            "histogram": Mean(counts / n * len(counts)),
            "p_value": Mean(np.array(p_values)),
        }
        yield Block(n, scores)

    def finished_batches(self, sources: Mapping[str, str]) -> Iterator[Batches]:
        yield Runner(self, Seed(0), Training({}, 0.0)).run(0, len(self.params.from_file))

    def review(self, results: Results) -> Review:
        shortest = int(results.histories.min())
        fewest = np.array([test.fewest for test in self._battery(shortest)])
        overall = np.where(shortest >= fewest, _combined(results), np.nan)
        verdicts = np.where(overall < self.params.false_alarm_rate / len(TESTS), "fail", "pass")
        verdicts = np.where(shortest >= fewest, verdicts, NOT_RUN)
        # the p-values' uniformity matters, and their mean does not
        found = Review(without_rows={"p_value"})
        found.auxiliary = (
            self._histogram_fit(results)
            | self._triples(results)
            | {
                "test_p_value": AuxiliaryVariable(
                    overall, "p-value of the batches' p-values", "1", self._tests
                ),
                "test_verdict": AuxiliaryVariable(verdicts, "verdict", "1", self._tests),
            }
        )
        failures = [name for name, word in zip(TESTS, verdicts, strict=True) if word == "fail"]
        if self.params.numbers is None:
            failures += _review_theory(self.generator, results.seed, found)
        else:
            found.auxiliary["period"] = AuxiliaryVariable(0.0, "period")  # unknown
        skipped = [
            f"{name} ({n:,.0f})" for name, n in zip(TESTS, fewest, strict=True) if n > shortest
        ]
        if skipped:
            found.add("tests_not_run", value=shortest, tests=", ".join(skipped))
        if failures:
            found.add("fails_tests", tests=", ".join(failures))
        else:
            found.add("passes_tests")
        return found

    def _histogram_fit(self, results: Results) -> dict[str, AuxiliaryVariable]:
        count = len(self._edges) - 1
        expected = np.full(count, results.histories.sum() / count)
        fit = chi_square(results.means["histogram"] * expected, expected)
        return {
            "histogram_exact": AuxiliaryVariable(np.ones(count), "exact", "1", self._bins),
            "histogram_expected_counts": AuxiliaryVariable(
                expected, "expected counts", "1", self._bins
            ),
            "histogram_p_value": AuxiliaryVariable(fit, "chi-square p-value of the histogram"),
        }

    def _triples(self, results: Results) -> dict[str, AuxiliaryVariable]:
        if self.params.numbers is None:
            u = self.generator.stream(Seed(0)).uniforms(3 * _TRIPLES)
        else:
            u = self._supplied(results.seed, min(int(results.histories[0]), 3 * _TRIPLES))
        count = len(u) // 3
        point = (Axis("coordinate", 3), Axis("triple", count))
        good = Sfc64().stream(Seed(0)).uniforms(count, 3)
        return {
            "triples": AuxiliaryVariable(
                u[: 3 * count].reshape(-1, 3).T, "consecutive triples", "1", point
            ),
            "good_triples": AuxiliaryVariable(good.T, "triples of sfc64", "1", point),
        }


def _combined(results: Results) -> np.ndarray:
    """For each test, one p-value from those of the batches."""
    from scipy.stats import kstest

    p_values = results.batch_means["p_value"]
    if results.histories.min() >= FEWEST_NUMBERS:
        return kstest(p_values, "uniform", axis=0).pvalue
    # Short batches give discrete p-values, which suit Fisher's method but not the KS test.
    p_values = p_values[:_MOST_SHORT_BATCHES].clip(min=1e-300)
    return scipy.special.chdtrc(2 * len(p_values), -2 * np.log(p_values).sum(axis=0))


def _review_theory(generator: Generator, seed: Seed, found: Review) -> list[str]:
    """Add the period and an LCG's spectral test, and return the names of the tests that fail."""
    if period := generator.period:
        found.auxiliary["period"] = AuxiliaryVariable(float(period), "period")
    if not isinstance(generator, Congruential):
        return []
    values = [str(x) for x in generator.sequence(_LISTED, seed)]  # a double could not hold them
    along = (Axis("step", _LISTED),)
    found.auxiliary["sequence"] = AuxiliaryVariable(
        np.array(values), "the first integers", "1", along
    )
    if generator.pinned:
        listed = ", ".join(dict.fromkeys(values))
        ending = (
            f"and then {values[len(set(values))]} again" if len(set(values)) < _LISTED else "..."
        )
        found.add("short_sequence", numbers=f"{listed}, {ending}", period=period)
    found.auxiliary |= _lattice(generator)
    return ["spectral"] if found.auxiliary["spectral_verdict"].values == "fail" else []


def _lattice(generator: Congruential) -> dict[str, AuxiliaryVariable]:
    a, c, m = generator.recurrence
    if c == 0 and m & (m - 1) == 0 and m > 4:  # such a generator visits a quarter of the integers
        m //= 4
    nu_squared = np.array([float(spectral_test(a, m, t)) for t in _HERMITE])
    merit = np.sqrt(nu_squared) / [math.sqrt(g * m * m) ** (1 / t) for t, g in _HERMITE.items()]
    along = (Axis.points("dimensions", list(_HERMITE)),)
    return {
        "spectral_nu_squared": AuxiliaryVariable(
            nu_squared, "1 / (distance between planes)^2", "1", along
        ),
        "spectral_merit": AuxiliaryVariable(
            merit, "nu over its largest possible value", "1", along
        ),
        "spectral_verdict": AuxiliaryVariable(
            "fail" if merit.min() < POOR_LATTICE else "pass", "verdict"
        ),
    }
