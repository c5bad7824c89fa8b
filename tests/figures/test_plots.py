"""What a study's own plots draw, through `mcpipe.plot`."""

import itertools
from functools import partial

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import QuadMesh
from matplotlib.container import ErrorbarContainer
from matplotlib.text import Text

import mcpipe
from mcpipe import StudyError, estimate
from mcpipe.analysis.catalogue import catalogue_of
from mcpipe.analysis.query import Query
from tests import helpers
from tests.figures.helpers import legend_of, legend_texts

T_19 = 2.093024  # Student's 97.5% point for 20 batches


def model(rng, n, a=1.0, b=1.0):
    x = a * rng.random((n, 2)) + b
    return {
        "dose": xr.DataArray(x[:, 0], dims="history", attrs={"units": "Gy"}),
        "est": xr.DataArray(x, dims=("history", "method"), coords={"method": ["ols", "lad"]}),
        "decay": np.exp(-3.0 * a) * x[:, 1] / (a / 2 + b),
        "rare": rng.random(n) < (0.5 if a < 3 else 0.002),
    }


simulate = partial(helpers.simulate, histories_per_batch=200)


@pytest.fixture(scope="module")
def line():
    return simulate(model, sweep={"a": [1, 2, 3, 4]}, reference={"dose": "a / 2 + 1"})


@pytest.fixture(scope="module")
def grid():
    return simulate(model, sweep={"a": [1, 2, 3, 4], "b": [1, 10, 20]})


def bars_of(axes):
    """Each set of markers, as rows of x, y and the ends of the bar."""
    found = []
    for bars in (each for each in axes.containers if isinstance(each, ErrorbarContainer)):
        ends = np.array([segment[:, 1] for segment in bars.lines[2][0].get_segments()])
        found.append(np.column_stack([bars.lines[0].get_xydata(), ends]).astype(float))
    return found


@pytest.mark.parametrize(("errors", "factor"), [({}, T_19), ({"errors": "1 sd"}, 1)])
def test_points_and_bars_are_the_merged_numbers(line, errors, factor):
    figure = mcpipe.plot(line, y="dose", **errors)
    (axes,) = figure.axes
    (drawn,) = bars_of(axes)
    value, reach = line.dose.values, factor * line.dose_std_error.values
    assert drawn == pytest.approx(np.column_stack([line.a, value, value - reach, value + reach]))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("a", "dose (Gy)")
    assert ("one standard error" if errors else "95% confidence") in figure.get_label()


def test_the_keys_set_the_axes(line):
    keys = {"xscale": "log", "ylim": [0, None], "ylabel": "$D_0$", "title": "One", "size": [5, 2]}
    figure = mcpipe.plot(line, y="dose", reference=True, lines={"y": 2.2}, **keys)
    (axes,) = figure.axes
    assert (axes.get_xscale(), axes.get_ylabel(), axes.get_title()) == ("log", "$D_0$", "One")
    assert axes.get_ylim()[0] == 0 and axes.get_ylim()[1] > 3
    assert figure.get_size_inches().tolist() == [5, 2]
    heights = [list(each.get_ydata()) for each in axes.lines]
    assert [1.5, 2, 2.5, 3] in heights and [2.2, 2.2] in heights


def test_a_sweep_over_decades_gets_a_logarithmic_axis(line):
    assert mcpipe.plot(line, y="decay").axes[0].get_yscale() == "log"
    assert mcpipe.plot(line, y="dose").axes[0].get_yscale() == "linear"


def test_results_that_are_not_reliable_are_hollow_and_named(line):
    figure = mcpipe.plot(line, y="rare")
    faces = {
        bars.lines[0].get_markerfacecolor() == "white": list(bars.lines[0].get_xdata())
        for bars in figure.axes[0].containers
    }
    assert faces == {False: [1, 2], True: [3, 4]}
    assert "not reliable" in legend_texts(figure) and "Hollow" in figure.get_label()


def test_unassigned_dimensions_get_a_colour_or_a_facet_and_no_point_is_lost(grid):
    figure = mcpipe.plot(grid, y="est", x="a")
    assert legend_texts(figure) == ["ols", "lad"]
    assert [axes.get_title() for axes in figure.axes] == ["b = 1", "b = 10", "b = 20"]
    for axes, b in zip(figure.axes, (1, 10, 20), strict=True):
        drawn = np.array([bars[:, 1] for bars in bars_of(axes)])
        assert drawn == pytest.approx(grid.est.sel(b=b).transpose("method", "a").values)


def test_series_can_be_told_apart_in_grey(grid):
    figure = mcpipe.plot(grid, y="dose", x="b", color="a", labels={"a": "$w$"})
    keys = legend_of(figure).legend_handles
    assert len({key.get_marker() for key in keys}) == len(keys) == 4
    assert "$w$" in " ".join([*legend_texts(figure), legend_of(figure).get_title().get_text()])


def visible_texts(figure):
    """Without the ticks that lie beyond the ends of their axes, which are never drawn."""
    beyond, every = set(), [each for axes in figure.axes for each in (axes, *axes.child_axes)]
    for axis in (axis for axes in every for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        ticks = [*axis.majorTicks, *axis.minorTicks]
        drawn = [*axis.get_major_ticks(), *axis.get_minor_ticks()]
        unseen = [t for t in ticks if t not in drawn or not low <= t.get_loc() <= high]
        beyond |= {label for tick in unseen for label in (tick.label1, tick.label2)}
    return [t for t in figure.findobj(Text) if t.get_visible() and t.get_text() and t not in beyond]


@pytest.mark.parametrize(
    "keys",
    [
        {"y": "dose", "x": "a"},
        {"y": "est", "x": "a"},
        {"y": "decay", "x": "b", "labels": {"a": "thickness of the inner wall"}},
        {"y": "est", "x": "method", "select": {"b": 1}, "labels": {"ols": "least squares " * 2}},
        {"y": "dose", "select": {"b": 1}, "ylabel": "escapes per source particle and MeV, in all"},
        {"map": "dose"},
        {"panels": [{"y": "dose", "select": {"b": 1}}, {"y": "decay", "select": {"b": 1}}]},
    ],
)
def test_nothing_overlaps_in_one_column_of_a_journal(grid, keys):
    figure = mcpipe.plot(grid, size=[3.4, 2.6], **keys)
    figure.draw_without_rendering()
    texts = [(text.get_text(), text.get_window_extent()) for text in visible_texts(figure)]
    for name, box in texts:
        assert all(figure.bbox.padded(1).contains(*corner) for corner in box.corners()), name
    for (one, first), (other, second) in itertools.combinations(texts, 2):
        assert not first.padded(-0.5).overlaps(second.padded(-0.5)), (one, other)
    filled = sum(np.prod(axes.bbox.size) for axes in figure.axes)
    assert filled > 0.5 * np.prod(figure.bbox.size)


def test_measurements_are_converted_and_divided_into_the_results(project, line):
    project.write("lab.csv", "a,dose (mGy),error (%)\n1,1500,2\n3,2000,5\n9,1,1\n")
    upper, lower = mcpipe.plot(line, y="dose", data="lab.csv", ratio=True, errors="1 sd").axes
    assert bars_of(upper)[0][:2] == pytest.approx(
        np.array([[1, 1.5, 1.47, 1.53], [3, 2, 1.9, 2.1]])
    )
    ours = line.sel(a=[1, 3])
    ratio = ours.dose.values / [1.5, 2]
    error = ratio * np.hypot(ours.dose_rel_error.values, [0.02, 0.05])
    (drawn,) = bars_of(lower)  # the results do not reach a = 9
    assert drawn == pytest.approx(np.column_stack([[1, 3], ratio, ratio - error, ratio + error]))


def test_a_selection_in_one_column_of_cases_narrows_the_others():
    found = simulate(model, cases=[{"a": 1, "b": 5}, {"a": 2, "b": 5}, {"a": 2, "b": 7}])
    catalogues = {"e": catalogue_of(found)}
    assert Query.of(catalogues, ["dose"], {"b": [7]}).varying == []
    assert Query.of(catalogues, ["dose"], {"b": [5]}).varying == ["a"]
    with pytest.raises(StudyError, match="no row of `cases`"):
        Query.of(catalogues, ["dose"], {"a": [1], "b": [7]})


def test_a_column_of_coordinates_in_finished_runs_is_the_axis(project):
    for i, (near, far) in enumerate(np.random.default_rng(1).normal([800, 400], 5, (10, 2))):
        project.write(f"{i}.run.csv", f"depth (mm),dose (mGy)\n5,{near}\n15,{far}\n25,{far / 2}\n")
    project.write("lab.csv", "z (cm),dose (Gy)\n0.5,0.8\n1.5,0.2\n")
    params = {"pattern": "*.run.csv", "histories": 100}
    found = estimate({"model": "files", "params": params}, seed=1)
    upper, lower = mcpipe.plot(found, y="dose (mGy)", data="lab.csv", ratio=True).axes
    assert bars_of(upper)[1][:, 0].tolist() == [5, 15, 25] and lower.get_xlabel() == "depth (mm)"
    assert bars_of(lower)[0][:, :2] == pytest.approx(np.array([[5, 1], [15, 2]]), rel=0.02)


def test_a_noisy_column_is_no_axis_whatever_its_name(project):
    for i, values in enumerate(np.random.default_rng(1).random((10, 4)).tolist()):
        project.write(f"{i}.csv", "energy,hits\n{},{}\n{},{}\n".format(*values))
    found = estimate({"model": "files", "params": {"pattern": "*.csv", "histories": 9}}, seed=1)
    assert np.vstack(bars_of(mcpipe.plot(found, y="hits").axes[0]))[:, 0].max() == 1


def test_a_fit_is_drawn_with_its_band():
    fits = {"straight": {"tally": "dose", "curve": "p + q * a", "start": {"p": 0, "q": 1}}}
    found = simulate(model, sweep={"a": [1, 2, 3, 4]}, fits=fits)
    (axes,) = mcpipe.plot(found, y="dose", fit="straight").axes
    x, y = max(axes.lines, key=lambda each: len(each.get_xdata())).get_data()
    assert len(x) > 20 and y == pytest.approx(1 + x / 2, abs=0.05)


def depth_dose(mesh):
    params = {
        "physics": "photon",
        "materials": {"water": {"nist": "Water, Liquid"}},
        "geometry": [{"name": "tank", "shape": "slab", "z": [0, 8], "material": "water"}],
        "source": {"direction": [0, 0, 1], "energy": 1},
        "tallies": {
            "heat": {"score": "energy_deposit", "mesh": mesh},
            "flow": {"score": "fluence", "mesh": mesh},
        },
    }
    return simulate("transport", params=params)


@pytest.mark.slow
def test_uneven_bins_are_divided_by_their_widths():
    found = depth_dose({"z": {"edges": [0, 1, 2, 4, 8]}})
    for keys, widths in (({}, [1, 1, 2, 4]), ({"density": False}, 1)):
        (steps,) = mcpipe.plot(found, y="heat", **keys).axes[0].lines
        assert steps.get_xdata().tolist() == [0, 1, 1, 2, 2, 4, 4, 8]
        assert steps.get_ydata()[::2] == pytest.approx(found.heat.values / widths)
    heat, flow = (a.lines[0].get_ydata()[::2] for a in mcpipe.plot(found, y=["heat", "flow"]).axes)
    assert heat == pytest.approx(found.heat.values / [1, 1, 2, 4])
    assert flow == pytest.approx(found.flow.values)  # a mean over the bin already


def spectrum_on(edges):
    params = {"physics": "photon", "source": {"energy": 1}, "materials": {"m": {"element": "C"}}}
    params |= {"geometry": [{"name": "ball", "shape": "sphere", "radius": 20, "material": "m"}]}
    params |= {"tallies": {"out": {"score": "escape", "energy_bins": edges}}}
    return simulate("transport", params=params)


@pytest.mark.slow
def test_a_spectrum_over_many_decades_is_drawn_as_one_of_neutrons():
    found = spectrum_on([1e-8, 0.1, 0.5, 1])
    (axes,) = mcpipe.plot(found, y="out").axes
    assert axes.lines[0].get_ydata()[::2] == pytest.approx(found.out.values / np.log([1e7, 5, 2]))
    assert "per unit lethargy" in axes.get_ylabel().replace("\n", " ")
    found = spectrum_on([0, 5e-7, 0.1, 20])
    (axes,) = mcpipe.plot(found, y="out").axes
    assert (axes.get_xscale(), axes.get_xlim()) == ("log", pytest.approx((5e-8, 20)))
    with pytest.raises(mcpipe.StudyError, match="above 0"):
        mcpipe.plot(found, y="out", density="lethargy")


def field(rng, n):
    values = np.logspace(0, -3, 144).reshape(12, 12) * rng.uniform(0.9, 1.1, (n, 12, 12))
    values[:, 0, :3] = 0, 1e-25, 1e12
    return {"field": xr.DataArray(values, dims=("history", "u", "v"))}


def colours_of(figure):
    return next(each for each in figure.axes[0].collections if isinstance(each, QuadMesh))


def test_a_few_wild_bins_do_not_stretch_the_scale_of_a_map():
    found = simulate(field)
    mesh = colours_of(mcpipe.plot(found, map="field", x="v"))
    assert mesh.get_array().data == pytest.approx(found.field.values)
    assert np.log10([mesh.norm.vmin, mesh.norm.vmax]) == pytest.approx([-3, 0], abs=0.1)
    assert mesh.colorbar.extend == "both"


def test_a_map_has_limits_and_contours():
    figure = mcpipe.plot(simulate(field), map="field", x="v", limits=[1e-2, 1], contours=[0.01])
    norm = colours_of(figure).norm
    assert (norm.vmin, norm.vmax) == (0.01, 1)
    (contour,) = [each for each in figure.axes[0].collections if hasattr(each, "levels")]
    v, u = max(contour.allsegs[0], key=len).T
    assert -3 * (12 * u + v) / 143 == pytest.approx(-2, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"y": "dos"}, "dose"),
        ({"y": "est", "x": "metod"}, "method"),
        ({"y": "est", "select": {"method": "mle"}}, "ols.*lad"),
        ({"y": "dose", "select": {"a": 7}}, "1, 2, 3"),
        ({"y": "dose", "ratio": True}, "data"),
        ({"y": "dose", "data": "none.csv"}, "none.csv"),
        ({"map": "dose"}, "two"),
        ({"y": "dose", "xlabel": r"$\si{cm}$"}, "cannot set the mathematics"),
    ],
)
def test_the_error_for_a_wrong_name_lists_the_valid_ones(line, keys, message):
    with pytest.raises(StudyError, match=message):
        mcpipe.plot(line, **keys)
