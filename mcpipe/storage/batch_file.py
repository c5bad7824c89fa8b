"""A batch file: consecutive batches of one case, all of one size.

Written with netCDF4 alone, since importing xarray would double a job's start-up. The format is
netCDF's CDF-5, which has no HDF5 layer to lock or to crash on a damaged file.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from mcpipe.diagnostics.codes import codes
from mcpipe.diagnostics.finding import Finding
from mcpipe.diagnostics.messages import worded
from mcpipe.errors import StorageError
from mcpipe.provenance import provenance, release_of
from mcpipe.provenance.digests import array_digest, digest
from mcpipe.statistics.batches import LISTS, Batches, statistics_of
from mcpipe.statistics.extras import ROWS, Extras
from mcpipe.statistics.incidents import Incident
from mcpipe.statistics.tally import Axis, Tally
from mcpipe.storage.files import Damaged, check_format, write_bytes
from mcpipe.system.processes import thread_count

_DESCRIPTIONS = {
    "mean": "mean",
    "std": "standard deviation over histories",
    "skewness": "skewness over histories",
    "kurtosis": "kurtosis over histories",
    "nonzero": "number of non-zero scores",
    "largest": "largest magnitudes",
    "trace": "rows spread over the chain",
    "least": "least score",
    "most": "greatest score",
    "half_gap": "first half's mean less the second's",
    "first_half": "histories in the first half",
    "dropped_count": "failed histories that had a score",
    "dropped_mean": "mean over the failed histories that had a score",
}
_WITHOUT_UNITS = ("skewness", "kurtosis", "nonzero", "dropped_count", "first_half")
_FORMER_PREFIXES = {"Doubt: ": "stored_doubt", "Note: ": "stored_note", "": "stored_warning"}


@dataclass(frozen=True)
class BatchFile:
    batches: Batches
    case: dict[str, Any]
    attributes: dict[str, Any]


def write_batches(
    path: Path,
    batches: Batches,
    case: dict[str, Any],
    study_folder: str,
    origin: Mapping[str, Any] | None = None,
) -> None:
    """`study_folder` is where the study's own files lie, seen from the folder of its results.

    For a copy of a file, `origin` is that file's attributes, which say what made the batches.
    """
    attributes = {
        **provenance(),
        "title": case["experiment"],
        "seed": case["seed"],
        "case": json.dumps(case),
        "study_folder": study_folder,
        "tallies": json.dumps({name: tally.to_json() for name, tally in batches.tallies.items()}),
        "training_seconds": batches.training_seconds,
        "threads": thread_count(),
        "warnings": json.dumps([worded(Finding.from_json(each)) for each in batches.findings]),
        "digest": batches.digest(),
    }
    if origin:
        made_by = {key: origin[key] for key in [*provenance(), "threads"] if key in origin}
        attributes |= made_by | {"release": release_of(origin)}
    if batches.findings:
        attributes["findings"] = f"[{', '.join(batches.findings)}]"
    if batches.incidents:
        attributes["incidents"] = json.dumps([asdict(incident) for incident in batches.incidents])
    if batches.extras:
        attributes["extras"] = json.dumps(batches.extras.to_json() | {"kept": _extra_keys(batches)})
    attributes["checksum"] = _checksum(attributes, batches)
    file = _File("batches", "w", format="NETCDF3_64BIT_DATA", memory=1024)
    file.set_fill_off()
    file.setncatts(attributes)
    variables = _Variables(file)
    variables.define_batches(batches)
    for name in batches.tallies:
        variables.define_tally(batches, name)
    for name, statistic in _extra_keys(batches):
        variables.define_extra(batches, name, statistic)
    variables.fill()
    write_bytes(path, file.close())


class _File(netCDF4.Dataset):
    """netCDF4 writes the whole header again after each definition. This waits until the last."""

    def _enddef(self) -> None:
        pass

    def end_definitions(self) -> None:
        super()._enddef()  # type: ignore[misc]


class _Variables:
    """Defines all variables before filling any, since a longer header would move the data."""

    def __init__(self, file: _File) -> None:
        self._file = file
        self._pending: list[tuple[Any, np.ndarray]] = []
        self._dimensions: dict[Axis, str] = {}

    def define_batches(self, batches: Batches) -> None:
        self._file.createDimension("batch", None)
        define, along = self._define, ("batch",)
        define("batch", along, np.arange(batches.first, batches.stop), long_name="batch number")
        define("batch_histories", along, batches.histories, long_name="histories in the batch")
        define("batch_cpu_seconds", along, batches.cpu_seconds, long_name="CPU time", units="s")
        define("batch_draws", along, batches.draws, long_name="uniforms used, where counted")

    def define_tally(self, batches: Batches, name: str) -> None:
        tally = batches.tallies[name]
        for axis in tally.axes:
            if axis not in self._dimensions:
                self._define_axis(axis, name)
        for statistic in statistics_of(tally):
            dims = ("batch", *(self._dimensions[axis] for axis in tally.axes))
            if statistic in LISTS:
                dimension, size = LISTS[statistic]
                if dimension not in self._file.dimensions:
                    self._file.createDimension(dimension, size)
                dims += (dimension,)
            self._define(
                f"{name}_batch_{statistic}",
                dims,
                batches.values[name, statistic],
                long_name=f"{_DESCRIPTIONS[statistic]} of {tally.long_name}",
                units="1" if statistic in _WITHOUT_UNITS else tally.units,
            )

    def define_extra(self, batches: Batches, name: str, statistic: str) -> None:
        tally, values = batches.tallies[name], batches.values[name, statistic]
        variable = f"{name}_batch_{statistic}"
        inner = [f"{variable}_{i}" for i in range(1, values.ndim)]
        for dimension, size in zip(inner, values.shape[1:], strict=True):
            self._file.createDimension(dimension, size)
        long_name = f"{statistic} of {tally.long_name}"
        units = tally.units if statistic == ROWS else "1"
        self._define(variable, ("batch", *inner), values, long_name=long_name, units=units)

    def fill(self) -> None:
        self._file.end_definitions()
        self._file.set_auto_maskandscale(False)
        for variable, values in self._pending:
            variable[:] = values

    def _define_axis(self, axis: Axis, tally: str) -> None:
        clash = axis.name in self._file.dimensions or axis.name in ("rank", "trace_row", "bounds")
        name = self._dimensions[axis] = f"{tally}_{axis.name}" if clash else axis.name
        self._file.createDimension(name, axis.size)
        if (axis.edges or axis.values) and axis.coordinates.dtype.kind in "if":
            described = {"long_name": axis.long_name or axis.name, "units": axis.units}
            if axis.edges:
                described["bounds"] = f"{name}_bounds"
            self._define(name, (name,), axis.coordinates, **described)
        if axis.edges:
            if "bounds" not in self._file.dimensions:
                self._file.createDimension("bounds", 2)
            self._define(f"{name}_bounds", (name, "bounds"), axis.bounds, units=axis.units)

    def _define(self, name: str, dims: tuple[str, ...], values: np.ndarray, **about: str) -> None:
        variable = self._file.createVariable(name, values.dtype, dims)
        variable.setncatts({"units": "1"} | about)
        self._pending.append((variable, values))


def _extra_keys(batches: Batches) -> list[tuple[str, str]]:
    return [
        (name, statistic)
        for name, statistic in batches.values
        if statistic not in statistics_of(batches.tallies[name])
    ]


def read_extras(path: Path) -> tuple[Extras, list[str]]:
    """Return what a file stores beyond the usual statistics, and the tallies with kept rows."""
    with netCDF4.Dataset(path) as file:
        extras = json.loads(vars(file).get("extras", "{}"))
    with_rows = [name for name, statistic in extras.get("kept", ()) if statistic == ROWS]
    return Extras.from_json(extras), with_rows


def read_batches(path: Path) -> BatchFile:
    """The file's content, verified. Raises Damaged if it is not what was written."""
    try:
        with netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            attributes = {name: file.getncattr(name) for name in file.ncattrs()}
            check_format(attributes, path)
            if len(file.dimensions["batch"]) * 32 > path.stat().st_size:  # 4 numbers of 8 bytes
                raise ValueError("it is too short for its batches")
            tallies = {k: Tally.from_json(v) for k, v in json.loads(attributes["tallies"]).items()}
            extras = json.loads(attributes.get("extras", "{}"))
            incidents = json.loads(attributes.get("incidents", "[]"))
            keys = [(name, s) for name, tally in tallies.items() for s in statistics_of(tally)]
            batches = Batches(
                first=int(file["batch"][0]),
                histories=file["batch_histories"][:],
                cpu_seconds=file["batch_cpu_seconds"][:],
                draws=file["batch_draws"][:],
                tallies=tallies,
                values={
                    (name, statistic): file[f"{name}_batch_{statistic}"][:]
                    for name, statistic in [*keys, *extras.get("kept", ())]
                    if f"{name}_batch_{statistic}" in file.variables  # older files lack some
                },
                training_seconds=float(attributes["training_seconds"]),
                findings=tuple(_findings(attributes)),
                releases=(release_of(attributes),),
                incidents=tuple(Incident(**incident) for incident in incidents),
                extras=Extras.from_json(extras),
            )
        intact = attributes["digest"] == batches.digest()
        if not intact or attributes["checksum"] != _checksum(attributes, batches):
            raise ValueError("its content does not match its digest")
        return BatchFile(batches, json.loads(attributes["case"]), attributes)
    except StorageError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and (error.errno or 0) > 0 and not _readable(path):
            raise StorageError(f"cannot read {path}: {error.strerror}") from error
        cause = getattr(error, "strerror", None) or error
        raise Damaged(f"{path} is truncated or altered ({cause})") from error


def _findings(attributes: dict[str, Any]) -> Iterator[str]:
    """Yield a file's findings as JSON, falling back on their stored text where necessary.

    Releases before 0.8 stored only the text, and a later release may use codes unknown to this one.
    """
    texts = json.loads(attributes["warnings"])
    records = json.loads(attributes["findings"]) if "findings" in attributes else [{}] * len(texts)
    for text, record in zip(texts, records, strict=True):
        if isinstance(record.get("code"), dict) or record.get("code") in codes():
            yield json.dumps(record)
            continue
        prefix = next(prefix for prefix in _FORMER_PREFIXES if text.startswith(prefix))
        yield Finding.of(_FORMER_PREFIXES[prefix], text=text.removeprefix(prefix)).to_json()


def read_cpu_seconds(path: Path) -> np.ndarray:
    with netCDF4.Dataset(path) as file:
        return np.asarray(file["batch_cpu_seconds"][:])


def _readable(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            file.read(1)
    except OSError:
        return False
    return True


def _checksum(attributes: dict[str, Any], batches: Batches) -> str:
    """Return a checksum of the batches' digest and what it omits, such as timings and the case."""
    texts = [attributes[name] for name in ("digest", "case", "tallies", "warnings")]
    texts += [
        attributes[name] for name in ("incidents", "extras", "findings") if name in attributes
    ]
    arrays = {"cpu": batches.cpu_seconds, "draws": batches.draws}
    return digest([*texts, array_digest(arrays), batches.training_seconds])
