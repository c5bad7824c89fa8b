"""Tests whether results agree with their references. An array is tested as a whole."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mcpipe.analysis.results import CaseView, cases_of, names_with_role, parts_of, tally_axes

if TYPE_CHECKING:
    import xarray as xr

DISAGREES = 4  # the z score beyond which a single number disagrees
_MOST_ALLOWANCE = 4  # the largest factor by which the error of a bin with few scores is widened


@dataclass(frozen=True)
class Agreement:
    case: str
    tally: str
    warning: str  # empty if it agrees


def agreements(dataset: "xr.Dataset") -> Iterator[Agreement]:
    for part in parts_of(dataset):
        for name in names_with_role(part, "tally"):
            if f"{name}_reference_uncertainty" not in part.variables:
                continue
            for case in cases_of(part):
                z = np.asarray(case[f"{name}_z"])
                if not np.isnan(z).all():
                    axes = tally_axes(part, name)
                    warning = _of_array(case, name, axes) if axes else _of_scalar(name, float(z))
                    yield Agreement(case.label, name, warning)


def _of_scalar(name: str, z: float) -> str:
    if abs(z) > DISAGREES:
        return f"'{name}' disagrees with its reference: z = {z:+.3g}."
    return ""


@np.errstate(all="ignore")
def _of_array(case: CaseView, name: str, axes: list[str]) -> str:
    """Return a warning if an array disagrees with its reference, and otherwise "".

    A Bonferroni correction makes a false alarm as rare as it is for a single number.
    """
    from scipy.special import stdtr, stdtrit

    z, mean, reference = case[f"{name}_z"], case[name], case[f"{name}_reference"]
    # A bin that came out low because few histories scored has too small an error as well.
    rough = (case[f"{name}_rel_error"] > 0.1) & np.isnan(case.get(f"{name}_exact_upper"))
    allowance = np.sqrt(np.fmax(np.abs(reference / mean), 1)).clip(max=_MOST_ALLOWANCE)
    sizes = np.abs(z) / np.where(rough, allowance, 1)
    judged, freedom = np.count_nonzero(~np.isnan(sizes)), max(case.batches - 1, 1)
    limit = -stdtrit(freedom, stdtr(freedom, -DISAGREES) / judged)
    # The bins disagree together, even if no single one does.
    if np.sqrt(np.nanmean(np.square(sizes))) > DISAGREES:
        limit = DISAGREES
    if not (beyond := np.count_nonzero(sizes > limit)):
        return ""
    worst = np.unravel_index(np.nanargmax(sizes), sizes.shape)
    values = [case.centres(axis)[i] for axis, i in zip(axes, worst, strict=True)]
    where = ", ".join(
        f"{axis} = {x if isinstance(x, str) else format(x, '.6g')}"
        for axis, x in zip(axes, values, strict=True)
    )
    return (
        f"'{name}' disagrees with its reference in {beyond:,} of {judged:,} bins, most of all at "
        f"{where}: z = {z[worst]:+.3g}."
    )
