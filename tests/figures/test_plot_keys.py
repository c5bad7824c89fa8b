"""The less common keys of a plot, and the numbers that they draw."""

import numpy as np
import pytest
import xarray as xr

import mcpipe
from mcpipe import StudyError
from mcpipe.figures.plots.marks import Curve
from mcpipe.figures.plots.overlays import ratio_of
from tests.figures.helpers import legend_of, legend_texts
from tests.helpers import simulate

T_19 = 2.093024  # Student's 97.5% point for 20 batches


def model(rng, n, a):
    x = rng.random((n, 2))
    return {
        "dose": a * x[:, 0],
        "level": 3 + a * x[:, 1],
        "signed": a - 2.2 + x[:, 0] - 0.5,
        "est": xr.DataArray(a + x, dims=("history", "method"), coords={"method": ["ols", "lad"]}),
    }


@pytest.fixture(scope="module")
def results():
    fits = {"law": {"tally": "dose", "curve": "q * a", "start": {"q": 1}}}
    keys = {"sweep": {"a": [1, 2, 3, 4]}, "summaries": {"dose": {"histogram": [0, 0.5, 1]}}}
    return simulate(model, histories_per_batch=200, fits=fits, **keys)


def test_the_legend_goes_where_it_is_told(results):
    def drawn(place):
        figure = mcpipe.plot(results, y="est", x="a", legend=place)
        figure.draw_without_rendering()
        return figure

    def centre(place):
        figure = drawn(place)
        assert legend_texts(figure) == ["ols", "lad"]
        corners = legend_of(figure).get_window_extent().get_points()
        return figure.axes[0].transAxes.inverted().transform(corners).mean(axis=0)

    x, y = centre("Lower_centre")
    assert x == pytest.approx(0.5, abs=0.02) and 0 < y < 0.3
    assert centre("outside")[1] > 1
    bare = drawn(False)
    assert not bare.legends and bare.axes[0].get_legend() is None


@pytest.mark.parametrize(("errors", "factor"), [("95%", T_19), ("1 sd", 1)])
def test_a_line_at_a_result_has_the_band_of_its_own_facet(results, errors, factor):
    keys = {"select": {"a": [1, 4]}, "column": "a", "lines": {"y": "level"}, "errors": errors}
    figure = mcpipe.plot(results, y="est", x="method", **keys)
    for axes, a in zip(figure.axes, [1, 4], strict=True):
        value, error = (float(results[name].sel(a=a)) for name in ("level", "level_std_error"))
        (band,) = axes.patches
        assert band.get_y() == pytest.approx(value - factor * error)
        assert band.get_height() == pytest.approx(2 * factor * error)
        assert [value, value] in [list(line.get_ydata()) for line in axes.lines]


def test_values_that_a_logarithmic_axis_cannot_show_are_marked(results):
    figure = mcpipe.plot(results, y="signed", yscale="log", xlim=[0, 6])
    (marks,) = [line for line in figure.axes[0].lines if line.get_gid() == "zeros"]
    assert list(marks.get_xdata()) == [1, 2] and "zero or less" in legend_texts(figure)
    assert figure.axes[0].get_xlim() == (0, 6)


def curve(x, value, reach, **more):
    x, value = np.array(x, float), np.array(value, float)
    return Curve(x, value, value - reach, value + reach, np.ones(len(x), bool), **more)


def test_a_measurement_is_compared_with_the_bin_that_holds_it():
    edges = np.array([[0, 1], [1, 2], [3, 4]])
    errors = np.array([0.6, 1.2, 2.4])
    ours = curve(edges.mean(axis=1), [2, 4, 8], 2 * errors, edges=edges)
    measured = curve([-1, 0.9, 1, 2.5, 4, 5], [2] * 6, 1.6)
    ratio = ratio_of(ours, errors, measured, np.full(6, 0.8))
    assert ratio.index.tolist() == [1, 2, 4]  # the others are in no bin
    assert ratio["value"].tolist() == [1, 2, 4]
    assert ratio["std_error"].tolist() == pytest.approx([0.5, 1, 2])  # 30% and 40% make 50%
    assert ratio["upper"].tolist() == pytest.approx([2, 4, 8])


@pytest.mark.parametrize(("values", "between"), [([1, 9], 3), ([-1, 9], 4)])
def test_results_are_interpolated_in_the_logarithm_only_if_positive(values, between):
    ratio = ratio_of(curve([0, 2], values, 0), np.zeros(2), curve([1], [2], 0), np.zeros(1))
    assert ratio["value"].tolist() == pytest.approx([between / 2])


def test_thinning_a_long_curve_keeps_its_peaks_and_their_band():
    values = np.zeros(10_001)
    values[[1234, 10_000]] = 7, -3
    line = curve(np.arange(10_001), values, 1).outline()
    assert len(line.x) <= 4000 and (line.x[0], line.x[-1]) == (0, 10_000)
    assert (line.value.max(), line.upper.max(), line.value.min(), line.lower.min()) == (
        7,
        8,
        -3,
        -4,
    )
    assert abs(line.x[line.value.argmax()] - 1234) <= 5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"legend": "lower lft"}, "legend: expected true, false or a place.*lower left"),
        ({"ylim": 3}, r"ylim: expected \[low, high\]"),
        ({"ylim": [1, 1]}, "ylim: needs two different"),
        ({"ylim": [0, 1], "yscale": "log"}, "ylim: must be above zero"),
        ({"x": "a", "density": True}, "density: needs bins"),
        ({"y": "dose_histogram", "select": {"dose_value": 7}}, "its bins run from 0 to 1"),
    ],
)
def test_a_key_that_cannot_be_followed_is_refused(results, keys, message):
    with pytest.raises(StudyError, match=message):
        mcpipe.plot(results, **({"y": "dose"} | keys))


@pytest.mark.parametrize(
    ("y", "fit", "message"), [("dose", "lw", "no fit 'lw'.*law"), ("level", "law", "fit of 'dose'")]
)
def test_a_fit_that_cannot_be_drawn_is_refused_as_in_a_study(results, y, fit, message):
    with pytest.raises(StudyError, match=message):
        mcpipe.plot(results, y=y, fit=fit)
