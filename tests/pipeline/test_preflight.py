"""What `check` foresees."""

import re
import shutil

import pytest

import mcpipe

pytestmark = pytest.mark.slow

# Its clock is a sum, so that the trial's times are exact and cost nothing.
MODEL = """
    import numpy as np
    from mcpipe.models.function import FunctionModel

    spent = [0.0]
    FunctionModel.clock = lambda self: spent[0]

    def simulate(rng, n, first=0.0, call=0.0, row=0.0, bins=1):
        spent[0] += (0 if spent[0] else first) + call + row * n
        return {"x": rng.random((n, bins))}

    def chain(rng, n, state, row):
        return simulate(rng, n, row=row), 0

    def coarse(rng, n, state, row):
        return chain(rng, n, state, row)

    coarse.block_size = 200_000

    def forgetful(rng, n, state):
        global position
        position = (0 if state is None else position) + rng.normal()
        return {"x": simulate(rng, n, row=1e-3)["x"] + position}, 0
"""


def check(project, experiment, status=0):
    project.write("model.py", MODEL)
    defaults = "{model: 'model.py:simulate', batches: 10}"
    project.write("config.yaml", f"seed: 1\ndefaults: {defaults}\nexperiments: {experiment}")
    return project.call("check", status=status)


def test_costs_leave_out_compilation_and_time_limits_get_their_remedies(project):
    long = "histories_per_batch: 3e5, params: {row: 0.001}, resources: {time: 2min}"
    chain = f"correlated: true, burn_in: 3e5, {long}"
    shown = check(
        project,
        f"""
        compiled: {{params: {{first: 9, row: 1e-4}}, correlated: true, burn_in: 3000,
                    histories_per_batch: 1e4}}
        calls: {{params: {{call: 0.5}}, correlated: true}}
        plain: {{{long}}}
        chain: {{{chain}}}
        resumable: {{{chain}, resumable: true, model: 'model.py:chain'}}
        coarse: {{{chain}, resumable: true, model: 'model.py:coarse'}}
        forgetful: {{correlated: true, resumable: true, model: 'model.py:forgetful'}}
        """.replace("\n        ", "\n  "),
    ).stdout
    assert re.search(r"compiled .* 13\.0 s\n", shown) and re.search(r"calls .* 5\.0 s\n", shown)
    warnings = dict(re.findall(r"warning: (\w+): (.*)", shown))
    assert warnings.keys() == {"plain", "chain", "coarse", "forgetful"}
    assert "5.0 min" in warnings["plain"] and "`histories_per_batch` to 40,000" in warnings["plain"]
    assert "10.0 min" in warnings["chain"] and "`resumable: true`" in warnings["chain"]
    assert "`block_size`" in warnings["coarse"] and "outside its state" in warnings["forgetful"]


def test_keep_past_its_limit_is_refused_before_any_job(project):
    experiment = "{wide: {params: {bins: 500}, histories_per_batch: 1e5, keep: all}}"
    assert "lower `keep` to 40,000" in check(project, experiment, status=2).stderr


def test_the_disk_space_is_about_that_of_the_run_and_too_little_is_a_warning(project, monkeypatch):
    project.write("model.py", "def simulate(rng, n):\n    return {'x': rng.random((n, 20))}")
    project.write(
        "config.yaml",
        """
        seed: 1
        figures: {formats: []}
        experiments:
          e: {model: model.py:simulate, histories_per_batch: 1e4, keep: 5e4,
              summaries: {x: {quantiles: [0.5]}}}
        """,
    )
    usage = shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=10**6))
    shown = project.say("check")
    assert "has only 1 MB free" in shown
    mcpipe.run(quiet=True)
    used = sum((project.path / name).stat().st_size for name in project.files())
    assert float(re.search(r"about ([\d.]+) MB", shown)[1]) == pytest.approx(used / 1e6, rel=0.2)
