"""A root where the tally jumps, so that no smooth curve passes through the points."""

import pytest

from tests.helpers import simulate


@pytest.mark.parametrize("noise", [0.1, 1])
def test_the_search_stops_at_a_jump_with_an_error_that_covers_it(noise):
    def step(rng, n, x=0.0):
        return {"y": (x > 0.137) + noise * rng.normal(size=n)}

    wanted = {"vary": "x", "between": [0, 1], "tally": "y", "equals": 0.5, "absolute_error": 0.02}
    found = simulate(step, solve={"root": wanted}, histories_per_batch=100, batches=10)
    assert found.root.item() == pytest.approx(0.137, abs=0.002)
    assert abs(found.root - 0.137) < 3 * found.root_std_error
    assert found.sizes["root_point"] < 30
    assert "discontinuous" in found.root_verdict.item()
