"""Programs as outputs of `propagate`."""

import json
import re

import numpy as np
import pytest
from scipy import stats

import mcpipe
from mcpipe.models.propagate.program import SolverProgram

SOLVER = """\
#!/bin/sh
echo run >>"$COUNT"
awk '/^A/ { a = $2 } /^B/ { b = $2 } /^LIMIT/ { limit = $2 }
     END { if (a + 2 * b > limit) { print "diverged"; exit 3 }
           printf "total,%.9f\\ngap,%.9f\\n", a + 2 * b, a - b }' deck.inp
"""
PROGRAM = {"run": ["sh", "solver.sh"], "templates": ["deck.inp"]}
NORMAL = {"kind": "normal"}


@pytest.fixture
def runs(project, monkeypatch):
    """Writes the solver, and returns a function that counts its runs since the last call."""
    project.write("solver.sh", SOLVER)
    project.write("deck.inp", "A {a:14.9f}\nB {b:14.9f}\nLIMIT {limit}\n")
    log = project.write("count", "")
    monkeypatch.setenv("COUNT", str(log))

    def count():
        lines = len(log.read_text().splitlines())
        log.write_text("")
        return lines

    return count


def study(outputs=None, size=8, limit=1e9, keys=None, **params):
    given = {"inputs": {"a": NORMAL, "b": NORMAL}, "constants": {"limit": limit}}
    given |= {"outputs": outputs or {"total": PROGRAM}} | params
    experiment = {"model": "propagate", "params": given, "batches": 10}
    return experiment | {"histories_per_batch": size} | (keys or {})


def promised(project, experiment):
    project.write("s.yaml", json.dumps({"seed": 1, "experiments": {"e": experiment}}))
    said = " ".join(project.say("check", "s.yaml").split())
    return int(re.search(r"at most ([\d,]+) runs of the program", said)[1].replace(",", ""))


@pytest.mark.slow
def test_outputs_share_a_run_and_get_each_historys_inputs(project, runs):
    outputs = {"total": PROGRAM, "less": PROGRAM | {"tally": "gap"}, "both": "total + less"}
    experiment = study(outputs, keys={"keep": "all"})
    most = promised(project, experiment)
    assert runs() == 0
    rows = mcpipe.rows(mcpipe.estimate(experiment, seed=1))
    np.testing.assert_allclose(rows.total, rows.input_a + 2 * rows.input_b, atol=1e-8)
    np.testing.assert_allclose(rows.both, 2 * rows.input_a + rows.input_b, atol=1e-8)
    assert 80 + 64 < runs() <= most < 80 + 64 + 25


@pytest.mark.slow
def test_placeholders_take_other_outputs_vectors_and_a_seed(project):
    project.write(
        "sum.sh", 'seed=$1; shift; echo "y $(echo $* | tr " " "+" | sed s/+-/-/g)" "$seed" >o'
    )
    project.write(
        "read.py",
        """
        def read(path):
            _, terms, seed = path.read_text().split()
            return {"y": eval(terms), "seed_used": int(seed)}
        """,
    )
    program = {"run": ["sh", "sum.sh", "{seed}", "{v}", "{twice}"], "output": "o"}
    program["format"] = "read.py:read"
    outputs = {"twice": "2 * a", "y": program, "seed_used": program}
    params = {"inputs": {"a": NORMAL, "v": NORMAL}, "sizes": {"v": 2}, "outputs": outputs}
    experiment = {"model": "propagate", "params": params, "histories_per_batch": 3, "keep": "all"}
    rows = mcpipe.rows(mcpipe.estimate(experiment, seed=1))
    np.testing.assert_allclose(rows.y, rows["input_v[0]"] + rows["input_v[1]"] + rows.twice)
    assert rows.seed_used.is_unique


def test_a_failure_stops_the_run_and_its_files_are_kept(runs):
    with pytest.raises(mcpipe.SimulationError) as raised:
        mcpipe.estimate(study(limit=1), seed=1)
    message = str(raised.value)
    assert re.search(r"exited with status 3, with a = \S+, b = \S+", message)
    assert "| diverged" in message and "to repeat it: cd " in message


def test_a_time_out_is_a_failure(project):
    project.write("slow.sh", "case $1 in -2*) sleep 20;; esac; echo y $1")
    outputs = {"y": {"run": ["sh", "slow.sh", "{a}"], "timeout": 0.5}}
    with pytest.raises(mcpipe.SimulationError, match=r"time-out of 0.5 s, with a = -2"):
        mcpipe.estimate(study(outputs), seed=1)


def formulas(**keys):
    """The solver's sum, which has no value where it would diverge."""
    outputs = {"total": "a + 2 * b + 0 * sqrt(limit - a - 2 * b)", "near": "a + 2 * b > 2.2"}
    event = {"output": "total", "above": keys.pop("above", 2)}
    size, limit = keys.pop("size", 4000), keys.pop("limit", 2.5)
    return study(outputs, size, limit, {"on_failure": "event"}, event=event, **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"method": "antithetic"},
        {"controls": {"probability": {"output": "near", "mean": stats.norm.sf(2.2 / 5**0.5)}}},
        {"method": "rare_event", "above": 9, "limit": 9.2},
        {"method": "rare_event", "above": 10, "limit": 9},
    ],
)
def test_a_history_that_fails_may_count_as_the_event(keys, agrees):
    found = mcpipe.estimate(formulas(**keys), seed=1)
    threshold = min(keys.get("above", 2), keys.get("limit", 2.5))
    agrees(found, "probability", stats.norm.sf(threshold / 5**0.5))
    assert found.probability_verdict == "trusted"
    assert (found.total_verdict == "trusted") == ("above" in keys)  # if failures are that rare


def test_the_indices_of_such_an_event_count_the_failures(agrees):
    plain = study({"total": "a + 2 * b"}, 20_000, event={"output": "total", "above": 2})
    plain["params"]["sensitivity"] = ["probability"]
    truth = mcpipe.estimate(plain, seed=2)
    found = mcpipe.estimate(formulas(sensitivity=["probability"], size=20_000), seed=1)
    error = truth.probability_first_order_std_error
    agrees(found, "probability_first_order", truth.probability_first_order, error)
    assert (found.probability_first_order_verdict == "trusted").all()


@pytest.mark.parametrize(
    ("experiment", "message"),
    [
        (study({"total": {"run": ["sh", "solver.sh", "{c}"]}}), "unknown placeholder {c}"),
        (study({"total": {"run": ["sh", "solver.sh"]}}), "no input among its placeholders"),
        (study({"total": {"run": ["sh", "solver.sh", "deck.inp"]}}), "list it under `templates`"),
        (study({"total": PROGRAM | {"tallies": ["gap"]}}), "choose it with `tally`"),
        (study({"totl": PROGRAM}), "did you mean 'total'"),
        (study(inputs={"a": NORMAL | {"sigma": 1e-9}, "b": NORMAL}), "give it more digits"),
        (study(keys={"on_failure": "event"}), "event: is missing"),
        (
            {"model": "sample", "params": {"distribution": NORMAL}, "on_failure": "event"},
            "needs `model: propagate`",
        ),
        ({"model": "command", "params": PROGRAM | {"a": NORMAL}}, "propagate.*`uncertain`"),
    ],
)
def test_mistakes_are_named(experiment, message, runs):
    with pytest.raises(mcpipe.McpipeError, match=message):
        mcpipe.estimate(experiment, seed=1)


def test_check_shows_the_deck_at_the_medians(project, runs):
    promised(project, study(inputs={"a": NORMAL | {"mean": 7}, "b": NORMAL}))
    assert "A    7.000000000" in project.say("check", "s.yaml", "--deck")


@pytest.fixture
def stand_in(monkeypatch):
    """Plays the program's part in this process, for studies of many thousands of runs."""
    made = []

    def fill(self, out, known, histories):
        made.append(len(histories))
        total = known["x"].max(axis=0) if "x" in known else known["a"] + 2 * known["b"]
        out["total"][histories] = (total + (total > 1))[
            histories
        ]  # a step, for the probes to chase
        return iter(())

    monkeypatch.setattr(SolverProgram, "fill", fill)
    return made


@pytest.mark.parametrize(
    "keys",
    [
        {"size": 2000},
        {"method": "sobol", "size": 16, "keys": {"probes": 2048}},
        {"method": "latin_hypercube", "size": 1000},
        {"method": "antithetic", "sensitivity": ["total"], "keys": {"probes": 5000}},
        {"method": "stratified", "controls": {"total": {"output": "rough", "mean": 0}}},
    ],
)
def test_no_method_runs_the_program_more_often_than_check_says(project, runs, stand_in, keys):
    experiment = study({"total": PROGRAM} | ({"rough": "a"} if "controls" in keys else {}), **keys)
    most = promised(project, experiment)
    mcpipe.estimate(experiment, seed=1)
    assert most / 3 < sum(stand_in) <= most


def test_rare_event_training_stops_at_the_runs_that_were_promised(project, stand_in, agrees):
    params = {"inputs": {"x": NORMAL}, "sizes": {"x": 30}, "method": "rare_event", "pilot": 64}
    params["outputs"] = {"total": {"run": ["echo", "{x}"]}}
    params["event"] = {"output": "total", "above": 5.5}
    experiment = {"model": "propagate", "params": params, "histories_per_batch": 500}
    most = promised(project, experiment)
    assert mcpipe.estimate(experiment, seed=1).probability_verdict_code == "training_cut_short"
    assert 0.9 * most < sum(stand_in) <= most
    found = mcpipe.estimate(experiment | {"params": params | {"pilot": 1024}}, seed=1)
    assert found.probability_verdict_code == ""
    agrees(found, "probability", 30 * stats.norm.sf(4.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "tally", "truth"),
    [
        ({"sensitivity": ["total"]}, "total_first_order", np.array([0.2, 0.8])),
        ({"controls": {"total": {"output": "rough", "mean": 0}}}, "total", 0),
        (
            {"method": "rare_event", "event": {"output": "total", "above": 7}, "size": 40},
            "probability",
            stats.norm.sf(7 / 5**0.5),
        ),
    ],
)
def test_a_real_program_serves_indices_controls_and_rare_events(project, runs, keys, tally, truth):
    outputs = {"total": PROGRAM} | ({"rough": "a + 1.5 * b"} if "controls" in keys else {})
    experiment = study(outputs, pilot=64, **keys)
    most = promised(project, experiment)
    found = mcpipe.estimate(experiment, seed=1)
    assert most / 3 < runs() <= most
    assert (abs(found[tally] - truth) < 4 * found[f"{tally}_std_error"]).all()
    assert (found[f"{tally}_std_error"] < 0.15 * (np.max(truth) or 0.5)).all()


@pytest.mark.slow
def test_the_pipeline_keeps_failed_runs_and_tracks_the_deck(project, runs):
    experiment = study(limit=3, keys={"on_failure": "event"}, event={"output": "total", "above": 2})
    most = promised(project, experiment)
    project.edit("s.yaml", '"seed": 1', '"seed": 1, "figures": {"formats": []}')
    project.call("run", "s.yaml", "-c", 2)
    assert 0 < runs() <= most
    kept = list(project.path.glob("results/s/failed/e/*/0*/stdout"))
    assert kept and all(path.read_text() == "diverged\n" for path in kept)
    project.call("run", "s.yaml")
    assert runs() == 0
    project.edit("deck.inp", "LIMIT {limit}", "LIMIT {limit} ")
    project.call("run", "s.yaml")
    assert runs() > 80
