import json

import numpy as np
import pytest
import scipy.stats
import xarray as xr

from mcpipe import SimulationError, StudyError, estimate

ARCTAN = {"model": "integral", "params": {"f": "4 / (1 + x**2)", "over": {"x": [0, 1]}}}
SMALL = {"batches": 5, "histories_per_batch": 100}


@pytest.mark.parametrize(
    "sizes",
    [
        {"batches": 5, "histories_per_batch": 500},
        {"histories_per_batch": [100, 2000, 50, 5000, 300]},
    ],
)
@pytest.mark.slow
def test_intervals_cover_the_truth_95_times_in_100(sizes):
    experiment = ARCTAN | sizes | {"derived": {"inverse": "1 / integral"}}
    runs = [estimate(experiment, seed=seed) for seed in range(400)]
    low, high = scipy.stats.binom.interval(0.99, 400, 0.95)
    for tally, truth in (("integral", np.pi), ("inverse", 1 / np.pi)):
        z = np.abs([(run[tally] - truth) / run[f"{tally}_std_error"] for run in runs])
        assert low <= (z < scipy.stats.t.ppf(0.975, 4)).sum() <= high
        assert (z < 1.96).sum() < low  # the normal quantile would be caught


def test_streams_never_move():
    """A change here would change every number that users have published."""
    found = estimate(ARCTAN | SMALL, seed=1, name="arctan")
    assert (
        json.loads(found.attrs["experiment"])["cases"][0]["stream_key"]
        == "d50c80133ff1bb0c9954d0cc5cb5c1e2"
    )
    assert found.integral.item() == pytest.approx(3.132662016021102, rel=1e-13)


def test_a_case_keeps_its_numbers_wherever_it_stands():
    params = {"f": "a * x + y", "over": {"x": [0, 1], "y": [0, 2]}, "constants": {"a": 2}}
    alone = estimate({"model": "integral", "params": params} | SMALL, seed=3)
    respelled = {"over": {"y": [0, "2"], "x": [0.0, 1]}, "f": "a*x+y", "constants": {"a": 9}}
    sweep = {"method": ["antithetic", "Plain"], "constants.a": [3, 2.0]}
    swept = estimate({"model": "integral", "params": respelled, "sweep": sweep} | SMALL, seed=3)
    assert swept.integral.dims == ("method", "a")
    np.testing.assert_array_equal(
        swept.integral_batch_mean.sel({"method": "plain", "a": 2}), alone.integral_batch_mean
    )


def shifted(rng, n, shift=0.0):
    return {"t": rng.random(n) + shift}


def test_common_random_numbers_share_streams_and_nothing_else_does():
    experiment = {"model": shifted, "sweep": {"shift": [0, 1, 2]}} | SMALL
    common = estimate(experiment | {"common_random_numbers": True}, seed=1).t_batch_mean
    np.testing.assert_allclose(common.diff("shift"), 1, rtol=1e-14)
    assert abs(estimate(experiment, seed=1).t_batch_mean.diff("shift") - 1).min() > 1e-5
    assert estimate(experiment, seed=1, name="other").t[0] != estimate(experiment, seed=1).t[0]


def test_the_merged_variables_follow_their_definitions():
    reference = {"integral": {"value": 3.14, "uncertainty": 0.01}}
    found = estimate(ARCTAN | {"histories_per_batch": 1e5, "reference": reference}, seed=4)
    error = found.integral_std_error.item()
    assert error == pytest.approx(scipy.stats.sem(found.integral_batch_mean))
    assert found.integral_history_std_error == pytest.approx((0.413581 / 2e6) ** 0.5, rel=2e-3)
    assert found.integral_rel_error == pytest.approx(error / found.integral.item())
    seconds = found.batch_cpu_seconds.sum() + found.case_training_seconds
    assert found.integral_fom == pytest.approx((1 / (found.integral_rel_error**2 * seconds)).item())
    assert found.integral_z == pytest.approx((found.integral.item() - 3.14) / np.hypot(error, 0.01))
    assert all("long_name" in variable.attrs for variable in found.data_vars.values())


def ragged(rng, n, size):
    x = rng.random((n, size))
    grid = xr.DataArray(x, {"depth": np.linspace(0, 1, size)}, ("history", "depth"))
    return {"plain": x, "grid": grid.assign_attrs(units="Gy"), "size": x[:, 0]}


def test_tallies_of_different_lengths_are_padded():
    derived = {"total": "sum(plain) / size", "scaled": "plain / total"}
    found = estimate({"model": ragged, "sweep": {"size": [2, 3]}, "derived": derived}, seed=1)
    assert np.isnan(found.plain).values.tolist() == [[False, False, True], [False] * 3]
    assert found.scaled.dims == ("swept_size", "plain_bin")
    np.testing.assert_array_equal(found.depth_centres, [[0, 1, np.nan], [0, 0.5, 1]])
    assert found.grid_std_error.units == "Gy"


def test_a_derived_tally_knows_that_its_ingredients_are_correlated():
    def twins(rng, n):
        x = rng.random(n)
        return {"a": x, "b": 2 * x}

    found = estimate({"model": twins, "derived": {"ratio": "b / a"}} | SMALL, seed=1)
    assert found.ratio == 2
    assert found.ratio_std_error < 1e-14 < found.a_std_error


def test_references_use_swept_names_and_axes(agrees):
    def walk(rng, n, scale):
        steps = rng.normal(0, scale, (n, 3)).cumsum(1) ** 2
        return {"t": xr.DataArray(steps, {"k": [1, 2, 3]}, ("history", "k")), "u": steps}

    reference = {"t": "k * scale^2", "u": ["scale^2", "2 * scale^2", "3 * scale^2"]}
    found = estimate({"model": walk, "sweep": {"scale": [1, 2]}, "reference": reference}, seed=1)
    assert found.t_reference.values.tolist() == found.u_reference.values.tolist()
    assert found.t_reference.values.tolist() == [[1, 2, 3], [4, 8, 12]]
    agrees(found, "t", found.t_reference)


def test_a_nan_names_its_tally_case_and_batch():
    experiment = {"model": "integral", "params": {"f": "sqrt(x - a)", "over": {"x": [0, 1]}}}
    with pytest.raises(SimulationError, match=r"case 'a=0.5', batch 0: tally 'integral' .* NaN"):
        estimate(experiment | SMALL | {"sweep": {"constants.a": [0, 0.5]}}, seed=1)


def test_a_misspelled_tally_is_an_error():
    with pytest.raises(StudyError, match="reference.integrl: .*did you mean 'integral'"):
        estimate(ARCTAN | SMALL | {"reference": {"integrl": 3}}, seed=1)
