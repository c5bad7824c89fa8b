"""Decorators that declare numba kernels, and a CPU clock that excludes their compilation.

Importing numba takes longer than all the rest of a run that has nothing to do. Kernels are
therefore handed to numba only when one of them is first needed.
"""

import ctypes
import sys
import time
from collections.abc import Callable
from functools import cached_property, update_wrapper
from importlib import import_module
from typing import Any, TypeVar, cast

from mcpipe.kernels import folders  # noqa: F401  (it must read the sources when they are imported)
from mcpipe.system.processes import children_seconds

F = TypeVar("F", bound=Callable[..., Any])

_LEAF = {"error_model": "numpy", "fastmath": False, "_nrt": False}
# Inlined functions compile faster without wrappers, and without numba's rewriting of array
# expressions, which they do not contain.
_PART = {"forceinline": True, "no_cfunc_wrapper": True, "no_rewrites": True, **_LEAF}

# A switch is a field of a named tuple that turns a feature on or off. ON and OFF have different
# types, so numba resolves a test of one at compile time.
Switch = tuple[bool, ...]
ON, OFF = (True,), ()

Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_COMPILER = "mcpipe.kernels.compiler"
# The inlined functions that are not yet registered with numba, each with its `choose`.
_waiting: list[tuple[Callable[..., Any], Callable[..., Any]]] = []


def load_compiler() -> Any:
    """Import and return the module `compiler`, and register all inlined functions with numba."""
    compiler = import_module(_COMPILER)
    while _waiting:
        function, choose = _waiting.pop()
        import_module("numba.extending").overload(function, jit_options=_PART, strict=False)(choose)
    return compiler


def is_ours(function: Callable[..., Any]) -> bool:
    return function.__module__.startswith("mcpipe.")


class _Kernel:
    """A lazy stand-in for numba's dispatcher, which works from Python and in other kernels."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        update_wrapper(self, function)

    @cached_property
    def dispatcher(self) -> Any:
        return load_compiler().dispatcher(self._function, self._options)

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher._numba_type_

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.dispatcher(*arguments, **keywords)

    def __reduce__(self) -> str:
        return self._function.__qualname__


def _compiled(function: F, **options: Any) -> F:
    declared = _Kernel(function, options)
    return cast(F, declared if is_ours(function) else declared.dispatcher)


def _declare_part(function: F, choose: Callable[..., Any]) -> F:
    """Declare an inlined function. `choose` maps its argument types to the code to compile."""
    _waiting.append((function, choose))
    if "numba" in sys.modules or not is_ours(function):
        load_compiler()
    return function


def kernel(function: F) -> F:
    """Compile on first use, with IEEE arithmetic. NUMBA_DISABLE_JIT=1 runs it as plain Python."""
    return _compiled(function, error_model="numpy", fastmath=False)


def inline_kernel(function: F) -> F:
    """Declare a function that is inlined into other kernels. From Python it runs uncompiled.

    It may take arrays but cannot allocate any, since it is compiled without reference counting.
    """
    return _declare_part(function, lambda *_, **__: function)


def leaf_kernel(function: F) -> F:
    """Like `inline_kernel`, but compiled separately, for a large function or one Python calls."""
    return _compiled(function, **_LEAF)


def only_if(switch: str, otherwise: Any = None) -> Callable[[F], F]:
    """Declare an `inline_kernel` that is compiled only if a switch of its first argument is on.

    Callers must test the switch first. If it is off, `otherwise` gives the type of the result.
    """

    def decorate(function: F) -> F:
        def choose(owner: Any, *_: Any) -> Any:
            switch_type = owner[owner.fields.index(switch)]  # numba passes types, not values
            if len(switch_type):
                return function
            return lambda *_: otherwise

        return _declare_part(function, choose)

    return decorate


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be regrouped, which vector instructions need."""
    return _compiled(function, error_model="numpy", fastmath={"reassoc", "contract"})


def widest_vectors() -> None:
    """Call this first in a kernel to allow 512-bit vectors, which LLVM avoids on Intel CPUs."""


def call_address(address: int, pointer: int) -> None:
    """Call the `Callback` at `address` with one argument, from Python or from a kernel."""
    Callback(int(address))(int(pointer))


def words_at(pointer: Any, size: int) -> Any:
    """In a compiled callback, the array of 64-bit integers at its argument: numba's `carray`."""
    return import_module("numba").carray(pointer, size)


def is_parallel(value: Any) -> bool:
    """Whether this is a function that numba runs on several threads."""
    module = sys.modules.get("numba.core.dispatcher")
    is_compiled = module is not None and isinstance(value, module.Dispatcher)
    return is_compiled and bool(value.targetoptions.get("parallel"))


def cpu_seconds() -> float:
    """CPU time of this process and its finished children, less compilation."""
    compiler = sys.modules.get(_COMPILER) or load_compiler()
    return time.process_time() + children_seconds() - compiler.compiler_time.seconds
