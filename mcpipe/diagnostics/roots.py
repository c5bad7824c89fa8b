"""Checks on a result of `solve`: whether there is one root, and whether its error bar holds."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.local_curve import POOR_SLOPE
from mcpipe.statistics.roots import Crossing, Root


def why_no_root(crossing: Crossing, names: Mapping[str, Any]) -> Finding:
    """Return the finding that explains why there is no single root.

    `names` has the keys `name` (the solution), `of` (the tally) and `vary` (the parameter).
    """
    x, values, level = crossing.x, crossing.points.values, crossing.level
    if len(crossing.brackets) > 1:
        places = ", and ".join(f"between {x[i]:.6g} and {x[j]:.6g}" for i, j in crossing.brackets)
        return Finding.of(
            "several_roots", value=len(crossing.brackets), limit=level, places=places, **names
        )
    unclear = x[(crossing.sides == 0) & np.isfinite(values)]
    if len(unclear) or crossing.brackets or not crossing.sides.any():
        near = x[list(crossing.bracket)] if crossing.brackets else unclear if len(unclear) else x
        place = " to ".join(dict.fromkeys(f"{each:.6g}" for each in near[[0, -1]]))
        return Finding.of("root_unclear", limit=level, place=place, **names)
    closest = np.nanargmin(np.abs(values - level))
    return Finding.of(
        "no_root",
        value=values[closest],
        limit=level,
        side="above" if crossing.sides[closest] > 0 else "below",
        count=len(x),
        low=x[0],
        high=x[-1],
        closest=x[closest],
        **names,
    )


def check_root(
    estimate: Estimate,
    found: Root,
    bounded: bool,
    whole: bool,
    names: Mapping[str, Any],
) -> Iterator[Finding]:
    """Check a root that was found.

    `bounded` says whether its 95% interval ends within the range of the fitted points, and `whole`
    whether the parameter takes only whole numbers. `names` is as for `why_no_root`.
    """
    name, root, error = names["name"], float(estimate.mean), float(estimate.std_error)
    curve, interpolation_error = found.curve, found.interpolation_error
    if not bounded or curve.slope_error > POOR_SLOPE:
        yield Finding.of(
            "root_poorly_located", name, value=curve.slope_error, limit=POOR_SLOPE, **names
        )
    if math.isnan(interpolation_error):
        yield Finding.of("root_from_two_points", name, value=root, **names)
    # `error` includes the interpolation error, so this compares it with the statistical part.
    elif interpolation_error > max(error / 2**0.5, 1e-6 * abs(root)):
        code = "root_interpolated" if error > 0 else "exact_root_interpolated"
        yield Finding.of(code, name, value=interpolation_error, root=root, **names)
    if whole:
        yield Finding.of("next_whole_number", value=math.ceil(root - 1e-9), **names)
