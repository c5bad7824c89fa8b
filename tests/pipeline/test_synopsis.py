"""What a run prints about the tallies that have no rows in its table."""

import numpy as np
import pytest

from mcpipe.pipeline.synopsis import table_and_notes
from tests.helpers import simulate


def maps(rng, n, with_scalar):
    chances = np.where(np.arange(20) < 3, 1e-3, 0.5)
    scores = {"patchy": rng.random((n, 20)) < chances, "smooth": rng.random((n, 20))}
    return scores | ({"total": rng.random(n)} if with_scalar else {})


PATCHY = "e: the array 'patchy' is not reliable in 3 of its 20 bins"


@pytest.mark.parametrize(
    ("with_scalar", "show", "expected"),
    [
        (False, [], ["e: its tallies are arrays; see its figures and its merged file", PATCHY]),
        (True, [], []),
        (True, ["total", "patchy"], [PATCHY]),
        (
            True,
            ["total", "smooth"],
            ["e: 'smooth' is an array; see the figures and the merged file"],
        ),
    ],
)
def test_an_array_is_mentioned_if_the_user_looks_for_it(with_scalar, show, expected):
    results = simulate(maps, {"with_scalar": with_scalar}, histories_per_batch=500, show=show)
    _, notes = table_and_notes(results, "e")
    assert [note for note in notes if note.startswith("e: ")] == expected
