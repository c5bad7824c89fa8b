"""The `sample` model, against exact moments and densities."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from tests import helpers

simulate = partial(helpers.simulate, "sample", histories_per_batch=20_000)


def test_sample_exposes_the_sum_of_twelve_and_nothing_else(agrees):
    methods = ["ziggurat", "inversion", "box_muller", "sum_of_twelve"]
    found = simulate({"distribution": "normal"}, sweep={"distribution.method": methods})
    assert (found.histogram_p_value < 1e-3).values.tolist() == [False, False, False, True]
    assert "do not follow" in found.case_warnings[3].item()
    agrees(found, "square", 1)
    exact = np.diff(stats.norm.cdf(found.x_bounds), axis=1) / np.diff(found.x_bounds, axis=1)
    np.testing.assert_allclose(found.histogram_exact[0], exact[:, 0], rtol=1e-9)


@pytest.mark.parametrize(
    ("distribution", "truth"),
    [
        (
            {"kind": "klein_nishina", "energy": 0.662},
            {"value": 0.61837573, "acceptance": 0.76460773},
        ),
        ({"kind": "maxwell_juttner", "alpha": 1}, {"value": 3.37044117}),
        ({"kind": "poisson", "mean": 8.4}, {"value": 8.4, "square": 78.96}),
        ({"kind": "poisson", "mean": 1e10}, {"value": 1e10}),
        ({"kind": "discrete", "values": [-1, 0.25, 7]}, {"value": 6.25 / 3}),
        ({"kind": "isotropic", "dimensions": 2}, {"value": 0, "square": 0.5}),
        ({"kind": "cauchy"}, {}),
        (
            {"kind": "mixture", "components": [{"distribution": 2}, {"kind": "uniform"}]},
            {"value": 1.25},
        ),
        (
            {
                "kind": "formula",
                "pdf": "1 + 3 * x^2",
                "bounds": [-1, 1],
                "method": "rejection",
                "envelope": 4,
            },
            {"square": 7 / 15, "acceptance": 0.5},
        ),
    ],
    ids=str,
)
def test_sample_agrees_with_known_values(distribution, truth, agrees):
    found = simulate({"distribution": distribution})
    assert found.histogram_p_value > 1e-3
    assert (found.value_quality != "reliable") if distribution["kind"] == "cauchy" else truth
    for tally, value in truth.items():
        agrees(found, tally, value)


@pytest.mark.slow
def test_acceptance_is_unbiased_in_tiny_batches(agrees):
    distribution = {"kind": "klein_nishina", "energy": 0.662}
    agrees(
        simulate({"distribution": distribution}, histories_per_batch=2, batches=3000),
        "acceptance",
        0.76460773,
    )
