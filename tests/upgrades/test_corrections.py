"""Each correction touches the cases whose stored batches were wrong, and spares their like."""

import numpy as np
import pytest
import xarray as xr

from mcpipe.study.study import Study

pytestmark = pytest.mark.usefixtures("project")


def corrections(model, params):
    study = {"study": "s", "seed": 1, "experiments": {"e": {"model": model, "params": params}}}
    return list(Study(study).experiments[0].cases[0].corrections)


def transport(tally=None, material="H2O", bodies=(), **source):
    world = {"name": "w", "shape": "box", "material": "m"} | dict.fromkeys("xyz", [-1, 1])
    params = {"physics": "photon", "materials": {"m": {"formula": material, "density": 1}}}
    params |= {"geometry": [world, *bodies], "source": {"energy": 1} | source}
    return corrections("transport", params | {"tallies": {"t": tally or {"score": "escape"}}})


@pytest.mark.parametrize(
    ("kind", "text", "touched"),
    [
        ("discrete", "E (keV),n\n20,1\n", True),
        ("discrete", "E (MeV),n\n2,1\n", False),
        ("discrete", "yield,energy\n1,2\n", True),
        ("histogram", "low,high,density\n1,2,1\n2,4,1\n", True),
        ("histogram", "low,high,density\n1,2,1\n2,3,1\n", False),
        ("histogram", "low,high,counts\n1,2,1\n2,4,1\n", False),
        ("table", "E,density\n1,1\n2,1\n4,1\n", False),
    ],
)
def test_spectra(project, kind, text, touched):
    project.write("t.csv", text)
    assert transport(energy={"kind": kind, "file": "t.csv"}) == ["table-units"] * touched


@pytest.mark.parametrize(
    ("heading", "touched"), [("E (keV),H", False), ("# E (keV),H", True), ("E,H (pSv)", True)]
)
def test_responses(project, heading, touched):
    project.write("r.csv", f"{heading}\n1,1\n2000,2\n")
    tally = {"score": "fluence", "response": {"file": "r.csv", "units": "Sv"}}
    assert transport(tally) == ["table-units"] * touched


@pytest.mark.parametrize(
    ("material", "energy", "touched"),
    [("Mo", 0.023, True), ("Mo", 0.015, False), ("Mo", 1, False), ("Pb", 0.1, False)],
)
def test_cross_sections(material, energy, touched):
    assert transport(None, material, energy=energy) == ["cross-sections-above-edges"] * touched


TENTHS = {"from": 0, "to": 0.5, "count": 5}


@pytest.mark.parametrize(
    ("tally", "touched"),
    [
        ({"score": "escape", "energy_bins": TENTHS}, True),
        ({"score": "escape", "energy_bins": [0, 0.3, 0.5]}, False),
        ({"score": "pulse_height", "body": "w", "threshold": 0.3}, True),
        ({"score": "pulse_height", "body": "w", "threshold": 0.3, "noise": 0.01}, False),
    ],
)
def test_lines_on_edges(tally, touched):
    assert transport(tally, energy=0.3) == ["values-on-edges"] * touched
    assert transport(tally, energy=0.35) == []


@pytest.mark.slow
def test_meshes():
    def hole(x):
        return [{"name": "h", "shape": "slab", "x": x, "material": "void"}]

    dose = {"score": "dose", "mesh": dict.fromkeys("xyz", 2)}
    assert transport(dose, bodies=hole([0.5, 1])) == ["dose-by-mass"]
    assert transport(dose, bodies=hole([0, 1])) == []
    along = {"score": "fluence", "mesh": {"x": TENTHS}}
    assert transport(along, position=[0.3, 0, 0], direction=[0, 0, 1]) == ["values-on-edges"]
    assert transport(along, position=[0.35, 0, 0], direction=[0, 0, 1]) == []
    image = {"score": "escape", "mesh": {"x": 4, "y": 4}}
    assert transport(image) == ["values-on-edges"]
    assert transport(image | {"face": "z_max"}) == []


@pytest.mark.parametrize(("z", "touched"), [([0, 2, 1], True), ([2, 1, 0], False)])
def test_voxels(z, touched):
    xr.Dataset({"m": (("x", "y", "z"), np.zeros((1, 1, 3), int))}, {"z": z}).to_netcdf("v.nc")
    body = {"name": "v", "shape": "voxels", "file": "v.nc", "materials": ["m"]}
    found = transport(bodies=[body | dict.fromkeys("xyz", [0, 1])])
    assert found == ["voxel-order"] * touched


@pytest.mark.parametrize(
    ("deck", "more", "names"),
    [
        ('<filter id="1" type="mesh" rotation="0 0 90">', {}, ["program-scorers"]),
        ('<cell id="1" rotation="0 0 90"/>', {}, []),
        ("USRTRACK  1.0  ENERGY  -48.", {}, ["program-scorers"]),
        ("USRTRACK  1.0  PROTON  -48.", {}, []),
        ("    Diff1 0.1 100 10", {}, ["program-scorers"]),
        ("RANDOMIZ 1.0", {}, ["fluka-seeds"]),
        ("RANDOMIZ 1.0", {"seed_bits": 29}, []),
    ],
)
def test_programs(project, deck, more, names):
    project.write("deck", f"{{seed}}\n{deck}\n")
    assert corrections("command", {"run": ["true"], "templates": "deck"} | more) == names


def test_the_other_models():
    def sample(values):
        given = {"kind": "discrete", "values": values}
        return corrections("sample", {"distribution": given, "bins": TENTHS})

    def propagate(formula):
        params = {"inputs": {"x": "uniform"}, "outputs": {"y": formula}, "bins": {"y": TENTHS}}
        return corrections("propagate", params)

    def events(momentum, **detector):
        params = {"parent": {"mass": 2, "momentum": momentum}, "daughters": [0, 0]}
        return corrections("events", params | {"detector": detector})

    assert sample([0.1, 0.3]) == propagate("floor(5 * x) / 10") == ["values-on-edges"]
    assert events(0, threshold=1) == ["values-on-edges"]
    assert events(1e9) == ["boosted-masses"]
    assert sample([0.15, 0.35]) == propagate("x^2") == events(1e3, threshold=1) == []
