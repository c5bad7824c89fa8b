"""Loop fusion: consecutive arithmetic steps of a formula, compiled into one loop.

One pass over memory replaces several. Each operation rounds exactly as NumPy's does, so a `Program`
can switch to the fused loop at any time without changing its results. LLVM is called directly
because that takes milliseconds, where numba would take most of a second for each formula.
"""

import ctypes
import struct
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from mcpipe.formula.functions import Operation, cube, fourth_power

Step = tuple[Operation, list[int], int]  # an operation, its arguments' slots, and its result's slot

_LANES = 8
# The LLVM instructions of each operation. Here a and b are its arguments, and r is the result of
# the previous instruction.
INSTRUCTIONS: dict[Operation, tuple[str, ...]] = {
    np.add: ("fadd {type} {a}, {b}",),
    np.subtract: ("fsub {type} {a}, {b}",),
    np.multiply: ("fmul {type} {a}, {b}",),
    np.divide: ("fdiv {type} {a}, {b}",),
    np.negative: ("fneg {type} {a}",),
    np.square: ("fmul {type} {a}, {a}",),
    np.reciprocal: ("fdiv {type} {one}, {a}",),
    np.sqrt: ("call {type} @llvm.sqrt.{suffix}({type} {a})",),
    np.abs: ("call {type} @llvm.fabs.{suffix}({type} {a})",),
    cube: ("fmul {type} {a}, {a}", "fmul {type} {r}, {a}"),
    fourth_power: ("fmul {type} {a}, {a}", "fmul {type} {r}, {r}"),
}
_FUNCTION = """
declare double @llvm.sqrt.f64(double)
declare double @llvm.fabs.f64(double)
declare <8 x double> @llvm.sqrt.v8f64(<8 x double>)
declare <8 x double> @llvm.fabs.v8f64(<8 x double>)
define void @fused(i64 %n, {pointers}) {{
entry:
  br label %wide
{wide}
{narrow}
end:
  ret void
}}
"""
_LOOP = """
{name}:
  %{name}.i = phi i64 [{start}, %{before}], [%{name}.next, %{name}.body]
  %{name}.next = add i64 %{name}.i, {lanes}
  %{name}.fits = icmp sle i64 %{name}.next, %n
  br i1 %{name}.fits, label %{name}.body, label %{after}
{name}.body:
  {body}
  br label %{name}
"""


class Fused:
    """A compiled loop over steps whose arrays all have the same shape.

    `constants` gives the value of each slot that holds a single number.
    """

    def __init__(self, steps: Sequence[Step], constants: Mapping[int, float]) -> None:
        self._steps, self._constants = steps, constants
        used = {slot for _, arguments, out in steps for slot in (*arguments, out)}
        self._arrays = sorted(used - constants.keys())
        text = _FUNCTION.format(
            pointers=", ".join(f"double* %array{slot}" for slot in self._arrays),
            wide=self._loop("wide", _LANES, start="0", before="entry", after="narrow"),
            narrow=self._loop("narrow", 1, start="%wide.i", before="wide", after="end"),
        )
        self._function = _compile(text, len(self._arrays))

    def run(self, slots: Sequence[Any]) -> bool:
        """Run the loop and return True, if all arrays are contiguous doubles of one shape.

        Otherwise do nothing and return False.
        """
        result = slots[self._steps[-1][2]]
        addresses = []
        for slot in self._arrays:
            array = slots[slot]
            try:
                if array.shape != result.shape or array.dtype != result.dtype:
                    return False
                addresses.append(ctypes.addressof(ctypes.c_char.from_buffer(array)))
            except (AttributeError, TypeError, ValueError):  # strided, read-only or empty
                return False
        self._function(result.size, *addresses)
        return True

    def _loop(self, name: str, lanes: int, **places: str) -> str:
        kind = "double" if lanes == 1 else f"<{lanes} x double>"
        lines: list[str] = []

        def emit(instruction: str) -> str:
            lines.append(f"%{name}.{len(lines)} = {instruction}")
            return f"%{name}.{len(lines) - 1}"

        def literal(number: float) -> str:
            bits = f"0x{struct.pack('>d', number).hex()}"
            return bits if lanes == 1 else "<" + ", ".join([f"double {bits}"] * lanes) + ">"

        def pointer(slot: int) -> str:
            element = emit(f"getelementptr double, double* %array{slot}, i64 %{name}.i")
            return emit(f"bitcast double* {element} to {kind}*")

        values = {slot: literal(number) for slot, number in self._constants.items()}
        words = {"type": kind, "one": literal(1), "suffix": "f64" if lanes == 1 else "v8f64"}
        for operation, arguments, out in self._steps:
            for slot in arguments:
                if slot not in values:
                    values[slot] = emit(f"load {kind}, {kind}* {pointer(slot)}, align 8")
            a, b, result = values[arguments[0]], values[arguments[-1]], ""
            for line in INSTRUCTIONS[operation]:
                result = emit(line.format(a=a, b=b, r=result, **words))
            values[out] = result
        for slot in sorted({out for _, _, out in self._steps}):
            lines.append(f"store {kind} {values[slot]}, {kind}* {pointer(slot)}, align 8")
        return _LOOP.format(name=name, lanes=lanes, body="\n  ".join(lines), **places)


@lru_cache(maxsize=256)
def _compile(text: str, arrays: int) -> Callable[..., None]:
    llvm, target = _llvm()
    machine = target.create_target_machine(
        llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), jit=True
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text), machine)
    engine.finalize_object()
    signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * arrays)
    function: Any = signature(engine.get_function_address("fused"))
    function.engine = engine  # keeps the machine code alive
    return function


@cache
def _llvm() -> tuple[Any, Any]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm, llvm.Target.from_triple(llvm.get_process_triple())
