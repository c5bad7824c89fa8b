"""The charts that every experiment gets."""

import re
from functools import partial

import numpy as np
import pytest
import xarray as xr

from mcpipe import plot
from mcpipe.analysis.results import cases_of
from mcpipe.fields import validate
from mcpipe.figures.context import PlotContext
from mcpipe.figures.draw import charts, draw_all
from mcpipe.figures.figure_of_merit import Merit
from mcpipe.figures.plots.marks import UNTRUSTED
from mcpipe.figures.ticks import as_text
from mcpipe.study.figures import FigureSettings
from tests import helpers
from tests.figures.helpers import legend_texts


def model(rng, n, a=1.0):
    x = a * rng.random((n, 4, 3))
    dose = xr.DataArray(x[:, 0, 0], dims="history", attrs={"units": "Gy"})
    return {"dose": dose, "line": x[:, :, 0], "map": x}


simulate = partial(helpers.simulate, histories_per_batch=200)


@pytest.mark.slow
def test_figures_are_the_same_bytes_when_drawn_again(tmp_path):
    found = simulate(model, sweep={"a": [1, 2]}, reference={"dose": "a / 2"})
    settings = validate(FigureSettings, {"formats": ["png", "pdf", "svg"], "dpi": 40})
    first, second = (
        [p for d in draw_all(found, settings, tmp_path / name) for p in d.files] for name in "ab"
    )
    kinds = {"convergence", "error", "fom", "batch_means", "sweep", "tally_line", "tally_map"}
    assert {path.stem for path in first} >= kinds
    assert {path.suffix for path in first} == {".png", ".pdf", ".svg"}
    assert [path.read_bytes() for path in first] == [path.read_bytes() for path in second]


def test_the_charts_show_the_merged_numbers():
    found = simulate(model, reference={"dose": 0.5})
    drawn = figures_of(found)
    mean, reference = drawn["convergence"].axes[0].lines
    assert mean.get_ydata()[-1] == pytest.approx(found.dose.item())
    assert reference.get_ydata()[0] == 0.5
    band = drawn["convergence"].axes[0].collections[0].get_paths()[0].vertices
    width = np.ptp(band[band[:, 0] == 4000, 1])
    assert width == pytest.approx(2 * 2.093024 * found.dose_std_error.item())
    merit = found.dose_fom * (found.dose_std_error / found.dose_history_std_error) ** 2
    assert drawn["fom"].axes[0].lines[0].get_ydata()[-1] == pytest.approx(merit.item())
    assert drawn["convergence"].get_supylabel() == "dose (Gy)"


def figures_of(found):
    return {chart.name: chart.figure for chart in charts(PlotContext(found, FigureSettings()))}


def test_a_slope_is_printed_only_for_a_sweep_of_sizes_and_with_its_uncertainty():
    params = {"f": "exp(x)", "over": {"x": [0, 1]}}
    sweep = {"method": ["plain", "stratified"]}
    added = simulate("integral", params=params, sweep=sweep)
    assert not any("slope" in key for key in legend_texts(figures_of(added)["error"]))
    sweep["histories_per_batch"] = [16, 128, 1024]
    keys = legend_texts(figures_of(simulate("integral", params=params, sweep=sweep))["error"])
    for key, exact in zip(keys, (0.5, 1.5), strict=False):
        rate, uncertainty = map(float, re.search(r"slope .([\d.]+) ± ([\d.]+)", key).groups())
        assert abs(rate - exact) < 3 * uncertainty < 0.3


@pytest.mark.slow
def test_the_band_of_the_figure_of_merit_is_what_chance_allows():
    params = {"f": "exp(x)", "over": {"x": [0, 1]}, "method": "stratified"}
    found = simulate("integral", params=params, sweep={"constants.run": list(range(200))})
    found["batch_cpu_seconds"][:] = 1.0
    found["case_training_seconds"][:] = 0.0
    merits = [Merit.of(case, "integral", False) for case in cases_of(found)]
    truth = (np.e - 1) ** 2 / ((np.e**2 - 1) / 2 / 12 / 200**3)  # of a batch, in its one second
    bounds = np.array([merit.values * merit.factors(0.95) for merit in merits])
    assert ((bounds[:, 0] < truth) & (truth < bounds[:, 1])).mean() == pytest.approx(0.95, abs=0.03)


def test_figures_mark_the_bins_that_are_not_reliable():
    def model(rng, n):
        hits = rng.random((n, 20, 3)) < np.where(np.arange(20) < 15, 0.5, 0.003)[:, None]
        return {"line": hits[:, :, 0], "map": hits, "full": hits[:, :15, 1]}

    drawn = figures_of(simulate(model))
    (strip,) = [c for c in drawn["tally_line"].axes[0].collections if c.get_gid() == UNTRUSTED]
    assert [segment[:, 0].tolist() for segment in strip.get_segments()] == [[14.5, 19.5]]
    assert "not reliable (top strip)" in legend_texts(drawn["tally_line"])
    assert "not reliable" not in " ".join(legend_texts(drawn["tally_full"]))
    (hatching,) = [patch for patch in drawn["tally_map"].axes[0].patches if patch.get_hatch()]
    covered = [[hatching.get_path().contains_point((x, y)) for y in range(3)] for x in range(20)]
    assert np.sum(covered, axis=1).tolist() == [0] * 15 + [3] * 5


def test_one_stalled_batch_does_not_widen_the_band_of_the_figure_of_merit():
    found, widths = simulate(model), []
    for stalled in (1.0, 50.0):
        found["batch_cpu_seconds"][:] = np.linspace(0.95, 1.05, 20)
        found["batch_cpu_seconds"][10] = stalled
        (merit,) = (Merit.of(case, "dose", False) for case in cases_of(found))
        widths.append(np.ptp(np.log(merit.factors(0.95)[:, -1])))
    assert widths[1] == pytest.approx(widths[0], rel=0.2)


def test_an_atom_is_a_jump_in_a_cdf():
    def censored(rng, n):
        return {"t": np.minimum(rng.uniform(0, 10, n), 6)}

    found = simulate(
        censored, summaries={"t": {"histogram": {"from": -0.25, "to": 9.75, "count": 20}}}
    )
    x, y = plot(found, y="t_cdf").axes[0].lines[0].get_data()
    assert y[x == 6] == pytest.approx([0.6, 1], abs=0.03)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "experiment",
    [
        {"batches": 1},
        {"batches": 2, "histories_per_batch": 1},
        {"params": {"a": 0}},
        {"sweep": {"a": [0, 1e-200, -1, 1e200]}},
        {"model": lambda rng, n: {"t": 1e12 + rng.choice([-1, 1], n), "u": np.ones(n)}},
        {"model": lambda rng, n, a: {"t": rng.normal(size=n)}, "sweep": {"a": list(range(12))}},
    ],
)
def test_awkward_results_still_draw(tmp_path, experiment):
    written = draw_all(
        simulate(**{"model": model} | experiment), validate(FigureSettings, {"dpi": 30}), tmp_path
    )
    assert {"convergence.png", "fom.png"} <= {drawn.files[0].name for drawn in written}


def test_users_text_stays_text(tmp_path):
    sweep = {"a": {r"$\bad{$": 1, "_<b>": 2}}
    found = simulate(lambda rng, n, a: {"cost $x$": rng.random(n)}, name="$^$", sweep=sweep)
    draw_all(found, validate(FigureSettings, {"formats": "svg"}), tmp_path)
    assert "_&lt;b&gt;" in (tmp_path / "error.svg").read_text()


@pytest.mark.parametrize(
    ("inner", "text"),
    [
        ("10^{-12}", "10⁻¹²"),
        (r"2.5\times10^{3}", "2.5×10³"),
        ("-0.25", "−0.25"),
        ("-10^{0}", "−10⁰"),
    ],
)
def test_a_tick_label_keeps_its_meaning_as_text(inner, text):
    assert as_text(rf"$\mathdefault{{{inner}}}$") == text
    assert as_text(other := r"$\mathdefault{10^{0.50}}$") == other


def test_a_chart_that_leaves_cases_out_says_so():
    sweep = {"a": {f"v{i}": i + 1 for i in range(61)}}
    found = simulate(lambda rng, n, a: {"t": a * rng.random(n)}, sweep=sweep, batches=2)
    assert "60 of 61 cases" in plot(found, "sweep").get_suptitle()


def test_a_nested_loop_plot_marks_the_values_that_are_not_reliable():
    def rare(rng, n, a, b, c):
        return {"t": rng.random(n) < (0.5 if a == 1 else 0.003)}

    figure = plot(simulate(rare, sweep={"a": [1, 2], "b": [1, 2], "c": [1, 2]}), "nested")
    (hollow,) = [line for line in figure.axes[0].lines if line.get_markerfacecolor() == "white"]
    assert hollow.get_xdata().tolist() == [4.5, 5.5, 6.5, 7.5]
    assert "not reliable" in legend_texts(figure)
