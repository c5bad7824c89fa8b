import numpy as np
import pytest
from scipy import stats

from mcpipe import SimulationError, StudyError, estimate
from mcpipe.figures.context import PlotContext
from mcpipe.figures.draw import charts
from mcpipe.study.figures import FigureSettings
from validation.rare_events import EVENTS, event, plane, tail

QUICK = [
    "a plane at 1e-3, 2 dimensions",
    "a plane at 1e-12, 50 dimensions",
    "four branches",
    "a second failure mode with a steep margin, 50 dimensions",
    "lognormal against Gumbel",
    "correlated lognormals",
    "a sum of 5 Poisson counts",
    "a rare state between two common ones",
]


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in EVENTS]
)
def test_probabilities_agree_with_their_exact_values(name, agrees):
    found = estimate(experiment := EVENTS[name](), seed=15)
    agrees(found, "probability", experiment["reference"]["probability"])
    assert found.probability_rel_error < 0.05 or name.startswith("all of")


@pytest.mark.parametrize(("size", "allowed"), [(2, 60_000), (50, 200_000)])
def test_five_per_cent_at_1e_7_takes_few_evaluations(size, allowed, agrees):
    calls = []

    def margin(x):
        calls.append(x.shape[1])
        return stats.norm.isf(1e-7) - x.sum(axis=0) / size**0.5

    found = estimate(event(margin, 1e-7, size, histories=200), seed=15)
    agrees(found, "probability", 1e-7)
    assert found.probability_rel_error < 0.05
    assert found.probability_verdict == "trusted"
    assert sum(calls) == found.training_evaluations + 20 * 200 < allowed


def test_each_failure_mode_has_its_design_point_and_share():
    inputs = {"up": {"kind": "normal", "mean": 10, "sd": 2}, "down": "normal"}
    found = estimate(event("min(20 - up, 5.2 + down)", 1, 2, inputs), seed=15)
    assert list(found.component.values) == ["up", "down"]
    assert found.design_point.values == pytest.approx(np.array([[20, 0], [10, -5.2]]), abs=0.1)
    share = tail(5) / (tail(5) + tail(5.2))
    assert found.design_point_share.values == pytest.approx([share, 1 - share], abs=0.05)
    assert "most likely failing inputs (the design point) are up = 20" in found.case_notes.item()
    (chart,) = charts(PlotContext(found, FigureSettings()), ["design_point"])
    assert [label.get_text() for label in chart.figure.axes[0].get_yticklabels()] == list(inputs)


@pytest.mark.parametrize(
    ("margin", "cause"), [("1 + x[0]^2", "impossible"), ("40 - x[0]", "rarer than about 1e-20")]
)
def test_an_event_that_training_never_reaches_is_reported(margin, cause):
    found = estimate(event(margin, 0, 2), seed=15)
    assert (found.probability, found.probability_verdict) == (
        0,
        "doubtful: training never reached the event",
    )
    assert "Training never reached the event g < 0" in found.case_warnings.item()
    assert cause in found.case_warnings.item()
    assert "design_point" not in [
        chart.name for chart in charts(PlotContext(found, FigureSettings()))
    ]


def test_an_event_is_counted_under_the_other_methods(agrees):
    experiment = plane(3, 0.02)
    experiment["params"] |= {"event": {"output": "g", "above": 2 * stats.norm.isf(0.02)}}
    found = estimate(experiment | {"sweep": {"method": ["plain", "sobol", "rare_event"]}}, seed=15)
    agrees(found, "probability", 0.02)
    agrees(found, "g", stats.norm.isf(0.02))
    assert "design_point" in [chart.name for chart in charts(PlotContext(found, FigureSettings()))]


def test_a_margin_may_be_infinite(agrees):
    found = estimate(event(lambda x: np.where(x[0] > 0, 5 - x[0], np.inf), 1, 2), seed=15)
    agrees(found, "probability", tail(5))
    assert found.probability_verdict == "trusted"
    assert "infinite" in found.g_verdict.item()


def broken(x):
    return np.where(x[1] > 2, np.nan, 5 - x[0])


def test_a_function_that_fails_where_the_event_may_hide():
    with pytest.raises(SimulationError, match="NaN"):
        estimate(event(broken, tail(5), 2), seed=15)
    found = estimate(event(broken, tail(5), 2) | {"on_failure": "skip"}, seed=15)
    assert abs(found.failed_probability - tail(2)) < 4 * found.failed_probability_std_error
    assert "the event may occur there unseen" in found.probability_verdict.item()


def test_a_function_may_fail_far_beyond_the_event(agrees):
    found = estimate(event(lambda x: np.sqrt(9 - x[0]) - 2, tail(5), 2), seed=15)
    agrees(found, "probability", tail(5))
    assert found.probability_verdict == "trusted"


@pytest.mark.parametrize(
    ("params", "more", "message"),
    [
        ({"event": None}, {}, "needs an `event`"),
        ({"event": {"output": "g"}}, {}, "either `below` or `above`"),
        ({"event": {"output": "gg", "below": 0}}, {}, "did you mean 'g'"),
        ({"sensitivity": ["g"]}, {}, "cannot be used with"),
        ({}, {"keep": 10}, "weighted"),
        ({}, {"summaries": {"g": {"quantiles": [0.5]}}}, "weighted"),
    ],
)
def test_mistakes(params, more, message):
    experiment = plane(2, 1e-5)
    experiment["params"] |= params
    with pytest.raises(StudyError, match=message):
        estimate(experiment | more, seed=15)
