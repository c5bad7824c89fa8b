from decimal import Decimal

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mcpipe.fields import validate
from mcpipe.statistics.binning import Bins
from mcpipe.statistics.edges import as_decimals
from mcpipe.statistics.tally import Axis, Tally


@given(st.integers(-2000, 2000), st.integers(1, 999), st.integers(1, 300), st.integers(-12, 6))
def test_even_edges_are_the_decimals_that_one_would_list(first, step, count, exponent):
    listed = [float(Decimal(first + i * step).scaleb(exponent)) for i in range(count + 1)]
    bins = validate(Bins, {"from": listed[0], "to": listed[-1], "count": count})
    assert bins.make().tolist() == listed


def test_logarithmic_edges():
    bins = validate(Bins, {"from": 3e-11, "to": 3e4, "count": 30, "scale": "log"})
    assert bins.make()[::2].tolist() == [float(f"3e{k}") for k in range(-11, 5)]


def test_other_edges_stay_as_they_are():
    for edges in (np.linspace(0, np.pi, 50), [0, 1 / 3, 0.662 + 1e-12], [1, np.inf], [2, 2]):
        assert as_decimals(edges).tolist() == list(edges)


def test_edges_that_an_earlier_release_stored_are_the_same_bins():
    old = Tally("t", axes=(Axis("x", 5, tuple(np.linspace(0, 0.5, 6).tolist())),))
    new = Tally("t", axes=(Axis.bins("x", [0, 0.1, 0.2, 0.3, 0.4, 0.5]),))
    assert old != new == Tally.from_json(old.to_json())
