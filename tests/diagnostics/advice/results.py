"""Advice for doubts about undersampled results, heavy tails, fits and roots."""

import math

import numpy as np
from scipy import stats

from tests.diagnostics.advice.helpers import (
    Advice,
    changed_keys,
    changed_model,
    files,
    run_longer,
    uniform,
)
from validation.bias_studies import slope_of
from validation.trust_studies import own


def about_few_histories():
    ties = own(lambda rng, n: rng.normal(1, 1, (n, 10)), 100, {"f": 1}, derived={"f": "max(y)"})
    yield "near_tie", changed_keys("f", ties, derived={"f": "y[3]"})

    def costs(rng, n):
        return {"cost": rng.normal(100, 10, n), "fails": rng.random(n) < 2e-5}

    unseen = {"model": costs, "histories_per_batch": 100, "derived": {"f": "cost + 1e5 * fails"}}
    yield "unseen_outcome", run_longer("f", unseen | {"reference": {"f": 102}}, 1000)

    def quantiles(step):
        study = slope_of(np.exp, step, 500) | {"summaries": {"y": {"quantiles": [0.5]}}}
        gap = f"(y_quantile(shift={step})[0] - y_quantile(shift={-step})[0]) / {2 * step}"
        return study | {"contrasts": {"slope": gap}, "reference": {}, "model": mixed}

    def mixed(rng, n, shift):
        return {"y": rng.normal(size=n) + shift * rng.exponential(1, n)}

    yield "close_quantiles", Advice("slope", quantiles(1e-4), quantiles(0.3))

    def ramp(x):
        return np.maximum(x, 0)

    def cut_off(x):
        return ramp(x) * (x < 2.6)

    yield (
        "difference_at_rounding",
        Advice("slope", *(slope_of(ramp, step, 1000, 2) for step in (1e-6, 0.1))),
    )
    yield (
        "unseen_jump",
        Advice("slope", *(slope_of(cut_off, step, 1000, jump=2.6) for step in (1e-4, 0.1))),
    )
    yield (
        "unseen_jump, with more histories",
        run_longer("slope", slope_of(cut_off, 1e-3, 1000, jump=2.6), 100),
    )
    yield (
        "few_histories_differ",
        Advice("slope", *(slope_of(lambda x: x > 0, step, 1000) for step in (1.5e-4, 0.05))),
    )
    far = own(uniform, 50, {"y_quantile": [0.995]}, summaries={"y": {"quantiles": [0.995]}})
    yield "few_beyond", run_longer("y_quantile[0.995]", far, 2)
    yield (
        "few_hits",
        run_longer("y", own(lambda rng, n: rng.random(n) < 1e-3, 100, {"y": 1e-3}), 100),
    )
    yield (
        "no_scores",
        run_longer("y", own(lambda rng, n: rng.random(n) < 1e-4, 10, {"y": 1e-4}), 10_000),
    )
    yield (
        "no_variance",
        run_longer("y", own(lambda rng, n: 1 + (rng.random(n) < 1e-4), 10, {"y": 1.0001}), 10_000),
    )
    yield "few_batches", changed_keys("y", own(uniform, 100, {"y": 0.5}, batches=4), batches=10)


def about_scores():
    def pole(rng, n):
        return rng.random(n) ** -0.7

    def sampled_near_pole(rng, n):
        """The same mean, from x = u^4."""
        return 4 * rng.random(n) ** (3 - 4 * 0.7)

    yield "heavy_tail", changed_model(pole, sampled_near_pole, 1000, 1 / 0.3)
    yield (
        "uneven_batches",
        changed_model(
            lambda rng, n: 1e4 - pole(rng, n),
            lambda rng, n: 1e4 - sampled_near_pole(rng, n),
            1000,
            1e4 - 1 / 0.3,
        ),
    )
    spread = own(lambda rng, n: rng.lognormal(0, 1.3, n), 5000, {}, summaries={"y": {"sd": True}})
    quartile = spread | {"summaries": {"y": {"quantiles": [0.75]}}}
    quartile["reference"] = {"y_quantile": [math.exp(1.3 * stats.norm.ppf(0.75))]}
    yield "heavy_squares", Advice("y_sd", spread, quartile, "y_quantile[0.75]")
    spikes = own(
        lambda rng, n: rng.integers(1, 4, n) + 500 * (rng.random(n) < 2e-4), 1000, {"y": 2.1}
    )
    yield "large_vov", run_longer("y", spikes, 30)
    yield (
        "few_skewed_scores",
        run_longer("y", own(lambda rng, n: 5 + rng.gamma(0.7, 1, n), 3, {"y": 5.7}), 100),
    )

    def mean_of(count):
        return files(
            lambda rng, n, i: {"y": 9 + rng.gamma(0.2, 1, count).mean()}, runs=24, equal=True
        )

    yield "skewed_batches", Advice("y", mean_of(1), mean_of(1000))
    offset = own(lambda rng, n: 1e15 + rng.integers(0, 3, n), 100, {})
    yield (
        "error_at_rounding",
        Advice("y", offset, own(lambda rng, n: rng.integers(0, 3, n), 100, {"y": 1})),
    )
    pair = {
        "model": lambda rng, n: {"y": rng.random(n), "z": np.zeros(n)},
        "histories_per_batch": 100,
    }
    yield (
        "not_finite",
        changed_keys("f", pair | {"derived": {"f": "y / z"}}, derived={"f": "y / (1 + z)"}),
    )


def about_fits():
    def line(rng, n, x: float, bend: float = 0):
        return {"y": 1 + 2 * x + bend * x**2 + rng.normal(size=n)}

    def fitted(curve, start, truth, size=200, more=None, **keys):
        fits = {"f": {"tally": "y", "curve": curve, "start": start, **keys}}
        study = {"model": line, "sweep": {"x": [1, 2, 3, 4, 5]}, "histories_per_batch": size}
        return study | {"fits": fits, "reference": {"f_b": truth}} | (more or {})

    start, bent = {"a": 0, "b": 1}, {"params": {"bend": 0.1}}
    yield "no_fit", Advice("f_b", *(fitted("1 + sqrt(b) * x", {"b": b}, 4) for b in (-1, 1)))
    sound = fitted("a + b * x", start, 2)
    yield "fit_undetermined", Advice("f_b", fitted("a + b * c * x", start | {"c": 1}, 2), sound)
    curved = fitted("a + b * x + c * x^2", start | {"c": 0}, 2, more=bent)
    yield "poor_fit", Advice("f_b", fitted("a + b * x", start, 2, more=bent), curved)
    slight = {"params": {"bend": 0.02}}
    weak = fitted("a + c * x + x^2 / b", start | {"c": 1}, 50, 50, slight)
    yield "fit_barely_determined", run_longer("f_b", weak, 400)

    def profile(rng, n):
        scores = 1 + 2 * np.arange(6) + rng.normal(size=(n, 6)) * 10
        scores[:, 5] = 10 + 0.3 * rng.pareto(1.3, n)
        return {"y": scores}

    along = {"model": profile, "sweep": {}}
    studies = (fitted("1 + b * y_bin", {"b": 1}, 2, 500, along, where=w) for w in (1, "y_bin < 5"))
    yield "fit_on_doubtful_bins", Advice("f_b", *studies)


def about_roots():
    def solved(curve, truth, size=500, sweep=None, **keys):
        def model(rng, n, x: float):
            return {"y": curve(x) + rng.normal(size=n)}

        solve = {"root": {"vary": "x", "tally": "y", "equals": 0, **keys}}
        study = {"model": model, "histories_per_batch": size, "solve": solve}
        return study | {"sweep": {"x": sweep} if sweep else {}, "reference": {"root": truth}}

    yield "no_root", Advice("root", *(solved(np.log, 1, between=[low, 9]) for low in (2, 0.2)))
    yield (
        "several_roots",
        Advice("root", *(solved(np.sin, math.pi, between=[1, b]) for b in (10, 5))),
    )
    at_the_end = [solved(lambda x: x - 1, 1, 20, x) for x in ([1.02, 2, 3], [0, 0.5, 1.02, 2, 3])]
    yield "root_unclear", Advice("root", *at_the_end, seeds=range(1, 7))
    gentle = solved(lambda x: (x - 3) / 50, 3, 50, [1, 2, 3, 4, 5])
    yield "root_poorly_located", run_longer("root", gentle, 100)
    near = [0.2, 0.8, 0.9, 1.1, 1.2, 9]
    yield (
        "root_from_two_points",
        Advice("root", *(solved(np.log, 1, sweep=x) for x in ([0.2, 9], near))),
    )
    steep = [solved(lambda x: np.tanh(x - 1), 1, sweep=x) for x in ([0.2, 4, 9], near)]
    yield "root_interpolated", Advice("root", *steep)
