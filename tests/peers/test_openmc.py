"""The real OpenMC. `make test-peers` installs it, and runs these."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mcpipe
from validation import neutrons
from validation.real_geometry import pin_powers

pytestmark = pytest.mark.skipif("OPENMC_BIN" not in os.environ, reason="see `make test-peers`")


@pytest.fixture(autouse=True)
def openmc_on_the_path(monkeypatch):
    monkeypatch.setenv("PATH", os.environ["PATH"] + os.pathsep + os.environ["OPENMC_BIN"])


def test_the_example_meets_its_target_and_agrees_with_our_transport(project, agrees):
    project.call("init", "--template", "openmc")
    project.call("run")
    theirs, ours = (mcpipe.load("results/openmc", name) for name in ("theirs", "ours"))
    assert (theirs.target_stopped_on == "target").all()
    assert (theirs.leakage_rel_error <= 0.003).all()
    assert (theirs.batch_histories.sel(radius=5) > 0).sum() > 20
    assert (theirs.leakage_quality == "reliable").all()
    for tally in ("leakage", "path"):
        agrees(theirs, tally, ours[tally].values, ours[f"{tally}_std_error"].values)
    agrees(theirs.sel(radius=5), "leakage", 0.2908, 5e-5)
    assert theirs.path.units == "cm"
    np.testing.assert_allclose(theirs["map"].sum(["x", "y"]), theirs.path, rtol=1e-9)


def test_c5g7s_pin_powers_agree():
    found = pin_powers(runs=10, particles=1000, inactive=20, active=20)
    assert len(found["z"]) == 1056
    # Student's t gives 1.06. Neighbouring pins are correlated, which widens the range.
    assert 0.8 < np.mean(found["z"] ** 2) ** 0.5 < 1.4
    assert abs(found["z"]).max() < 6


def test_statepoints_are_read_as_openmc_reads_them(project):
    python = Path(os.environ["OPENMC_BIN"]) / "python"
    script = Path(__file__).with_name("make_statepoints.py")
    runs = json.loads(subprocess.run([python, script], check=True, capture_output=True).stdout)
    found = mcpipe.estimate({"model": "files", "params": {"pattern": "run*.h5"}}, seed=1)
    sizes = [run["histories"] for run in runs]
    assert found.batch_histories.values.tolist() == sizes

    def mean(name):
        return np.average([run[name] for run in runs], axis=0, weights=sizes).squeeze()

    (unnamed,) = (name for name in found if name.startswith("tally_") and name[-1].isdigit())
    box = np.stack([found["box_flux"], found["box_nu-fission"]], axis=-1)
    np.testing.assert_allclose(box, mean("box"), rtol=1e-12)
    np.testing.assert_allclose(found[unnamed], mean(""), rtol=1e-12)
    for name in ("k_eff", "leakage", "tubes", "shells", "moments"):
        np.testing.assert_allclose(found[name], mean(name), rtol=1e-12)
    for x, y, z, crossing, value in runs[0]["faces"]:
        first = found.faces_batch_mean[0, x - 1, y - 1, z - 1]
        assert first.sel(crossing=crossing.replace("-", "_")) == pytest.approx(value)
    assert found.box_flux.dims == ("x", "y", "z", "energy")
    assert found.x_bounds.values.tolist() == [[-5, -1], [-1, 3]]
    assert found.energy_bounds.values.tolist() == [[0, 1], [1, 2e7]]
    assert found.energy.units == "eV"
    assert found.tubes_z_bounds.values[0].tolist() == [-4, 1]
    assert found.cell.values.tolist() == [7, 3]
    assert np.isfinite(found.k_eff_fom)
    with pytest.raises(mcpipe.SimulationError, match="early100.h5 and run100.h5 have the seed 100"):
        mcpipe.estimate({"model": "files", "params": {"pattern": "*00.h5"}}, seed=1)


def test_a_source_that_has_not_settled_makes_k_doubtful(project):
    project.call("init", "--template", "openmc")
    python = Path(os.environ["OPENMC_BIN"]) / "python"
    subprocess.run(
        [python, Path(__file__).with_name("make_statepoints.py")], capture_output=True, check=True
    )
    project.edit("models/model.xml", "data/one_group.h5", "mgxs.h5")
    project.edit("models/model.xml", '"medium"', '"fuel"')
    project.edit("models/model.xml", "fixed source", "eigenvalue")
    project.edit("models/model.xml", "1</batches>", "{total}</batches><inactive>{idle}</inactive>")

    def run(idle):
        params = {"run": ["openmc"], "templates": "models/model.xml", "radius": 5}
        params |= {"inputs": "mgxs.h5", "format": "openmc", "idle": idle, "total": idle + 8}
        experiment = {"model": "command", "params": params, "histories_per_batch": 1000}
        return mcpipe.estimate(experiment, seed=1)

    assert "still drifts" in run(0).k_eff_verdict.item()
    settled = run(20)
    assert settled.k_eff_quality == "reliable"
    assert "8 times as many histories as `histories_per_batch`" in settled.case_notes.item()


@pytest.mark.usefixtures("real_library")
def test_neutrons_leak_from_uranium_as_in_openmc():
    found = neutrons.compared(neutrons.SPHERES["uranium"] | {"histories_per_batch": 2000})
    z = np.concatenate([neutrons.z_scores(rows) for rows in found.values()])
    assert len(z) > 20
    assert abs(z).max() < 4
