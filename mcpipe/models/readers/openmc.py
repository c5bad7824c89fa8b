"""OpenMC's statepoints.

A tally's `results` hold the sum over its realisations, each of which OpenMC has already divided by
its particles and multiplied by the source's strength (`Tally::accumulate` in its source).
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mcpipe.models.readers.content import Content, OutputQuantity
from mcpipe.models.readers.review import DRIFT
from mcpipe.provenance.digests import digest
from mcpipe.statistics.chains import early_excess
from mcpipe.statistics.tally import Axis, Tally

_IN_EV = (
    *("heating", "heating-local", "kappa-fission", "damage-energy"),
    *("fission-q-prompt", "fission-q-recoverable"),
)
_SCORE_UNITS = {
    "flux": "cm",
    "inverse-velocity": "s",
    "decay-rate": "s-1",
    **dict.fromkeys(_IN_EV, "eV"),
}
_EDGE_UNITS = {
    "time": "s",
    **dict.fromkeys(("energy", "energyout"), "eV"),
    **dict.fromkeys(("polar", "azimuthal"), "rad"),
    **dict.fromkeys(("mu", "musurface", "weight"), "1"),
}
_GRIDS = {
    "rectilinear": ("x", "y", "z"),
    "cylindrical": ("r", "phi", "z"),
    "spherical": ("r", "theta", "phi"),
}
_MESH_FILTERS = ("mesh", "meshborn", "meshsurface")
_LEAKAGE_IS = "leakage per source particle, not multiplied by the source's strength"
_LEAKAGE = 3  # its row in `global_tallies`


def is_statepoint(path: Path) -> bool:
    try:
        with h5py.File(path, locking=False) as file:
            return file.attrs.get("filetype") == b"statepoint"
    except OSError:
        return False


def read_statepoint(path: Path) -> Content:
    try:
        with h5py.File(path, locking=False) as file:
            if file.attrs.get("filetype") != b"statepoint":
                raise ValueError("it is not an OpenMC statepoint")
            return _content(file)
    except (OSError, KeyError) as error:
        raise ValueError(f"it is truncated, or is not an OpenMC statepoint ({error})") from None


def _content(file: h5py.File) -> Content:
    critical = _text(file["run_mode"]) == "eigenvalue"
    inactive = int(file["n_inactive"][()]) if critical else 0
    per_batch = int(file["generations_per_batch"][()]) if critical else 1
    active = int(file["current_batch"][()]) - inactive
    # Random ray has inactive batches with a fixed source too, and does not record them.
    active = min(active, int(file["n_realizations"][()]))
    if active < 1:
        raise ValueError("it was written before the first active batch")
    quantities: list[OutputQuantity] = []
    if file.attrs["tallies_present"]:
        for number in file["tallies"].attrs.get("ids", ()):
            group = file[f"tallies/tally {number}"]
            if not group.attrs.get("internal"):
                quantities += _scores(file, group, number)
    leakage = file["global_tallies"][_LEAKAGE, 1] / file["n_realizations"][()]
    own = [
        replace(
            OutputQuantity.plain("leakage", leakage), tally=Tally(_LEAKAGE_IS, independent=False)
        )
    ]
    if critical:
        own = [*_eigenvalue_quantities(file, inactive * per_batch), *own]
    taken = {quantity.name for quantity in quantities}
    quantities += [quantity for quantity in own if quantity.name not in taken]
    seconds = float(file["runtime/simulation"][()]) if "runtime/simulation" in file else 0.0
    histories = int(file["n_particles"][()]) * active * per_batch
    seed = int(file["seed"][()])
    content = Content(quantities, histories, seconds, run=f"the seed {seed}")
    content.streams = tuple(range(seed, seed + _streams(file)))
    modes = {"the run mode": "run_mode", "the energy mode": "energy_mode"}
    content.setup = {what: _text(file[key]) for what, key in modes.items() if key in file} | {
        "photon transport": "on" if file.attrs.get("photon_transport") else "off"
    }
    return content


def _streams(file: h5py.File) -> int:
    """Return the number of OpenMC's random streams. It seeds stream i with seed + i."""
    return 4 if tuple(file.attrs.get("openmc_version", (0, 14))) >= (0, 14) else 6


def _eigenvalue_quantities(file: h5py.File, inactive: int) -> Iterator[OutputQuantity]:
    k = file["k_generation"][inactive:]
    combined = file["k_combined"][0]
    yield OutputQuantity.plain("k_eff", combined if math.isfinite(combined) else k.mean())
    entropy = file["entropy"][inactive:] if "entropy" in file else np.zeros(len(k))
    drift = OutputQuantity.plain(DRIFT, early_excess(np.array([k, entropy])))
    yield replace(drift, tally=replace(drift.tally, internal=True))


def _scores(file: h5py.File, group: h5py.Group, number: int) -> Iterator[OutputQuantity]:
    title = _text(group["name"]) if "name" in group else ""
    title = re.sub(r"[/\\]", "_", title).strip(" ._") or f"tally_{number}"
    scores = [score.decode().strip() for score in group["score_bins"][()]]
    numbers = group["filters"][()] if group["n_filters"][()] else ()
    filters = [file[f"tallies/filters/filter {i}"] for i in numbers]
    kinds = {_text(each["type"]) for each in filters}
    setup, rotated = _setup(file, filters), list(map(_note_on_rotated_mesh, filters))
    axes: list[Axis] = []  # the slowest first
    order: list[int] = []
    for each in filters:
        own, mesh_axes = _axes(file, each)
        places = list(range(len(axes), len(axes) + len(own)))
        order += places[:mesh_axes][::-1] + places[mesh_axes:]
        prefix = "born_" if _text(each["type"]) == "meshborn" else ""
        for axis in own:
            name = prefix + axis.name
            if any(other.name == name for other in axes):
                name += f"_{len(axes)}"
            axes.append(replace(axis, name=name))
    nuclides = [name.decode().strip() for name in group["nuclides"][()]]
    axes.append(Axis("nuclide", 1) if nuclides == ["total"] else Axis.points("nuclide", nuclides))
    order.append(len(order))
    realisations = int(group["n_realizations"][()])
    sums = group["results"][:, :, 0].reshape(*(axis.size for axis in axes), len(scores))
    for i, score in enumerate(scores):
        name = f"{title}_{score}" if len(scores) > 1 else title
        if not realisations:
            yield OutputQuantity.refused(name, "has no realisations", str(number))
            continue
        units = _SCORE_UNITS.get(score, "1")
        if score == "flux" and kinds & {"surface", "meshsurface"}:
            units = "1"
        if "energyfunction" in kinds or "derivative" in group:
            units = "unknown"
        elif not group.attrs.get("multiply_density", 1) and score != "flux":
            units = "b cm" if units == "1" else f"{units} b cm"
        means = sums[..., i].transpose(order) / realisations
        found = OutputQuantity.on_axes(name, means, [axes[k] for k in order], units, str(number))
        notes = "; it ".join(filter(None, [found.note, *rotated]))
        yield replace(found, tally=_described(found.tally, title, score), note=notes).recorded(
            setup
        )


def _setup(file: h5py.File, filters: list[h5py.Group]) -> dict[str, str]:
    """Return the filters' settings, which must be the same in all runs that are merged."""
    setup = {"list of filters": ", ".join(_text(each["type"]) for each in filters) or "empty"}
    for i, each in enumerate(filters, start=1):
        kind = _text(each["type"])
        data = {key: item for key, item in each.items() if key not in ("type", "n_bins")}
        if kind in _MESH_FILTERS:
            del data["bins"]  # the mesh's number, which says nothing of its place
            mesh = _mesh_of(file, each)
            data |= {key: mesh[key] for key in ("origin", "vertices") if key in mesh}
        for key, item in data.items():
            if isinstance(item, h5py.Dataset):
                setup[f"{key} of filter {i} ({kind})"] = _as_text(item[()])
    return setup


def _as_text(values: Any) -> str:
    """Return a short text that identifies the values. A long list is replaced by its digest."""
    flat = np.ravel(values)
    if flat.dtype.kind == "f":
        words = [f"{value:.12g}" for value in np.where(abs(flat) < 1e-15, 0, flat)]
    else:
        words = [str(_plain(value)) for value in flat]
    return ", ".join(words) if len(words) <= 12 else f"{len(words):,} values, {digest(words)[:8]}"


def _mesh_of(file: h5py.File, mesh_filter: h5py.Group) -> h5py.Group:
    return file[f"tallies/meshes/mesh {np.ravel(mesh_filter['bins'][()])[0]}"]


def _rotation(mesh_filter: h5py.Group) -> np.ndarray | None:
    """The matrix that takes a position, less the translation, to the mesh's own coordinates."""
    if "rotation" not in mesh_filter:
        return None
    matrix = mesh_filter["rotation"][:9].reshape(3, 3)
    return None if np.allclose(matrix, np.eye(3), rtol=0, atol=1e-12) else matrix


def _note_on_rotated_mesh(mesh_filter: h5py.Group) -> str:
    if (matrix := _rotation(mesh_filter)) is None:
        return ""
    shift = mesh_filter["translation"][()] if "translation" in mesh_filter else np.zeros(3)
    x, y, z, origin = (f"({_as_text(np.round(row, 6))})" for row in (*matrix, shift))
    return (
        f"lies on a rotated mesh, and its axes are the mesh's own: mesh_x, mesh_y and mesh_z point "
        f"along {x}, {y} and {z} from {origin} cm"
    )


def _described(tally: Tally, title: str, score: str) -> Tally:
    return replace(tally, long_name=title if score == title else f"{title}: {score}")


def _axes(file: h5py.File, group: h5py.Group) -> tuple[list[Axis], int]:
    """Return a filter's axes, slowest-varying first, and how many of the first are a mesh's."""
    kind, size = _text(group["type"]), int(group["n_bins"][()])
    bins = np.asarray(group["bins"][()] if "bins" in group else ())
    if kind in _MESH_FILTERS:
        axes = _mesh_axes(_mesh_of(file, group), group)[::-1]
        if axes and kind == "meshsurface":
            sides = [
                f"{axis.name}_{end} {way}"
                for axis in axes[::-1]
                for end in ("min", "max")
                for way in ("out", "in")
            ]
            return [*axes, Axis.points("crossing", sides)], len(axes)
        if axes:
            return axes, len(axes)
    elif kind in _EDGE_UNITS and np.shape(bins) == (size + 1,):
        return [Axis.bins(kind, bins, _EDGE_UNITS[kind])], 0
    elif np.shape(bins) == (size,):
        return [Axis.points(kind, [_plain(value) for value in bins])], 0
    elif np.shape(bins) == (size, 2):  # a cell and its instance, or an element and a material
        return [Axis.points(kind, [f"{a}:{b}" for a, b in bins])], 0
    return [Axis(kind, size)], 0


def _mesh_axes(mesh: h5py.Group, of_filter: h5py.Group) -> list[Axis]:
    """Return a mesh's axes, fastest-varying first. An unstructured mesh has none."""
    kind = _text(mesh["type"])
    if kind == "regular":
        ends = zip(mesh["lower_left"], mesh["upper_right"], mesh["dimension"], strict=True)
        grids = {
            name: np.linspace(a, b, n + 1) for name, (a, b, n) in zip("xyz", ends, strict=False)
        }
    else:
        grids = {name: mesh[f"{name}_grid"][()] for name in _GRIDS.get(kind, ())}
    rotated = _rotation(of_filter) is not None
    shift = mesh["origin"][()] if "origin" in mesh else np.zeros(3)
    if "translation" in of_filter and not rotated:
        shift = shift + of_filter["translation"][()]
    shifts, prefix = dict(zip("xyz", shift, strict=True)), "mesh_" if rotated else ""
    return [
        Axis.bins(
            prefix + name, edges + shifts.get(name, 0), "rad" if name in ("phi", "theta") else "cm"
        )
        for name, edges in grids.items()
    ]


def _plain(value: Any) -> Any:
    return value.decode().strip() if isinstance(value, bytes) else value.item()


def _text(dataset: h5py.Dataset) -> str:
    return dataset[()].decode(errors="replace").strip()
