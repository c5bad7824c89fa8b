"""The text of one cell in a study's table."""

import math
from collections.abc import Callable
from typing import Any

from mcpipe.analysis.rounding import lopsided_interval, round_to_error, with_error
from mcpipe.study.paper import Table


def cell_text(point: Any, table: Table, typeset: Callable[[str], str] = str) -> str:
    """Format a row of a tidy table. `typeset` converts text that begins with a number."""
    value, error = _numbers(point.value, point.std_error, table.decimals)
    if table.errors == "none":
        return typeset(value)
    interval = _interval(point, table.decimals)
    if not error:
        return typeset(value + interval)
    if table.errors == "parentheses":
        return f"{typeset(value)} ({typeset(error)}){typeset(interval) if interval else ''}"
    if table.decimals is None:  # the two share their power of ten
        return typeset(with_error(point.value, point.std_error) + interval)
    return typeset(f"{value} ± {error}{interval}")


def _numbers(value: float, error: float, decimals: int | None) -> tuple[str, str]:
    """The value and its standard error. The latter is empty if it is zero or unknown."""
    has_error = 0 < error < math.inf and math.isfinite(value)
    if decimals is not None and math.isfinite(value):
        # An error is never shown as zero, which would claim that the value is exact.
        shown = f"{max(error, 10.0**-decimals):.{decimals}f}" if has_error else ""
        return f"{value:z.{decimals}f}", shown
    if not has_error:
        return f"{value:.4g}" if math.isnan(error) else with_error(value, error), ""
    digits, error_digits, power = round_to_error(value, error)
    exponent = f"e{power}" if power else ""
    return digits + exponent, error_digits + exponent


def _interval(point: Any, decimals: int | None) -> str:
    """The 95% interval, if it is so asymmetric that the standard error alone would mislead."""
    shorter, longer = sorted([point.value - point.lower, point.upper - point.value])
    visible = decimals is None or longer - shorter > 10.0**-decimals
    if longer > 1.5 * shorter and visible:
        return lopsided_interval(point.value, point.lower, point.upper)
    return ""
