"""A tally in the formats of other programs: VTK for ParaView, NRRD for 3D Slicer, and CSV."""

import gzip
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from mcpipe.analysis.catalogue import EXPERIMENT, TALLY, catalogue_of
from mcpipe.analysis.query import Query
from mcpipe.analysis.tidy import cells_along, tidy
from mcpipe.errors import StudyError, shown
from mcpipe.storage.files import write_bytes, write_text
from mcpipe.storage.summary import csv_text
from mcpipe.tables import units

_SUFFIXES = (".vtk", ".nrrd", ".csv")
_SECTORS = 48  # of the rings of a mesh in r


def export(
    dataset: xr.Dataset, tally: str, path: Path, select: Mapping[str, list[Any]]
) -> list[Path]:
    """Write a tally in the format that the path's suffix names. Return the files written."""
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise StudyError(f"{shown(path.name)} must end in one of {', '.join(_SUFFIXES)}")
    query = Query.of({dataset.attrs["title"]: catalogue_of(dataset)}, [tally], select)
    if suffix == ".csv":
        frame = tidy(query).drop(columns=[EXPERIMENT, TALLY, "reference", "nominal"])
        write_text(path, csv_text([frame.columns, *frame.itertuples(index=False, name=None)]))
        return [path]
    mesh = _Mesh.of(query, tally)
    files = {path: _vtk(mesh)} if suffix == ".vtk" else _nrrd(mesh, path)
    for each, content in files.items():
        write_bytes(each, content)
    return list(files)


@dataclass(frozen=True)
class _Mesh:
    tally: str
    units: str
    sides: list[str]  # x, y and z; or for rings, r, the angle, and the axis
    edges: list[np.ndarray]
    length_unit: str
    fields: dict[str, np.ndarray]  # by suffix of the tally's name, with the first side first

    @classmethod
    def of(cls, query: Query, tally: str) -> Self:
        (entry,) = query.entries.values()
        spatial = _in_space(query, tally)
        if others := [name for name in query.varying if name not in spatial.values()]:
            options = " ".join(f"--select {query.example([name], '=')}" for name in others)
            raise StudyError(
                f"'{tally}' has a mesh for each {' and '.join(others)}; choose one with {options}"
            )
        frame = tidy(query)
        sides = ["x", "y", "z"]
        if "r" in spatial:
            sides = ["r", "angle", next((side for side in "xyz" if side in spatial), "z")]
        found = {side: cells_along(frame, spatial[side]) for side in spatial}
        # An axis that the mesh sums over gets one cell, as thick as the finest of the others.
        half = min(np.diff(edges).min() for edges, _ in found.values()) / 2
        lacking = np.array([-half, half]), np.zeros(len(frame), int)
        edges, cells = zip(*(found.get(side, lacking) for side in sides), strict=True)
        with np.errstate(all="ignore"):
            relative = np.nan_to_num(frame["std_error"] / frame["value"].abs(), posinf=0)
        columns = {"": frame["value"], "_std_error": frame["std_error"], "_rel_error": relative}
        fields = {}
        for name, column in (columns | {"_reliable": frame["reliable"]}).items():
            fields[name] = np.full([len(each) - 1 for each in edges], np.nan)
            fields[name][cells] = column
        length_unit = query.dimensions[next(iter(spatial.values()))].units
        return cls(tally, entry.units, sides, list(edges), length_unit, fields)


def _in_space(query: Query, tally: str) -> dict[str, str]:
    """Map x, y, z or r to the tally's axes. Axes with other names become x, y and z in order."""
    axes = [name for name, each in query.dimensions.items() if each.is_axis and each.is_numeric]
    named = {name: name for name in axes if name in ("x", "y", "z", "r")}
    free = [name for name in axes if name in query.varying]
    if "radius" in axes or "phi" in axes or not (named or 1 < len(free) < 4):
        raise StudyError(f"'{tally}' is not a mesh along x, y, z or r; export it as .csv")
    return named or dict(zip("xyz", free, strict=False))


def _vtk(mesh: _Mesh) -> bytes:
    """Encode a mesh in VTK's legacy big-endian format, which every version of ParaView reads."""

    def block(heading: str, values: np.ndarray) -> bytes:
        return f"{heading}\n".encode() + values.astype(">f8").tobytes(order="F") + b"\n"

    name = re.sub(r"[^A-Za-z0-9_.-]", "_", mesh.tally)
    about = _ascii(f"{mesh.tally} in {mesh.units}, from mcpipe; lengths in {mesh.length_unit}")
    edges, fields = mesh.edges, mesh.fields
    if mesh.sides[0] == "r":
        edges = [edges[0], np.linspace(0, 2 * np.pi, _SECTORS + 1), edges[2]]
        fields = {key: np.repeat(values, _SECTORS, axis=1) for key, values in fields.items()}
        r, angle, along = np.meshgrid(*edges, indexing="ij")
        turn = "zxy".index(mesh.sides[2])  # puts the rings' axis where the study has it
        points = np.roll([r * np.cos(angle), r * np.sin(angle), along], turn, axis=0)
        kind, blocks = "STRUCTURED_GRID", [block(f"POINTS {r.size} double", points)]
    else:
        kind = "RECTILINEAR_GRID"
        sides = zip("XYZ", edges, strict=True)
        blocks = [block(f"{side}_COORDINATES {len(at)} double", at) for side, at in sides]
    sizes = " ".join(str(len(each)) for each in edges)
    head = (
        f"# vtk DataFile Version 3.0\n{about[:250]}\nBINARY\nDATASET {kind}\nDIMENSIONS {sizes}\n"
    )
    count = fields[""].size
    blocks.append(f"CELL_DATA {count}\n".encode())
    blocks.append(block(f"SCALARS {name} double 1\nLOOKUP_TABLE default", fields[""]))
    blocks.append(f"FIELD errors {len(fields) - 1}\n".encode())  # a reader may skip more SCALARS
    blocks += [block(f"{name}{key} 1 {count} double", each) for key, each in fields.items() if key]
    return head.encode() + b"".join(blocks)


def _nrrd(mesh: _Mesh, path: Path) -> dict[Path, bytes]:
    """A file for the values and one for their errors, since a volume holds one number a voxel."""
    steps = [np.diff(edges) for edges in mesh.edges]
    if mesh.sides[0] == "r" or any(np.ptp(step) > 1e-6 * step[0] for step in steps):
        raise StudyError(
            "NRRD needs a Cartesian mesh with evenly spaced bins; export this mesh as .vtk"
        )
    to_mm = units.factor(mesh.length_unit, "mm") or 1  # 3D Slicer takes every length as mm
    spacing = np.diag([step.mean() * to_mm for step in steps])
    origin = [(edges[0] + edges[1]) / 2 * to_mm for edges in mesh.edges]

    def vector(numbers: Any) -> str:
        return f"({','.join(f'{number:.15g}' for number in numbers)})"

    files = {}
    for suffix in ("", "_std_error"):
        values = mesh.fields[suffix]
        lines = [
            "NRRD0004",
            "type: double",
            "dimension: 3",
            "space: left-posterior-superior",
            f"sizes: {' '.join(map(str, values.shape))}",
            f"space directions: {' '.join(map(vector, spacing))}",
            f"space origin: {vector(origin)}",
            'space units: "mm" "mm" "mm"',
            "kinds: domain domain domain",
            "endian: little",
            "encoding: gzip",
            f"content: {_ascii(mesh.tally + suffix)}",
            f"units:={_ascii(mesh.units)}",
        ]
        data = gzip.compress(values.astype("<f8").tobytes(order="F"), 1, mtime=0)
        files[path.with_stem(path.stem + suffix)] = "\n".join([*lines, "", ""]).encode() + data
    return files


def _ascii(text: str) -> str:
    return re.sub(r"[^ -~]", "?", text.replace("µ", "u").replace("μ", "u"))
