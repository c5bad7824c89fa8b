"""Studies that mislead an error bar must be right, or say so; sound ones must not alarm."""

import math

import numpy as np
import pytest
from scipy import stats

from mcpipe import estimate
from mcpipe.analysis.findings import untrusted_bins
from tests.analysis.helpers import all_messages
from validation import slabs
from validation.trust import outcomes
from validation.trust_studies import KINDS, LINE, integral, on_line, own, pushed

TRIALS = [
    trial
    for kind, trials in KINDS.items()
    for trial in trials()
    if kind != "Criticality" and trial.knowable
]
SQUARE = {"x": [0, 1], "y": [0, 1]}


@pytest.mark.slow
@pytest.mark.parametrize("trial", TRIALS, ids=lambda trial: trial.name)
def test_each_study_of_the_validation_on_a_few_seeds(trial):
    runs = [outcome[1:] for seed in range(6) for outcome in outcomes(trial.experiment, seed)]
    trusted, flagged, covers = np.array(runs).T
    assert (trusted & ~covers).sum() <= stats.binom.isf(1e-3, len(runs), 0.08)
    assert not trial.sound or flagged.sum() <= stats.binom.isf(1e-3, len(runs), 0.05)


@pytest.mark.parametrize(
    ("study", "reason"),
    [
        (on_line("exp(-abs(x)) * (abs(x) > 6)", 0, 2000, kind="normal", mean=7), "near x = -6"),
        (integral("exp(-x^2) + exp(-(x + 900)^2)", 0, "vegas", 500, over={"x": LINE}), "-900"),
        (integral("x/9 + (y > 0.70001)", 0, "latin_hypercube", 100, over=SQUARE), "y = 0.70001"),
        (integral("y + (x > 0.50001)", 0, "sobol", 256, over=SQUARE), "x = 0.50001"),
    ],
)
def test_a_probe_names_what_the_run_missed(study, reason):
    found = estimate(study, seed=1)
    assert found.integral_quality == "doubtful"
    assert reason in found.integral_verdict.item()


def test_a_step_in_a_propagated_input_is_found():
    inputs = {"x": {"kind": "uniform"}, "load": {"kind": "uniform", "bounds": [0, 10]}}
    study = pushed("x + (load > 4.001)", "latin_hypercube", 100, {}, inputs=inputs)
    runs = [estimate(study, seed=seed) for seed in range(8)]
    # One run in five has a point between 4 and the step, and then an error that allows for it.
    blind = [run for run in runs if run.y_std_error < 0.5 / 2000]
    assert len(blind) >= 4
    assert all("0.4001 quantile of load" in run.y_verdict.item() for run in blind)


def shares(study, seeds):
    """Of runs that are trusted and miss, and of those that are flagged."""
    trusted, flagged, covers = np.array([o[1:] for s in range(seeds) for o in outcomes(study, s)]).T
    return (trusted & ~covers).mean(), flagged.mean()


@pytest.mark.slow
def test_a_tail_must_be_shown_light():
    missed, _ = shares(own(lambda rng, n: rng.pareto(1.4, n), 500, {"y": 2.5}), 60)
    assert missed <= 0.08
    _, flagged = shares(own(lambda rng, n: rng.gamma(0.5, 2, n), 500, {"y": 1}), 60)
    assert flagged <= 0.05


def test_the_bias_of_a_function_of_means_is_corrected(agrees):
    study = own(lambda rng, n: rng.normal(0, 1, (n, 200)), 100, {}, derived={"f": "sum(y^2)"})
    found = estimate(study, seed=1)
    unbiased = (found.y**2 - found.y_std_error**2).sum()  # which the jackknife gives exactly
    assert found.f.item() == pytest.approx(unbiased.item())
    agrees(found, "f", 0, ceiling=0.02)
    assert "corrected for the bias" in all_messages(found)


def test_a_maximum_among_near_ties_is_doubted():
    def verdict(*means):
        study = own(lambda rng, n: rng.normal(means, 1, (n, len(means))), 100, {})
        return estimate(study | {"derived": {"f": "2 * max(y)"}}, seed=1).f_verdict.item()

    assert "chooses between values" in verdict(*[1] * 10)
    assert verdict(1, 2, 1) == "trusted"


@pytest.mark.parametrize(("p", "size"), [(0.002, 200), (0.5, 10), (0.999, 100)])
def test_zeros_and_ones_get_clopper_and_pearsons_interval(p, size):
    found = estimate(own(lambda rng, n: rng.random(n) < p, size, {}), seed=1)
    hits = round(found.y.item() * 20 * size)
    exact = stats.binomtest(hits, 20 * size).proportion_ci()
    assert [found.y_exact_lower.item(), found.y_exact_upper.item()] == pytest.approx(exact)
    assert "variance" not in found.y_verdict.item()


def test_no_hits_give_an_upper_limit_and_disagree_only_with_what_is_above_it():
    def with_reference(reference):
        return estimate(own(lambda rng, n: np.zeros(n, bool), 500, {"y": reference}), seed=1)

    assert with_reference(1e-7).y_exact_upper.item() == pytest.approx(1 - 0.05 ** (1 / 10_000))
    assert "disagrees" not in all_messages(with_reference(1e-7))
    assert "disagrees" in all_messages(with_reference(0.01))


def test_a_seed_inside_a_function_is_found_even_if_it_makes_only_part_of_the_noise():
    def draw(rng, n):
        return rng.exponential(1, n) + np.random.default_rng(7).random(n)

    assert (
        "some of the same random numbers" in estimate(own(draw, 10**4, {}), seed=1).y_verdict.item()
    )


def test_an_array_is_judged_against_its_reference_as_one_result():
    def with_reference(reference, seed):
        study = own(lambda rng, n: rng.normal(1, 1, (n, 2000)), 20, {"y": reference})
        return estimate(study, seed=seed)

    assert not any("disagrees" in all_messages(with_reference(1, seed)) for seed in range(5))
    assert "in 1 of 2,000 bins" in all_messages(with_reference([1] * 1999 + [2], 1))


def test_bins_that_are_not_reliable_are_counted():
    chances = np.where(np.arange(30) < 24, 0.5, 0.002)
    found = estimate(own(lambda rng, n: rng.random((n, 30)) < chances, 200, {}), seed=1)
    assert found.y_trusted.values.tolist() == [1] * 24 + [0] * 6
    assert untrusted_bins(found) == {"y": (6, 30)}


def test_a_generator_that_fails_its_tests_is_not_reliable():
    study = {"model": "rng_test", "sweep": {"generator": ["sfc64", "randu"]}}
    found = estimate(study | {"histories_per_batch": 20_000}, seed=1)
    assert found.value_quality.values.tolist() == ["reliable", "fails tests"]


def test_a_period_is_outrun_only_by_the_numbers_that_were_used():
    def warnings(size):
        lcg = {"kind": "lcg", "a": 1229, "c": 1, "m": 2**16}
        return all_messages(
            estimate(integral("x", 0.5, "plain", size) | {"generator": lcg}, seed=1)
        )

    assert warnings(100) == ""
    assert "period" in warnings(5000)


def test_a_setting_that_no_case_reads_gets_a_note():
    study = integral("x", 0.5, "plain", 100, vegas={"bins": 20})
    assert "vegas" in all_messages(estimate(study, seed=1))
    del study["params"]["method"]
    assert all_messages(estimate(study | {"sweep": {"method": ["plain", "vegas"]}}, seed=1)) == ""


@pytest.mark.parametrize("method", ["plain", "stratified"])
@pytest.mark.slow
def test_quantiles_cover_for_stratified_inputs_too(method):
    exact = {"y_quantile": [math.exp(stats.norm.ppf(p)) for p in (0.025, 0.5, 0.975)]}
    missed, flagged = shares(pushed("exp(x)", method, 400, exact), 40)
    assert missed <= 0.08
    assert flagged <= 0.05


def test_a_source_runs_until_it_has_settled_and_too_few_generations_are_doubted(agrees):
    layers = [(8, 2.5), (4, 0), (8, 2.7)]
    exact = slabs.solve(layers)
    found = estimate(slabs.experiment(layers, 20_000), seed=1)
    assert found.dominance_ratio.item() == pytest.approx(exact.dominance_ratio, abs=0.02)
    assert exact.dominance_ratio ** found.inactive_generations.item() < 1e-3
    assert found.k_eff_quality == "reliable"
    agrees(found, "k_eff", exact.k)
    agrees(found, "last_path", exact.last_path)
    early = estimate(slabs.experiment(layers, 20_000, generations={"inactive": 10}), seed=1)
    assert early.k_eff_quality == early.escaped_quality == "doubtful"
    assert "generations.inactive" in early.k_eff_verdict.item()
