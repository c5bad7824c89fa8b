"""Where `summaries` lacks the scores of single histories, the message must give the true reason."""

import json

import numpy as np
import pytest

import mcpipe
from mcpipe import SimulationError, StudyError
from tests.helpers import simulate

SMALL = {"batches": 4, "histories_per_batch": 64}
QUANTILES = {"quantiles": [0.5]}
LIMITS = {"truth": 0, "lower": "low", "upper": "high"}
PROGRAM = {"run": ["echo", "y", "{seed}"]}
FILES = {"pattern": "run*.json", "histories": 100}


def normal(rng, n, a=0):
    return {"y": a + rng.normal(size=n)}


@pytest.fixture
def finished_runs(project):
    rng = np.random.default_rng(0)
    for i in range(12):
        y = rng.normal(size=100)
        means = {"y": y.mean(), "y^2": np.square(y).mean(), "low": y.mean() - 2, "high": 2}
        project.write(f"run{i}.json", json.dumps(means))


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda rng, n: rng.random(n), "must return a mapping"),
        (lambda rng, n: {"y": rng.random(n).mean()}, r"'y' must have one row .* shape \(\)"),
        (lambda rng, n: {"y": rng.random(100)}, r"'y' must have one row .* shape \(100,\)"),
    ],
)
def test_a_function_is_told_what_is_wrong_with_the_form_of_its_scores(model, message, correlated):
    with pytest.raises(SimulationError, match=message):
        simulate(model, summaries={"y": QUANTILES}, correlated=correlated, **SMALL)


@pytest.mark.parametrize(
    ("model", "keys", "shape"),
    [
        (lambda rng, n: {"y": rng.random((n, 100))}, {}, (100, 1)),
        (lambda rng: {"y": rng.random(100)}, {"vectorized": False}, (100, 1)),
        (normal, {"correlated": True}, (1,)),
    ],
)
def test_an_array_in_each_history_and_a_chain_are_not_refused(model, keys, shape):
    found = simulate(model, summaries={"y": QUANTILES | {"sd": True}}, **SMALL, **keys)
    assert found.y_quantile.shape == shape


@pytest.mark.parametrize(
    ("tally", "key", "setting"),
    [
        ("f", "derived", {"f": "2 * y"}),
        ("f", "contrasts", {"f": "y(a=1) - y(a=0)"}),
        ("f_b", "fits", {"f": {"tally": "y", "curve": "b * a", "start": {"b": 1}}}),
        ("f", "solve", {"f": {"vary": "a", "tally": "y", "equals": 0.5}}),
        ("y_sd", "summaries", {}),
    ],
)
@pytest.mark.parametrize("as_error", [False, True])
def test_a_tally_that_the_study_computes_is_refused_with_its_key(tally, key, setting, as_error):
    summaries = {"y": {"sd": True}, tally: QUANTILES}
    if as_error:
        summaries = {"y": {"truth": 1, "std_error": tally}}
    keys = {key: setting} | {"summaries": summaries}
    with pytest.raises(
        StudyError, match=f"'{tally}' has no score for each history, because `{key}`"
    ):
        simulate(normal, sweep={"a": [0, 1]}, **SMALL, **keys)


def test_the_spread_from_uncertain_inputs_is_refused_with_its_key():
    with pytest.raises(StudyError, match="'y_input_sd' has no score .* because `uncertain`"):
        simulate(normal, uncertain={"a": "normal"}, summaries={"y_input_sd": QUANTILES}, **SMALL)


class WithDerived(mcpipe.Model):
    tallies = {"y": mcpipe.Tally("value"), "high": mcpipe.Tally("upper end")}  # noqa: RUF012

    def simulate(self, stream, n):
        y = stream.uniforms(n)
        return {"y": y, "high": y + 1}

    def derived(self):
        return {"low": mcpipe.Derived(mcpipe.Tally("lower end"), ("y",), lambda m: m["y"] - 1)}


@pytest.mark.parametrize("summaries", [{"low": QUANTILES}, {"y": LIMITS}])
def test_a_tally_that_the_model_derives_is_refused(summaries):
    with pytest.raises(StudyError, match="'low' has no score for each history, because the model"):
        simulate(WithDerived, summaries=summaries, **SMALL)


@pytest.mark.parametrize("method", ["sobol", "midpoint"])
def test_histories_that_are_not_independent_have_no_standard_deviation(method):
    params = {"f": "x", "over": {"x": [0, 1]}, "method": method}
    with pytest.raises(StudyError, match="spread of 'integral' .* not independent"):
        simulate("integral", params, summaries={"integral": {"sd": True}}, **SMALL)


@pytest.mark.parametrize(
    ("model", "params"),
    [("command", PROGRAM), ("files", FILES), ("files", FILES | {"moments": True})],
)
@pytest.mark.parametrize(
    ("summary", "key"),
    [(QUANTILES, "quantiles"), ({"histogram": True}, "histogram"), (LIMITS, "lower")],
)
def test_a_programs_output_has_no_single_scores(finished_runs, model, params, summary, key):
    with pytest.raises(StudyError, match=f"summaries.y.{key}: .* the mean of a whole batch"):
        simulate(model, params, summaries={"y": summary})


def test_a_programs_output_has_a_standard_deviation_only_with_its_squares(finished_runs, agrees):
    with pytest.raises(StudyError, match=r"summaries.y.sd: .*'y\^2'.*`moments: true`"):
        simulate("files", FILES, summaries={"y": {"sd": True}})
    with_moments = FILES | {"moments": True}
    agrees(simulate("files", with_moments, summaries={"y": {"sd": True}}), "y_sd", 1)
    with pytest.raises(StudyError, match=r"writes no 'low\^2'"):
        simulate("files", with_moments, summaries={"low": {"sd": True}})


def test_a_quadrature_rule_has_no_single_scores():
    params = {"f": "x", "over": {"x": [0, 1]}, "method": "midpoint"}
    with pytest.raises(SimulationError, match="`summaries` needs .*score of 'integral'"):
        simulate("integral", params, summaries={"integral": QUANTILES}, **SMALL)
