"""`common_random_numbers: per_history`, for all models but transport."""

import json
from functools import partial

import numpy as np
import pytest
import scipy.stats

import mcpipe
from mcpipe import StudyError
from mcpipe.paper.methods import methods_text
from tests.analysis.helpers import all_messages

estimate = partial(mcpipe.estimate, seed=1)


def tosses(rng, p):
    count = 1
    while rng.random() > p:
        count += 1
    return {"tosses": count}


def also_global(rng, p):
    return rng.random() + np.random.random()  # noqa: NPY002


TOSSES = {
    "model": tosses,
    "vectorized": False,
    "sweep": {"p": [0.2, 0.202]},
    "contrasts": {"gain": "tosses(p=0.2) - tosses(p=0.202)"},
    "batches": 20,
    "histories_per_batch": 1000,
    "common_random_numbers": "per_history",
}
SHORT = TOSSES | {"batches": 2, "histories_per_batch": 40, "contrasts": {}}
BY_BATCH = {"common_random_numbers": True}


def test_a_function_has_the_means_and_errors_that_theory_gives():
    found = estimate(TOSSES)
    # The counts differ in a share 0.002 / 0.202 of histories, by a geometric count with p = 0.2.
    share, n = 0.002 / 0.202, 20_000
    error = ((share * (2 - 0.2) / 0.2**2 - (share / 0.2) ** 2) / n) ** 0.5
    low, high = np.sqrt(scipy.stats.chi2.interval(0.999, 19)) / 19**0.5
    assert abs(found.gain - (1 / 0.2 - 1 / 0.202)) < 3.5 * error
    assert low < found.gain_std_error / error < high
    assert abs(found.tosses[0] - 5) < 3.5 * (20 / n) ** 0.5
    assert low < found.tosses_std_error[0] / (20 / n) ** 0.5 < high
    assert "per_history" not in all_messages(found)


def test_blocks_do_not_change_a_historys_stream(monkeypatch):
    whole = estimate(SHORT).tosses_batch_mean
    monkeypatch.setattr(tosses, "block_size", 7, raising=False)
    np.testing.assert_allclose(estimate(SHORT).tosses_batch_mean, whole, rtol=1e-13)


@pytest.mark.parametrize("uncertain", [{}, {"shift": {"kind": "normal"}}])
def test_a_case_that_draws_more_stays_in_step(uncertain):
    def wasteful(rng, waste, shift=0):
        return {"u": shift + rng.random(1 + waste)[0]}

    study = SHORT | {"model": wasteful, "sweep": {"waste": [0, 3]}}
    study["uncertain"] = uncertain
    assert np.ptp(estimate(study).u.values) == 0
    assert np.ptp(estimate(study | BY_BATCH).u.values) > 0


def test_true_is_told_of_it_only_where_it_would_help():
    assert "per_history" in all_messages(estimate(SHORT | BY_BATCH))
    for other in (
        {"sweep": {"p": [0.2]}},
        {"generator": "pcg64"},
        {"common_random_numbers": False},
    ):
        assert "per_history" not in all_messages(estimate(SHORT | BY_BATCH | other))


def test_the_methods_section_tells_the_two_apart():
    assert "Each history had its own" in methods_text({"e": estimate(SHORT)})
    assert "Each history had its own" not in methods_text({"e": estimate(SHORT | BY_BATCH)})


def test_draws_from_a_global_generator_are_reported():
    assert "also draws random numbers from `np.random`" in all_messages(
        estimate(SHORT | {"model": also_global})
    )


def test_a_fixed_count_gives_the_numbers_of_true_but_shares_no_batches():
    params = {"f": "a * x", "over": {"x": [0, 1]}, "constants": {"a": 1}}
    study = {"model": "integral", "params": params, "sweep": {"constants.a": [1, 2]}}
    study |= {"batches": 2, "histories_per_batch": 40}
    ours, theirs = (estimate(study | {"common_random_numbers": x}) for x in ("per-history", "yes"))
    assert (ours.integral == theirs.integral).all()
    assert "acts as `true`" in all_messages(ours)
    assert "per_history" not in all_messages(theirs)
    first, second = (json.loads(x.attrs["experiment"])["cases"][0] for x in (ours, theirs))
    assert first["fingerprint"] != second["fingerprint"]


@pytest.mark.parametrize(
    ("study", "reason"),
    [
        ({"model": lambda rng, n: rng.random(n)}, "many in one call"),
        ({"model": lambda rng, n: rng.random(n), "correlated": True}, "chain"),
        ({"model": lambda: 1.0, "vectorized": False}, "no first argument `rng`"),
        (SHORT | {"generator": "randu"}, "randu would not be used"),
        (SHORT | {"sweep": {"p": [0.2], "generator": ["sfc64", "pcg64"]}}, "pcg64 would not"),
        ({"model": "process", "params": {"kind": "poisson", "rate": 1}}, "Poisson"),
        ({"model": "sample", "params": {"distribution": {"kind": "gamma", "a": 2}}}, "`gamma`"),
        ({"model": "rng_test"}, "from one stream"),
        (SHORT | {"common_random_numbers": "history"}, "true, false or per_history"),
    ],
)
def test_it_is_refused_where_it_cannot_work(study, reason):
    with pytest.raises(StudyError, match=reason):
        estimate({"common_random_numbers": "per_history"} | study)
