"""What made a result: versions and hardware."""

import json
import platform
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

from mcpipe.version import VERSION

FORMAT_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "netCDF4")


@cache
def provenance() -> dict[str, str | int]:
    """The attributes that every file carries."""
    versions = {"mcpipe": VERSION, "python": platform.python_version()}
    for name in _LIBRARIES:
        versions[name] = getattr(sys.modules.get(name), "__version__", None) or version(name)
    return {
        "Conventions": "CF-1.11",
        "format_version": FORMAT_VERSION,
        "versions": json.dumps(versions),
        "platform": f"{platform.system()} {platform.machine()}",
        "cpu_model": _cpu_model(),
    }


def _cpu_model() -> str:
    try:
        with Path("/proc/cpuinfo").open() as lines:
            return next(x.partition(":")[2].strip() for x in lines if x.startswith("model name"))
    except (OSError, StopIteration):
        return platform.processor() or platform.machine()
