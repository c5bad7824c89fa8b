"""Compares the merge with exact rational arithmetic and scipy."""

import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpipe import SimulationError
from mcpipe.statistics.accumulator import Accumulator
from mcpipe.statistics.batches import Batches, concatenate
from mcpipe.statistics.merge import merge_batches
from mcpipe.statistics.quality import quality
from mcpipe.statistics.tally import Axis, Counts, Derived, Hits, Tally

SCALAR = Tally("t")


def batch(index, blocks, tally=SCALAR):
    accumulator, histories = Accumulator("t", tally), 0
    for block in blocks:
        scores, n = block if type(block) is tuple else (np.asarray(block), len(block))
        accumulator.add(scores, n)
        histories += n
    values = {("t", name): x[None] for name, x in accumulator.finish().items()}
    return Batches(index, np.array([histories]), np.ones(1), np.zeros(1), {"t": tally}, values)


def merged(groups, tally=SCALAR, **options):
    batches = [batch(i, np.array_split(g, min(3, len(g))), tally) for i, g in enumerate(groups)]
    return merge_batches(lambda: batches, **options).estimates


def root(fraction):
    """The square root of a Fraction too small or large for a float."""
    shift = (fraction.numerator.bit_length() - fraction.denominator.bit_length()) // 2
    return math.ldexp(math.sqrt(fraction / Fraction(4) ** shift), shift)


def exact(groups):
    groups = [[Fraction(x) for x in group] for group in groups]
    scores = [x for group in groups for x in group]
    n = len(scores)
    mean = sum(scores) / n
    between = sum(sum(group) ** 2 / len(group) for group in groups) / n - mean**2
    m2, m4 = (sum((x - mean) ** k for x in scores) for k in (2, 4))
    vov = m4 / m2**2 - Fraction(1, n)
    return float(mean), root(between / (len(groups) - 1)), root(m2 / n / (n - 1)), float(vov)


@pytest.mark.parametrize("sizes", [(1, 1, 1000), (1000, 1, 1), (50,) * 8, (1,) * 30])
@pytest.mark.parametrize("scale", [1, 1e-20, 1e-200, 1e200])
def test_against_exact_arithmetic(sizes, scale):
    rng = np.random.default_rng(1)
    groups = [scale * rng.exponential(size=size) for size in sizes]
    t = merged(groups)["t"]
    found = t.mean, t.std_error, t.over_histories.error(sum(sizes)), t.over_histories.vov
    np.testing.assert_allclose(found, exact(groups), rtol=1e-11)


def test_a_large_offset_does_not_cancel():
    rng = np.random.default_rng(2)
    groups = [1e12 + rng.choice([-1.0, 1.0], 1000) for _ in range(20)]
    mean, error, history_error, _ = exact(groups)
    t = merged(groups)["t"]
    # A batch mean near 1e12 is stored to 6e-5, against a spread between batches of 0.03.
    assert abs(t.mean - mean) <= np.spacing(1e12)
    assert t.std_error == pytest.approx(error, rel=2e-3)
    assert t.over_histories.error(20_000) == pytest.approx(history_error, rel=1e-5)


def test_single_history_batches_give_the_single_history_formula():
    scores = np.random.default_rng(3).normal(size=40)
    assert merged(scores[:, None])["t"].std_error == pytest.approx(scipy.stats.sem(scores))


@pytest.mark.parametrize(("value", "grade"), [(0.1, "no variance"), (0.0, "no scores")])
def test_constant_scores_are_exact_and_never_called_reliable(value, grade):
    t = merged([np.full(n, value) for n in (7, 1000, 33)])["t"]
    assert (t.mean, t.std_error, t.over_histories.std) == (value, 0, 0)
    assert quality(t, 3) == grade


def test_one_batch_has_no_batch_error():
    t = merged([np.arange(10.0)])["t"]
    assert t.mean == 4.5
    assert np.isnan(t.std_error)
    assert quality(t, 1) == "one batch"


@pytest.mark.parametrize(
    ("means", "grade"),
    [
        ([0.91, 1.09], "reliable"),
        ([0.85, 1.15], "questionable"),
        ([0.7, 1.3], "factor of a few"),
        ([0.1, 1.9], "meaningless"),
        ([-1, 1.5], "compatible with zero"),
    ],
)
def test_quality_by_relative_error(means, grade):
    assert quality(merged(np.array(means)[:, None])["t"], 2) == grade


def test_more_histories_than_32_bits_can_count():
    sizes, hits = [3 * 10**9, 5 * 10**9, 2**33], [10**9, 2 * 10**9, 2**31]
    batches = [batch(i, [(Counts(np.array(hits[i])), n)]) for i, n in enumerate(sizes)]
    result = merge_batches(lambda: batches)
    t, n = result.estimates["t"], sum(sizes)
    p = sum(hits) / n
    assert result.histories.sum() == n
    assert t.mean == pytest.approx(p, rel=1e-14)
    assert t.over_histories.error(n) == pytest.approx(math.sqrt(p * (1 - p) / (n - 1)))
    between = sum(k * k / m for k, m in zip(hits, sizes, strict=True)) / n - p * p
    assert t.std_error == pytest.approx(math.sqrt(between / 2))


@pytest.mark.parametrize(("bad", "word"), [(np.nan, "NaN"), (-np.inf, "infinite")])
@pytest.mark.parametrize("position", [0, 70, 299])
def test_a_score_that_is_not_finite_stops_the_batch(bad, word, position):
    scores = np.arange(300.0)
    scores[position] = bad
    with pytest.raises(SimulationError, match=f"tally 't' .* {word}"):
        merged([scores])


def test_scores_that_grow_by_many_decades_within_a_batch():
    groups = [np.repeat([0, 1e-200, 3e150], 4) * np.arange(12) for _ in range(2)]
    groups[1] = groups[1][::-1] * 2
    t = merged(groups)["t"]
    np.testing.assert_allclose(t.over_histories.error(24), exact(groups)[2], rtol=1e-12)


def test_sparse_scores_equal_dense_ones():
    rng, tally = np.random.default_rng(4), Tally("t", axes=(Axis("i", 5),))
    dense = rng.exponential(size=(500, 5)) * (rng.random((500, 5)) < [0, 0.01, 0.3, 0.9, 1])
    rows, bins = np.nonzero(dense)
    sparse = batch(0, [(Hits(bins.copy(), dense[rows, bins]), 500)], tally).values
    for key, values in batch(0, [dense], tally).values.items():
        np.testing.assert_allclose(sparse[key], values, rtol=1e-10)
    np.testing.assert_allclose(sparse["t", "skewness"][0, 1:], scipy.stats.skew(dense[:, 1:]))


def test_the_largest_scores_of_all_batches_are_kept():
    groups = np.random.default_rng(5).standard_cauchy((4, 3000))
    largest = merged(groups)["t"].largest
    assert len(largest) > 201
    np.testing.assert_array_equal(largest, np.sort(abs(groups), None)[::-1][: len(largest)])


@settings(max_examples=10)
@given(st.lists(st.integers(1, 39), max_size=6, unique=True))
def test_how_batches_are_cut_into_files_changes_no_bit(cuts):
    rng, tally = np.random.default_rng(6), Tally("t", axes=(Axis("i", 2**16),))
    means = rng.normal(size=(40, 2**16))
    tally = Tally("t", axes=tally.axes, independent=False)
    whole = Batches(
        0, rng.integers(1, 9, 40), *np.ones((2, 40)), {"t": tally}, {("t", "mean"): means}
    )
    edges = [0, *sorted(cuts), 40]
    parts = [whole.between(a, b) for a, b in zip(edges, edges[1:], strict=False)]
    a, b = (merge_batches(lambda s=s: s).estimates["t"] for s in (parts, [concatenate(parts)]))
    assert np.array_equal(a.mean, b.mean)
    assert np.array_equal(a.std_error, b.std_error)
    np.testing.assert_allclose(a.mean, np.average(means, 0, whole.histories), atol=1e-14)


def derive(function):
    return lambda _: {"d": Derived(Tally("d", independent=False), ("t",), function)}


def test_jackknife_of_a_linear_function_is_the_batch_formula():
    rng = np.random.default_rng(7)
    found = merged([rng.random(n) for n in (1, 1, 1000, 30)], derive=derive(lambda m: 3 * m["t"]))
    assert found["d"].std_error == pytest.approx(3 * found["t"].std_error)
    np.testing.assert_allclose(found["d"].batch_means, 3 * found["t"].batch_means)


@pytest.mark.parametrize("keep_values", [10**6, 0])
def test_jackknife_of_a_ratio_is_the_textbook_one(keep_values):
    rng = np.random.default_rng(8)
    x = rng.random((10, 50, 1)) + [1, 2] + 0.1 * rng.random((10, 50, 2))
    ratio = derive(lambda m: m["t"][0] / m["t"][1])
    d = merged(x, Tally("t", axes=(Axis("i", 2),)), derive=ratio, keep_values=keep_values)["d"]
    left_out = [np.divide(*np.delete(x, i, 0).mean((0, 1))) for i in range(10)]
    assert d.mean == pytest.approx(np.divide(*x.mean((0, 1))))
    assert d.std_error == pytest.approx(np.sqrt(9 * np.var(left_out)))
