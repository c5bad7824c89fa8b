"""Numbers for people: a value is given to the second digit of its error."""

import math
from collections.abc import Iterable

from mcpipe.analysis.results import Row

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


def brief(number: float, form: str) -> str:
    """A dash where there is no number."""
    if math.isnan(number):
        return "-"
    return format(number, form).replace("e+0", "e").replace("e+", "e")


def two_digits(number: float) -> str:
    """Such as 0.52, 39 or 2,100."""
    rounded = float(f"{number:.2g}")
    return f"{rounded:,.0f}" if 10 <= rounded < 1e7 else brief(rounded, ".2g")


def _interval(row: Row) -> str:
    """Where it is too lopsided for an error bar to stand for it."""
    lower, upper = row.exact_lower, row.exact_upper
    if math.isnan(lower):
        lower, upper = row.interval_lower, row.interval_upper
    below, above = row.mean - lower, upper - row.mean
    if not max(below, above) > 1.25 * min(below, above):
        return ""
    if row.mean == 0 == lower:
        return f" (under {upper:.2g} at 95%)"
    decimals = max(1 - math.floor(math.log10(max(below, above))), 0)
    return f" (95%: {round(lower, decimals):.15g} to {round(upper, decimals):.15g})"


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
    """The rows' cells, without the names that repeat those above."""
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
