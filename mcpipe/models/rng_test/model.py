"""A battery of tests for the case's generator."""

import math
from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.errors import StudyError
from mcpipe.fields import FiniteInterval, Number
from mcpipe.generators.base import Generator, Seed, Stream
from mcpipe.generators.lcg import Congruential
from mcpipe.generators.number_theory import spectral_test
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.kernels.blocks import Scratch, block_lengths
from mcpipe.models.base import Model, Params, Results
from mcpipe.models.rng_test import battery
from mcpipe.statistics.binning import chi_square, count_in
from mcpipe.statistics.tally import Axis, Block, Exhibit, Findings, Mean, Tally

TESTS = (
    *("chi_square", "kolmogorov_smirnov", "serial_2d", "serial_3d", "lag_correlation", "gap"),
    *("walk_low", "walk_high", "birthday_spacings"),
)
FEWEST_NUMBERS = 20_000
POOR_LATTICE = 0.1  # of the best spacing that any lattice could have
# Hermite's constants to the power t, for t = 2 to 6: nu^2 is at most gamma_t m^(2/t).
_HERMITE = {2: 4 / 3, 3: 2, 4: 4, 5: 8, 6: 64 / 3}
_EDGES = np.linspace(0, 1, 51)
_TRIPLES = 3000


class RngTestParams(Params):
    false_alarm_rate: Number = Field(
        0.001, gt=0, le=0.5, description="the chance that a perfect generator fails any test"
    )
    gap: FiniteInterval = Field((0.0, 0.1), description="the interval that the gap test waits for")
    tail: Number = Field(0.1, ge=0.01, le=0.5, description="the tails that the walks count in")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.gap[0] < 0 or self.gap[1] > 1 or not 0.01 <= self.gap[1] - self.gap[0] <= 0.5:
            raise StudyError("must lie in [0, 1], and be 0.01 to 0.5 wide", "gap")
        return self

    def check_batch(self, histories: int) -> None:
        if histories < FEWEST_NUMBERS:
            raise StudyError(f"the tests need at least {FEWEST_NUMBERS:,} numbers in a batch")


class RngTest(Model):
    """Tests of the case's `generator`; a history is one number.

    Tallies: `value`, `histogram`, and `p_value` by test. Each test gets a `test_verdict`.
    """

    Params = RngTestParams
    trial_histories = FEWEST_NUMBERS

    def __init__(self, params: RngTestParams, generator: Generator) -> None:
        super().__init__(params, generator)
        self._tests = (Axis.points("test", TESTS),)
        self._bins = (Axis.bins("u", _EDGES),)
        self.tallies = {
            "value": Tally("mean of the numbers", independent=False),
            "histogram": Tally("probability density", axes=self._bins, independent=False),
            "p_value": Tally("p-value", axes=self._tests, independent=False),
        }
        self._numbers = Scratch()

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        tail, first = self.params.tail, stream.uniforms(2)
        tests = [
            battery.Serial(n, 1),
            battery.KolmogorovSmirnov(),
            battery.Serial(n, 2),
            battery.Serial(n, 3),
            battery.LagCorrelation(),
            battery.Gap(*self.params.gap),
            battery.Walk(tail, upper=False),
            battery.Walk(tail, upper=True),
            battery.BirthdaySpacings(np.random.default_rng(first.view(np.uint64)).random()),
        ]
        total, counts = 0.0, np.zeros(len(_EDGES) - 1)
        for m in block_lengths(n, battery.BLOCK):
            u = stream.fill(self._numbers(m))
            total, counts = total + u.sum(), counts + count_in(_EDGES, u)
            for test in tests:
                test.add(u)
        scores = {
            "value": Mean(total / n),
            "histogram": Mean(counts / n * len(counts)),
            "p_value": Mean(np.array([test.p_value() for test in tests])),
        }
        yield Block(n, scores)

    def review(self, results: Results) -> Findings:
        from scipy.stats import kstest

        overall = kstest(results.batch_means["p_value"], "uniform", axis=0).pvalue
        failed = overall < self.params.false_alarm_rate / len(TESTS)
        expected = np.full(len(_EDGES) - 1, results.histories.sum() / (len(_EDGES) - 1))
        fit = chi_square(results.means["histogram"] * expected, expected)
        point = (Axis("coordinate", 3), Axis("triple", _TRIPLES))
        found = Findings()
        found.exhibits = {
            "test_p_value": Exhibit(overall, "p-value of the batches' p-values", "1", self._tests),
            "test_verdict": Exhibit(np.where(failed, "fail", "pass"), "verdict", "1", self._tests),
            "histogram_exact": Exhibit(np.ones(len(expected)), "exact", "1", self._bins),
            "histogram_expected_counts": Exhibit(expected, "expected counts", "1", self._bins),
            "histogram_p_value": Exhibit(fit, "chi-square p-value of the histogram"),
            "triples": Exhibit(_triples(self.generator), "consecutive triples", "1", point),
            "good_triples": Exhibit(_triples(Sfc64()), "triples of sfc64", "1", point),
        }
        failures = [name for name, fails in zip(TESTS, failed, strict=True) if fails]
        if isinstance(self.generator, Congruential):
            found.exhibits |= _lattice(self.generator)
            failures += ["spectral"] * (found.exhibits["spectral_verdict"].values == "fail")
        if period := self.generator.period:
            found.exhibits["period"] = Exhibit(float(period), "period")
        found.without_rows.add("p_value")  # its uniformity is what counts, not its mean
        if failures:
            found.failed_tests = f"The generator fails these tests: {', '.join(failures)}."
        else:
            found.notes.append("The generator passes every test.")
        return found


def _triples(generator: Generator) -> np.ndarray:
    return generator.stream(Seed(0)).uniforms(_TRIPLES, 3).T


def _lattice(generator: Congruential) -> dict[str, Exhibit]:
    a, c, m = generator.recurrence
    if c == 0 and m & (m - 1) == 0 and m > 4:  # such a generator visits a quarter of the integers
        m //= 4
    nu_squared = np.array([float(spectral_test(a, m, t)) for t in _HERMITE])
    merit = np.sqrt(nu_squared) / [math.sqrt(g * m * m) ** (1 / t) for t, g in _HERMITE.items()]
    along = (Axis.points("dimensions", list(_HERMITE)),)
    return {
        "spectral_nu_squared": Exhibit(nu_squared, "1 / (distance between planes)^2", "1", along),
        "spectral_merit": Exhibit(merit, "nu over its largest possible value", "1", along),
        "spectral_verdict": Exhibit("fail" if merit.min() < POOR_LATTICE else "pass", "verdict"),
    }
