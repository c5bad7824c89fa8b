"""Fits, against SciPy, against exact covariances, and on curves that are wrong."""

import numpy as np
import pytest
from scipy import optimize, stats

import mcpipe
from mcpipe import StudyError
from mcpipe.analysis.findings import messages_of
from tests.helpers import simulate
from validation.answer_studies import FITS, decays

X = np.array([1.0, 2, 3, 5, 8])
LINE = {"tally": "y", "curve": "a + b * x", "start": {"a": 0, "b": 0}}


def line(rng, n, x: float, k: float = 2, bend: float = 0):
    return {"y": 1 + k * x + bend * x**2 + rng.normal(size=n)}


def fit_law(fit=LINE, model=line, **keys):
    defaults = {"sweep": {"x": X.tolist()}, "histories_per_batch": 400, "fits": {"law": fit}}
    return simulate(model, **defaults | keys)


def test_it_gives_scipys_parameters_and_errors():
    def model(rng, n, x: float):
        return {"y": 3 * np.exp(-x / 4) + rng.normal(0, 0.1 * x, n)}

    fit = {"tally": "y", "curve": "a * exp(-x / tau)", "start": {"a": 1, "tau": 1}}
    found = fit_law(fit, model, batches=200, histories_per_batch=50)
    best, covariance = optimize.curve_fit(
        lambda x, a, tau: a * np.exp(-x / tau), X, found.y, (3, 4), found.y_history_std_error, True
    )
    errors = np.sqrt(np.diag(covariance))
    np.testing.assert_array_less(abs([found.law_a, found.law_tau] - best), 0.02 * errors)
    # An error from 200 batches is known to 5%.
    np.testing.assert_allclose([found.law_a_std_error, found.law_tau_std_error], errors, rtol=0.17)
    chi_square = (
        ((found.y - best[0] * np.exp(-X / best[1])) / found.y_history_std_error) ** 2
    ).sum()
    assert found.law_chi_square == pytest.approx(chi_square.item(), rel=0.01)
    assert found.law_p_value == pytest.approx(stats.chi2.sf(chi_square, 3), abs=0.07)


def test_correlated_points_give_the_errors_that_their_covariance_does():
    """The same noise at every point moves the intercept as one point would, and never the slope."""
    found = fit_law(common_random_numbers=True)
    assert found.law_a_std_error == pytest.approx(found.y_std_error[0].item(), rel=1e-3)
    assert found.law_b == pytest.approx(2, abs=1e-6)
    assert found.law_b_std_error < 1e-6
    assert found.law_a_quality == "reliable"
    bent = fit_law(params={"bend": 1e-3}, common_random_numbers=True)
    assert bent.law_a_verdict_code == "poor_fit"
    assert fit_law(params={"bend": 1e-3}).law_a_quality == "reliable"  # hidden in independent noise


def test_other_dimensions_get_a_fit_each_and_where_selects(agrees):
    def kinked(rng, n, x: float, k: float):
        return {"y": 1 + k * max(x, 2) + rng.normal(size=n)}

    found = fit_law(LINE | {"where": "x >= 2"}, kinked, sweep={"k": [1, 3], "x": X.tolist()})
    assert found.law_b.dims == ("k",)
    agrees(found, "law_b", np.array([1, 3]))
    assert found.sizes["law_point"] == 4


def test_rows_of_cases_that_differ_in_another_column_get_a_fit_each():
    rows = [{"x": x, "k": k} for k in (1, 3) for x in X.tolist()]
    table = mcpipe.table(fit_law(sweep={}, cases=rows, reference={"law_b": 1}))
    slopes = table[table.tally == "law_b"]
    assert slopes.case.tolist() == ["k=1", "k=3"]
    np.testing.assert_array_less(abs(slopes["mean"] - [1, 3]), 4 * slopes.std_error)


def test_a_fit_along_an_axis_is_not_biased_by_nearly_empty_bins(agrees):
    study = FITS["a lifetime, along a histogram"] | {"histories_per_batch": 100}
    taus = [mcpipe.estimate(study, seed=seed).fit_tau.item() for seed in range(12)]
    # Weights from the counts themselves would give 3.85, which is 5 of these errors away.
    assert np.mean(taus) == pytest.approx(4, abs=3 * 4 / (12 * 2000) ** 0.5)


def test_each_bin_of_an_axis_that_the_curve_leaves_out_gets_a_fit(agrees):
    def model(rng, n, x: float):
        return {"y": 1 + np.array([1, 2, 3]) * x + rng.normal(size=(n, 3))}

    agrees(fit_law(model=model), "law_b", np.array([1, 2, 3]))


def test_fits_take_contrasts_and_formulas_take_fits(agrees):
    keys = {"sweep": {"k": [1, 3], "x": X.tolist()}, "contrasts": {"gap": "y(k=3) - y(k=1)"}}
    keys["derived"] = {"at_ten": "law_a + 10 * law_b"}
    found = fit_law(LINE | {"tally": "gap"}, batches=200, histories_per_batch=40, **keys)
    agrees(found, "at_ten", 20)
    design = np.column_stack([np.ones(5), X])
    exact = np.sqrt(2 / 8000 * np.array([1, 10]) @ np.linalg.inv(design.T @ design) @ [1, 10])
    assert found.at_ten_std_error == pytest.approx(exact, rel=0.17)


def test_doubts_reach_the_fit_and_the_formulas_of_it():
    def heavy_at_eight(rng, n, x: float):
        return {"y": x + (rng.pareto(1.7, n) * 0.7 if x == 8 else rng.normal(1, 1, n))}

    found = fit_law(model=heavy_at_eight, histories_per_batch=2000)
    assert found.law_b_verdict_code == found.y_verdict_code[-1] != ""
    assert any("doubtful: 1 of its 5" in text for _, _, text in messages_of(found))
    without = fit_law(LINE | {"where": "x < 8"}, heavy_at_eight, histories_per_batch=2000)
    assert without.law_b_quality == "reliable"
    bent = fit_law(params={"bend": 0.05}, derived={"double": "2 * law_b"})
    assert bent.double_verdict_code == bent.law_b_verdict_code == "poor_fit"


def test_only_the_parameters_that_cannot_be_told_apart_are_doubted():
    found = fit_law({"tally": "y", "curve": "c + a * b * x", "start": {"a": 1, "b": 1, "c": 0}})
    assert found.law_a_verdict_code == found.law_b_verdict_code == "fit_undetermined"
    assert found.law_c_quality == "reliable"


def test_a_rule_without_noise_can_be_extrapolated():
    rule = {"f": "exp(x)", "over": {"x": [0, 1]}, "method": "midpoint"}
    fit = {"tally": "integral", "curve": "a + b / histories_per_batch^2", "start": {"a": 1, "b": 0}}
    study = {"model": "integral", "params": rule, "batches": 1, "fits": {"limit": fit}}
    found = mcpipe.estimate(study | {"sweep": {"histories_per_batch": [8, 16, 32]}}, seed=1)
    assert found.limit_a == pytest.approx(np.e - 1, abs=1e-6)
    assert found.limit_a_quality == "deterministic"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tally": "z"}, "fits.law.tally: no tally is named 'z'"),
        ({"curve": "a + b * t"}, "fits.law.curve: unknown name 't'"),
        ({"curve": "a + b"}, "2 free parameters, but only 1 point to fit; it must name"),
        ({"where": "x > 7"}, "2 free parameters, but only 1 point to fit"),
        ({"start": {"a": 0, "b": 0, "c": 1}}, "fits.law.start.c: is not in the curve"),
        ({"start": {"a": 0, "b": 0, "x": 1}}, "fits.law.start.x: is swept"),
        ({"tally": "law_a"}, "depends on itself"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(StudyError, match=message):
        fit_law(LINE | change, histories_per_batch=10, batches=2)


def test_the_figure_has_the_points_the_band_and_the_residuals():
    found = fit_law()
    upper, lower = mcpipe.plot(found, "fit").axes
    np.testing.assert_allclose(upper.lines[0].get_ydata(), found.y)
    residuals = (found.y - found.law_a - found.law_b * found.x) / found.y_history_std_error
    np.testing.assert_allclose(lower.lines[-1].get_ydata(), residuals, atol=0.02)
    assert found.law_curve_error.min() < found.y_std_error.min()
    assert mcpipe.plot(
        fit_law(
            {"tally": "counts", "curve": "exp(-counts_bin / t) / t", "start": {"t": 3}},
            decays,
            sweep={},
        ),
        "fit",
    )
