"""What the kernels need to run as plain Python, for debugging with NUMBA_DISABLE_JIT=1.

Compiled code reads a record's fields as attributes, which NumPy's own records do not allow. A
`recarray` is no remedy, since NumPy's attributes would hide fields such as `flat` and `shape`.
"""

import os
from typing import Any

import numpy as np

# This reads the variable itself, because importing numba is slow.
UNCOMPILED = os.environ.get("NUMBA_DISABLE_JIT", "") not in ("", "0")


def for_kernels(dtype: np.dtype) -> np.dtype:
    """A structured type whose fields kernels can use as attributes, whether compiled or not."""
    if not UNCOMPILED:
        return dtype
    record = type("Record", (np.void,), {name: _field(name) for name in dtype.names or ()})
    return np.dtype((record, dtype))


def _field(name: str) -> property:
    def read(record: Any) -> Any:
        return record[name]

    def write(record: Any, value: Any) -> None:
        record[name] = value

    return property(read, write)
