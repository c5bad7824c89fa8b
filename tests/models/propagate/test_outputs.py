"""Outputs that are the user's functions, and their failures."""

import shlex
import subprocess

import numpy as np
import pytest
from scipy import stats

from mcpipe import SimulationError, StudyError, estimate
from tests.models.propagate.helpers import propagate

PAIR = {"a": {"kind": "normal", "mean": 1}, "b": {"kind": "uniform"}}


def propagate_outputs(outputs, inputs=PAIR, params=None, **more):
    params = {"inputs": inputs, "outputs": outputs} | (params or {})
    return propagate(params, **{"histories_per_batch": 256} | more)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("method", ["plain", "sobol"])
def test_a_function_gives_the_numbers_of_its_formula(vectorized, method):
    def total(x, weights):
        return (x * weights).sum(axis=0)

    def scaled(total, b, gain=7, unused=None):
        return gain * total + b

    inputs = PAIR | {"x": "exponential"}
    params = {"sizes": {"x": 3}, "constants": {"weights": [1, 2, 3], "gain": 2}, "method": method}
    ours = propagate_outputs(
        {"total": total, "scaled": scaled}, inputs, params, vectorized=vectorized
    )
    formulas = {"total": "sum(x * weights)", "scaled": "gain * total + b"}
    assert ours.scaled == pytest.approx(13.0 - 0.5, abs=4 * ours.scaled_std_error.item())
    theirs = propagate_outputs(formulas, inputs, params)
    error = np.hypot(ours.scaled_sd_std_error, theirs.scaled_sd_std_error)
    assert abs(ours.scaled_sd - theirs.scaled_sd) < 4 * error
    assert ours.scaled_nominal == pytest.approx(12 * np.log(2) + 0.5)


def test_a_function_may_change_its_arguments_and_return_a_condition(agrees):
    def doubled(a):
        a *= 2
        return a

    found = propagate_outputs({"doubled": doubled, "high": lambda a: a > 2})
    agrees(found, "doubled", 2)
    agrees(found, "high", stats.norm.sf(1))
    assert "doubled_sd" in found
    assert "high_sd" not in found


def root(a):
    if np.min(a) < 0:
        raise ValueError("no root")
    return np.sqrt(a)


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_failure_stops_the_run_and_gives_the_inputs(vectorized):
    with pytest.raises(SimulationError, match=r"raised ValueError: no root.*with a = -.*skip"):
        propagate_outputs({"y": root}, vectorized=vectorized)


@pytest.mark.parametrize(
    ("output", "vectorized", "method"),
    [
        (root, True, "plain"),
        (root, False, "plain"),
        (root, True, "sobol"),
        ("sqrt(a)", True, "plain"),
    ],
)
def test_skipped_histories_are_counted_and_the_rest_averaged(output, vectorized, method, agrees):
    more = {"vectorized": False} if not vectorized else {}
    found = propagate_outputs(
        {"y": output, "z": "b"}, params={"method": method}, on_failure="skip", **more
    )
    rest = stats.truncnorm(-1, np.inf, loc=1)
    agrees(found, "failed", stats.norm.cdf(-1))
    agrees(found, "y", rest.expect(np.sqrt))
    agrees(found, "z", 0.5)
    agrees(found, "y_sd", np.sqrt(rest.mean() - rest.expect(np.sqrt) ** 2))
    assert abs(found.y_quantile[1] - rest.median() ** 0.5) < 4 * found.y_quantile_std_error[1]


def test_batches_in_which_every_history_fails_carry_no_weight(agrees):
    found = propagate_outputs(
        {"y": lambda b: np.where(b < 0.3, b, np.nan)},
        on_failure="skip",
        batches=200,
        histories_per_batch=3,
    )
    agrees(found, "y", 0.15)
    agrees(found, "failed", 0.7)
    agrees(found, "y_sd", 0.3 / 12**0.5)


@pytest.mark.parametrize(
    ("output", "error", "message"),
    [
        (lambda aa: aa, StudyError, "argument 'aa' is not the name of an input.*did you mean 'a'"),
        (lambda: 1, StudyError, "no argument that is named after an input"),
        (lambda a: a.sum(), SimulationError, "one number for each history"),
        (lambda a: {"y": a}, SimulationError, "must be real numbers"),
        (lambda a: 1.0 if a > 0 else 2.0, SimulationError, "vectorized: false"),
        (lambda a: float("nan") * a, SimulationError, "NaN, with a = "),
    ],
)
def test_a_mistake_in_a_function_is_named(output, error, message):
    with pytest.raises(error, match=message):
        propagate_outputs({"y": output})


@pytest.mark.parametrize("name", ["y_sd", "y_nominal", "training_evaluations", "correlation"])
def test_an_output_cannot_take_the_name_of_a_result(name):
    with pytest.raises(StudyError, match=f"{name}.*rename"):
        propagate_outputs({"y": lambda a: a, name: "b"})


def test_a_misspelt_constant_that_leaves_a_default_in_force_is_warned_of():
    found = propagate_outputs(
        {"y": lambda a, length=1: a * length}, params={"constants": {"lenght": 5}}
    )
    assert "Nothing uses 'lenght', while the argument 'length'" in found.case_warnings.item()


def test_a_vector_constant_that_is_taken_for_a_row_is_explained():
    with pytest.raises(SimulationError, match="'w' is passed as a column"):
        propagate_outputs(
            {"y": lambda a, w: w @ a}, params={"constants": {"w": [1, 2]}, "sizes": {"a": 2}}
        )


def test_a_function_that_mixes_histories_is_doubted():
    found = propagate_outputs({"y": lambda a, b: a + b.mean()})
    assert "axis=0" in found.y_verdict.item()


def test_a_function_with_random_numbers_of_its_own_is_seeded(agrees):
    def noisy(a):
        return a + np.random.normal(size=len(a))

    first, second = propagate_outputs({"y": noisy}), propagate_outputs({"y": noisy})
    assert first.digest == second.digest
    assert first.y_verdict == "trusted"
    agrees(first, "y_sd", 2**0.5)


def test_the_debugger_stops_at_a_failure(project):
    project.write("m.py", "def y(a):\n    assert a > -2\n    return a\n")
    experiment = {"model": "propagate", "params": {"inputs": PAIR, "outputs": {"y": "m.py:y"}}}
    experiment |= {"vectorized": False, "on_failure": "skip", "histories_per_batch": 300}
    project.write("s.yaml", repr({"seed": 1, "experiments": {"experiment": experiment}}))
    warnings = estimate(experiment, seed=1).case_warnings.item()
    words = shlex.split(warnings.partition("mcpipe debug STUDY")[2].splitlines()[0])
    command = project.command("debug", "s.yaml", *words)
    done = subprocess.run(command, input="p 'seen', a < -2\nc\n", capture_output=True, text=True)
    assert "('seen', True)" in done.stdout, done.stderr
