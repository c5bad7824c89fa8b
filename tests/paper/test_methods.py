"""The sentences of methods.md must be true of the run that they describe."""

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
