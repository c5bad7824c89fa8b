"""`solve`, against exact roots, and where there is no root to find."""

import math

import numpy as np
import pytest

import mcpipe
from mcpipe import SimulationError, StudyError
from tests.analysis.helpers import all_messages
from tests.helpers import simulate
from validation.answer_studies import SOLUTIONS, absorber, sample_size, size_for_power, t_test


def noisy(curve, sigma=1.0):
    def model(rng, n, x: float, k: float = 1):
        return {"y": curve(k * x) + sigma * rng.normal(size=n)}

    return model


def find_root(model, more=None, **solve):
    solve = {"vary": "x", "tally": "y", "equals": 0} | solve
    return simulate(model, **{"histories_per_batch": 1000, "solve": {"root": solve}} | (more or {}))


def tried(found):
    return dict(zip(found.root_points_x.values, found.root_points_histories.values, strict=True))


def test_the_reference_is_the_published_sample_size():
    assert size_for_power(0.8) == pytest.approx(63.766, abs=1e-3)


def test_a_sample_size_is_interpolated_between_whole_numbers(agrees):
    found = mcpipe.estimate(sample_size(absolute_error=1), seed=1)
    agrees(found, "root", 63.766, ceiling=1)
    assert found.root_quality == "reliable"
    assert f"the next whole number is {math.ceil(found.root)}" in all_messages(found)
    assert all(x.is_integer() for x in tried(found))
    near = sum(n for x, n in tried(found).items() if abs(x - 63.766) < 10)
    assert near > 0.5 * sum(tried(found).values())
    width = (found.root_interval_upper - found.root_interval_lower) / found.root_std_error
    assert found.root_interval_lower < found.root < found.root_interval_upper
    assert 3.8 < width < 4.4


def test_a_function_without_annotations_gets_whole_numbers_while_they_serve(agrees):
    def model(rng, n, size):
        assert type(size) is int
        return t_test(rng, n, size)

    agrees(
        mcpipe.estimate(sample_size(absolute_error=1) | {"model": model}, seed=1), "root", 63.766
    )


def test_a_tally_that_falls_through_decades_to_nothing(agrees):
    question = {"vary": "thickness", "tally": "through", "equals": 1e-3, "relative_error": 0.01}
    found = find_root(absorber, {"histories_per_batch": 5000}, between=[1, 200], **question)
    agrees(found, "root", 2 * math.log(1000), ceiling=0.14)
    assert found.root_points_value[-1] == 0
    assert found.root_quality == "reliable"


def test_a_smaller_error_retraces_the_same_steps():
    loose, tight = (
        tried(find_root(noisy(np.log), between=[0.1, 9], absolute_error=e)) for e in (4e-3, 1e-3)
    )
    reused = sum(min(n, tight.get(x, 0)) for x, n in loose.items())
    assert reused > 0.9 * sum(loose.values())


def test_each_case_of_the_rest_of_the_sweep_gets_an_answer_and_formulas_take_them(agrees):
    more = {"sweep": {"k": [1, 2]}, "contrasts": {"ratio": "root(k=1) / root(k=2)"}}
    found = find_root(noisy(np.log), more, between=[0.1, 9], relative_error=0.01)
    agrees(found, "root", np.array([1, 0.5]), ceiling=0.0105)
    agrees(found, "ratio", 2)
    assert "y" not in found


def test_a_search_on_a_contrast_runs_all_its_cases_at_each_value(agrees):
    more = {"sweep": {"k": [1, 2]}, "contrasts": {"gap": "y(k=2) - y(k=1)"}}
    found = find_root(
        noisy(np.square), more, between=[0, 4], tally="gap", equals=3, absolute_error=0.005
    )
    agrees(found, "root", 1, ceiling=0.005)


def test_the_cases_as_written_run_too_if_a_key_asks_for_them(agrees):
    found = find_root(noisy(np.log), {"params": {"x": 3}, "show": ["y", "root"]}, between=[0.1, 9])
    agrees(found, "y", math.log(3))
    agrees(found, "root", 1)


def test_a_variable_of_a_built_in_model_and_a_rule_without_noise(agrees):
    study = {"model": "integral", "variables": {"top": 1}, "histories_per_batch": 1000}
    study["solve"] = {
        "root": {
            "vary": "top",
            "between": [0.5, 9],
            "tally": "integral",
            "equals": 9,
            "absolute_error": 0.005,
        }
    }
    params = {"f": "x^2", "over": {"x": [0, "top"]}}
    agrees(mcpipe.estimate(study | {"params": params}, seed=1), "root", 3, ceiling=0.005)
    params = {"f": "x^2 + sin(x) - sin(3 - x)", "over": {"x": [0, "top"]}, "method": "midpoint"}
    exact = mcpipe.estimate(study | {"params": params}, seed=1)
    assert exact.root == pytest.approx(3, abs=1e-5)
    assert exact.root_quality == "deterministic"


def test_a_search_can_set_a_rule_against_a_random_case(agrees):
    study = {"model": "integral", "variables": {"top": 1}, "histories_per_batch": 1000}
    study |= {
        "params": {"f": "x", "over": {"x": [0, "top"]}},
        "sweep": {"method": ["plain", "midpoint"]},
    }
    study["contrasts"] = {"both": 'sum(integral, over="method")'}
    study["solve"] = {"root": {"vary": "top", "between": [1, 9], "tally": "both", "equals": 9}}
    agrees(mcpipe.estimate(study, seed=1), "root", 3, ceiling=0.01)


def test_a_level_that_moves_with_the_parameter_is_refused():
    more = {"variables": {"a": 1, "twice": "2 * a"}, "params": {"x": "a"}}
    with pytest.raises(StudyError, match="solve.root.equals: changes with 'a'"):
        find_root(noisy(np.square), more, vary="a", between=[1, 9], equals="twice")


def test_a_budget_without_rounds_leaves_the_batches_alone():
    found = find_root(noisy(np.log), {"sweep": {"x": [0.8, 0.9, 1.1, 1.2]}, "budget": "1s"})
    assert (found.batch_histories > 0).sum() == 80
    assert "`budget` has no effect" in all_messages(found)


def test_a_swept_parameter_runs_nothing_more(agrees):
    found = mcpipe.estimate(SOLUTIONS["where two swept curves cross"], seed=1)
    agrees(found, "root", 2.269, ceiling=0.005)
    assert found.root_batch_histories.sum() == found.batch_histories.sum() == 16 * 20 * 1000


def test_a_sweep_that_is_too_coarse_is_not_reliable_with_a_small_error():
    """A line through 10 and 200 would give 150, and a parabola through all three 59."""
    study = SOLUTIONS["a coarse sweep of sample sizes"]
    for sizes in ([10, 50, 200], [20, 100, 500], [10, 200]):
        found = mcpipe.estimate(study | {"sweep": {"size": sizes}}, seed=1)
        assert found.root_quality != "reliable" or abs(found.root_z) < 3, sizes


def test_no_root_is_said_and_nothing_is_extrapolated():
    for more, range_ in (({}, {"between": [2, 9]}), ({"sweep": {"x": [2, 3, 4]}}, {})):
        found = find_root(noisy(np.log), more, **range_)
        assert np.isnan(found.root)
        assert (found.root_quality, found.root_verdict_code) == ("no root", "no_root")
        assert "'y' is above 0 at all" in all_messages(found)
        assert "closest at 2," in all_messages(found)
        assert len(mcpipe.plot(found, "solve").axes) == 1


def test_several_roots_are_said_even_if_the_ends_agree():
    found = find_root(noisy(lambda x: (x - 3.3) * (x - 4.4)), between=[0, 10], absolute_error=0.01)
    assert np.isnan(found.root)
    assert found.root_quality == "several roots"
    assert find_root(noisy(np.sin), between=[0.5, 10]).root_verdict_code == "several_roots"


def test_a_tally_that_jumps_over_the_level_ends_the_search_at_the_jump():
    found = find_root(noisy(lambda x: np.sign(x - math.e)), between=[0, 10], absolute_error=0.01)
    assert found.root == pytest.approx(math.e, abs=0.01)
    assert found.root_points_histories.sum() < 300 * 1000


def test_a_search_stops_on_max_batches_and_says_so():
    found = find_root(noisy(np.log), between=[0.1, 9], absolute_error=1e-5, max_batches=60)
    assert 55_000 < found.root_points_histories.sum() <= 60_000
    assert "stopped after" in all_messages(found)
    flat = find_root(noisy(lambda x: 0), between=[0, 1], absolute_error=0.1, max_batches=100)
    assert flat.root_quality != "reliable"


@pytest.mark.slow
def test_the_answer_is_the_same_on_two_cores():
    study = sample_size(absolute_error=2)
    assert mcpipe.estimate(study, seed=1).digest == mcpipe.estimate(study, seed=1, cores=2).digest


def test_the_figure_marks_the_answers_interval():
    found = find_root(noisy(np.log), between=[0.1, 9], absolute_error=0.01)
    whole, near = mcpipe.plot(found, "solve").axes
    (span,) = near.patches
    assert span.get_x() == found.root_interval_lower
    assert span.get_x() + span.get_width() == pytest.approx(found.root_interval_upper)
    assert np.ptp(near.get_xlim()) < np.ptp(whole.get_xlim()) / 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"between": None}, "solve.root.between: is missing. 'x' is not swept"),
        ({"vary": "z"}, "solve.root.vary: unknown key 'z'"),
        ({"tally": "z"}, "solve.root.tally: no tally is named 'z'"),
        ({"equals": "2 * x"}, "solve.root.equals: unknown name 'x'"),
        ({"between": [9, 1]}, "low end must be below"),
        ({"between": [0.5, 9], "whole": True}, "does not end on whole numbers"),
        ({"tally": "root"}, "cannot be nested"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(StudyError, match=message):
        find_root(noisy(np.log), **{"between": [1, 9]} | change)


def test_a_value_at_which_the_model_fails_is_named():
    with pytest.raises(SimulationError, match="case 'x=0'"):
        find_root(noisy(math.log), between=[0, 9])


def test_the_drawn_band_agrees_with_the_error_of_the_root():
    def model(rng, n, x):
        return {"y": 2 * (x - 0.3) + rng.normal(size=n)}

    solve = {"vary": "x", "between": [-1, 1], "tally": "y", "equals": 0, "absolute_error": 0.005}
    for seed in range(3):
        found = simulate(model, seed=seed, histories_per_batch=300, solve={"root": solve})
        x, y, error = (
            found[f"root_curve_{name}"].values.ravel() for name in ("x", "value", "error")
        )
        width = np.interp(found.root, x, error / np.gradient(y, x))
        assert 0.85 < width / found.root_std_error <= 1.001  # the latter has an allowance too
