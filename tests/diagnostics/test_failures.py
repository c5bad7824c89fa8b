"""Histories that fail, and tallies that have a value in only some histories."""

import errno
import tempfile
from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mcpipe
from mcpipe import SimulationError, StudyError
from mcpipe.pipeline.simulate import may_pass
from tests import helpers

MODEL = """
import numpy as np

def outbreak(rng, chance: float = 0.5):
    size = rng.gamma(2)
    if rng.random() < 0.02:
        raise RuntimeError("diverged")
    if rng.random() > chance:
        return {"size": size}
    return {"size": size, "peak": 3 + rng.random(), "curve": rng.random(3)}
"""
STUDY = """
seed: 1
figures: {dpi: 30}
experiments:
  e:
    model: model.py:outbreak
    vectorized: false
    on_failure: skip
    conditional: [peak, curve]
    sweep: {chance: [0.5, 0.02, 0]}
    histories_per_batch: 20
    summaries: {peak: {quantiles: [0.5], sd: true}}
    derived: {ends: "curve[0] + curve[2]"}
"""


simulate = partial(helpers.simulate, histories_per_batch=500)


def all_at_once(rng, n):
    x = rng.random(n)
    return {"x": x, "large": np.where(x > 0.75, x, np.nan)}


def masked(rng, n):
    x = rng.random(n)
    return {"x": x, "large": np.ma.masked_less_equal(x, 0.75)}


def listed(rng, n):
    x = rng.random(n)
    return {"x": x, "large": [value if value > 0.75 else None for value in x]}


def one_by_one(missing):
    return lambda rng: {"x": (x := rng.random())} | ({"large": x} if x > 0.75 else missing)


@pytest.mark.parametrize(
    "study",
    [{"model": model} for model in (all_at_once, masked, listed)]
    + [{"model": all_at_once, "correlated": True}]
    + [
        {"model": one_by_one(missing), "vectorized": False}
        for missing in ({}, {"large": None}, {"large": np.nan})
    ],
)
def test_a_conditional_tally_leaves_a_history_out_of_itself_alone(study, agrees):
    found = simulate(
        **study, conditional="large", keep="all", derived={"part": "large * large_defined"}
    )
    x = mcpipe.rows(found).x
    assert (found.x, found.large) == pytest.approx((x.mean(), x[x > 0.75].mean()))
    assert found.large_defined == pytest.approx((x > 0.75).mean())
    assert found.large_std_error == pytest.approx(stats.sem(x[x > 0.75]), rel=0.5)
    agrees(found, "part", 0.875 / 4)
    table = mcpipe.table(found).set_index("tally")
    assert table.histories["large"] == (x > 0.75).sum()
    assert set(table.quality) == {"reliable"}


def test_an_array_may_be_absent_from_whole_batches(agrees):
    def model(rng):
        curve = xr.DataArray(1 + rng.random(2), coords={"day": [1, 7]})
        return {"x": 1.0, "curve": curve if rng.random() < 0.3 else np.nan}

    found = simulate(
        model, histories_per_batch=2, batches=200, vectorized=False, conditional="curve"
    )
    assert (found.curve_batch_histories == 0).any()
    assert found.day.values.tolist() == [1, 7]
    agrees(found, "curve", 1.5)


@pytest.mark.slow
def test_through_the_pipeline_and_saying_at_random_simulates_nothing(project):
    project.write("model.py", MODEL)
    project.write("study.yaml", STUDY)
    folder = mcpipe.run("study.yaml", quiet=True)
    before, found = project.files(), mcpipe.load(folder, "e")
    assert found.peak_verdict_code[0] == "failures_could_bias"
    assert "No history gave 'curve' a value" in found.case_warnings.values[2]
    assert np.isfinite(found.curve[:2]).all() and np.isnan(found.curve[2]).all()
    project.edit("study.yaml", "skip", "skip_at_random")
    found = mcpipe.load(mcpipe.run("study.yaml", quiet=True), "e")
    assert project.files() == before
    assert found.peak_verdict_code[0] == found.size_verdict_code[0] == ""


def test_a_tally_that_never_has_a_value_stops_nothing():
    more = {"sweep": {"k": [1, 2]}, "contrasts": {"gain": "t(k=2) - t(k=1)"}, "reference": {"t": 1}}
    found = simulate(
        lambda rng, k: {"x": rng.random()},
        histories_per_batch=5,
        vectorized=False,
        conditional="t",
        **more,
    )
    assert "t" not in found and not found.t_defined.any()
    assert "No history gave 't' a value" in found.case_warnings.values[0]


def test_mistakes_with_conditional():
    with pytest.raises(
        SimulationError, match="'large' got a score that is NaN.*under `conditional`"
    ):
        simulate(all_at_once)
    with pytest.raises(SimulationError, match="needs the name 'x_defined'"):
        simulate(lambda rng, n: {"x": rng.random(n), "x_defined": rng.random(n)}, conditional="x")
    with pytest.raises(StudyError, match="conditional: is only for a Python function"):
        simulate("sample", params={"distribution": "normal"}, conditional="value")


def test_the_bias_from_another_tallys_nan_is_measured_even_if_failures_are_said_to_be_random():
    found = simulate(all_at_once, on_failure="skip_at_random")
    assert found.x_verdict_code == "dropped_scores_differ"
    assert "shifts its mean by +0.38; list 'large' under `conditional`" in found.x_verdict.item()


@pytest.mark.parametrize(("limit", "code"), [(2.2, "failures_could_bias"), (3.8, "")])
def test_failures_in_the_tail_make_a_probability_and_a_quantile_doubtful(limit, code):
    params = {"inputs": {"x": "normal"}, "outputs": {"y": f"x + 0 * sqrt({limit} - x)"}}
    params["event"] = {"output": "y", "above": 1.5}
    found = simulate("propagate", histories_per_batch=1000, params=params, on_failure="skip")
    assert found.failed > 0
    assert found.probability_verdict_code == found.y_quantile_verdict_code[2] == code


def test_failures_are_grouped_by_cause_whatever_paths_they_name():
    def model(rng):
        if (u := rng.random()) < 0.3:
            with tempfile.TemporaryDirectory(prefix="a run ") as folder:
                raise OSError(f"cannot open '{folder}/mesh.dat', or {folder.split()[-1]}/log")
        if u < 0.5:
            raise RuntimeError("no convergence" if u < 0.4 else f"a density of {-u}")
        return u

    found = simulate(model, histories_per_batch=50, vectorized=False, on_failure="skip")
    counts = [int(line.split()[0]) for line in found.case_warnings.item().splitlines()]
    assert len(counts) == 3 and sum(counts) == round(1000 * found.failed.item())


def test_a_failure_that_stops_the_case_keeps_the_exception_behind_it():
    """A job is tried again only if that shows the machine to be at fault."""

    def model(rng):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(SimulationError, match="history 0") as raised:
        simulate(model, vectorized=False)
    assert may_pass(raised.value)
