"""Reading bodies and their files, and the errors for mistakes in them."""

import numpy as np
import pytest
import xarray as xr

from mcpipe import StudyError, limits
from tests.transport.geometry.oracle import WORLD, body, build


def test_the_world_cannot_be_cut():
    with pytest.raises(StudyError, match="the world cannot be cut"):
        build(WORLD | {"cut": {"normal": [0, 0, 1]}})


def test_a_netcdf_phantom_is_read_by_the_names_and_the_order_of_its_axes(project):
    indices = np.random.default_rng(0).integers(3, size=(2, 3, 4))
    np.save("v.npy", indices)
    arrays = {"organ": (list("xyz"), indices), "density": (list("xyz"), indices + 0.5)}
    data = xr.Dataset(arrays, {"y": [0, 1, 2]}).isel(y=[2, 1, 0]).transpose("z", "y", "x")
    data.to_netcdf("v.nc")
    spec = WORLD | {"shape": "voxels", "materials": list("abc")}
    plain, named = (
        build(spec | {"file": "v.npy"}),
        build(spec | {"file": "v.nc", "densities": "v.nc"}),
    )
    assert (named.space.voxels == plain.space.voxels).all()
    assert (named.space.scales == ((indices + 0.5) / 2.0**indices).ravel()).all()


LATTICE = body("l", "lattice", x=[0, 2], y=[0, 2], cells={"P": [], "Q": []})
VOXELS = WORLD | {"shape": "voxels", "file": "v.npy", "materials": ["a", "b"]}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (LATTICE | {"map": "PQ\nP\nQQ"}, r"\[0\].map: row 2 has 1 letters, but others have 2"),
        (LATTICE | {"map": "PQ\nPx"}, "map: row 2, column 2 has the letter 'x'"),
        (LATTICE | {"map": "PQ\nPP\n\nQQ"}, "layer 2 has 1 rows"),
        (LATTICE | {"map": "PQ\n\nQQ"}, r"\[0\].z: a lattice needs two finite ends"),
        (LATTICE | {"map": ["P" * 1001] * 1000}, "1,001,000 cells, over the limit"),
        (LATTICE | {"map": "P", "cells": {"P": body("p", "sphere", "d", radius=1)}}, r"P\[0\].mat"),
        (VOXELS | {"file": "high.npy"}, r"file: high.npy: voxel \[1, 0, 1\] has 2, .* 0 to 1"),
        (VOXELS | {"file": "flat.npy"}, r"three dimensions.*\(2, 2\)"),
        (VOXELS | {"file": "huge.npy"}, "voxels, over the limit"),
        (VOXELS | {"file": "text.npy"}, "text.npy is not a whole .npy or netCDF file"),
        (VOXELS | {"densities": "ct.npy"}, r"densities: ct.npy: voxel \[0, 0, 0\] has -1000"),
        (body("c", "cone", radius=1, z=[0, "inf"]), "z: a cone needs two finite ends"),
        (body("c", "sphere", radius=[1, 2]), "radius: only a cone has two"),
    ],
)
def test_a_mistake_is_named_with_its_place(spec, message, project):
    np.save("v.npy", zeros := np.zeros((2, 2, 2), int))
    np.save("high.npy", 2 * (np.arange(8).reshape(2, 2, 2) == 5))
    np.save("flat.npy", zeros[0])
    np.save("ct.npy", zeros - 1000)
    np.lib.format.open_memmap("huge.npy", "w+", np.uint8, (limits.VOXELS + 1, 1, 1))
    project.write("text.npy", "0 1 1 0")
    with pytest.raises(StudyError, match=message):
        build(spec)


def test_lattices_nest_only_to_the_limit():
    spec = body("pin", "sphere", radius=1)
    for _ in range(limits.LATTICE_DEPTH):
        spec = LATTICE | {"map": "P", "cells": {"P": [spec]}, "x": [-2, 2], "y": [-2, 2]}
    assert build(spec).owner(np.zeros((3, 1))) == limits.LATTICE_DEPTH
    with pytest.raises(StudyError, match="limit of 10 nested lattices"):
        build(LATTICE | {"map": "P", "cells": {"P": [spec]}})
