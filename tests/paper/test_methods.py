"""The sentences of methods.md must be true of the run that they describe."""

import pytest

from mcpipe.paper.methods import methods_text
from tests.helpers import simulate


def methods_of(model, params=None, **keys):
    return methods_text({"e": simulate(model, params, histories_per_batch=50, **keys)})


def test_a_method_that_only_the_later_cases_use_is_named():
    params = {"f": "a * x", "over": {"x": [0, 1]}, "constants": {"a": 1}}
    sweep = {"method": ["antithetic", "stratified"], "constants.a": list(range(1, 14))}
    text = methods_of("integral", params, sweep=sweep, batches=2)
    assert "`method` was `antithetic` or `stratified`." in text


def test_a_single_batch_is_described_in_the_singular():
    text = methods_of(lambda rng, n: {"x": rng.random(n)}, batches=1)
    assert "The run had one batch of 50 histories." in text


def test_a_users_p_value_is_not_taken_for_a_fit():
    assert "fit" not in methods_of(lambda rng, n: {"t_p_value": rng.random(n)})


def test_the_wider_limit_of_an_array_and_the_intervals_of_counts_are_mentioned():
    plain = methods_of(lambda rng, n: {"x": rng.random(n)}, reference={"x": 0.5})
    assert "Bonferroni" not in plain and "asymmetric" not in plain
    text = methods_of(lambda rng, n: {"x": rng.random((n, 3)) < 0.5}, reference={"x": 0.5})
    assert "Bonferroni" in text and "asymmetric" in text


def test_a_deterministic_rule_is_given_no_statistical_error():
    text = methods_of(
        "integral", {"f": "x", "over": {"x": [0, 1]}, "method": "midpoint"}, batches=1
    )
    assert "deterministic rule" in text and "Student" not in text


def test_the_target_the_quantiles_and_the_derived_quantities_are_described():
    text = methods_of(
        lambda rng, n, a: {"x": a * rng.random(n)},
        sweep={"a": [1, 2, 3]},
        target={"tally": "x", "relative_error": 0.1},
        summaries={"x": {"quantiles": [0.5]}},
        derived={"twice": "2 * x"},
        contrasts={"gain": "x(a=2) - x(a=1)"},
        fits={"law": {"tally": "x", "curve": "q * a", "start": {"q": 1}}},
    )
    assert "number of batches was chosen in rounds, aiming at a target precision for `x`" in text
    assert "`twice` is defined as `2 * x`" in text and "as `x(a=2) - x(a=1)`" in text
    assert "`law` is a weighted least-squares fit of `q * a` to `x`" in text
    assert "Woodruff" in text and "Standard deviations" not in text


@pytest.mark.parametrize("on_failure", ["skip", "skip_at_random"])
def test_skipped_histories_are_declared_with_what_was_assumed(on_failure):
    def model(rng):
        return {"x": 1 / int(rng.integers(5))}

    text = methods_of(model, vectorized=False, on_failure=on_failure, batches=2)
    assert "Histories that failed were left out" in text
    assert ("independent of the outcome" in text) == (on_failure == "skip_at_random")
