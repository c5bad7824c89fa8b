"""Formats results for reading. A value is rounded to the second significant digit of its error."""

import math
import re
from collections.abc import Iterable

from mcpipe.analysis.results import Row
from mcpipe.statistics.quality import is_asymmetric

RAISED = str.maketrans("-−0123456789", "⁻⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
CHAIN_HEADINGS = ("tau", "R-hat", "bulk ESS", "tail ESS")  # in a table that has a chain


def round_to_error(value: float, error: float) -> tuple[str, str, int]:
    """The digits of the value and of the error, and the power of ten that they share."""
    last = math.floor(math.log10(float(f"{error:.1e}"))) - 1  # the error's second digit
    size = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -4 < size < 6 and last <= 0 else size
    decimals = min(max(power - last, 0), 17)
    scale = 10.0**power
    return f"{value / scale:z.{decimals}f}", f"{error / scale:.{decimals}f}", power


def with_error(value: float, error: float) -> str:
    if not math.isfinite(value):
        return "undefined"
    if not 0 < error < math.inf:
        return f"{value:.10g}"
    digits, error_digits, power = round_to_error(value, error)
    return f"({digits} ± {error_digits})e{power}" if power else f"{digits} ± {error_digits}"


def readable_units(units: str) -> str:
    """Write the powers in a unit as superscripts, so that cm-2 and cm^-2 become cm⁻²."""
    return re.sub(
        r"(?<=[A-Za-z])\^?(-?\d)\b(?!\.\d)", lambda power: power[1].translate(RAISED), units
    )


def brief(number: float, form: str) -> str:
    """Format a number with a short exponent, or as a dash if it is NaN."""
    if math.isnan(number):
        return "-"
    return format(number, form).replace("e+0", "e").replace("e+", "e")


def two_digits(number: float) -> str:
    """Format a number to two significant digits, such as 0.52, 39 or 2,100."""
    rounded = float(f"{number:.2g}")
    return f"{rounded:,.0f}" if 10 <= rounded < 1e7 else brief(rounded, ".2g")


def round_limits(value: float, lower: float, upper: float) -> tuple[str, str]:
    """Format the ends of an interval, to the second significant digit of its longer side."""
    decimals = max(1 - math.floor(math.log10(max(value - lower, upper - value))), 0)
    return f"{round(lower, decimals):.15g}", f"{round(upper, decimals):.15g}"


def lopsided_interval(value: float, lower: float, upper: float) -> str:
    """Return text that gives an asymmetric 95% interval, or "" if value ± error is close enough."""
    if not is_asymmetric(value, lower, upper):
        return ""
    if value == 0 == lower:
        return f" (under {upper:.2g} at 95%)"
    return " (95%: {} to {})".format(*round_limits(value, lower, upper))


def _interval(row: Row) -> str:
    if math.isnan(row.exact_lower):
        return lopsided_interval(row.mean, row.interval_lower, row.interval_upper)
    return lopsided_interval(row.mean, row.exact_lower, row.exact_upper)


def cells(row: Row) -> dict[str, str]:
    """A summary row as the columns of a table for reading."""
    units = "" if row.units == "1" else f" {row.units}"
    return {
        "experiment": row.experiment,
        "case": "" if row.case == "default" else row.case,
        "tally": row.tally,
        "value": with_error(row.mean, row.std_error) + _interval(row) + units,
        "R": brief(row.rel_error, ".2g"),
        "FOM": brief(row.fom, ".2g"),
        "quality": row.quality,
        "z": brief(row.z, "+z.1f" if abs(row.z) < 1e4 else "+.0e"),
        "tau": two_digits(row.autocorrelation_time),
        "R-hat": brief(row.r_hat, ".2f" if row.r_hat < 1e3 else ".0e"),
        "bulk ESS": two_digits(row.ess_bulk),
        "tail ESS": two_digits(row.ess_tail),
    }


def readable(rows: Iterable[Row]) -> list[dict[str, str]]:
    """Return the rows' cells, with a blank where an experiment or case repeats the row above."""
    table = []
    experiment_above = case_above = ""
    for row in rows:
        shown = cells(row)
        if row.experiment == experiment_above:
            shown["experiment"] = ""
            if row.case == case_above:
                shown["case"] = ""
        table.append(shown)
        experiment_above, case_above = row.experiment, row.case
    return table
