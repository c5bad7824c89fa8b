"""Summaries, chains and contrasts, against exact values and against the kept rows."""

from functools import partial

import numpy as np
import pytest
from scipy import signal, stats

import mcpipe
from mcpipe import StudyError
from mcpipe.fields import validate
from mcpipe.study.summaries import SummarySettings
from tests import helpers

simulate = partial(helpers.simulate, histories_per_batch=2000)


def gamma(rng, n):
    return {"y": rng.gamma(2, size=n)}


def test_summaries_of_a_gamma_variable_agree_with_scipy(agrees):
    wanted = {"sd": True, "quantiles": [0.5, 0.99], "shortfall": 0.9, "histogram": [0, 1, 2, 5]}
    found, exact = simulate(gamma, summaries={"y": wanted}), stats.gamma(2)
    agrees(found, "y_sd", exact.std())
    agrees(found, "y_quantile", exact.ppf([0.5, 0.99]))
    agrees(found, "y_shortfall", exact.expect(lb=exact.ppf(0.9), conditional=True))
    agrees(found, "y_histogram", np.diff(exact.cdf([0, 1, 2, 5])) / [1, 1, 3])
    error = (0.25 / 40_000) ** 0.5 / exact.pdf(exact.median())
    assert found.y_quantile_std_error[0].item() == pytest.approx(error, rel=0.5)  # 3 sd of an error
    assert found.y_quantile_trusted.all()


def test_a_quantile_beyond_the_histories_is_not_trusted():
    found = simulate(gamma, summaries={"y": {"quantiles": [0.5, 0.99999]}})
    assert found.y_quantile_trusted.values.tolist() == [1, 0]


def test_a_built_in_model_has_summaries_too(agrees):
    params = {"f": "x^2", "over": {"x": [0, 1]}}
    found = simulate("integral", params=params, summaries={"integral": {"quantiles": 0.5}})
    agrees(found, "integral_quantile", 0.25)


def t_interval(rng, n, size, delta):
    x = rng.normal(delta, 1, (n, size))
    return {"est": x.mean(axis=1), "se": stats.sem(x, axis=1)}


def test_an_estimators_measures_are_those_of_its_rows_and_of_theory(agrees):
    wanted = {"est": {"truth": "delta", "std_error": "se", "df": "size - 1"}}
    found = simulate(t_interval, params={"size": 8, "delta": 0.7}, summaries=wanted, keep="all")
    rows, critical = mcpipe.rows(found), stats.t.ppf(0.975, 7)
    expected = {
        "bias": rows.est.mean() - 0.7,
        "sd": rows.est.std(),
        "rmse": ((rows.est - 0.7) ** 2).mean() ** 0.5,
        "model_se": (rows.se**2).mean() ** 0.5,
        "coverage": (abs(rows.est - 0.7) <= critical * rows.se).mean(),
        "power": (abs(rows.est) > critical * rows.se).mean(),
    }
    assert {name: found[f"est_{name}"].item() for name in expected} == pytest.approx(expected)
    agrees(found, "est_coverage", 0.95)
    noncentral = stats.nct(7, 0.7 * 8**0.5)
    agrees(found, "est_power", noncentral.sf(critical) + noncentral.cdf(-critical))


def autoregression(rng, n, rho, start=0.0):
    noise = rng.normal(0, (1 - rho**2) ** 0.5, n)
    return {"x": 10 + signal.lfilter([1], [1, -rho], noise, zi=[start])[0]}


def test_a_chain_has_its_autocorrelation_time_and_draws_no_false_alarm(agrees):
    found = simulate(autoregression, params={"rho": 0.8}, correlated=True, histories_per_batch=2e4)
    agrees(found, "x", 10)
    assert found.x_quality == "reliable"
    assert found.x_autocorrelation_time.item() == pytest.approx(1.8 / 0.2, rel=0.2)
    assert (found.x_effective_size * found.x_autocorrelation_time).item() == pytest.approx(4e5)


def test_a_chain_that_remembers_its_start_is_doubted_until_it_is_burnt_in():
    keys = {"params": {"rho": 0.98, "start": 8}, "correlated": True}
    assert "burn_in" in simulate(autoregression, **keys).x_verdict.item()
    assert simulate(autoregression, burn_in=1000, **keys).x_verdict == "trusted"


def shifted(rng, n, a, b=0):
    return {"y": rng.normal(size=n) * (1 + a / 100) + a + b}


@pytest.mark.parametrize(("common", "spread"), [(True, 0.01), (False, 2**0.5)])
def test_a_contrast_is_paired_where_streams_are_common(common, spread, agrees):
    keys = {"sweep": {"a": [0, 1]}, "common_random_numbers": common}
    found = simulate(shifted, contrasts={"d": "y(a=1) - y(a=0)"}, **keys)
    agrees(found, "d", 1)
    differences = found.y_batch_mean.sel(a=1) - found.y_batch_mean.sel(a=0)
    assert found.d_std_error.item() == pytest.approx(stats.sem(differences.values))
    assert found.d_std_error.item() == pytest.approx(spread / 200, rel=0.5)


def test_a_contrast_keeps_the_dimensions_that_it_leaves_open(agrees):
    contrasts = {"over_b": "y(a=2) - y(a=0)", "over_both": "y - y(a=0)"}
    found = simulate(shifted, sweep={"a": [0, 1, 2], "b": [5, 6]}, contrasts=contrasts)
    assert (found.over_b.dims, found.over_both.dims) == (("b",), ("a", "b"))
    agrees(found, "over_b", 2)
    agrees(found.sel(a=1), "over_both", 1)
    assert (mcpipe.table(found).tally == "over_b").sum() == 2


def test_a_contrast_of_a_value_that_is_not_swept_is_refused():
    with pytest.raises(StudyError, match="'a' has no value"):
        simulate(shifted, sweep={"a": [0, 1]}, contrasts={"d": "y(a=3) - y(a=0)"})


def test_quantiles_keep_their_order():
    found = simulate(gamma, summaries={"y": {"quantiles": [0.9, 0.5]}})
    assert found.probability.values.tolist() == [0.9, 0.5]
    assert found.y_quantile[0] > found.y_quantile[1]


def test_a_contrast_of_histograms_needs_the_same_bins():
    def contrast(bins):
        keys = {"summaries": {"y": {"histogram": bins}}, "sweep": {"a": [0, 1]}}
        return simulate(shifted, contrasts={"d": "y_histogram(a=1) - y_histogram(a=0)"}, **keys)

    found = contrast([-1, 0, 1, 2])
    assert np.allclose(
        found.d, found.y_histogram.sel(a=1).values - found.y_histogram.sel(a=0).values
    )
    assert (mcpipe.table(found).tally == "y").sum() == 2
    with pytest.raises(StudyError, match="different bins in different cases"):
        contrast(5)


def test_a_contrast_over_cases_pairs_only_rows_that_are_alike():
    def contrast(*rows):
        cases = [{"a": a, "b": b} for a, b in rows]
        table = mcpipe.table(simulate(shifted, cases=cases, contrasts={"d": "y(a=9) - y(a=0)"}))
        return set(table[table.tally == "d"].b)

    assert contrast((0, 1), (0, 2), (0, 3), (9, 1)) == {1}
    with pytest.raises(StudyError, match="pairs no rows"):
        contrast((0, 1), (0, 2), (9, 3), (9, 4))


@pytest.mark.parametrize(("step", "trusted"), [(0.001, False), (0.2, True)])
def test_a_contrast_of_quantiles_needs_histories_between_them(step, trusted):
    def portfolio(rng, n, w):
        return {"y": np.array([w, 2 - 2 * w]) @ rng.standard_normal((2, n))}

    other = round(0.5 + step, 3)
    found = simulate(
        portfolio,
        sweep={"w": [0.5, other]},
        common_random_numbers=True,
        summaries={"y": {"quantiles": [0.99]}},
        contrasts={"d": f"y_quantile(w={other}) - y_quantile(w=0.5)"},
    )
    assert ("only a few histories lie between" not in found.d_verdict.item()) == trusted


def test_a_notebooks_chain_has_rows():
    assert len(mcpipe.rows(simulate(gamma, correlated=True, keep=5))) == 5


def test_of_several_keys_that_need_a_std_error_df_is_named():
    with pytest.raises(StudyError, match="needs `std_error`") as caught:
        validate(SummarySettings, {"truth": 1, "null": 0, "level": 0.9, "df": 3})
    assert caught.value.path == ("df",)
