"""Passes the risks of tallies on to the functions of those tallies.

A risk says how far its tally may be off. That shift is propagated through the function, and the
finding is reported wherever the result moves by more than its own standard error. A risk of unknown
size is always reported.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mcpipe.diagnostics.finding import Finding, Risk, Shifts
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.jackknife import response


def inherit(
    function: Estimate, arguments: Mapping[str, Estimate], risks: Mapping[str, Sequence[Risk]]
) -> Iterator[Risk]:
    """Yield the `risks` of a function's arguments, as risks of the function itself."""
    wanted = ("all",) if function.robust else ("all", "functions")
    # One risk can arrive through several arguments, and may then cancel.
    routes: dict[Finding, dict[str, Shifts | None]] = {}
    for name in _arguments_to_inherit_from(arguments):
        for risk in risks[name]:
            if risk.finding.entry.passes_to in wanted:
                routes.setdefault(risk.finding, {})[name] = risk.shifts
    for finding, shifts in routes.items():
        sized = {name: each for name, each in shifts.items() if each}
        if len(sized) < len(shifts):
            yield Risk(finding)
        elif function.definition:
            yield Risk(finding, partial(_propagated_shifts, function, arguments, sized))


def _arguments_to_inherit_from(arguments: Mapping[str, Estimate]) -> list[str]:
    """Return all the arguments' names, or only the first if that is an internal tally.

    In a model's function of an internal tally, the other arguments only normalise it.
    """
    names = list(arguments)
    return names[:1] if names and arguments[names[0]].tally.internal else names


def _propagated_shifts(
    function: Estimate, arguments: Mapping[str, Estimate], shifts: Mapping[str, Shifts]
) -> Iterator[np.ndarray]:
    assert function.definition
    for stacks in zip(*(each() for each in shifts.values()), strict=True):
        yield response(function.definition, arguments, dict(zip(shifts, stacks, strict=True)))


@np.errstate(all="ignore")
def finding_where_significant(risk: Risk, name: str, estimate: Estimate) -> Finding | None:
    """Return the risk's finding for the bins in which its shift exceeds the error, or None."""
    bins = None
    if risk.shifts:
        error = estimate.std_error
        squares = [np.square(stack / error).mean(axis=0) for stack in risk.shifts()]
        matters = (np.mean(squares, axis=0) > 1) & (error > 0)
        if not matters.any():
            return None
        bins = np.flatnonzero(matters) if estimate.tally.axes else None
    return replace(risk.finding, tally=name, bins=bins) if risk.finding.tally else risk.finding
