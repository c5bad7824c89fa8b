"""Exported meshes, read back by meshio and pynrrd."""

import csv

import meshio
import nrrd
import numpy as np
import pytest

from mcpipe import StudyError, estimate
from mcpipe.storage.export import export

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def found():
    box = {"x": [-4, 4], "y": [-3, 6], "z": [0, 10]}
    params = {
        "physics": "photon",
        "materials": {"water": {"nist": "Water, Liquid"}},
        "geometry": [{"name": "tank", "shape": "box", "material": "water"} | box],
        "source": {"position": [1, 2, 3], "energy": 1},
        "tallies": {
            "cube": {"score": "fluence", "mesh": {"x": 2, "y": 3, "z": 4}},
            "rings": {"score": "fluence", "mesh": {"r": {"edges": [0, 1, 3]}, "z": 4}},
        },
    }
    experiment = {"model": "transport", "params": params, "histories_per_batch": 500}
    return estimate(experiment | {"sweep": {"source.energy": [1, 2]}}, seed=1)


def exported(found, tally, path):
    return export(found, tally, path, {"source.energy": [2]})


def second_case(found, name):
    return found[name].isel({found[name].dims[0]: 1})


def cells_of(path):
    mesh = meshio.read(path)
    corners = mesh.points[mesh.cells_dict["hexahedron"]]
    return corners, {name: blocks[0].ravel() for name, blocks in mesh.cell_data.items()}


def test_each_vtk_cell_holds_the_bin_at_its_place(found, tmp_path):
    (path,) = exported(found, "cube", tmp_path / "cube.vtk")
    corners, fields = cells_of(path)
    assert len(corners) == 24
    for name in ("cube", "cube_std_error", "cube_rel_error"):
        stored = second_case(found, name)
        at = [stored.sel(dict(zip(stored.dims, c, strict=True))) for c in corners.mean(axis=1)]
        assert fields[name] == pytest.approx(np.array(at))


def test_a_mesh_in_r_becomes_rings(found, tmp_path):
    (path,) = exported(found, "rings", tmp_path / "rings.vtk")
    corners, fields = cells_of(path)
    r, z = np.hypot(*corners[..., :2].T).mean(axis=0), corners[..., 2].mean(axis=1)
    assert set(r.round(9)) == {0.5, 2}
    stored = second_case(found, "rings").values
    assert fields["rings"] == pytest.approx(stored[(r > 1).astype(int), (z // 2.5).astype(int)])


def test_nrrd_has_the_voxels_in_millimetres(found, tmp_path):
    paths = exported(found, "cube", tmp_path / "cube.nrrd")
    for path, name in zip(paths, ("cube", "cube_std_error"), strict=True):
        values, header = nrrd.read(str(path))
        assert np.array_equal(values, second_case(found, name))
        assert header["space origin"].tolist() == [-20, -15, 12.5]
        assert np.array_equal(header["space directions"], np.diag([40, 30, 25]))


def test_csv_has_every_bin_of_every_case(found, tmp_path):
    (path,) = export(found, "cube", tmp_path / "cube.csv", {})
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [float(row["value"]) for row in rows] == found.cube.values.ravel().tolist()


def test_what_a_format_cannot_hold_is_refused(found, tmp_path):
    with pytest.raises(StudyError, match="--select"):
        export(found, "cube", tmp_path / "cube.vtk", {})
    with pytest.raises(StudyError, match="Cartesian mesh with evenly spaced bins"):
        exported(found, "rings", tmp_path / "rings.nrrd")
    with pytest.raises(StudyError, match=r"\.vtk, \.nrrd, \.csv"):
        exported(found, "cube", tmp_path / "cube.stl")
    assert not list(tmp_path.iterdir())
