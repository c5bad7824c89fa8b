"""Our additions to numba. `compiled.load_compiler` imports this when a kernel is first needed."""

import gc
import time
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from llvmlite.ir.values import FunctionAttributes
from numba.core import event
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher
from numba.extending import lower_builtin, overload, type_callable

from mcpipe.kernels.caching import KernelCache
from mcpipe.kernels.compiled import call_address, is_ours, widest_vectors, words_at


def dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Compile with numba. A user's kernel gets numba's cache, as ours sees only mcpipe's edits."""
    if not is_ours(function):
        return numba.njit(cache=bool(numba.config.CACHE_DIR), **options)(function)
    compiled = numba.njit(no_cfunc_wrapper=True, **options)(function)
    if isinstance(compiled, Dispatcher):
        compiled._cache = KernelCache(function)  # type: ignore[attr-defined]
    return compiled


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function at once, as a callback that C code can call."""
    compiled: Any = CFunc(function, (signature.args, signature.return_type), locals={}, options={})
    compiled._cache = KernelCache(function)
    compiled.compile()
    return compiled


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


@lower_builtin(call_address, numba.types.Integer, numba.types.Integer)
def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer = ir.IntType(8).as_pointer()
    function = builder.inttoptr(
        arguments[0], ir.FunctionType(ir.VoidType(), [pointer]).as_pointer()
    )
    builder.call(function, [builder.inttoptr(arguments[1], pointer)])
    return context.get_dummy_value()


@type_callable(call_address)
def _type_of_call_address(context: Any) -> Callable[[Any, Any], Any]:
    return lambda address, pointer: numba.void


@overload(words_at, jit_options={"forceinline": True})
def _words_at(pointer: Any, size: Any) -> Callable[[Any, Any], Any]:
    def words(pointer: Any, size: Any) -> Any:
        return numba.carray(pointer, size)

    return words


class CompilerTime(event.Listener):
    """Counts the CPU seconds under numba's compiler lock, which include loading from the cache.

    It also makes garbage collection rare during that time, or it would take a fifth of it.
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


compiler_time = CompilerTime()
event.register("numba:compiler_lock", compiler_time)
