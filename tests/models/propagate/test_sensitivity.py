"""Sobol indices, against exact values."""

import numpy as np
import pytest
from scipy import stats

from mcpipe import StudyError, estimate
from mcpipe.figures.context import PlotContext
from mcpipe.figures.draw import charts
from mcpipe.study.figures import FigureSettings
from tests.models.propagate.helpers import propagate
from validation.propagation_studies import g_function, ishigami


def sobol_indices(y, inputs, params=None, **more):
    params = {"inputs": inputs, "outputs": {"y": y}, "sensitivity": ["y"]} | (params or {})
    return propagate(params, **{"histories_per_batch": 512} | more)


@pytest.mark.parametrize(
    "method", ["plain", "antithetic", "stratified", "latin_hypercube", "sobol"]
)
@pytest.mark.parametrize("study", [ishigami, g_function])
def test_indices_agree_with_their_exact_values(study, method, agrees):
    found = estimate(experiment := study(method, 256), seed=15)
    for name, exact in experiment["reference"].items():
        agrees(found, name, exact)
        assert (found[f"{name}_std_error"] < 0.01).all()


def test_a_vector_counts_as_one_input_and_the_order_is_as_written(agrees):
    meter = {"kind": "multivariate_normal", "mean": [0, 0], "sigma": [1, 1], "correlation": 0.5}
    inputs = {"wind": "normal", "meter": meter, "idle": "uniform", "gusts": "exponential"}
    calls = []

    def y(wind, meter, gusts):
        calls.append(len(wind))
        return wind + meter.sum(axis=0) + gusts.sum(axis=0)

    found = sobol_indices(y, inputs, {"sizes": {"gusts": 4}})
    assert list(found.input.values) == list(inputs)
    for name in ("y_first_order", "y_total_order"):
        assert found[name][2] == 0
        agrees(found.isel(input=[0, 1, 3]), name, np.array([1, 3, 4]) / 8)
    assert found.evaluations_per_history == 5
    assert sum(calls) < 1.1 * 5 * 20 * 512


def test_the_chart_names_the_inputs_and_has_error_bars():
    found = sobol_indices("load * span", {"span": "uniform", "load": "exponential"})
    (chart,) = charts(PlotContext(found, FigureSettings()), ["sensitivity_y"])
    (axes,) = chart.figure.axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["span", "load"]
    bars = [container for container in axes.containers if hasattr(container, "datavalues")]
    for drawn, name in zip(bars, ("y_first_order", "y_total_order"), strict=True):
        assert drawn.datavalues == pytest.approx(found[name].values)
        widths = [np.ptp(line[:, 0]) for line in drawn.errorbar.lines[2][0].get_segments()]
        reach = stats.t.ppf(0.975, found.sizes["batch"] - 1) * found[f"{name}_std_error"].values
        assert widths == pytest.approx(2 * reach)


def test_indices_of_a_function_with_noise_of_its_own_are_doubted():
    found = sobol_indices(
        lambda a, b: a + b + np.random.normal(size=len(a)), {"a": "normal", "b": "normal"}
    )
    assert all("random numbers of its own" in text for text in found.y_total_order_verdict.values)


def test_variance_from_a_value_too_rare_to_occur_is_doubted():
    inputs = {"a": "normal", "b": {"kind": "discrete", "values": [0, 1], "weights": [1, 1e-6]}}
    found = sobol_indices("a + 1000 * b", inputs)
    assert found.y_verdict == "trusted"
    for verdict in (found.y_sd_verdict, found.y_first_order_verdict[0]):
        assert "to the standard deviation" in verdict.item()


def test_a_constant_output_has_no_indices():
    found = sobol_indices("0 * a + 1", {"a": "normal"})
    assert np.isnan(found.y_first_order).all()
    assert list(charts(PlotContext(found, FigureSettings()), ["sensitivity_y"]))


def test_correlated_inputs_are_refused():
    with pytest.raises(StudyError, match="independent inputs, but a and b are correlated"):
        sobol_indices(
            "a + b", {"a": "normal", "b": "normal"}, {"rank_correlation": [["a", "b", 0.2]]}
        )
