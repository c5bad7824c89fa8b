"""Tables, rows and figures in Python, and in a real Jupyter kernel."""

import numpy as np
import pytest

import mcpipe
from mcpipe import StorageError, StudyError


def model(rng, n, mu):
    return {"est": rng.normal(mu, 1, n), "se": np.ones(n), "pair": rng.random((n, 2))}


EXPERIMENT = {
    "model": model,
    "sweep": {"mu": [1, 2, 3]},
    "histories_per_batch": 100,
    "summaries": {"est": {"truth": "mu", "std_error": "se", "histogram": True}},
    "keep": 250,
}


@pytest.fixture(scope="module")
def found():
    return mcpipe.estimate(EXPERIMENT, seed=1)


def test_the_table_has_a_row_for_each_case_tally_and_small_bin(found):
    table = mcpipe.table(found)
    assert table[table.tally == "est"]["mean"].tolist() == found.est.values.tolist()
    assert table[table.tally == "est"].mu.tolist() == [1, 2, 3]
    pairs = table[table.tally.str.startswith("pair")]
    assert pairs["mean"].tolist() == found.pair.values.ravel().tolist()


def test_rows_are_each_cases_first_histories(found):
    rows = mcpipe.rows(found)
    assert rows.groupby("mu").size().tolist() == [250] * 3
    first = rows[rows.batch < 2].groupby(["mu", "batch"]).est.mean()
    assert first.tolist() == pytest.approx(found.est_batch_mean[:, :2].values.ravel().tolist())
    with pytest.raises(StorageError, match="keep"):
        mcpipe.rows(mcpipe.estimate(EXPERIMENT | {"keep": None}, seed=1))


def test_a_coverage_chart_draws_the_nominal_level(found):
    (axes, *_) = mcpipe.plot(found, "sweep", tally="est_coverage").axes
    assert any(set(np.round(line.get_ydata(), 9)) == {0.95} for line in axes.lines)
    assert len(mcpipe.plot(found, "zip").axes) >= 3
    with pytest.raises(StudyError, match="convergence"):
        mcpipe.plot(found, "convergance")


CELL = """
import mcpipe

scale = 2

def f(rng):
    return {"y": scale * rng.exponential()}

experiment = {"model": f, "vectorized": False, "histories_per_batch": 500}
experiment["summaries"] = {"y": {"quantiles": [0.9]}}
one, two = (mcpipe.estimate(experiment, seed=1, cores=cores) for cores in (1, 2))
assert one.digest == two.digest
scale = 4
assert mcpipe.estimate(experiment, seed=1, cores=2).y == 2 * one.y
display(mcpipe.table(two), mcpipe.plot(two))
"""


@pytest.mark.slow
def test_a_notebook_runs_its_own_function_on_two_cores_and_shows_the_results(project):
    from jupyter_client.manager import run_kernel

    messages = []
    with run_kernel() as kernel:
        reply = kernel.execute_interactive(CELL, output_hook=messages.append, timeout=300)
    assert reply["content"]["status"] == "ok", reply["content"]
    table, figure = (m["content"]["data"] for m in messages if m["msg_type"] == "display_data")
    assert "y_quantile" in table["text/html"]
    assert "image/png" in figure
