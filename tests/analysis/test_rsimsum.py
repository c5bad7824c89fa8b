"""Performance measures and their errors, against rsimsum's formulas and its published example."""

import pytest
from scipy import stats

from validation.rsimsum import INTERVALS, against_published, on_same_replicates


def where(row):
    return f"{row.case}: {row.measure}[{row.method}]"


@pytest.fixture(scope="module", params=INTERVALS)
def same(request):
    rows = list(on_same_replicates(request.param, batches=400, size=100))
    assert len(rows) == (17 if request.param == "limits" else 23)
    return rows


def test_the_measures_are_rsimsums_on_the_same_replicates(same):
    # A divisor of n for n - 1 would move a standard deviation by 1e-5 of itself.
    ours = {where(row): row.ours for row in same}
    assert ours == pytest.approx({where(row): row.theirs for row in same}, rel=1e-9)


def test_the_errors_are_rsimsums_on_the_same_replicates(same):
    # An error from 400 batches is known to 3.6%, and widening adds 1% to 2% at this size.
    ratios = {where(row): row.error_ratio for row in same}
    assert ratios == pytest.approx(dict.fromkeys(ratios, 1.0), abs=0.15)


def test_the_published_example_at_its_own_size():
    # Of 52 normal z scores, one is beyond 4 in at most 0.3% of runs.
    rows = list(against_published())
    assert len(rows) == 52
    assert not [(where(row), row.z) for row in rows if not abs(row.z) < 4]


def test_the_published_figures_are_within_their_own_noise_of_a_longer_run():
    rows = list(against_published(2000, seed=2))
    for row in rows:
        if row.measure in ("est_coverage", "est_power"):  # 99 of 100 is far from normal
            assert stats.binomtest(round(100 * row.theirs), 100, row.ours).pvalue > 1e-4, where(row)
        else:
            assert abs(row.z) < 4, where(row)
