import numpy as np
import pytest
from scipy import stats

from mcpipe import estimate
from mcpipe.diagnostics.scores import normality
from mcpipe.statistics.tails import tail_slope


def replicas(f, method="plain"):
    experiment = {"model": "integral", "params": {"f": f, "over": {"x": [0, 1]}, "method": method}}
    sweep = {"constants.replica": list(range(200))}
    return estimate(experiment | {"sweep": sweep, "histories_per_batch": 50_000}, seed=1)


@pytest.mark.parametrize("method", ["plain", "sobol"])
@pytest.mark.slow
def test_an_infinite_variance_is_flagged_and_a_smooth_integrand_is_not(method):
    assert (replicas("x^-0.75", method).integral_quality != "reliable").mean() >= 0.95
    smooth = replicas("exp(x)", method)
    assert (smooth.integral_quality != "reliable").mean() <= 0.05
    if method == "plain":
        assert smooth.integral_checks.mean("replica").min() >= 0.95


@pytest.mark.parametrize("k", [0.3, 0.75, 1.5])
def test_the_tail_slope_is_scipys_pareto_fit(k):
    top = np.sort(np.random.default_rng(1).random(10**5) ** -k)[:-202:-1]
    shape = stats.genpareto.fit(top[:-1] - top[-1], floc=0)[0]
    assert tail_slope(top, 10**5)[0] == pytest.approx(1 / shape + 1, rel=0.02)
    assert tail_slope(top, 1000)[1] == 50
    assert np.isnan(tail_slope(top, 499)[0])


def test_normality_p_values_are_uniform_for_normal_samples():
    rng = np.random.default_rng(2)
    p = np.array([normality(rng.normal(size=20)) for _ in range(3000)])
    assert (p < 0.05).mean() == pytest.approx(0.05, abs=0.013)
    assert normality(rng.exponential(size=100)) < 1e-4


def verdict(scores, **more):
    experiment = {"model": lambda rng, n: {"t": scores(rng, n)}, "histories_per_batch": 2000}
    found = estimate(experiment | {"derived": {"twice": "2 * t"}} | more, seed=1)
    assert (found.t_quality == "reliable") <= (found.t_verdict == "trusted")
    assert (found.twice_verdict == "trusted") == (found.t_verdict == "trusted")
    return found.t_verdict.item()


def test_each_way_that_a_users_error_bar_can_lie_has_its_reason():
    assert verdict(lambda rng, n: rng.random(n)) == "trusted"
    assert "fewer than 10" in verdict(lambda rng, n: rng.random(n), batches=9)
    assert "not independent" in verdict(lambda rng, n: rng.random(n) + 0.1 * rng.random())
    assert "fixed seed" in verdict(lambda rng, n: np.random.default_rng(0).random(n))
    spikes = iter([1e3])
    assert "VOV" in verdict(lambda rng, n: np.append(rng.integers(1, 4, n - 1), next(spikes, 1)))
    assert "infinite" in verdict(lambda rng, n: 1e6 + rng.random(n) ** -0.9)
    assert "unseen" in verdict(lambda rng, n: rng.random(n) < 1 - 1e-9)
