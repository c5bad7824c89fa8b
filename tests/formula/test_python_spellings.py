"""What a user of Python or NumPy is likely to write in a formula."""

import numpy as np
import pytest

from mcpipe import StudyError
from mcpipe.formula import Formula, Program

X = np.array([0.25, 2.0])


def values_of(text):
    return Program(Formula(text), {"x": ()}, {})({"x": X}, len(X))


@pytest.mark.parametrize(
    ("text", "expected"),
    [("3 if x > 1 else x", [0.25, 3]), ("pow(x, 3)", [1 / 64, 8]), ("1 - +x", [0.75, -1])],
)
def test_spellings_that_are_understood(text, expected):
    assert values_of(text).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(x > 0) & (x < 1)", "write 'and' for &"),
        ("x[0:2]", "slices are not allowed"),
        ("1 000", "no separators"),
    ],
)
def test_spellings_that_are_refused_with_advice(text, message):
    with pytest.raises(StudyError, match=message):
        values_of(text)
