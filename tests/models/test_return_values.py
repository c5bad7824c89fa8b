"""Results in the forms that people return: methods side by side, DataFrames and text."""

import enum
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcpipe
from tests import helpers

simulate = partial(helpers.simulate, seed=3, histories_per_batch=200)
simulate_singly = partial(simulate, vectorized=False)  # one history per call


@dataclass
class Fit:
    est: float
    se: float


def analyses(rng):
    data = rng.normal(1, 1, 9)
    return {"first": data[0], "all": Fit(data.mean(), 1 / 3), "four": Fit(data[:4].mean(), 1 / 2)}


def analyses_at_once(rng, n):
    data = rng.normal(1, 1, (n, 9))
    return {
        "first": data[:, 0],
        "all": {"est": data.mean(axis=1), "se": np.full(n, 1 / 3)},
        "four": {"est": data[:, :4].mean(axis=1), "se": np.full(n, 1 / 2)},
    }


def test_methods_lie_along_an_axis_whether_or_not_the_function_is_vectorized(agrees):
    one, many = simulate_singly(analyses), simulate(analyses_at_once)
    assert one.est.dims == ("method",) and list(one.method) == ["all", "four"]
    assert one.first.dims == ()
    np.testing.assert_allclose(one.est, many.est, rtol=1e-12)
    agrees(one, "est", 1)


def test_a_contrast_between_methods_is_paired(agrees):
    contrasts = {"gap": 'est - est(method="all")', "one": "est(method=four) - est(method=all)"}
    found = simulate(analyses_at_once, histories_per_batch=2000, batches=200, contrasts=contrasts)
    assert found.gap.dims == ("method",) and found.one.dims == ()
    assert found.gap.sel({"method": "all"}) == 0
    # The variance of the difference is 1/4 - 1/9. Independent runs would give 1/4 + 1/9.
    assert found.one_std_error == pytest.approx((5 / 36 / 400_000) ** 0.5, rel=0.15)
    assert found.gap_std_error.sel({"method": "four"}) == pytest.approx(found.one_std_error.item())
    agrees(found, "one", 0)


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        ("est(method=fuor)", "did you mean 'four'"),
        ("est(metod=four)", "is no axis of 'est'; did you mean 'method'"),
    ],
)
def test_a_contrast_names_what_would_work(contrast, message):
    with pytest.raises(mcpipe.StudyError, match=message):
        simulate(analyses_at_once, contrasts={"gap": contrast})


def test_a_method_chosen_after_another_axis_stays_in_its_place():
    def model(rng, n):
        values = np.arange(4.0).reshape(2, 2) + rng.random((n, 1, 1))
        return {"y": xr.DataArray(values, {"arm": ["a", "b"]}, ("history", "day", "arm"))}

    found = simulate(model, contrasts={"gap": "y - y(arm=a)"})
    np.testing.assert_allclose(found.gap, [[0, 1], [0, 1]], atol=1e-12)


def test_a_method_that_returns_none_fails_its_history():
    def model(rng):
        x = rng.random()
        return {"a": {"est": x}, "b": {"est": x} if x < 0.8 else None}

    found = simulate_singly(model, on_failure="skip")
    assert abs(found.failed - 0.2) < 0.03
    np.testing.assert_allclose(found.est, 0.4, atol=0.02)


def walk(rng):
    days = pd.Index([1, 2, 4], name="day")
    return pd.DataFrame({"position": days + rng.normal(size=3)}, index=days)


def test_a_named_index_is_the_axis_and_formulas_may_still_count_its_bins(agrees):
    fits = {"line": {"tally": "position", "curve": "a * 2^position_bin", "start": {"a": 2}}}
    found = simulate_singly(walk, reference={"position": "2^position_bin"}, fits=fits)
    assert list(found.day) == [1, 2, 4] and list(found.position_reference) == [1, 2, 4]
    agrees(found, "position", found.day)
    agrees(found, "line_a", 1)


def test_dates_levels_and_methods_all_become_axes():
    def model(rng, whole=False):
        dates = pd.date_range("2030-01-01", periods=3, name="date")
        index = pd.MultiIndex.from_product([["x", "y"], dates], names=["arm", "date"])
        frame = pd.DataFrame({"n": np.arange(6) + rng.random()}, index)
        return frame if whole else {"early": {"n": frame.n}, "late": {"n": frame.n + 10}}

    assert (
        4
        < simulate_singly(model, histories_per_batch=2, params={"whole": True}).n.loc[
            "y", "2030-01-02"
        ]
        < 5
    )
    found = simulate_singly(model, histories_per_batch=2)
    assert found.n.dims == ("method", "arm", "date")
    assert 14 < found.n.loc["late", "y", "2030-01-02"] < 15


def test_a_series_is_still_a_mapping_of_tallies():
    found = simulate_singly(
        lambda rng: pd.Series({"a": rng.random(), "b": 2.0}), histories_per_batch=5
    )
    assert found.a.dims == () and found.b == 2


def test_an_index_is_never_dropped_in_silence():
    found = simulate_singly(
        lambda rng: pd.DataFrame({"y": rng.random(2)}, index=["u", "v"]), histories_per_batch=5
    )
    assert "the pandas index of 'y' is not used" in found.case_warnings.item().lower()


@pytest.mark.parametrize("size", [1, 20])
def test_an_index_that_differs_between_histories_is_matched_by_position_and_doubted(size):
    def events(rng):
        return pd.DataFrame({"y": [1, 2] + rng.random(2)}, pd.Index(rng.random(2), name="t"))

    found = simulate_singly(events, histories_per_batch=size, reference={"y": "1.5 + y_bin"})
    assert found.y.dims == ("t_position",) and (abs(found.y_z) < 4).all()
    assert (found.y_verdict_code == "index_varies").all()


def test_frames_that_worked_while_their_index_was_dropped_still_do():
    def model(rng, step):
        times = pd.Index(step * np.arange(3), name="t [m/s]")
        groups = pd.Index([1, np.nan, 2], name="g")
        return {"y": pd.Series(step + rng.random(3), times), "z": pd.Series(rng.random(3), groups)}

    found = simulate_singly(
        model, histories_per_batch=20, sweep={"step": [1, 2]}, contrasts={"more": "y - y(step=1)"}
    )
    np.testing.assert_allclose(found.more[1], 1, atol=0.1)
    assert found.t_centres.attrs["units"] == "m/s" and list(found.g) == ["1.0", "nan", "2.0"]


def unlike_methods(rng):
    x = rng.random()
    return {"a": {"p": x}, "b": {"q": 5 + x}, "c": {"p": x, "q": 1 + x, "r": x}}


@pytest.mark.parametrize("formula", ["q - p", "p / r"])
def test_a_formula_does_not_pair_unlike_methods(formula):
    with pytest.raises(mcpipe.StudyError, match="would pair the bins.*Pick them by name"):
        simulate_singly(unlike_methods, histories_per_batch=5, derived={"z": formula})


def test_a_formula_keeps_the_methods_of_the_tally_that_it_follows():
    found = simulate_singly(unlike_methods, histories_per_batch=5, derived={"z": "q / sum(p)"})
    assert list(found[found.z.dims[0]]) == ["b", "c"]


def test_the_rows_of_a_vectorized_frame_are_histories(agrees):
    def model(rng, n):
        u = rng.random(n)
        return pd.DataFrame({"u": u, "half": pd.Categorical(np.where(u < 0.5, "low", "high"))})

    found = simulate(model, histories_per_batch=1000)
    agrees(found, "u", 0.5)
    agrees(found, "half", 0.5)
    assert list(found.half_label) == ["high", "low"]


def outbreak(rng, rare=0.002):
    u = rng.random()
    return {"u": u, "outcome": "catastrophe" if u < rare else "major" if u < 0.3 else "minor"}


def test_a_label_that_appears_late_has_the_numbers_of_its_indicator():
    def counted(rng):
        row = outbreak(rng)
        return {"is": np.array(["catastrophe", "major", "minor"]) == row["outcome"]}

    found = simulate_singly(outbreak, histories_per_batch=100, batches=40, keep="all")
    plain = simulate_singly(counted, histories_per_batch=100, batches=40)
    first_batch = np.flatnonzero(found.outcome_batch_mean.sel(outcome_label="catastrophe"))[0]
    assert first_batch > 0
    for suffix in ("", "_std_error", "_history_std_error", "_vov", "_batch_mean"):
        np.testing.assert_allclose(found[f"outcome{suffix}"], plain[f"is{suffix}"], atol=1e-12)
    rows = mcpipe.rows(found)
    assert ((rows.outcome == "catastrophe") == (rows.u < 0.002)).all()
    assert ((rows.outcome == "minor") == (rows.u >= 0.3)).all()


def test_a_case_that_lacks_a_label_has_a_share_of_zero():
    contrasts = {"worst": "outcome(outcome_label=catastrophe)", "less": "outcome - outcome(rare=0)"}
    found = simulate_singly(outbreak, sweep={"rare": [0, 0.1]}, contrasts=contrasts)
    assert list(found.outcome_label) == ["catastrophe", "major", "minor"]
    assert found.worst[0] == 0 and abs(found.worst[1] - 0.1) < 0.02
    np.testing.assert_allclose(found.less[1], [0.1, -0.1, 0], atol=0.04)


def test_a_label_that_no_history_gave_is_pointed_out():
    contrasts = {"typo": "outcome(outcome_label=majr)", "fine": "outcome(outcome_label=Major)"}
    found = simulate_singly(outbreak, histories_per_batch=20, contrasts=contrasts)
    assert "did you mean 'major'?" in found.typo_case_warnings.item() and found.fine > 0.2


def test_text_may_be_conditional_fail_or_belong_to_a_method():
    Verdict = enum.Enum("Verdict", ["keep", "drop"])

    def model(rng):
        u = rng.random()
        if u > 0.9:
            raise ValueError("no luck")
        why = "small" if u < 0.3 else "medium" if u < 0.45 else None
        return {"why": why, "a": {"does": Verdict.keep}, "b": {"does": Verdict(1 + (u < 0.45))}}

    found = simulate_singly(
        model, histories_per_batch=500, conditional=["why"], on_failure="skip_at_random"
    )
    np.testing.assert_allclose(found.why, [1 / 3, 2 / 3], atol=0.03)
    np.testing.assert_allclose(found.does, [[0, 1], [0.5, 0.5]], atol=0.03)
    assert found.does.dims == ("method", "does_label")


def test_a_chain_may_give_text():
    def model(rng, n):
        states = np.where(rng.random(n) < 0.5, "up", "down").astype(object)
        states[-1] = "end" if rng.random() < 0.3 else states[-1]
        return {"state": states}

    found = simulate(model, histories_per_batch=400, correlated=True)
    assert list(found.state_label) == ["down", "end", "up"]
    assert found.state.sum() == pytest.approx(1) and found.state_r_hat[0] < 1.05


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (lambda rng: object(), "not object; return its parts as numbers"),
        (lambda rng: {}, "returned no tallies"),
        (lambda rng: 1j, "imaginary part"),
        (lambda rng: "a" if rng.random() < 0.5 else 1.0, "text in some histories and a number"),
        (lambda rng: str(rng.random()), "more than 1,000 different texts"),
        (lambda rng: {"a": {"b": {"est": 1.0}}}, "nested twice"),
        (lambda rng: [{"a": 1}, {"a": 2}], "make a DataFrame"),
        (lambda rng: {"est": 1.0, "ols": {"est": 1.0}}, "both inside and outside"),
    ],
)
def test_a_result_that_cannot_be_used_is_told_its_form(value, message):
    with pytest.raises(mcpipe.SimulationError, match=message):
        simulate_singly(value, histories_per_batch=2000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("return {'fit': object()}", 2, "s.yaml:3: experiments.e.model: tally 'fit' must hold"),
        ("rng.random()", 2, "if it lacks a `return`"),
        ("return 1 / 0", 0, "a trial run failed: history 0: ZeroDivisionError"),
    ],
)
def test_check_tries_the_function(project, body, status, words):
    project.write("m.py", f"def f(rng):\n    {body}\n")
    project.write("s.yaml", "seed: 1\nexperiments:\n  e: {model: 'm.py:f', vectorized: false}\n")
    assert words in project.say("check", "s.yaml", status=status)


@pytest.mark.slow
def test_labels_do_not_depend_on_how_batches_are_cut_into_jobs(project):
    project.write(
        "m.py",
        """
        def f(rng):
            u = rng.random()
            return {"outcome": "=rare <b>$x$" if u < 0.004 else "usual"}
        """,
    )
    experiment = {"model": "m.py:f", "vectorized": False, "histories_per_batch": 50}
    experiment |= {"batches": 30, "batches_per_job": 7, "keep": "all"}
    folder = mcpipe.run({"study": "s", "seed": 2, "experiments": {"e": experiment}}, quiet=True)
    stored, direct = mcpipe.load(folder, "e"), mcpipe.estimate(experiment, seed=2, name="e")
    assert stored.attrs["digest"] == direct.attrs["digest"] and stored.sizes["outcome_label"] == 2
    assert list(mcpipe.rows(stored).outcome) == list(mcpipe.rows(direct).outcome)
    assert "<b>" not in (folder / "report.html").read_text()
