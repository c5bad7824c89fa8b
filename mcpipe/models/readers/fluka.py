"""FLUKA's binary files from USRBIN, USRTRACK, USRCOLL and USRBDX.

According to FLUKA's manual, all results are per unit primary weight. USRBIN's are also per unit
volume, unless they are binned by region. The records are read with pymchelper's low-level classes,
because its `fromfile` would give every detector the mesh of the last one.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from mcpipe.models.readers.content import PYMCHELPER, Content, OutputQuantity, even_bins, lower_name
from mcpipe.statistics.tally import Axis

_MEV = 1000.0  # in a GeV
# By the code of a generalised particle: the units on a mesh, those by region, and a factor.
_SCORES = {
    **dict.fromkeys((208, 211, 229, 230, 238, 244), ("MeV cm-3", "MeV", _MEV)),
    **dict.fromkeys((228, 241, 243, 252), ("MeV g-1", "MeV cm3 g-1", _MEV)),
    **dict.fromkeys((219, 220, 221, 222, 242, 251, 258), ("cm-3", "1", 1.0)),
    **dict.fromkeys((231, 232, 233), ("MeV c-1 cm-3", "MeV c-1", _MEV)),
    **dict.fromkeys((236, 249, 250), ("cm-2", "cm", 1.0)),
    **dict.fromkeys((239, 245), ("1", "cm3", 1.0)),
    **dict.fromkeys((253, 254), ("unknown", "unknown", 1.0)),
    234: ("Bq cm-3", "Bq", 1.0),
    235: ("Bq g-1", "Bq cm3 g-1", 1.0),
    240: ("pSv", "pSv cm3", 1.0),
}
_CYLINDERS, _REGIONS, _SPECIAL = (1, 7), 2, 8  # kinds of binning, modulo 10
_ENERGIES = (208, 211)  # the generalised particles for which a spectrum is weighted by energy
_TRACK_FIELDS = (
    "nb", "name", "type", "dist", "region", "volume", "lowneu", "elow", "ehigh", "ne", "de",
)  # fmt: skip
# What a detector's header records beside its bins, by pymchelper's names.
_SETUP = {
    "region": "region", "first region": "reg1", "second region": "reg2",
    "volume": "volume", "area": "area", "two-way flag": "twoway", "type": "type",
    "time cut": "tc", "first Birks constant": "bk", "second Birks constant": "b2",
}  # fmt: skip
_MERGED = "The files are merges of several runs each."


def is_fluka(head: bytes) -> bool:
    """Whether it begins with the Fortran record of a title, a date and the primaries."""
    size = int.from_bytes(head[:4], "little")
    return size in (116, 120, 124, 128) and head[4 + size : 8 + size] == head[:4]


def read_fluka(path: Path) -> Content:
    try:
        from pymchelper.flair import Data
    except ImportError:
        raise ValueError(PYMCHELPER) from None
    converters = {Data.Usrbin: _binning, _TrackFile: _track, Data.Usrbdx: _crossing}
    for kind in converters:
        with suppress(OSError, struct.error):
            file = kind(str(path))
            if file.detector:
                break
    else:
        raise ValueError(
            "it is truncated, or is not a binary file from USRBIN, USRTRACK, USRCOLL or USRBDX"
        )
    quantities: list[OutputQuantity] = []
    for i, detector in enumerate(file.detector):
        label = lower_name(detector.name.decode(errors="replace")) or str(detector.nb)
        values = np.frombuffer(file.readData(i), "=f4").astype(float)
        setup = {
            what: getattr(detector, key) for what, key in _SETUP.items() if key in vars(detector)
        }
        if kind is Data.Usrbin:
            setup["extent"] = _extent(path, i)
        else:
            setup["particle"] = _particle(detector.dist)
        found = converters[kind](detector, values, label)
        quantities += [quantity.recorded(setup | {"detector": label}) for quantity in found]
    with path.open("rb") as raw:
        has_count = raw.read(1) != bytes([116])  # the oldest header has only a weight
    content = Content(quantities, int(file.ncase) if has_count else None)
    content.notes = [_MERGED] if file.nbatch > 1 else []
    content.setup = {"the file": "a merge of several runs" if file.nbatch > 1 else "one run"}
    return content


class _TrackFile:
    """USRTRACK and USRCOLL. pymchelper's class omits the particle, and fails on a merged file."""

    def __init__(self, name: str) -> None:
        from pymchelper.flair import Data
        from pymchelper.flair.common import fortran

        head = Data.Usrxxx()
        self.detector: list[SimpleNamespace] = []
        with head.readHeader(name) as file:
            self.ncase, self.nbatch = head.ncase, head.nbatch
            while (record := fortran.read(file)) and not record.startswith(b"STATISTICS"):
                fields = struct.unpack("=i10siiififfif", record)
                found = SimpleNamespace(**dict(zip(_TRACK_FIELDS, fields, strict=True)), ngroup=0)
                if found.lowneu:
                    record = fortran.read(file) or b""
                    (found.ngroup,) = struct.unpack("=i", record[:4])
                    found.egroup = struct.unpack(f"={found.ngroup + 1}f", record[4:])
                found.data = fortran.read(file) or b""
                if len(found.data) != 4 * (found.ne + found.ngroup):
                    raise OSError("the record of its data is cut short")
                self.detector.append(found)

    def readData(self, i: int) -> bytes:
        return self.detector[i].data


def _extent(path: Path, i: int) -> str:
    """Return a binning's raw limits. They include a cylinder's axis, which pymchelper drops."""
    from pymchelper.flair.common import fortran

    with path.open("rb") as file:
        for _ in range(1 + 2 * i):
            fortran.skip(file)
        limits = struct.unpack_from("=" + "ff8x" * 3, fortran.read(file), offset=22)
    return ", ".join(f"{limit:.7g}" for limit in limits)


def _particle(code: int) -> str:
    from pymchelper.readers.fluka import get_particle_from_db

    known = get_particle_from_db(code)
    return known.name if known else str(code)


def _binning(detector: Any, values: np.ndarray, label: str) -> Iterator[OutputQuantity]:
    from pymchelper.readers.fluka import get_particle_from_db

    scored = get_particle_from_db(detector.score)
    if scored is None:
        unknown = "is a score that mcpipe does not know, and may not be a mean per primary"
        yield OutputQuantity.refused(f"score_{detector.score}", unknown, label)
        return
    name = lower_name(scored.name)
    if detector.score in _SCORES:
        on_mesh, by_region, factor = _SCORES[detector.score]
    elif detector.type < 10:
        name, on_mesh, by_region, factor = f"stars_{name}", "cm-3", "1", 1.0
    else:
        name, on_mesh, by_region, factor = f"fluence_{name}", "cm-2", "cm", 1.0
    kind, sizes = detector.type % 10, (detector.nx, detector.ny, detector.nz)
    if kind == _REGIONS and sizes[1:] == (1, 1):
        regions = np.rint(detector.xlow + detector.dx * np.arange(detector.nx)).astype(int)
        axes = [Axis.points("region", regions)]
    elif kind in (_REGIONS, _SPECIAL):
        axes = [Axis(f"bin{i}", size) for i, size in enumerate(sizes)]
    else:
        if kind in _CYLINDERS:
            first = even_bins("r", detector.xlow, detector.xhigh, detector.nx, "cm")
            second = even_bins("phi", -np.pi, np.pi, detector.ny, "rad")
        else:
            first = even_bins("x", detector.xlow, detector.xhigh, detector.nx, "cm")
            second = even_bins("y", detector.ylow, detector.yhigh, detector.ny, "cm")
        axes = [first, second, even_bins("z", detector.zlow, detector.zhigh, detector.nz, "cm")]
    units = by_region if kind in (_REGIONS, _SPECIAL) else on_mesh
    yield OutputQuantity.on_axes(
        name, factor * values.reshape(sizes, order="F"), axes, units, label
    )


def _track(detector: Any, values: np.ndarray, label: str) -> Iterator[OutputQuantity]:
    return _spectra("fluence", detector, values, Axis("angle", 1), "cm-2 GeV-1", label)


def _crossing(detector: Any, values: np.ndarray, label: str) -> Iterator[OutputQuantity]:
    angle = Axis("solid_angle_bin", detector.na)
    if abs(detector.type) == 1:  # and not logarithmic in the angle
        angle = even_bins("solid_angle", detector.alow, detector.ahigh, detector.na, "sr")
    name = "fluence" if detector.fluence else "current"
    return _spectra(name, detector, values, angle, "cm-2 GeV-1 sr-1", label)


def _spectra(
    name: str, detector: Any, values: np.ndarray, angle: Axis, units: str, label: str
) -> Iterator[OutputQuantity]:
    """Yield a detector's spectrum, and that of its low-energy neutron groups if it has any.

    In the file, the groups follow the other bins, from the highest energy down.
    """
    above, groups = np.split(values, [detector.ne * angle.size])
    weighted = detector.dist in _ENERGIES

    def quantity(name: str, spectrum: np.ndarray, energy: Axis) -> OutputQuantity:
        own_name, own_units = (f"energy_{name}", f"GeV {units}") if weighted else (name, units)
        found = OutputQuantity.on_axes(own_name, spectrum, [energy, angle], own_units, label)
        return replace(found, namesake=name)

    if detector.ne:
        ends = detector.elow, detector.ehigh
        energy = even_bins("energy", *ends, detector.ne, "GeV", log=detector.type < 0)
        spectrum = above.reshape(-1, angle.size, order="F")
        yield quantity(name, spectrum, energy)
    if detector.ngroup:
        energy = Axis.bins("group_energy", detector.egroup[::-1], "GeV")
        spectrum = groups.reshape(-1, angle.size, order="F")[::-1]
        yield quantity(f"{name}_groups", spectrum, energy)
