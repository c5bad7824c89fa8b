import numpy as np
import pytest

import mcpipe
from mcpipe.statistics.sketch import Sketch, SketchSum
from mcpipe.statistics.tally import Counts
from tests.helpers import simulate

LEVELS = np.array([0.001, 0.1, 0.5, 0.9, 0.99])
DRAWS = {
    "normal": lambda rng, n: rng.normal(1e9, 1, n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "no mean": lambda rng, n: rng.pareto(0.5, n),
    "counts": lambda rng, n: rng.poisson(40, n).astype(float),
    "mostly zero": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.2),
}


@pytest.mark.parametrize("name", DRAWS)
def test_quantiles_are_within_a_tenth_of_their_error_of_those_of_all_scores(name):
    scores, total = DRAWS[name](np.random.default_rng(1), (30, 20_000)), SketchSum()
    for batch in scores:
        total.add(Sketch.unpacked(Sketch.of(batch).packed(len(batch))))
    exact = np.quantile(scores, LEVELS, method="inverted_cdf")
    reach = 2 * np.sqrt(LEVELS * (1 - LEVELS) / scores.size)
    error = (np.quantile(scores, LEVELS + reach) - np.quantile(scores, LEVELS - reach)) / 4
    assert (abs(total.total().quantile(LEVELS) - exact) <= error / 10).all()


def test_how_scores_are_cut_into_calls_changes_nothing():
    scores, whole, cut = np.random.default_rng(1).normal(size=1_200_000), SketchSum(), SketchSum()
    whole.add_scores(scores)
    for part in np.array_split(scores, 7):
        cut.add_scores(part)
    stored = whole.total().packed(len(scores))
    np.testing.assert_array_equal(stored, cut.total().packed(len(scores)))
    assert stored.size < len(scores) / 20


def test_scores_that_are_given_as_counts_have_the_quantiles_of_their_histories():
    class Counted(mcpipe.Model):
        tallies = {"y": mcpipe.Tally("score")}

        def simulate(self, stream, n):
            return {"y": Counts(np.array(stream.numpy().binomial(n, 0.3)), 2.5)}

    found = simulate(Counted, histories_per_batch=500, summaries={"y": {"quantiles": [0.65, 0.75]}})
    assert found.y_quantile.values.tolist() == [0, 2.5]
