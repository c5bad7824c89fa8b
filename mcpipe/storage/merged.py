"""Reading and writing an experiment's merged file."""

import json
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, cast

import netCDF4
import numpy as np

from mcpipe.analysis.results import tally_digest
from mcpipe.analysis.rounds.schedule import Schedule
from mcpipe.errors import StorageError, shown, suggest
from mcpipe.storage.files import Damaged, check_format, replacing
from mcpipe.storage.folder import Folder
from mcpipe.study.experiment import Experiment

if TYPE_CHECKING:
    import xarray as xr


def save_merged(dataset: "xr.Dataset", path: Path) -> None:
    from mcpipe.storage.netcdf4 import write_dataset

    with replacing(path) as temporary:
        write_dataset(dataset, temporary)


def _open(path: Path) -> netCDF4.Dataset:
    """Open the file from a copy in memory, so that HDF5 takes no file lock.

    HDF5_USE_FILE_LOCKING is not enough, since HDF5 may have loaded before it was set.
    """
    content = path.read_bytes()
    if not content:
        raise OSError("the file is empty")
    return netCDF4.Dataset(path.name, memory=content)


def read_merged(path: Path) -> "xr.Dataset":
    import xarray as xr

    try:
        # Units of "s" or "days" are plain units here, not times to be converted.
        store = xr.backends.NetCDF4DataStore(_open(path))
        dataset = xr.load_dataset(store, decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise Damaged(f"cannot read {path}: {error}") from error
    dataset.encoding["source"] = str(path.absolute())
    return _verified(dataset, path)


def read_for_rows(path: Path) -> "xr.Dataset":
    """Return a stand-in for the Dataset that is enough for `rows_of` and `messages_of`.

    This avoids importing xarray, which is slow.
    """
    try:
        with _open(path) as file:
            plain = _plain(file, file.variables)
    except (OSError, ValueError, RuntimeError) as error:
        raise Damaged(f"cannot read {path}: {error}") from error
    return _verified(plain, path)


def _plain(file: netCDF4.Dataset, names: Iterable[str]) -> "xr.Dataset":
    file.set_auto_maskandscale(False)
    variables = {}
    for name in names:
        variable = file.variables[name]
        attributes = vars(variable)
        kind = bool if attributes.get("dtype") == "bool" else None  # as xarray marks it
        values = np.asarray(variable[...], kind)
        variables[name] = SimpleNamespace(dims=variable.dimensions, attrs=attributes, values=values)
    return cast("xr.Dataset", SimpleNamespace(variables=variables, attrs=vars(file)))


def _verified(dataset: "xr.Dataset", path: Path) -> "xr.Dataset":
    check_format(dataset.attrs, path)
    if tally_digest(dataset) != dataset.attrs.get("digest"):
        raise Damaged(f"{path} does not match its digest; run the study to merge it again")
    return dataset


def merged_attributes(path: Path) -> dict[str, Any]:
    """The file's global attributes, or none if it is missing or unreadable."""
    try:
        with _open(path) as file:
            attributes = {name: file.getncattr(name) for name in file.ncattrs()}
        check_format(attributes, path)
    except (OSError, RuntimeError, Damaged):
        return {}
    return attributes


def merged_schedule(path: Path, experiment: Experiment) -> Schedule:
    """The batches that a merged file of this experiment was made from."""
    with _open(path) as file:
        return schedule_from(schedule_record(_plain(file, ["batch_histories"])), experiment)


def schedule_record(dataset: "xr.Dataset") -> dict[str, Any] | list[int]:
    """Return the stored schedule as JSON data or, if there is none, each case's batch count."""
    if "schedule" in dataset.attrs:
        return json.loads(dataset.attrs["schedule"])
    histories = dataset.variables["batch_histories"].values
    return np.ravel(np.count_nonzero(histories, axis=-1)).tolist()


def schedule_from(record: dict[str, Any] | list[int], experiment: Experiment) -> Schedule:
    if isinstance(record, dict):
        return Schedule.from_record(experiment, record)
    return replace(Schedule.first(experiment, record), finished=True)


def recorded_experiment(folder: Folder, name: str) -> Experiment:
    """The experiment that a merged file was made from."""
    path = folder.merged(name)
    attributes = merged_attributes(path)
    if not attributes:
        raise StorageError(f"cannot read {path}")
    base = (folder.path / folder.read_manifest().get("study_folder", ".")).resolve()
    return Experiment.from_record(json.loads(attributes["experiment"]), base)


def load(study_folder: str | Path, experiment: str) -> "xr.Dataset":
    """Read one experiment's merged results into memory, and verify their checksum.

    Parameters
    ----------
    study_folder
        The study's results folder, such as `"results/demo"`.
    experiment
        The experiment's name.

    Returns
    -------
    xarray.Dataset
        It has a dimension for each swept key, and variables such as `y` and `y_std_error` for each
        tally `y`.

    Raises
    ------
    StorageError
        If the folder has no results for that experiment, or if their file is damaged.

    Examples
    --------
    This reads the results that the example of `mcpipe.run` wrote.

    >>> results = mcpipe.load("results/demo", "area")
    >>> print(f"{results.integral.item():.1f}")
    1.0
    """
    folder, name = Folder(Path(study_folder)), unicodedata.normalize("NFC", experiment)
    if not folder.merged(name).is_file():
        hint = suggest(name, folder.require_results())
        raise StorageError(f"{folder.path} has no results for {shown(name)}; {hint}")
    return read_merged(folder.merged(name))
