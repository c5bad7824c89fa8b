"""Comparisons of an array with its reference, and references that cannot be used."""

import numpy as np
import pytest

from mcpipe import StudyError
from tests.analysis.helpers import all_messages
from tests.helpers import simulate


def bins(rng, n):
    return {"y": 10 + rng.standard_normal((n, 30))}


def test_bins_that_disagree_together_are_reported_though_none_would_be_alone():
    found = simulate(bins, histories_per_batch=100)

    def messages(errors_away):
        reference = (found.y - errors_away * found.y_std_error).values.tolist()
        return all_messages(simulate(bins, histories_per_batch=100, reference={"y": reference}))

    assert "disagrees" not in messages(4.5 * (np.arange(30) == 7))
    assert "disagrees with its reference in 30 of 30 bins" in messages(4.5)


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ([1, 2], "lists 2 values for 30 bins"),
        ({"value": 10, "uncertainty": -1}, "uncertainty: cannot be negative"),
        ("log(a)", "is not finite for case 'a=0'"),
    ],
)
def test_a_reference_that_cannot_be_used_is_refused(reference, message):
    keys = {"sweep": {"a": [1, 0]}, "reference": {"y": reference}, "histories_per_batch": 10}
    with pytest.raises(StudyError, match=message):
        simulate(lambda rng, n, a: bins(rng, n), **keys)
