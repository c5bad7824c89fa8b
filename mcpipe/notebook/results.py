"""Resolving the `results` argument, which is a merged Dataset or a results folder."""

import os
from pathlib import Path

import xarray as xr

from mcpipe.errors import StorageError, shown
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import load

Results = xr.Dataset | str | os.PathLike[str]


def datasets_of(results: Results, experiment: str | None) -> list[xr.Dataset]:
    """The Dataset of that experiment, or of every experiment if none is named."""
    if not isinstance(results, xr.Dataset):
        names = [experiment] if experiment else Folder(Path(results)).require_results()
        return [load(Path(results), name) for name in names]
    if "sweep_dimensions" not in results.attrs:
        raise StorageError(
            "this Dataset is not one of mcpipe's results; pass one from mcpipe.load or "
            "mcpipe.estimate, or a results folder"
        )
    if experiment not in (None, results.attrs["title"]):
        raise StorageError(
            f"the Dataset holds the experiment '{results.attrs['title']}', not {shown(experiment)}"
        )
    return [results]


def dataset_of(results: Results, experiment: str | None) -> xr.Dataset:
    """The Dataset of one experiment, which must be named if the folder has several."""
    if experiment is None and not isinstance(results, xr.Dataset):
        experiment, *others = names = Folder(Path(results)).require_results()
        if others:
            raise StorageError(
                f"{results} holds several experiments; name one of them with `experiment`: "
                f"{', '.join(names)}"
            )
    return datasets_of(results, experiment)[0]
