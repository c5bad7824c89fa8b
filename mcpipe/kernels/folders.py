"""The folders in which compiled code is kept. Finding them does not import numba."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path

from mcpipe.provenance.origin import source_digest
from mcpipe.system.caches import own_cache

_VARIABLE = "NUMBA_CACHE_DIR"
_KERNEL_PACKAGES = (
    "kernels", "formula", "generators", "designs", "distributions", "statistics", "transport",
    "models",
)  # fmt: skip


# Read now, since the files may be upgraded while this process goes on with the code that it has.
_SOURCE = source_digest(_KERNEL_PACKAGES)


@cache
def cache_folder() -> Path:
    """The folder for this source, these versions and this kind of CPU."""
    import llvmlite.binding

    cpu = llvmlite.binding.get_host_cpu_features().flatten()
    key = hashlib.sha256(f"{_SOURCE}{sys.version}{metadata.version('numba')}{cpu}".encode())
    return own_cache() / key.hexdigest()[:16]


@contextmanager
def numba_cache(folder: str) -> Iterator[None]:
    """Functions that are decorated inside with `cache=True` keep their code in that folder."""
    if numba := sys.modules.get("numba"):
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            yield
        finally:
            numba.config.CACHE_DIR = previous
        return
    # numba reads this variable, should it be imported inside the block.
    previous, os.environ[_VARIABLE] = os.environ.get(_VARIABLE), folder
    try:
        yield
    finally:
        del os.environ[_VARIABLE]
        if previous is not None:
            os.environ[_VARIABLE] = previous
        if numba := sys.modules.get("numba"):
            numba.config.reload_config()
