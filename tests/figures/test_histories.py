"""The charts of the individual histories that `keep` stores."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from mcpipe import StudyError, plot, rows
from tests import helpers

SQUARE = {"x": [0, 1], "y": [0, 1]}

simulate = partial(helpers.simulate, keep=1024, histories_per_batch=4000, batches=10)


def test_hits_and_misses_are_the_kept_histories():
    found = simulate("integral", {"f": "4 * (x^2 + y^2 < 1)", "over": SQUARE})
    missed, hit = (np.hypot(*line.get_data()) for line in plot(found, "points").axes[0].lines)
    assert hit.max() < 1 < missed.min()
    assert list(found.kept_integrand) == list(rows(found).integral)


def test_the_methods_can_be_told_apart():
    methods = ["plain", "stratified", "sobol", "vegas"]
    peak = "exp(-200 * ((x - 0.5)^2 + (y - 0.5)^2))"
    found = simulate("integral", {"f": peak, "over": SQUARE}, sweep={"method": methods})

    def fullest(method, cells):
        points = found.kept_points.sel({"method": method}).values
        return np.histogram2d(*points, cells, [[0, 1], [0, 1]])[0].max()

    assert [fullest(method, 32) == 1 for method in methods] == [False, True, True, False]
    assert [fullest(method, (1024, 1)) == 1 for method in methods] == [False, False, True, False]
    assert fullest("vegas", 3) > 700
    assert len(plot(found, "points").axes) == 4


def test_a_sweep_of_dimensions_and_an_infinite_range():
    params = {"f": "exp(-sum(x^2))", "over": {"x": {"bounds": [0, "inf"], "size": 1}}}
    found = simulate("integral", params, sweep={"over.x.size": [1, 2, 3]})
    line, plane, strip = plot(found, "points").axes
    assert (line.get_ylabel(), strip.get_xlabel(), plane.get_ylabel()) == ("f", "x[0]", "x[1]")
    assert 2 < line.get_xlim()[1] < 4


def test_a_picture_that_fails_costs_no_result():
    def f(x):
        if len(x) == 50:
            raise ValueError("not here")
        return x

    found = simulate("integral", {"f": f, "over": {"x": [0, 1]}, "method": "midpoint"}, keep=50)
    assert found.integral == pytest.approx(0.5)
    assert "picture of the kept histories could not be made" in found.case_notes.item()


def test_hit_or_miss_shows_the_throws_that_scored():
    params = {"f": "t^2", "over": {"t": [1, 3]}, "method": "hit_or_miss"}
    found = simulate("integral", params | {"hit_or_miss": {"bounds": [0, 9]}})
    assert list(found.kept_heights < found.kept_integrand) == list(rows(found).integral > 0)
    assert plot(found, "points").axes[1].get_xlabel() == "t"


@pytest.mark.parametrize(
    ("distribution", "label"),
    [
        ({"kind": "klein_nishina", "energy": 1}, "E'/E"),
        ({"kind": "maxwell_juttner", "alpha": 2}, "Lorentz factor γ"),
        ({"kind": "formula", "pdf": "1 + 3 * c^2", "bounds": [-1, 1], "method": "rejection"}, "c"),
        (
            {
                "kind": "composition",
                "components": [
                    {"weight": 1, "distribution": "uniform", "accept": "x"},
                    {"weight": 2, "distribution": {"kind": "beta", "a": 1, "b": 3}, "accept": 0.5},
                ],
            },
            "x",
        ),
    ],
)
def test_trials_fall_evenly_under_the_envelope(distribution, label):
    found = simulate("sample", {"distribution": distribution})
    x, heights, accepted = (found[f"kept_{k}"].values for k in ("trials", "heights", "accepted"))
    assert list(x[accepted == 1]) == list(rows(found).value)
    envelope = np.interp(x, found.curve_x, found.curve_envelope)
    assert stats.kstest(heights / envelope, "uniform").pvalue > 1e-3
    area = np.trapezoid(found.curve_envelope, found.curve_x)
    assert 1 / area == pytest.approx(found.acceptance.item(), rel=0.015)
    assert plot(found, "rejection").axes[0].get_xlabel() == label
    assert plot(found, "histogram").axes[1].get_xlabel() == label


def test_inversion_and_the_staircase():
    kinds = {"smooth": {"kind": "exponential", "mean": 2}, "steps": {"kind": "poisson", "mean": 3}}
    found = simulate("sample", {}, sweep={"distribution": kinds})
    smooth, _, _, bars = plot(found, "inversion").axes
    (_, x, _), (u, _, _) = smooth.lines[1].get_data()
    assert u == pytest.approx(-np.expm1(-x / 2))
    counts = rows(found).query("distribution == 'steps'").value
    assert bars.patches[3].get_height() == (counts == 3).mean()


def test_inputs_are_kept_beside_their_outputs():
    params = {"inputs": {"u": "uniform", "v": "normal"}, "outputs": {"y": "mean(u) + v^2"}}
    found = simulate("propagate", params, keep=5000, sweep={"sizes.u": [1, 2]})
    kept = rows(found).query("u == 2")
    total = (kept["input_u[0]"] + kept["input_u[1]"]) / 2 + kept.input_v**2
    np.testing.assert_allclose(kept.y, total)
    panels = plot(found, "scatter").axes
    assert [axes.get_xlabel() for axes in panels] == ["v", "u[0]", "v", "u[0]", "u[1]"]
    np.testing.assert_array_equal(panels[2].lines[0].get_data(), [kept.input_v, kept.y])
    second = plot(found, "joint").axes[1]
    assert (second.get_xlabel(), second.get_ylabel()) == ("v", "y")


def test_the_normal_curve_and_no_text_within_the_panel():
    params = {"inputs": {"u": "uniform"}, "sizes": {"u": 12}, "outputs": {"y": "sum(u)"}}
    found = simulate("propagate", params, keep=None)
    (axes,) = plot(found, "distribution_y", normal_curve="y").axes
    x, density = axes.lines[-1].get_data()
    np.testing.assert_allclose(density, stats.norm(6).pdf(x), atol=0.01)
    assert axes.texts[0].get_window_extent().y0 > axes.get_window_extent().y1
    with pytest.raises(StudyError, match="'z', which is not an output"):
        plot(found, "distribution_y", normal_curve="z")
    with pytest.raises(StudyError, match="no figure 'scatter'"):
        plot(found, "scatter")


def test_paths_and_their_amplitudes():
    found = simulate(
        "process", {"kind": "white_noise", "sigma": 2}, keep=300, histories_per_batch=100
    )
    exact = stats.norm(0, 2).pdf(found.amplitude)
    np.testing.assert_allclose(found.kept_amplitudes, exact, atol=0.01)
    first = plot(found, "paths").axes[0].lines[0].get_ydata()
    assert first[7] == rows(found)["ensemble_mean[7]"][0]


def test_the_error_chart_of_buffons_needle_has_the_known_coefficient():
    inputs = {"x": "uniform", "t": {"kind": "uniform", "bounds": [0, "pi"]}}
    params = {"inputs": inputs, "outputs": {"cross": "x < sin(t)"}}
    found = simulate("propagate", params, keep=None, derived={"pi_estimate": "2 / cross"})
    figure = plot(found, "error", tally="pi_estimate")
    value, uncertainty = map(
        float, figure.legends[0].get_texts()[-1].get_text().split("=")[1].split("±")
    )
    assert abs(value - np.pi * (np.pi / 2 - 1) ** 0.5) < 3 * uncertainty < 0.1
    n, error = figure.axes[0].lines[2].get_data()
    np.testing.assert_allclose(error * n**0.5, 2.37, rtol=0.03)
