"""Sums over a sweep, targets across cases, and budgets."""

import numpy as np
import pytest

import mcpipe
from mcpipe import StudyError
from mcpipe.analysis.results import work_of
from mcpipe.models.function import FunctionModel
from mcpipe.statistics.estimate import from_batch_values
from mcpipe.statistics.regrouping import as_equal_groups, effective_batches
from mcpipe.statistics.tally import Tally
from tests.analysis.helpers import all_messages
from tests.helpers import simulate
from validation.answer_studies import sample_size, stratum

SIGMAS, PRICES = np.array([8.0, 4, 4]), np.array([1.0, 1, 16])
STRATA = {
    "model": stratum,
    "cases": [{"sigma": s, "price": p} for s, p in zip(SIGMAS, PRICES, strict=True)],
    "batches": 10,
    "histories_per_batch": 200,
    "contrasts": {"total": 'sum(y, over="case")'},
}


@pytest.fixture
def steady_clock(monkeypatch):
    """A batch takes its case's `price` in seconds, so that no test depends on the machine."""

    def clock(model):
        model.ticks = getattr(model, "ticks", 0) + model.params.values().get("price", 1)
        return model.ticks

    monkeypatch.setattr(FunctionModel, "clock", clock)


def counts(found):
    return (found.batch_histories > 0).sum("batch").values


def spent(found):
    return found.batch_cpu_seconds.sum() + found.case_training_seconds.sum()


def test_sums_and_means_are_those_of_the_cases():
    contrasts = {
        "total": 'sum(y, over="sigma")',
        "weighted": "sum(sigma * (y - y(price=1)), over=sigma) / sum(sigma, over='sigma')",
        "all": 'mean(mean(y, over="sigma"), over="price")',
    }
    sweep = {"sigma": [1, 2, 3], "price": [1, 2]}
    found = mcpipe.estimate(
        {"model": stratum, "sweep": sweep, "histories_per_batch": 50, "contrasts": contrasts},
        seed=1,
    )
    np.testing.assert_allclose(found.total, found.y.sum("sigma"))
    each = found.y_batch_mean.sum("sigma")
    np.testing.assert_allclose(found.total_std_error, each.std("batch", ddof=1) / 20**0.5)
    gaps = (found.y - found.y.sel(price=1)).weighted(found.sigma).mean("sigma")
    np.testing.assert_allclose(found["weighted"], gaps, atol=1e-12)
    assert found["all"] == pytest.approx(found.y.mean())
    with pytest.raises(StudyError, match="contrasts.total: 'level' is not swept"):
        mcpipe.estimate(STRATA | {"contrasts": {"total": 'sum(y, over="level")'}}, seed=1)


@pytest.mark.parametrize("groups", [7, 12, 50])
def test_even_groups_keep_the_mean_and_the_error(groups):
    rng = np.random.default_rng(1)
    ratios = []
    for _ in range(1 if groups >= 12 else 600):
        estimate = from_batch_values(Tally("y"), np.full(12, 10), rng.normal(size=12))
        even = as_equal_groups(estimate, groups, first=5)
        again = from_batch_values(Tally("y"), even.counts, even.batch_means)
        assert again.mean == pytest.approx(estimate.mean)
        ratios.append((again.std_error / estimate.std_error) ** 2)
    assert np.mean(ratios) == pytest.approx(1, rel=1e-9 if groups >= 12 else 0.06)


def test_the_degrees_of_freedom_are_welchs():
    assert effective_batches({"a": 1, "b": 1}, {"a": 11, "b": 1001}) == 40
    assert effective_batches({"a": 1, "b": 1e-6}, {"a": 11, "b": 1001}) == 11


@pytest.mark.parametrize("cost", ["price", None])
def test_batches_go_where_they_cut_the_error_most(cost, agrees, steady_clock):
    target = {"tally": "total", "absolute_error": 0.1, "cost": cost}
    found = mcpipe.estimate(STRATA | {"target": target}, seed=1)
    agrees(found, "total", 3, ceiling=0.1)
    best = SIGMAS / PRICES**0.5 * (SIGMAS @ PRICES**0.5) / 0.1**2 / 200
    assert counts(found) / counts(found)[0] == pytest.approx(best / best[0], rel=0.15)
    assert 0.95 < counts(found) @ PRICES / (best @ PRICES) < 1.5
    assert (found.target_stopped_on == "target").all()


def test_a_target_on_a_fits_parameter_spares_the_points_that_do_not_matter(agrees):
    def line(rng, n, x: float):
        return {"y": 2 * x + rng.normal(size=n)}

    study = {"model": line, "sweep": {"x": [-1, 0, 1]}, "histories_per_batch": 100}
    study["fits"] = {"law": {"tally": "y", "curve": "a + b * x", "start": {"a": 0, "b": 0}}}
    found = mcpipe.estimate(
        study | {"target": {"tally": "law_b", "absolute_error": 0.008, "cost": 1}}, seed=1
    )
    agrees(found, "law_b", 2, ceiling=0.008)
    assert counts(found)[1] == 20 < counts(found)[0] / 3


def test_cases_on_common_streams_grow_together(agrees):
    study = STRATA | {
        "contrasts": {"gap": "y(sigma=8, price=1) - y(sigma=4, price=1)"},
        "common_random_numbers": True,
    }
    found = mcpipe.estimate(
        study | {"target": {"tally": "gap", "absolute_error": 0.04, "cost": 1}}, seed=1
    )
    first, second, other = counts(found)
    assert other == 10 < first == second < 100  # 50 are needed, and 250 without the pairing
    assert found.gap_std_error <= 0.04


def test_a_joint_target_stops_on_max_batches():
    target = {"tally": "total", "absolute_error": 1e-3, "cost": "price", "max_batches": 30}
    found = mcpipe.estimate(STRATA | {"target": target}, seed=1)
    assert counts(found).max() == 30
    assert (found.target_stopped_on == "budget").all()
    assert "raise the target's `max_batches`" in all_messages(found).lower()


def crossing(curve, noise, error, seed=1):
    """A target on the root of a noisy curve, from a sweep of five values."""

    def model(rng, n, x):
        return {"y": curve(x - 3.641) + noise(x) * rng.normal(size=n)}

    return simulate(
        model,
        seed=seed,
        batches=16,
        histories_per_batch=20,
        sweep={"x": [3.56, 3.6, 3.64, 3.68, 3.72]},
        solve={"root": {"vary": "x", "tally": "y", "equals": 0}},
        target={"tally": "root", "absolute_error": error, "cost": 1},
    )


@pytest.mark.parametrize("seed", range(1, 9))
def test_a_noisy_estimate_of_the_interpolation_error_does_not_end_a_target(seed, agrees):
    found = crossing(
        lambda d: -0.25 * d - 1.2 * d**2, lambda x: 0.02 * np.exp(6 * (x - 3.56)), 0.002, seed
    )
    assert (found.target_stopped_on == "target").all()
    agrees(found, "root", 3.641, ceiling=0.002)


def test_a_target_below_the_interpolation_error_says_so_and_blames_no_limit():
    found = crossing(lambda d: np.cbrt(d + 0.02), lambda x: 0.01, 1e-5)
    assert (found.target_stopped_on == "out of reach").all() and counts(found).max() < 100
    assert "sweep more values" in all_messages(found) and "max_batches" not in all_messages(found)


def test_a_budget_ends_a_target_with_the_best_allocation_and_says_what_is_missing(steady_clock):
    study = STRATA | {"target": {"tally": "total", "absolute_error": 0.02}, "budget": "10min"}
    found = mcpipe.estimate(study, seed=1)
    assert 0.97 * 600 <= spent(found) <= 600
    assert counts(found) == pytest.approx(
        600 * SIGMAS / PRICES**0.5 / (SIGMAS @ PRICES**0.5), rel=0.15
    )
    assert (found.target_stopped_on == "budget").all()
    hours = float(all_messages(found).partition("would take about ")[2].split()[0])
    assert hours == pytest.approx(
        ((SIGMAS @ PRICES**0.5) ** 2 / 200 / 0.02**2 - 600) / 3600, rel=0.3
    )


def test_without_an_error_the_time_goes_where_the_errors_are_worst(steady_clock):
    study = STRATA | {"contrasts": {}, "target": {"tally": "y"}, "budget": "10min"}
    found = mcpipe.estimate(study, seed=1)
    assert 0.97 * 600 <= spent(found) <= 600
    errors = found.y_history_std_error / found.y
    assert errors.max() / errors.min() < 1.25
    assert "twice the budget" in all_messages(found)


def test_a_budget_that_is_not_reached_changes_nothing_and_a_small_one_is_kept(steady_clock):
    study = STRATA | {"contrasts": {}, "target": {"tally": "y", "absolute_error": 0.1}}
    assert (
        mcpipe.estimate(study | {"budget": "2 days"}, seed=1).digest
        == mcpipe.estimate(study, seed=1).digest
    )
    small = mcpipe.estimate(study | {"budget": "100s"}, seed=1)
    assert spent(small) <= 100
    assert (small.y_quality != "reliable").all()


def test_a_budget_ends_a_search(steady_clock, agrees):
    for error, words in (
        ({"absolute_error": 0.05}, "Stopped on the budget"),
        ({}, "twice the budget"),
    ):
        found = mcpipe.estimate(sample_size(**error) | {"budget": "100s"}, seed=1)
        assert 97 <= work_of(found)[-1] <= 100
        agrees(found, "root", 63.766, ceiling=1.1)
        assert words in all_messages(found)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"budget": "2h"}, "budget: needs a tally"),
        ({"target": {"tally": "y"}}, "or else a `budget`"),
        ({"target": {"tally": "y"}, "budget": "soon"}, "expected an amount such as 2h"),
        (
            {"target": {"tally": "total", "absolute_error": 1, "cost": "price - 1"}},
            "target.cost: must be above 0",
        ),
        (
            {"target": {"tally": "total", "absolute_error": 1, "cost": "2^level"}},
            "target.cost: unknown name",
        ),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(StudyError, match=message):
        mcpipe.estimate(STRATA | keys, seed=1)
