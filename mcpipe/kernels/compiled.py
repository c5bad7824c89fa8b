"""numba kernels: how they are compiled, where they are cached, and a clock that leaves that out."""

import gc
import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import llvmlite.binding
import numba
from llvmlite.ir.values import FunctionAttributes
from numba.core import event
from numba.core.dispatcher import Dispatcher
from numba.extending import lower_builtin, overload, register_jitable, type_callable

from mcpipe.system.paths import PACKAGE
from mcpipe.system.processes import children_seconds

F = TypeVar("F", bound=Callable[..., Any])

_LEAF = {"error_model": "numpy", "fastmath": False, "_nrt": False}
_KERNEL_PACKAGES = (
    "kernels", "formula", "generators", "designs", "distributions", "statistics", "transport",
    "models",
)  # fmt: skip

# A switch is a field of a named tuple. Its type tells its state, so testing it costs nothing.
Switch = tuple[bool, ...]
ON, OFF = (True,), ()


@cache
def cache_folder() -> Path | None:
    """A writable folder for this source, these versions and this kind of CPU, if there is one.

    numba's own cache misses edits to functions in other files, and its index is not safe
    against two kinds of machine that write at once.
    """
    cpu = llvmlite.binding.get_host_cpu_features().flatten()
    key = hashlib.sha256(f"{sys.version}{numba.__version__}{cpu}".encode())
    for package in _KERNEL_PACKAGES:
        for source in sorted((PACKAGE / package).rglob("*.py")):
            key.update(source.read_bytes())
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
    roots = (
        Path(os.environ.get("MCPIPE_CACHE") or user_cache / "mcpipe"),
        Path(tempfile.gettempdir()) / f"mcpipe-{os.getuid()}",
    )
    for root in roots:
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so one that another user prepared is not to be trusted.
            if root.stat().st_uid == os.getuid() and os.access(root, os.W_OK):
                return root / key.hexdigest()[:16]
        except OSError:
            continue
    return None


@contextmanager
def numba_cache(folder: str) -> Iterator[None]:
    """Functions that are decorated inside keep their compiled code in that folder."""
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        yield
    finally:
        numba.config.CACHE_DIR = previous


def cached(decorator: Callable[..., Any], *args: Any, **options: Any) -> Callable[[F], F]:
    """One of numba's decorators, caching in our folder."""

    def decorate(function: F) -> F:
        with numba_cache(str(cache_folder() or "")):
            return decorator(*args, cache=cache_folder() is not None, **options)(function)

    return decorate


def kernel(function: F) -> F:
    """Compile on first use, with IEEE arithmetic. NUMBA_DISABLE_JIT=1 runs it as plain Python."""
    return cached(numba.njit, error_model="numpy", fastmath=False)(function)


def inline_kernel(function: F) -> F:
    """A part of other kernels, copied into them; from Python it runs uncompiled.

    It may take arrays but not make any, since it counts no references.
    """
    return register_jitable(forceinline=True, **_LEAF)(function)


def leaf_kernel(function: F) -> F:
    """Like `inline_kernel`, but compiled by itself: too large to copy, or called from Python."""
    return cached(numba.njit, **_LEAF)(function)


def only_if(switch: str, otherwise: Any = None) -> Callable[[F], F]:
    """An `inline_kernel` that is compiled only if that switch of its first argument is on.

    Callers test the switch first. `otherwise` stands in for the result, and gives only its type.
    """

    def decorate(function: F) -> F:
        def choose(owner: Any, *_: Any) -> Any:
            switch_type = owner[owner.fields.index(switch)]  # numba passes types, not values
            if len(switch_type):
                return function
            return lambda *_: otherwise

        overload(function, jit_options={"forceinline": True, **_LEAF}, strict=False)(choose)
        return function

    return decorate


@cache
def switched_kernel(function: F, *switches: Switch) -> F:
    """A `leaf_kernel` for one setting of the switches in its arguments.

    Each setting has its own file in the cache. Two processes that add different code to one file
    at once can leave either's code under the other's signature.
    """
    twin: Any = FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ = f"{function.__name__}_{''.join(str(len(s)) for s in switches)}"
    return leaf_kernel(twin)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be regrouped, which vector instructions need."""
    return cached(numba.njit, error_model="numpy", fastmath={"reassoc", "contract"})(function)


def widest_vectors() -> None:
    """Called first in a kernel, lets it use 512-bit vectors, which LLVM avoids on Intel's CPUs."""


class _WideAttributes(FunctionAttributes):
    """llvmlite has no way to give a function an attribute that has a value."""

    def __bool__(self) -> bool:
        return True

    def _to_list(self, *arguments: Any) -> list[str]:
        return [*super()._to_list(*arguments), '"prefer-vector-width"="512"']


@lower_builtin(widest_vectors)
def _widen(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.function.attributes = _WideAttributes(builder.function.attributes)
    return context.get_dummy_value()


@type_callable(widest_vectors)
def _type_of_widest_vectors(context: Any) -> Callable[[], Any]:
    return lambda: numba.void


def is_parallel(value: Any) -> bool:
    """Whether this is a function that numba runs on several threads."""
    return isinstance(value, Dispatcher) and bool(value.targetoptions.get("parallel"))


class _CompilerTime(event.Listener):
    """CPU seconds under numba's compiler lock, which covers loading from the cache too.

    Meanwhile the garbage collector looks only at young objects, and seldom, or it would take a
    fifth of the time.
    """

    seconds = 0.0
    _depth = 0

    def on_start(self, _: Any) -> None:
        if self._depth == 0:
            self._began, self._thresholds = time.process_time(), gc.get_threshold()
            gc.set_threshold(200_000, 10, 1000)
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.process_time() - self._began
            gc.set_threshold(*self._thresholds)


_compiler = _CompilerTime()
event.register("numba:compiler_lock", _compiler)


def cpu_seconds() -> float:
    """CPU time of this process and its finished children, less compilation."""
    return time.process_time() + children_seconds() - _compiler.seconds
