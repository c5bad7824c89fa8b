"""netCDF files: each variable is a quantity."""

from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from mcpipe.models.readers.content import Content, OutputQuantity, from_mapping

_UNWRITTEN = "holds netCDF's fill value, so the program never wrote all of it"


def read_netcdf(path: Path) -> Content:
    try:
        with _open(path) as file:
            unwritten = {name for name, v in file.variables.items() if np.ma.is_masked(v[...])}
            store = xr.backends.NetCDF4DataStore(file)
            dataset = xr.open_dataset(
                store, decode_times=False, decode_timedelta=False, decode_coords="all"
            ).load()
    except (OSError, RuntimeError) as error:
        raise ValueError(f"netCDF cannot read it, so it may be truncated ({error})") from None
    content = from_mapping(dataset)
    content.quantities = [
        OutputQuantity.refused(q.name, _UNWRITTEN) if q.name in unwritten else q
        for q in content.quantities
    ]
    return content


def _open(path: Path) -> netCDF4.Dataset:
    """Open the file so that truncation is an error.

    A classic netCDF file is read from memory, because from disk its missing bytes would read as
    zeros.
    """
    with path.open("rb") as file:
        if file.read(3) != b"CDF":
            return netCDF4.Dataset(path)
    data = path.read_bytes()
    try:
        return netCDF4.Dataset("output", memory=data)
    except PermissionError:  # the library reads past the end of a short file, so pad it with NaN
        return netCDF4.Dataset("output", memory=data + b"\xff" * 4096)
