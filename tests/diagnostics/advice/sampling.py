"""Advice for doubts about random numbers, Markov chains, failed histories and DataFrames."""

import random
import sys

import numpy as np
import pandas as pd

from tests.diagnostics.advice.helpers import (
    Advice,
    changed_keys,
    changed_model,
    changed_params,
    dose,
    files,
    run_longer,
    uniform,
    with_params,
)
from validation.chain_studies import (
    autoregression,
    chain,
    independence_sampler,
    queue,
    random_walk,
    two_modes,
)
from validation.rare_events import event, tail
from validation.trust_studies import integral, own, pushed


def program(seeding):
    code = f"import random as r, sys; r.seed(int(sys.argv[1]){seeding}); print('y', r.random() + 5)"
    params = {"run": [sys.executable, "-S", "-c", code, "{seed}"]}
    return {"model": "command", "params": params, "batches": 12, "histories_per_batch": 1}


def about_random_numbers():
    tests = {"model": "rng_test", "histories_per_batch": 20_000, "generator": "randu"}
    yield "fails_tests", changed_keys("value", tests, generator="sfc64")
    short = integral("x", 0.5, "plain", 5000) | {
        "generator": {"kind": "lcg", "a": 1229, "c": 1, "m": 2**16}
    }
    yield "generator_outrun", changed_keys("integral", short, generator="sfc64")
    yield (
        "repeated_batches",
        changed_model(lambda rng, n: np.random.default_rng(n).random(n), uniform, 100, 0.5),
    )
    yield (
        "equal_batches",
        changed_model(lambda rng, n: np.random.default_rng(0).random(n), uniform, 8, 0.5),
    )
    yield (
        "frozen_noise",
        changed_model(
            lambda rng, n: rng.random(n) + np.random.default_rng(0).random(n),
            lambda rng, n: rng.random(n) + rng.random(n),
            2000,
            1,
        ),
    )
    yield "identical_output", Advice("y", program(" % 4"), program(""))

    def shared_seeds(rng, n, i):
        return {"dose": 5 + random.Random(i % 6).random(), "took": rng.random()}

    yield "identical_values", Advice("dose", files(shared_seeds), files(dose))
    mixing = pushed(lambda x: 3 + x + x.mean(), "plain", 500, {"y": 3})
    yield "rows_interact", changed_params("y", mixing, outputs={"y": lambda x: 3 + x})
    draws = {"model": "sample", "histories_per_batch": 20_000}
    draws["params"] = {"distribution": {"kind": "normal", "method": "sum_of_twelve"}}
    yield "wrong_density", changed_params("square", draws, distribution="normal")
    yield (
        "dependent_histories",
        Advice("y", own(autoregression(8), 2000, {}), chain(autoregression(8), 2000, 10)),
    )


def forgetful(rng, n, state):
    return {"y": rng.normal(size=n)}, None


def about_chains():
    resumable = chain(None, 500, 0) | {"model": forgetful, "resumable": True}
    remembering = resumable | {"model": lambda rng, n, state: (forgetful(rng, n, state)[0], 0)}
    yield "chain_without_state", Advice("y", resumable, remembering)
    yield "chain_start", changed_keys("y", chain(autoregression(20, 8), 2000, 10), burn_in=200)
    yield "chains_disagree", run_longer("y", chain(autoregression(200), 200, 10, 20), 50)
    stuck, moving = (chain(random_walk(two_modes, step, 3), 4000, 13, 400) for step in (1, 10))
    yield "chains_disagree, in modes", Advice("y", stuck, moving)
    slow = autoregression(2000)
    hidden = chain(lambda rng, n: rng.normal(7, 1, n) + 0.3 * slow(rng, n), 1000, 10, 10)
    yield "chains_differ_slowly", run_longer("y", hidden, 100)
    yield "chain_tail_unexplored", run_longer("y", chain(queue(0.9)[0], 800, 9, 3000), 40)
    narrow, wide = (chain(independence_sampler(width), 5000, 1, 200) for width in (0.55, 1.5))
    yield "chain_sticks", Advice("y", narrow, wide)
    summaries = {"y": {"sd": True}}
    from_mean = chain(autoregression(40, 0), 300, {"y_sd": 1}, summaries=summaries, batches=150)
    yield "chain_spread_grows", changed_keys("y_sd", from_mean, burn_in=100)
    waits = chain(queue(0.5, 2.5)[0], 5000, {}, 1000)
    quantile = waits | {"summaries": {"y": {"quantiles": [0.75]}}}
    yield "chain_heavy_tail", Advice("y", waits, quantile, "y_quantile[0.75]")
    fast = autoregression(5)
    rare = chain(lambda rng, n: 1.0 + (fast(rng, n) > 13.5), 1000, 1 + tail(3.5), 10)
    yield "few_excursions", run_longer("y", rare, 200)


def about_failures():
    def waits(rng, n):
        wait = (rng.random(n) < 0.8) * rng.exponential(5, n)
        return {"wait": wait, "if_delayed": np.where(wait > 0, wait, np.nan)}

    study = {"model": waits, "histories_per_batch": 500, "on_failure": "skip"}
    study["reference"] = {"wait": 4, "if_delayed": 5}
    yield "dropped_scores_differ", changed_keys("wait", study, conditional="if_delayed")
    yield "undefined_in_some", changed_keys("if_delayed", study, conditional="if_delayed")
    lossy = own(
        lambda rng, n: np.where(rng.random(n) < 0.1, np.nan, rng.random(n)), 500, {"y": 0.5}
    )
    lossy["on_failure"] = "skip"
    yield "failures_could_bias", changed_keys("y", lossy, on_failure="skip_at_random")
    yield "failures_could_bias, if conditional", changed_keys("y", lossy, conditional="y")
    yield (
        "failures_could_bias, if mended",
        changed_keys("y", lossy, model=own(uniform, 1, {})["model"]),
    )
    fit = {
        "kind": "fit",
        "distribution": {"kind": "poisson", "mean": 0.2},
        "free": "mean",
        "events": 10,
    }
    toys = {
        "model": "toys",
        "params": fit,
        "histories_per_batch": 100,
        "reference": {"mean_bias": 0},
    }
    yield "failed_fits", changed_params("mean_bias", toys, events=200)
    partial = pushed("sqrt(x + 2)", "antithetic", 500, {}) | {"on_failure": "skip"}
    yield "failures_distort_inputs", changed_params("y", partial, outputs={"y": "sqrt(abs(x + 2))"})
    outputs, controls = {"y": "sqrt(x + 2)", "z": "x"}, {"y": {"output": "z", "mean": 0}}
    controlled = with_params(partial, method="plain", outputs=outputs, controls=controls)
    yield (
        "failures_shift_control",
        changed_params("y", controlled, outputs=outputs | {"y": "sqrt(abs(x + 2))"}),
    )
    hiding = event(lambda x: np.where(x[0] > 5.2, np.nan, 5 - x[0]), tail(5), 2) | {
        "on_failure": "skip"
    }
    yield "failures_hide_event", changed_params("probability", hiding, outputs={"g": "5 - x[0]"})

    def together(rng, n):
        x = rng.normal(5, 1, n)
        return {"y": np.column_stack([x, np.where(x > 5, x, np.nan)])}

    def apart(rng, n):
        return dict(zip(("all", "y"), together(rng, n)["y"].T, strict=True))

    study = {"model": together, "histories_per_batch": 100, "conditional": "y"}
    yield (
        "partly_defined",
        Advice("y[0]", study, study | {"model": apart, "reference": {"all": 5}}, "all"),
    )
    seldom = own(
        lambda rng, n: np.where(rng.random(n) < 0.003, rng.random(n), np.nan), 100, {"y": 0.5}
    )
    yield "few_values", run_longer("y", seldom | {"conditional": "y"}, 50)


def about_frames():
    def fitted(tidy):
        def model(rng):
            terms = pd.Series([1, 5] + rng.normal(size=2), pd.Index(["a", "b"], name="term"))
            return {"y": tidy(terms.sample(2, random_state=rng))}

        return {"model": model, "vectorized": False, "histories_per_batch": 10}

    sort = pd.Series.sort_index
    yield "index_varies", Advice("y[0]", fitted(pd.Series.copy), fitted(sort), instead="y[a]")
