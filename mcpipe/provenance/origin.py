"""What made a result: versions and hardware."""

import hashlib
import json
import os
import platform
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from mcpipe.provenance.version import VERSION
from mcpipe.system.paths import PACKAGE

FORMAT_VERSION = 1
_SOURCES = (".py", ".html", ".json", ".toml", ".nc", ".npy")
_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "netCDF4")


@cache
def release() -> str:
    """The version, and a digest of the source that tells apart two states of one version."""
    return f"{VERSION}+{source_digest(['.'])[:8]}"


def source_digest(packages: Iterable[str]) -> str:
    """Return a digest of the source files in these folders of mcpipe.

    Every command waits for this, so it uses `os.walk`, which is much faster than pathlib.
    """
    total = hashlib.sha256()
    for package in packages:
        for folder, inner, names in os.walk(PACKAGE / package):
            inner[:] = sorted(set(inner) - {"__pycache__", "bundled"})
            inside = Path(folder).relative_to(PACKAGE).as_posix()
            for name in sorted(n for n in names if n.endswith(_SOURCES) and n[0] != "."):
                with open(f"{folder}/{name}", "rb", buffering=0) as file:  # noqa: PTH123
                    total.update(f"{inside}/{name}".encode() + file.read())
    return total.hexdigest()


def release_of(attributes: Mapping[Any, Any]) -> str:
    """The release that wrote a file. The first one recorded only its version."""
    return attributes.get("release") or json.loads(attributes["versions"])["mcpipe"]


@cache
def provenance() -> dict[str, str | int]:
    """The attributes that every file carries."""
    from importlib.metadata import version

    versions = {"mcpipe": VERSION, "python": platform.python_version()}
    for name in _LIBRARIES:
        versions[name] = getattr(sys.modules.get(name), "__version__", None) or version(name)
    return {
        "Conventions": "CF-1.11",
        "format_version": FORMAT_VERSION,
        "release": release(),
        "versions": json.dumps(versions),
        "platform": f"{platform.system()} {platform.machine()}",
        "cpu_model": _cpu_model(),
    }


def _cpu_model() -> str:
    try:
        with Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
            return next(x.partition(":")[2].strip() for x in lines if x.startswith("model name"))
    except (OSError, StopIteration):
        return platform.processor() or platform.machine()
