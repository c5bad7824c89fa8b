"""A quantile needs enough draws of the uncertain inputs in its tail."""

from tests.helpers import simulate


def test_forty_draws_give_a_median_but_no_99th_percentile():
    def shifted(rng, n, a=0.0):
        return {"y": a + 0.1 * rng.normal(size=n)}

    keys = {"uncertain": {"a": "normal"}, "summaries": {"y": {"quantiles": [0.5, 0.99]}}}
    found = simulate(shifted, {"a": 0}, batches=40, histories_per_batch=100, **keys)
    median, tail = found.y_quantile_verdict.values
    assert median == "trusted"
    # Ten draws must lie beyond the quantile, and about one in a hundred does.
    assert "based on 40 draws of the uncertain inputs, and needs about 9" in tail
