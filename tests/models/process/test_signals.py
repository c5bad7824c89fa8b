"""Each kind of `process`, and its filter, against closed forms."""

import numpy as np
import pytest
from scipy import signal, stats

from mcpipe import StudyError
from tests.helpers import simulate


def simulate_process(kind, histories=100, **params):
    params = {"kind": kind, "dt": 0.1, "steps": 64} | params
    return simulate("process", params, batches=100, histories_per_batch=histories)


def follows(found, tally, truth):
    """Every bin, at a significance of 1e-3 for all of them together."""
    z = (found[tally] - truth) / found[f"{tally}_std_error"]
    assert abs(z).max() < stats.t.isf(5e-4 / z.size, 99)
    if f"{tally}_exact" in found:
        np.testing.assert_allclose(
            found[f"{tally}_exact"], np.broadcast_to(truth, z.shape), rtol=5e-3, atol=1e-12
        )


def test_white_noise():
    found = simulate_process("white_noise", sigma=2, mean=1e6)
    follows(found, "ensemble_mean", 1e6)
    follows(found, "ensemble_variance", 4)
    follows(found, "spectral_density", np.where(np.arange(33) % 32, 2, 1) * 4 * 0.1)
    follows(found, "time_variance", 4 * 63 / 64)


def test_ornstein_uhlenbeck_is_exact_even_with_long_steps():
    found = simulate_process("ornstein_uhlenbeck", 20, tau=0.15, sigma=1.5, steps=512, lags=20)
    rho, sides = np.exp(-0.1 / 0.15), np.where(np.arange(257) % 256, 2, 1)
    follows(found, "autocorrelation", 2.25 * np.exp(-found.lag / 0.15))
    shape = (1 - rho**2) / (1 - 2 * rho * np.cos(2 * np.pi * found.frequency * 0.1) + rho**2)
    follows(found, "spectral_density", sides * 2.25 * 0.1 * shape)
    follows(found, "mean_square", 2.25)
    started = simulate_process("ornstein_uhlenbeck", tau=2, start=3, mean=1)
    follows(started, "ensemble_mean", 1 + 2 * np.exp(-started.time / 2))
    follows(started, "ensemble_variance", 1 - np.exp(-started.time))


def test_the_walks():
    walk = simulate_process("random_walk", sigma=2, drift=0.5)
    follows(walk, "ensemble_mean", 0.5 * walk.time)
    follows(walk, "ensemble_variance", 4 * walk.time)
    price = simulate_process("geometric_brownian", sigma=0.1, drift=0.05, start=3)
    law = stats.lognorm(0.1 * price.time**0.5, scale=3 * np.exp(0.045 * price.time))
    follows(price, "ensemble_mean", law.mean())
    follows(price, "ensemble_variance", law.var())


def test_counting_with_dead_time_is_steady_from_the_first_step():
    follows(simulate_process("poisson", rate=30), "ensemble_variance", 300)
    follows(simulate_process("poisson", rate=30, dead_time=0.07), "ensemble_mean", 30 / 3.1)
    follows(
        simulate_process("poisson", rate=30, dead_time=0.07, paralyzable=True),
        "ensemble_mean",
        30 * np.exp(-2.1),
    )


def test_white_noise_through_a_filter():
    b, a = [0.5, 0.2], [1, -0.4]
    found = simulate_process("white_noise", 10, steps=1024, lags=8, filter={"b": b, "a": a})
    impulse = signal.lfilter(b, a, np.arange(60) == 0)
    response = signal.freqz(b, a, found.frequency.values, fs=10)[1]
    follows(found, "cross_correlation", np.append(np.zeros(8), impulse[:9]))
    follows(found, "output_mean_square", (impulse**2).sum())
    follows(found, "gain", abs(response))
    follows(found.isel(frequency=slice(1, -1)), "phase", np.angle(response)[1:-1])
    follows(found.isel(frequency=slice(1, -1)), "cross_spectral_density", 0.2 * abs(response)[1:-1])
    assert found.case_warnings == ""
    assert (
        "smooths `gain`" in simulate_process("white_noise", filter={"tau": 2}).case_warnings.item()
    )


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"tau": 1}, "tau: does not apply"),
        ({"filter": {"b": 1, "a": [1, -1.1]}}, "filter: is unstable"),
    ],
)
def test_mistakes(params, message):
    with pytest.raises(StudyError, match=message):
        simulate_process("white_noise", **params)


def test_the_phase_error_is_small_at_the_branch_cut():
    assert simulate_process("white_noise", 10, filter={"b": [0, 0, 1]}).phase_std_error.max() < 0.01
