"""A library of nuclear data: its index `cross_sections.xml`, and the files that this lists."""

import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from mcpipe.errors import StudyError, shown
from mcpipe.transport.neutrons.files import opened
from mcpipe.transport.neutrons.records import EV

VARIABLE = "OPENMC_CROSS_SECTIONS"
WHERE_FROM = "https://openmc.org/data"
BOLTZMANN = 8.617333262e-11  # MeV/K
NEUTRON_MASS = 1.00866491595  # u
_INDEX = "cross_sections.xml"
_GET_ONE = (
    f"Download a library in OpenMC's HDF5 format, such as ENDF/B-VIII.0, from {WHERE_FROM}. Then "
    f"give the path of its {_INDEX} as `library`, or set the variable {VARIABLE} to it"
)


class DataFile(NamedTuple):
    """The file of a nuclide, or of a thermal scattering table."""

    name: str
    path: Path
    stamp: tuple[int, ...]  # changes with the file, which invalidates cached results


class Contents(NamedTuple):
    """What can be read from a file without loading its tables."""

    temperatures: dict[str, float]  # in K, by their names in the file
    mass: float  # in u
    fissile: bool
    binds: tuple[str, ...]  # the nuclides to which a thermal table applies


@dataclass(frozen=True)
class Library:
    index: Path
    nuclides: dict[str, Path]
    thermal: dict[str, Path]

    def file(self, name: str) -> DataFile:
        path = self.nuclides.get(name) or self.thermal[name]
        if not path.is_file():
            raise StudyError(f"{self.index} lists {name}, but its file {path} is missing")
        return DataFile(name, path, _stamp(path))


def find_library(given: str | None, base: Path) -> Library:
    """Read the library's index. `given` is relative to `base`, and may name the index's folder."""
    if given and given != f"${VARIABLE}":
        path, origin = base / Path(given).expanduser(), f"{shown(given)}, relative to the study,"
    elif found := os.environ.get(VARIABLE):
        path, origin = Path(found).expanduser(), f"{VARIABLE} names {shown(found)}, which"
    else:
        raise StudyError(f"neutrons need nuclear data, and {VARIABLE} is not set. {_GET_ONE}")
    path = path / _INDEX if path.is_dir() else path
    if not path.is_file():
        raise StudyError(f"{origin} is not a library's index. {_GET_ONE}")
    return _read_index(path.absolute(), _stamp(path))


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=8)
def _read_index(path: Path, _stamp: tuple[int, ...]) -> Library:
    try:
        root = ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, OSError) as error:
        raise StudyError(f"{path.name} is not a library's index: {error}. {_GET_ONE}") from None
    folder = path.parent / (root.findtext("directory") or "").strip()
    found: dict[str, dict[str, Path]] = {"neutron": {}, "thermal": {}}
    for entry in root.iter("library"):
        for name in entry.get("materials", "").split():
            found.get(entry.get("type", ""), {}).setdefault(name, folder / entry.get("path", ""))
    if not found["neutron"]:
        raise StudyError(f"{path.name} lists no neutron data. {_GET_ONE}")
    return Library(path, found["neutron"], found["thermal"])


@lru_cache(maxsize=2048)
def contents(file: DataFile) -> Contents:
    with opened(file.path, file.name) as group:
        temperatures = {name: EV * kT[()] / BOLTZMANN for name, kT in group["kTs"].items()}
        fissile = any(f"reactions/reaction_{mt:03}" in group for mt in (18, 19))
        binds = tuple(name.decode().strip() for name in group.attrs.get("nuclides", ()))
        mass = NEUTRON_MASS * float(group.attrs["atomic_weight_ratio"])
    return Contents(temperatures, mass, fissile, binds)
