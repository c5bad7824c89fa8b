"""A program that writes several files, or that is run as a Python module."""

import sys

import pytest

from mcpipe import SimulationError
from mcpipe.study.cases import resolve_experiment
from tests.helpers import simulate


def run_script(script):
    params = {"run": ["sh", "-c", script, "{seed}"], "output": "*.txt"}
    return simulate("command", params, batches=3)


def test_the_tallies_of_all_the_files_of_a_run_are_read(project):
    found = run_script("echo dose,$0 > a.txt; echo flux,-$0 > b.txt")
    assert found.dose_std_error > 0
    assert (found.flux_batch_mean == -found.dose_batch_mean).all()


def test_a_tally_in_two_files_of_a_run_is_refused(project):
    with pytest.raises(SimulationError, match="'dose' occurs twice"):
        run_script("echo dose,$0 > a.txt; echo dose,1 > b.txt")


@pytest.mark.parametrize("edited", ["tool/__main__.py", "tool/physics.py"])
def test_an_edit_to_a_package_that_is_run_as_a_module_is_noticed(project, edited):
    def fingerprint():
        params = {"run": [sys.executable, "-m", "tool", "{seed}"]}
        params["env"] = {"PYTHONPATH": str(project.path)}
        given = {"model": "command", "params": params}
        return resolve_experiment("e", given, 1, project.path).cases[0].fingerprint

    project.write("tool/__init__.py", "")
    project.write("tool/__main__.py", "from . import physics")
    project.write("tool/physics.py", "")
    before = fingerprint()
    project.write("tool/unused.py", "x = 1")
    assert fingerprint() == before
    project.write(edited, "x = 1")
    assert fingerprint() != before
