"""A study's own fan charts."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import PolyCollection

import mcpipe
from tests.figures.helpers import legend_texts
from tests.helpers import simulate

DAYS = [1, 2, 3, 4]


def growth(rng, n, rate):
    size = rate * (1 + rng.random((n, 1))) * DAYS
    return {
        "size": xr.DataArray(size, dims=("history", "day"), coords={"day": DAYS}),
        "end": size[:, -1],
    }


@pytest.fixture(scope="module")
def results():
    summaries = {name: {"quantiles": [0.5, 0.9, 0.1, 0.25, 0.75]} for name in ("size", "end")}
    return simulate(growth, sweep={"rate": [1, 2]}, summaries=summaries, histories_per_batch=500)


def bands_at(axes, x):
    """The lower and upper end of each band."""
    outlines = [
        c.get_paths()[0].vertices for c in axes.collections if isinstance(c, PolyCollection)
    ]
    return [(each[each[:, 0] == x, 1].min(), each[each[:, 0] == x, 1].max()) for each in outlines]


def test_the_bands_pair_the_levels_from_the_outside_in(results):
    figure = mcpipe.plot(results, fan="size", x="day", column="rate", labels={"size": "$N$"})
    for rate, axes in zip((1, 2), figure.axes, strict=True):
        exact = 3 * rate * np.array([[1.1, 1.9], [1.25, 1.75]])
        np.testing.assert_allclose(bands_at(axes, 3), exact, rtol=0.02)
    assert legend_texts(figure) == ["10% to 90%", "25% to 75%", "median"]
    assert figure.axes[0].get_ylabel() == "$N$"
    assert "95% confidence intervals of the quantiles" in figure.get_label()


def test_a_fan_runs_along_a_sweep_with_some_of_the_levels(results):
    figure = mcpipe.plot(results, fan="end", select={"probability": [0.1, 0.9]})
    np.testing.assert_allclose(bands_at(figure.axes[0], 2), [[8.8, 15.2]], rtol=0.02)
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("rate", "end")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fan": "sise"}, "fan: .* no tally 'sise_quantile'; did you mean 'size_quantile'"),
        ({"fan": "size", "y": "end"}, "y: cannot be used with `fan`"),
        ({"fan": "size", "color": "probability"}, "'probability' is placed by `fan` already"),
    ],
)
def test_a_mistake_is_named(results, keys, message):
    with pytest.raises(mcpipe.StudyError, match=message):
        mcpipe.plot(results, **keys)
