"""The arrays of a body of voxels, from .npy or netCDF files."""

from typing import Any

import netCDF4
import numpy as np

from mcpipe.errors import StudyError, limits, within
from mcpipe.fields import FileName
from mcpipe.transport.geometry.bodies import Body
from mcpipe.transport.physics.substances import DENSEST

_EVEN = 0.02  # of a voxel's width, by which its centre may be off, as in rounded coordinates


def read_voxels(body: Body, in_grams: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """The indices of the materials, and the densities if it has any."""
    assert body.file and body.materials
    count = len(body.materials)
    with within("file"):
        indices = _read(body.file, "iub")
        wrong = ~((indices >= 0) & (indices < count))
        if indices.dtype.kind == "f":
            wrong |= indices != np.round(indices)
        _refuse(body.file, indices, wrong, f"`materials` has the indices 0 to {count - 1}")
    if not body.densities:
        return indices.astype(np.uint16), None
    with within("densities"):
        densities = _read(body.densities, "f")
        if densities.shape != indices.shape:
            raise StudyError(
                f"{body.densities.name} has the shape {densities.shape}, "
                f"but {body.file.name} has {indices.shape}"
            )
        most = DENSEST if in_grams else np.finfo(np.float32).max
        rule = f"a density is from 0 to {DENSEST} g/cm3" if in_grams else "a density is 0 or more"
        _refuse(body.densities, densities, ~((densities >= 0) & (densities <= most)), rule)
    return indices.astype(np.uint16), densities


def _refuse(file: FileName, values: np.ndarray, wrong: np.ndarray, rule: str) -> None:
    if count := int(np.count_nonzero(wrong)):
        place = np.unravel_index(np.argmax(wrong), wrong.shape)
        others = f" ({count:,} voxels are wrong)" if count > 1 else ""
        raise StudyError(
            f"{file.name}: voxel {list(map(int, place))} has {values[place]:g}, but {rule}{others}"
        )


def _read(file: FileName, kinds: str) -> np.ndarray:
    with file.path.open("rb") as stream:
        is_numpy = stream.read(6) == b"\x93NUMPY"
    try:
        if is_numpy:
            return np.ascontiguousarray(_checked(file, np.load(file.path, mmap_mode="r")))
        with netCDF4.Dataset(file.path) as dataset:
            return _read_variable(file, dataset, kinds)
    except StudyError:
        raise
    except (OSError, ValueError, EOFError) as error:
        cause = getattr(error, "strerror", None) or error
        raise StudyError(f"{file.name} is not a whole .npy or netCDF file: {cause}") from None


def _read_variable(file: FileName, dataset: netCDF4.Dataset, kinds: str) -> np.ndarray:
    """One file may hold both arrays: the indices as integers, and the densities as reals."""
    found = [variable for variable in dataset.variables.values() if variable.ndim == 3]
    if len(found) > 1:
        found = [v for v in found if np.dtype(v.dtype).kind in kinds] or found
    if len(found) != 1:
        names = ", ".join(variable.name for variable in found) or "none"
        raise StudyError(f"{file.name} must have one array of three dimensions, but has {names}")
    variable = _checked(file, found[0])
    variable.set_auto_mask(False)
    names_of = [name.lower() for name in variable.dimensions]
    order = np.argsort(names_of) if sorted(names_of) == list("xyz") else np.arange(3)
    values = variable[:]
    for k, name in enumerate(variable.dimensions):
        centres = coordinates_of(dataset, name)
        if centres is not None:
            _check_even_spacing(file, name, np.sort(centres))
            if (np.diff(centres) < 0).any():
                values = values.take(np.argsort(centres), axis=k)
    return np.ascontiguousarray(values.transpose(order))


def coordinates_of(dataset: netCDF4.Dataset, dimension: str) -> np.ndarray | None:
    along = dataset.variables.get(dimension)
    if along is None or along.ndim != 1 or np.dtype(along.dtype).kind not in "iuf":
        return None
    return np.ma.filled(along[:].astype(float), np.nan)


def _check_even_spacing(file: FileName, name: str, centres: np.ndarray) -> None:
    """Refuse unevenly spaced coordinates, since a body's voxels all have one size."""
    if len(centres) < 2:
        return
    steps, even = np.diff(centres), np.linspace(centres[0], centres[-1], len(centres))
    if not (steps.min() > 0 and abs(centres - even).max() <= _EVEN * steps.mean()):
        raise StudyError(
            f"{file.name}: the coordinates along {name} are unevenly spaced, with steps from "
            f"{steps.min():g} to {steps.max():g}, but a body's voxels all have one size. Resample "
            "the array, or give each run of equal slices a file and a body of its own"
        )


def _checked(file: FileName, array: Any) -> Any:
    """Check an array's shape, type and size before its values are read."""
    if array.ndim != 3 or not array.size or np.dtype(array.dtype).kind not in "iubf":
        raise StudyError(
            f"{file.name} must hold numbers in three dimensions, [x, y, z], "
            f"but holds {array.dtype} in the shape {array.shape}"
        )
    if array.size > limits.VOXELS:
        raise StudyError(
            f"{file.name} has {array.size:,} voxels, over the limit of {limits.VOXELS:,}"
        )
    return array
