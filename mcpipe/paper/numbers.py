"""numbers.tex: a LaTeX command for each of a study's `numbers`."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

from mcpipe.analysis.catalogue import Catalogue
from mcpipe.analysis.rounding import readable_units, round_limits, round_to_error, with_error
from mcpipe.analysis.tidy import tidy
from mcpipe.errors import OutputWarning, StudyError, within
from mcpipe.paper.check import MACRO_SUFFIXES, check_macro, number_query
from mcpipe.statistics.quality import is_asymmetric
from mcpipe.storage.latex import latex_number, latex_text
from mcpipe.study.paper import NamedNumber

_OPENING = r"""% mcpipe writes this file from the study's `numbers`, and keeps it current.
% \name gives a value with its standard error and its units. \nameValue, \nameError and \nameUnits
% give the parts, and \nameLower and \nameUpper the ends of the 95% interval.
% A number that is not reliable ends in \mcpipeNotReliable, which you may define beforehand.
\providecommand{\mcpipeNotReliable}{\ensuremath{{}^{\dagger}}}
"""


def numbers_text(numbers: Mapping[str, NamedNumber], catalogues: Mapping[str, Catalogue]) -> str:
    lines = []
    for name, number in numbers.items():
        with within(name):
            check_macro(name, numbers)
            own = {each: catalogues[each] for each in number.experiments(list(catalogues))}
            query = number_query(number, own)
            point, *others = tidy(query)[
                ["value", "std_error", "lower", "upper", "reliable"]
            ].itertuples()
            if others:
                raise StudyError(
                    "the selection matches several values, but a number must be a single value; "
                    "narrow it",
                    "select",
                )
        if not point.reliable:
            text = f"the number '{name}' is not reliable, so numbers.tex marks it with a dagger"
            warnings.warn(text, OutputWarning, stacklevel=1)
        (entry,) = query.entries.values()
        bodies = _bodies(point, "" if entry.units == "1" else readable_units(entry.units))
        lines.append("")
        for suffix, body in zip(("", *MACRO_SUFFIXES), bodies, strict=True):
            lines.append(rf"\newcommand{{\{name}{suffix}}}{{{body}}}")
    return _OPENING + "".join(f"{line}\n" for line in lines)


def _bodies(point: Any, units: str) -> list[str]:
    """The LaTeX of a number's main command, and then that of each of the MACRO_SUFFIXES."""
    value, error, ends = point.value, point.std_error, [point.lower, point.upper]
    if 0 < error < math.inf and math.isfinite(value):
        digits, error_digits, power = round_to_error(value, error)
        decimals, exponent = len(error_digits.partition(".")[2]), f"e{power}" if power else ""
        parts = [digits, error_digits, *(f"{end / 10.0**power:z.{decimals}f}" for end in ends)]
        parts, whole = [part + exponent for part in parts], with_error(value, error)
    else:
        whole = with_error(value, error) if error == 0 else f"{value:.4g}"
        limits = round_limits(value, *ends) if is_asymmetric(value, *ends) else [whole, whole]
        parts = [whole, "0", *limits] if error == 0 else [whole, "-", "-", "-"]
    mark = "" if point.reliable else r"\mcpipeNotReliable"
    unit_text = rf"\mbox{{{latex_text(units)}}}" if units else ""
    value_text, *rest = map(_in_any_mode, parts)
    if units and "±" in whole and not whole.startswith("("):
        whole = f"({whole})"
    total = _in_any_mode(whole) + (rf"\,{unit_text}" if units else "") + mark
    return [total, value_text + mark, *rest, unit_text]


def _in_any_mode(number: str) -> str:
    """LaTeX for a number that works in text and in maths mode, and never breaks across lines."""
    text = latex_number(number)
    return rf"\ensuremath{{{{{text[1:-1]}}}}}" if text.startswith("$") else rf"\mbox{{{text}}}"
