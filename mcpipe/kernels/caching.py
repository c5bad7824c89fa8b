"""The disk cache of compiled kernels, which replaces numba's own.

numba's cache has four faults that matter here. It misses edits to functions in other files. Its
index can give one signature's code to another if two processes write at once. It fails on a full
disk. And it loads the whole compiler before it reads anything, which takes longer than most jobs.
"""

import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from mcpipe.kernels.folders import cache_folder
from mcpipe.system.caches import keep_in_cache


class KernelCache(NullCache):
    """One function's compiled code, in a file for each signature."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            stored_for, payload = pickle.loads(self._path(signature, context).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        if stored_for != signature:
            return None
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *payload)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        path = self._path(signature, compiled.target_context)
        keep_in_cache(path, serialize.dumps((signature, compiled._reduce())))

    def _path(self, signature: Any, context: Any) -> Path:
        key = hashlib.sha256(repr((signature, context.codegen().magic_tuple())).encode())
        return cache_folder() / f"{self._name}-{key.hexdigest()[:16]}.kernel"
