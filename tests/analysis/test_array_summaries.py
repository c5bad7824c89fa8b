"""Summaries of arrays, bin by bin, and confidence intervals in their several forms."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mcpipe
from mcpipe.statistics.sketch import BinSketches, Sketch, SketchSum, fineness_for
from tests.helpers import simulate

EVERYTHING = {
    "sd": True,
    "quantiles": [0.1, 0.9],
    "shortfall": [0.9],
    "truth": 0,
    "std_error": "se",
}


def summarise(model, summaries, size=500, **keys):
    return simulate(model, summaries=summaries, histories_per_batch=size, seed=5, **keys)


def walk(rng, n, days=30):
    steps = rng.normal(size=(n, days)).cumsum(axis=1)
    return {"x": xr.DataArray(steps, {"day": np.arange(1, days + 1)}, ("history", "day"))}


def test_each_bin_gets_what_it_would_as_a_tally_of_its_own():
    def model(rng, n):
        y, se = rng.gamma(3, size=(n, 2)) - 3, rng.uniform(1, 2, (n, 2))
        return {"y": y, "se": se, "last": y[:, 1], "last_se": se[:, 1]}

    bins = {"histogram": {"edges": [-3, 0, 1, 9]}}
    summaries = {"y": EVERYTHING | bins, "last": EVERYTHING | bins | {"std_error": "last_se"}}
    found = summarise(model, summaries)
    for measure in ("bias", "quantile", "shortfall", "coverage", "power", "histogram", "cdf"):
        for suffix in (measure, f"{measure}_std_error"):
            np.testing.assert_allclose(found[f"y_{suffix}"][1], found[f"last_{suffix}"], rtol=1e-9)
    for measure in ("sd", "rmse", "model_se"):  # an array keeps no largest scores to judge skew by
        assert found[f"y_{measure}"][1] == pytest.approx(found[f"last_{measure}"].item())
        ratio = found[f"y_{measure}_std_error"][1] / found[f"last_{measure}_std_error"]
        assert 0.85 < ratio < 1.15


def test_a_time_series_has_its_exact_quantiles(agrees):
    found = summarise(walk, {"x": {"quantiles": [0.05, 0.95], "sd": True}}, 2000)
    assert found.x_quantile.dims == ("day", "probability")
    agrees(found, "x_sd", np.sqrt(found.day))
    z = xr.DataArray(stats.norm.ppf([0.05, 0.95]), dims="probability")
    agrees(found, "x_quantile", np.sqrt(found.day) * z)


def test_kept_rows_give_the_same_summaries_as_sketches(project):
    kept = summarise(walk, {"x": {"quantiles": [0.3]}}, 100, keep="all")
    rows = mcpipe.rows(kept).filter(like="x[").to_numpy()
    np.testing.assert_allclose(
        kept.x_quantile[:, 0], np.quantile(rows, 0.3, 0, method="inverted_cdf")
    )


def test_the_sketches_of_a_large_array_are_small_and_lose_little():
    rng, bins, n = np.random.default_rng(0), 400, 50_000
    total, scores = SketchSum(), rng.normal(size=(20, n))
    for batch in scores:
        own = SketchSum(bins)
        own.add_scores(batch)
        packed = own.total().packed(n, own.fineness)
        total.add(Sketch.unpacked(packed, fineness_for(bins)))
    assert packed.shape[1] < 700 and len(total.total().values) < 3000
    levels = np.array([0.001, 0.05, 0.5, 0.9])
    error = np.sqrt(levels * (1 - levels) / scores.size) / stats.norm.pdf(stats.norm.ppf(levels))
    assert (abs(total.total().quantile(levels) - np.quantile(scores, levels)) < 0.3 * error).all()
    assert BinSketches(3).packed(10) is None


@pytest.mark.slow
def test_a_mesh_of_a_transport_study_has_quantiles():
    params = {
        "physics": "multigroup",
        "materials": {"absorber": {"capture": [1]}},
        "geometry": [{"name": "wall", "shape": "slab", "z": [0, 2], "material": "absorber"}],
        "source": {"direction": [0, 0, 1]},
        "tallies": {
            "flux": {"score": "track_length", "mesh": {"z": {"from": 0, "to": 2, "count": 2}}}
        },
    }
    found = summarise("transport", {"flux": {"quantiles": [0.25, 0.5]}}, 5000, params=params)
    # A track's length is exponential, and over half of them never reach the second bin.
    np.testing.assert_allclose(found.flux_quantile, [[np.log(4 / 3), np.log(2)], [0, 0]], atol=0.01)


def t_interval(rng, n):
    sizes = rng.integers(2, 6, n)
    data = np.where(np.arange(5) < sizes[:, None], rng.normal(1, 1, (n, 5)), np.nan)
    est, se = np.nanmean(data, axis=1), np.nanstd(data, axis=1, ddof=1) / np.sqrt(sizes)
    lo, hi = stats.t.interval(0.9, sizes - 1, est, se)
    return {"est": est, "again": est, "se": se, "count": sizes, "lo": lo, "hi": hi}


def test_degrees_of_freedom_may_differ_between_replicates_and_limits_give_the_same(agrees):
    summaries = {
        "est": {"truth": 1, "std_error": "se", "df": "count - 1", "level": 0.9},
        "again": {"truth": 1, "lower": "lo", "upper": "hi", "level": 0.9},
    }
    found = summarise(t_interval, summaries, 3000)
    agrees(found, "est_coverage", 0.9, ceiling=0.002)
    assert found.est_coverage == found.again_coverage and found.est_power == found.again_power
    assert "again_model_se" not in found


@pytest.mark.parametrize("truth", ["beta", [1, "2 * one"], "term + 1"])
def test_each_bin_may_have_its_own_truth(truth, agrees):
    def model(rng, n, beta, one):
        est = xr.DataArray(rng.normal(beta, 1, (n, 2)), {"term": [0, 1]}, ("history", "term"))
        return {"a": {"est": est, "se": est * 0 + 1}, "b": {"est": est, "se": est * 0 + 0.5}}

    summaries = {"est": {"truth": truth, "std_error": "se"}}
    found = summarise(model, summaries, params={"beta": [1, 2], "one": 1})
    assert found.est_bias.dims == ("method", "term")
    agrees(found, "est_bias", 0)
    agrees(found, "est_coverage", xr.DataArray([0.95, 0.67291], dims="method"))


def test_a_bin_with_a_heavy_tail_makes_only_its_own_spread_doubtful():
    def model(rng, n):
        return {"y": np.column_stack([rng.normal(size=n), rng.pareto(1.5, n)])}

    found = summarise(model, {"y": {"sd": True, "quantiles": [0.5]}})
    assert list(found.y_sd_verdict_code != "") == [False, True]
    assert (found.y_quantile_verdict_code == "").all()


@pytest.mark.parametrize(
    ("summary", "message"),
    [
        ({"truth": 1, "std_error": "se", "df": "cuont"}, "did you mean 'count'"),
        ({"truth": 1, "std_error": "se", "df": "count - 2"}, "must be above 0"),
        ({"truth": 1, "lower": "hi", "upper": "lo"}, "'hi' is above 'lo'"),
        ({"truth": 1, "lower": "lo"}, "needs both"),
        ({"truth": 1, "lower": "low", "upper": "hi"}, "did you mean 'lo'"),
        ({"truth": [1, 2]}, "lists 2 values for 1 bins"),
    ],
)
def test_mistakes_are_named(summary, message):
    with pytest.raises(mcpipe.McpipeError, match=message):
        summarise(t_interval, {"est": summary}, 50)


def test_the_fan_chart_has_a_band_for_each_pair_of_levels():
    found = summarise(walk, {"x": {"quantiles": [0.5, 0.05, 0.25, 0.75, 0.95]}}, 100)
    figure = mcpipe.plot(found, "fan")
    labels = [text.get_text().strip() for text in figure.legends[0].get_texts()]
    assert labels[:3] == ["5% to 95%", "25% to 75%", "median"]
    outer = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert outer.max() == found.x_quantile.sel(probability=0.95).max()


def test_the_nested_loop_plot_orders_the_scenarios_and_has_a_line_for_each_method():
    def model(rng, n, a, b, c):
        est = 100 * a + 10 * b + c + rng.normal(0, 0.01, n)
        return {"plain": {"est": est}, "shifted": {"est": est + 1000}}

    sweep = {"a": [1, 2], "b": [3, 1], "c": [1, 2]}
    figure = mcpipe.plot(summarise(model, {"est": {"truth": 0}}, 10, sweep=sweep), "nested")
    plain, shifted = (
        line.get_ydata() for line in figure.axes[0].lines if line.get_marker() != "None"
    )
    np.testing.assert_allclose(plain, [131, 132, 111, 112, 231, 232, 211, 212], atol=0.01)
    np.testing.assert_allclose(shifted - plain, 1000)
    assert [text.get_text() for text in figure.axes[1].texts] == ["a: 1, 2", "b: 3, 1", "c: 1, 2"]
