"""The methods of `integral`, against exact integrals and variances."""

from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats

from mcpipe import StudyError, estimate
from tests import helpers
from validation import genz

UNIT = {"x": [0, 1]}


simulate = partial(helpers.simulate, "integral", histories_per_batch=5000)


@pytest.mark.parametrize("method", genz.METHODS)
@pytest.mark.slow
def test_every_method_covers_the_truth_at_the_nominal_rate(method):
    """A quick subset of `make validate`: 240 runs, spread over the six families."""
    z = []
    for family in genz.families():
        experiment = genz.experiment(family, method, histories=1000)
        experiment["params"] |= {
            "vegas": experiment["params"].get("vegas", {}) | {"points": 500, "strata": 81}
        }
        experiment |= {"sweep": {"constants.replica": list(range(40))}, "batches": 10}
        z += estimate(experiment, seed=1).integral_z.values.tolist()
    low, high = stats.binom.interval(0.999, len(z), 0.95)
    assert low <= (np.abs(z) < stats.t.ppf(0.975, 9)).sum() <= high
    assert stats.kstest(z, stats.t(9).cdf).pvalue > 1e-3
    assert stats.kstest(np.add(z, 0.5), stats.t(9).cdf).pvalue < 1e-3  # a bias would show


def test_variances_are_those_of_theory():
    params = {"f": "exp(x)", "over": UNIT, "control": {"g": "1 + x", "integral": 1.5}}
    params["importance"] = {"x": {"kind": "formula", "pdf": "1 + x", "bounds": [0, 1]}}
    mean = np.e - 1

    def variance(score, density=lambda x: 1):
        return integrate.quad(lambda x: (score(x) - mean) ** 2 * density(x), 0, 1)[0]

    best = 12 * (1 - mean / 2)
    for more, expected in [
        ({}, variance(np.exp)),
        ({"method": "antithetic"}, variance(lambda x: (np.exp(x) + np.exp(1 - x)) / 2)),
        ({"method": "control"}, variance(lambda x: np.exp(x) - x + 0.5)),
        (
            {"method": "control", "control": params["control"] | {"coefficient": "fit"}},
            variance(lambda x: np.exp(x) - best * (x - 0.5)),
        ),
        (
            {"method": "importance"},
            variance(lambda x: 1.5 * np.exp(x) / (1 + x), lambda x: (1 + x) / 1.5),
        ),
        ({"method": "hit_or_miss", "hit_or_miss": {"bounds": [0, 3]}}, mean * (3 - mean)),
    ]:
        found = simulate(params | more)
        assert found.integral_history_std_error**2 * 1e5 == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("method", ["plain", "antithetic", "stratified", "sobol", "vegas"])
@pytest.mark.parametrize(
    ("f", "over", "truth"),
    [
        ("x^3 / expm1(x)", {"x": [0, "inf"]}, np.pi**4 / 15),
        ("exp(x)", {"x": ["-inf", 2]}, np.e**2),
        (
            "y * exp(-sum(x^2))",
            {"x": {"bounds": ["-inf", "inf"], "size": 2}, "y": [1, 3]},
            4 * np.pi,
        ),
        ("exp(-x / 1e6)", {"x": {"bounds": [0, "inf"], "scale": 1e6}}, 1e6),
    ],
)
def test_infinite_ranges(f, over, truth, method, agrees):
    agrees(simulate({"f": f, "over": over, "method": method}), "integral", truth)


def test_a_hundred_dimensions(agrees):
    params = {"f": "prod(0.9 + 0.2 * x)", "over": {"x": {"bounds": [0, 1], "size": 100}}}
    methods = ["plain", "stratified", "latin_hypercube", "sobol", "vegas"]
    found = simulate(
        params | {"vegas": {"iterations": 3, "points": 1e5}}, sweep={"method": methods}
    )
    agrees(found, "integral", 1)
    assert (found.integral_std_error[2:] < found.integral_std_error[0]).all()


def test_vegas_and_allocation_gain_on_a_peak():
    params = {"f": "exp(-100 * sum((x - 0.5)^2))", "over": {"x": {"bounds": [0, 1], "size": 3}}}
    plain = simulate(params, batches=200).integral_std_error  # 20 would know a ratio only to 23%
    assert simulate(params | {"method": "vegas"}, batches=200).integral_std_error < plain / 20
    strata = params | {"method": "stratified", "stratified": {"strata": 512}}
    pilot = strata | {"stratified": {"strata": 512, "allocation": "pilot"}}
    assert simulate(pilot).integral_std_error < simulate(strata).integral_std_error / 2


def test_a_python_function_as_the_integrand(project, agrees):
    project.write("peak.py", "def f(x, y, a):\n    return a * x[0] * x[1] ** 2 * y")
    over = {"x": {"bounds": [0, 1], "size": 2}, "y": [0, 2]}
    params = {"f": "peak.py:f", "over": over, "constants": {"a": 3, "unused": 1}}
    found = simulate(params, sweep={"method": ["plain", "vegas"]})
    agrees(found, "integral", 1)
    project.edit("peak.py", "a * ", "2 * a * ")
    assert simulate(params).case_fingerprint != found.case_fingerprint[0]


def test_what_biases_a_result_is_flagged(agrees):
    params = {"f": "sqrt(x)", "over": UNIT, "method": "importance"}
    for proposal, sound in (
        ({"kind": "normal", "mean": 0.6, "sigma": 0.4}, True),
        ({"kind": "uniform", "bounds": [0, 0.999999]}, False),
        ({"kind": "histogram", "edges": [0, 0.4, 0.5, 1], "weights": [1, 0, 1]}, False),
    ):
        found = simulate(params | {"importance": {"x": proposal}})
        assert ("misses part of the domain" not in found.case_warnings.item()) == sound
        assert (found.integral_quality == "reliable") == sound
        if sound:
            agrees(found, "integral", 2 / 3)
    wrong = simulate(params | {"method": "control", "control": {"g": "x", "integral": 0.51}})
    assert "not the given 0.51" in wrong.integral_verdict.item()


def test_hit_or_miss_stays_unbiased_in_a_box_that_is_too_small(agrees):
    params = {"f": "3 * sin(x)", "over": {"x": [0, 5]}, "hit_or_miss": {"bounds": [0, 1]}}
    found = simulate(params | {"method": "hit_or_miss"})
    agrees(found, "integral", 3 - 3 * np.cos(5))
    assert "takes values outside" in found.case_warnings.item()


def test_settings_of_another_method_change_nothing():
    params = {"f": "x", "over": UNIT}
    assert (
        simulate(params).digest
        == simulate(params | {"control": {"g": "x", "integral": 0.5}}).digest
    )


@pytest.mark.parametrize(
    ("method", "order"), [("rectangle", 1), ("midpoint", 2), ("trapezoid", 2), ("simpson", 4)]
)
def test_baselines_converge_at_their_order_and_claim_no_error(method, order):
    params = {"f": "exp(sum(x))", "over": {"x": {"bounds": [0, 1], "size": 2}}, "method": method}
    found = simulate(params, reference={"integral": "(e - 1)^2"})
    assert (found.integral_quality, found.case_warnings) == ("deterministic", "")
    assert np.isnan([found.integral_std_error, found.integral_fom, found.integral_z]).all()
    n, error = found.grid_evaluations[-4:], abs(found.grid_integral[-4:] - (np.e - 1) ** 2)
    assert np.polyfit(np.log(n), np.log(error), 1)[0] == pytest.approx(-order / 2, abs=0.02)
    if method in ("trapezoid", "simpson"):
        x = np.linspace(0, 1, round(n.values[-1] ** 0.5))
        assert found.integral == pytest.approx(
            getattr(integrate, method)(np.exp(x), x) ** 2, rel=1e-13
        )


def test_a_baseline_needs_enough_points():
    with pytest.raises(StudyError, match="needs at least"):
        simulate(
            {"f": "sum(x)", "over": {"x": {"bounds": [0, 1], "size": 20}}, "method": "simpson"}
        )


@pytest.mark.parametrize(("size", "sigma"), [(4, 0.02), (6, 0.04), (8, 0.05), (6, 0.02)])
def test_vegas_keeps_both_of_two_peaks_or_says_that_it_may_not_have(size, sigma):
    f = " + ".join(f"exp(-sum((x - {at})^2) / 2 / {sigma}^2)" for at in (0.25, 0.75))
    params = {"f": f, "over": {"x": {"bounds": [0, 1], "size": size}}, "method": "vegas"}
    found = simulate(
        params,
        sweep={"constants.replica": list(range(4))},
        reference={"integral": 2 * (sigma * (2 * np.pi) ** 0.5) ** size},
    )
    assert ((abs(found.integral_z) < 5) | (found.integral_quality != "reliable")).all()
    assert size > 4 or (found.integral_quality == "reliable").all()


@pytest.mark.slow
def test_vegas_covers_at_a_discontinuity():
    experiment = genz.experiment("discontinuous", "vegas, sobol", 1024)
    found = estimate(experiment | {"sweep": {"constants.replica": list(range(40))}}, seed=1)
    assert (abs(found.integral_z) < 2.093).sum() >= stats.binom.ppf(1e-3, 40, 0.95)


@pytest.mark.parametrize("method", ["stratified", "latin_hypercube"])
def test_a_step_that_no_batch_straddles_is_flagged(method):
    params = {"f": "exp(x) * (x < a)", "over": UNIT, "method": method}
    runs = [
        simulate(params, seed=seed, sweep={"constants.a": [0.3000005, 0.3001, 0.5]})
        for seed in range(6)
    ]
    # One run in twenty has a point between 0.3 and the first step, and so an error that holds.
    blind = [found for found in runs if found.integral_std_error[0] < 1e-6]
    assert len(blind) >= 4
    for found in blind:
        assert found.integral_quality.values.tolist() == ["doubtful", "reliable", "reliable"]


def test_a_proposal_must_follow_its_own_density(agrees):
    params = {"f": 1, "over": {"x": [0, "2 * pi"]}, "method": "importance"}
    angles = {"kind": "vonmises", "kappa": 1, "loc": "pi"}
    agrees(simulate(params | {"importance": {"x": angles}}), "integral", 2 * np.pi)
    with pytest.raises(StudyError, match="only approximately"):
        simulate(params | {"importance": {"x": {"kind": "normal", "method": "sum_of_twelve"}}})


@pytest.mark.parametrize("histories", [100, 4096])
def test_vegas_by_default_is_far_better_than_its_strata_on_a_peak(histories, agrees):
    params = {"f": "exp(-50 * sum((x - 0.4)^2))", "over": {"x": {"bounds": [0, 1], "size": 6}}}
    sweep = {"vegas.design": ["auto", "stratified"]}
    found = simulate(params | {"method": "vegas"}, histories_per_batch=histories, sweep=sweep)
    agrees(found, "integral", (0.1 * (2 * np.pi) ** 0.5 * np.diff(stats.norm.cdf([-4, 6]))) ** 6)
    assert found.integral_std_error[0] < found.integral_std_error[1] / 5
