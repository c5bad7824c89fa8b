"""Merges in which nothing scores, every history fails, or an array is too large to keep whole."""

import numpy as np
import pytest

from mcpipe import SimulationError, StudyError
from mcpipe.analysis import case_result
from tests.analysis.helpers import all_messages
from tests.helpers import simulate


def model(rng, n, a):
    x = rng.random((n, 30))
    return {"y": a * x[:, 0], "wide": a * x, "never": x[:, 0] < 0}


KEYS = {"sweep": {"a": [1, 2]}, "histories_per_batch": 50}


def test_dropping_the_batch_means_of_a_large_array_keeps_its_errors(monkeypatch):
    whole = simulate(model, **KEYS)
    monkeypatch.setattr(case_result, "KEPT_BATCH_VALUES", 1000)  # enough for one case of `wide`
    found = simulate(model, **KEYS)
    assert "wide_batch_mean" in whole and "wide_batch_mean" not in found
    for name in ("wide", "wide_std_error", "y_batch_mean"):
        np.testing.assert_array_equal(found[name], whole[name])
    with pytest.raises(StudyError, match="'wide' has too many bins"):
        simulate(model, contrasts={"gain": "wide(a=2) - wide(a=1)"}, **KEYS)


def test_a_target_on_a_contrast_that_never_scores_is_not_met_by_its_error_of_zero():
    target = {"tally": "gain", "absolute_error": 0.01, "max_batches": 60}
    found = simulate(model, contrasts={"gain": "never(a=2) - never(a=1)"}, target=target, **KEYS)
    assert found.sizes["batch"] == 60
    assert "'gain' has no scores at all" in all_messages(found)


def test_a_value_in_a_contrast_need_not_be_spelt_as_in_the_sweep():
    found = simulate(model, contrasts={"gain": "y(a=2.0) - y(a=1e0)"}, **KEYS)
    assert float(found.gain) == pytest.approx(float(found.y[1] - found.y[0]))


def test_skipping_failures_gives_no_result_if_every_history_fails():
    def broken(rng):
        if rng.random() < 2:
            raise ValueError("no convergence")
        return {"y": 1.0}

    with pytest.raises(SimulationError, match="no convergence"):
        simulate(broken, vectorized=False, on_failure="skip", histories_per_batch=5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"derived": {"y": "2 * never"}}, "derived.y: is a tally already"),
        ({"derived": {"z": "2 * a"}}, "derived.z: uses no tally"),
        ({"derived": {"z": "y"}, "contrasts": {"z": "y(a=1)"}}, "'z' is in `.*` too"),
        ({"contrasts": {"z": "2 * y"}}, r"contrasts.z: .*y\(a=\.\.\.\)"),
        ({"contrasts": {"z": "y(a=1, a=2)"}}, "gives 'a' twice"),
        ({"contrasts": {"z": "y(a=one)"}}, "'a' has no value 'one'"),
        ({"summaries": {"y": {}}}, "asks for nothing"),
        ({"summaries": {"y": {"std_error": "never"}}}, "needs `truth`"),
        ({"sweep": {"a": {"from": 1, "to": 2, "count": 3, "step": 1}}}, "either `count` or `step`"),
        ({"sweep": {"a": {"from": 0, "to": 2, "count": 3, "scale": "log"}}}, "above 0"),
        ({"cases": [{"a": 3}]}, "is in `cases` too"),
        (
            {"target": {"tally": "y", "relative_error": 0.1, "min_batches": 50, "max_batches": 30}},
            "min_batches",
        ),
    ],
)
def test_a_question_that_has_no_answer_is_refused(keys, message):
    with pytest.raises(StudyError, match=message):
        simulate(model, **(KEYS | keys))
