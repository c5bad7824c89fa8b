"""Straight lines across a panel."""

import numpy as np
import pytest

import mcpipe
from tests.figures.helpers import legend_texts
from tests.helpers import simulate


@pytest.fixture(scope="module")
def results():
    def model(rng, n, x):
        return {"y": x + rng.normal(size=n)}

    solve = {"root": {"vary": "x", "tally": "y", "equals": 2.5}}
    return simulate(model, sweep={"x": [1, 2, 3, 4]}, solve=solve, histories_per_batch=100)


def test_labelled_lines_differ_and_are_in_the_legend(results):
    figure = mcpipe.plot(
        results, y="y", lines={"x": {"estimate": "root", "exact": "5 / 2"}, "y": 3}
    )
    estimate, exact, level = figure.axes[0].lines[-3:]
    assert (estimate.get_xdata()[0], exact.get_xdata()[0]) == (results.root.item(), 2.5)
    assert len({line.get_linestyle() for line in (estimate, exact, level)}) == 3
    assert legend_texts(figure) == ["estimate", "exact"]
    (band,) = figure.axes[0].patches
    np.testing.assert_allclose(band.get_width() / 2, 2.093 * results.root_std_error, rtol=0.02)
    assert "Grey bands along straight lines" in figure.get_label()
