"""Evaluates a study's formulas, such as a `truth` or a `reference`, in each bin of a tally."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from mcpipe.errors import StudyError, shown
from mcpipe.formula import Formula, Program
from mcpipe.statistics.tally import Axis, Tally

_POSITION = re.compile(r"\w+_bin(\d*)")


def coordinates_by_bin(tally: Tally, names: Collection[str]) -> dict[str, np.ndarray]:
    """Return the flattened coordinates of a tally's bins, by the names that a formula may use.

    `names` are the formula's names that have no value yet.
    """
    found = {}
    for axis, index in zip(tally.axes, np.indices(tally.shape), strict=True):
        if axis.coordinates.dtype.kind in "iuf":
            found[axis.name] = axis.coordinates[index.ravel()].astype(float)
    for name, k in positions_named(tally.axes, names).items():
        found[name] = np.indices(tally.shape)[k].ravel().astype(float)
    return found


def positions_named(axes: Sequence[Axis], names: Collection[str]) -> dict[str, int]:
    """Map each of the `names` that has the form `y_bin` or `y_bin0` to the number of its axis.

    Such a name means the index along that axis, even if the axis has a name of its own.
    """
    found = {}
    for match in filter(None, map(_POSITION.fullmatch, names)):
        k = int(match[1]) if match[1] else len(axes) - 1
        is_plain = any(_POSITION.fullmatch(axis.name) for axis in axes[k : k + 1])
        if 0 <= k < len(axes) and not is_plain and match[0] not in (axis.name for axis in axes):
            found[match[0]] = k
    return found


def values_by_bin(texts: Sequence[str], numbers: Mapping[str, Any], tally: Tally) -> np.ndarray:
    """Return a value for each bin, from one formula of the axes or from a formula for each bin.

    A list as long as the last axis is repeated along the other axes.
    """
    formulas = [Formula(text) for text in texts]
    if len(formulas) == 1:
        along = coordinates_by_bin(tally, formulas[0].names - numbers.keys())
        program = Program(formulas[0], dict.fromkeys(along, ()), numbers).scalar()
        values = np.array(program(along, tally.size))
    elif len(formulas) in (tally.size, *tally.shape[-1:]):
        listed = [Program(formula, {}, numbers).scalar()({}, 1)[0] for formula in formulas]
        values = np.resize(listed, tally.size)
    else:
        raise StudyError(f"lists {len(formulas)} values for {tally.size} bins")
    if not np.isfinite(values).all():
        raise StudyError(f"{shown(', '.join(texts))} is not finite in every case and bin")
    return values.reshape(tally.shape)
