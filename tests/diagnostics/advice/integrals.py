"""Advice for doubts about integrals, propagation, rare events and uncertain inputs."""

import math

import numpy as np

from tests.diagnostics.advice.helpers import (
    Advice,
    changed_keys,
    changed_params,
    larger,
    run_longer,
    with_params,
)
from validation.rare_events import event, tail
from validation.trust_studies import BELL, LINE, ROOT, cube, integral, on_line, pushed
from validation.uncertain_studies import function as uncertain_function


def about_integrals():
    wrong = integral("x^2", 1 / 3, "control", 1000, control={"g": "x", "integral": 0.55})
    yield (
        "wrong_control_integral",
        changed_params("integral", wrong, control={"g": "x", "integral": 0.5}),
    )
    short = integral(
        "1 + x", 1.5, "importance", 1000, importance={"x": {"kind": "uniform", "bounds": [0, 0.9]}}
    )
    yield "proposal_too_short", changed_params("integral", short, importance={"x": "uniform"})
    tails, exact = f"(abs(x) > 4) * {BELL} / sqrt(2*pi)", "erfc(4/sqrt(2))"
    parts = [{"weight": 1, "kind": "normal", "mean": mean} for mean in (-4, 4)]
    one, both = (
        on_line(tails, exact, 4000, kind="normal", mean=4),
        on_line(tails, exact, 4000, kind="mixture", components=parts),
    )
    yield "proposal_misses_region", Advice("integral", one, both)
    far = integral(f"{BELL} + exp(-(x-500)^2/2)", 2 * ROOT, "vegas", 2000, over={"x": LINE})
    parts = [{"weight": 1, "kind": "normal", "mean": mean, "sigma": 1.5} for mean in (0, 500)]
    proposal = {"x": {"kind": "mixture", "components": parts}}
    yield "missed_region", changed_params("integral", far, method="importance", importance=proposal)
    peaks = "exp(-25*sum((x-0.3)^2)) + 150 * exp(-sum((x-0.75)^2) / 0.05^2)"
    lossy = integral(peaks, 0, "vegas", 10**4, over=cube(4), vegas={"points": 2000}) | {
        "reference": {}
    }
    yield "vegas_lost_peak", changed_params("integral", lossy, vegas={"points": 200_000})
    step = integral("x + (x < 0.3000001)", 0.8000001, "stratified", 5000)
    yield "step_in_integrand", changed_params("integral", step, method="plain")
    slow = integral(lambda x: np.cos(x), math.sin(1), "sobol", 32)
    yield "probe_needed", changed_keys("integral", slow, probes=2048)


def about_propagation():
    outputs = {"y": "exp(x / 2)", "z": "x"}
    wrong = pushed(
        "",
        "plain",
        500,
        {"y": "exp(1/8)"},
        outputs=outputs,
        controls={"y": {"output": "z", "mean": 0.1}},
    )
    yield (
        "wrong_control_mean",
        changed_params("y", wrong, controls={"y": {"output": "z", "mean": 0}}),
    )
    inputs = {"x": "uniform", "u": "uniform"}
    step = pushed("x + (u > 0.4001)", "latin_hypercube", 100, {"y": 1.0999}, inputs=inputs)
    yield "step_in_input", changed_params("y", step, method="plain")
    inputs = {"x": "normal", "load": "normal"}
    cost = pushed(
        "100 + x + 1000 * (load > 3.9)", "plain", 100, {"y": 100 + 1000 * tail(3.9)}, inputs=inputs
    )
    yield "missed_scores", run_longer("y", cost, 1000)
    spread = pushed("100 + x + 60 * (load > 3.9)", "plain", 100, {}, inputs=inputs)
    yield "missed_spread", run_longer("y_sd", spread, 2000)
    noisy = pushed(
        lambda x, load: x + load + np.random.normal(size=len(x)),
        "plain",
        500,
        {},
        inputs=inputs,
        sensitivity=["y"],
    )
    mended = with_params(
        noisy, inputs=inputs | {"e": "normal"}, outputs={"y": lambda x, load, e: x + load + e}
    )
    yield "noisy_function", Advice("y_total_order[x]", noisy, mended)


def about_rare_events():
    never = event("1 + x[0]^2", tail(4), 2)
    yield "event_not_reached", changed_params("probability", never, outputs={"g": "4 - x[0]"})
    blind = event("0.5 - (sum(x) > 5 * sqrt(50))", tail(5), 50)
    yield (
        "event_without_slope",
        changed_params("probability", blind, outputs={"g": "5 - sum(x) / sqrt(50)"}),
    )
    many = event("4.5 - max(x)", 1 - (1 - tail(4.5)) ** 200, 200, histories=50, pilot=64)
    yield (
        "too_many_failure_modes",
        Advice("probability", many, event("4.5 - max(x)", 1 - (1 - tail(4.5)) ** 20, 20)),
    )
    hurried = event("4.5 - max(x)", 1 - (1 - tail(4.5)) ** 100, 100, histories=50, pilot=128)
    thorough = with_params(larger(hurried, 20), pilot=1024)
    yield "missed_failure_mode", Advice("probability", hurried, thorough, seeds=range(1, 11))
    coarse = event("8 - x[0]", tail(8), 2, {"kind": "norm"})
    yield "tail_unresolved", changed_params("probability", coarse, inputs={"x": "normal"})
    endless = event(lambda x: np.where(x[0] > 0, 5 - x[0], np.inf), tail(5), 2)
    yield (
        "infinite_output",
        changed_params("g", endless, outputs={"g": lambda x: np.where(x[0] > 0, 5 - x[0], 10)}),
    )
    other = with_params(event("5 - x[0]", tail(5), 2), outputs={"g": "5 - x[0]", "h": "x[1] > 4.5"})
    yield "other_rare_output", Advice("h", other, event("4.5 - x[1]", tail(4.5), 2), "probability")


def about_uncertain_inputs():
    yield "few_draws", Advice("y_input_sd", uncertain_function(12), uncertain_function(200))
    noisy = with_params(uncertain_function(200), noise=15)
    yield "shares_in_noise", run_longer("y_input_share[a]", noisy, 100)
