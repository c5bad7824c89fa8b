"""Estimating the bias that a point detector's `radius` causes, with two internal tallies.

Within the radius, every collision scores the mean over the sphere. That is exact only if collisions
are uniform there, and the bias grows about as the cube of the radius. So the same histories are
also scored with a wider sphere and with a narrower one. The change with the wider sphere is precise
enough to extrapolate from. The change with the narrower one is noisy, but it bounds the bias when
the collision density is non-uniform only outside the radius.
"""

from collections.abc import Mapping

import numpy as np

from mcpipe.diagnostics.finding import Finding, Review, Risk
from mcpipe.models.base import Results
from mcpipe.transport.scoring.tally import TransportTally

_WIDER, _NARROWER = 1.5, 0.5  # times the radius
# The ratio of each change to the bias. A bias that grew as the cube of the radius would give 2.4
# and 0.88, and one that grew as the square would give 1.25 and 0.75.
_WIDER_CHANGE, _NARROWER_CHANGE = 2.0, 0.75
_MARGIN = 2.5  # a bias of 0.4 standard errors already spoils the 95% interval of such skewed scores
# This many histories must scatter in the sphere before the scores are taken to be bounded.
_FEWEST_INSIDE = 15


def _names(name: str) -> tuple[str, str]:
    return f"{name}_by_wider_sphere", f"{name}_by_narrower_sphere"


def radius_tallies(tallies: Mapping[str, TransportTally]) -> dict[str, TransportTally]:
    found = {}
    for name, tally in tallies.items():
        if (radius := tally.spec.radius) and not tallies.keys() & set(_names(name)):
            wider, narrower = _names(name)
            found[wider] = tally.between_radii(radius, _WIDER * radius)
            found[narrower] = tally.between_radii(_NARROWER * radius, radius)
    return found


def review_detector(name: str, tally: TransportTally, results: Results, found: Review) -> None:
    for code in ("heavy_tail", "uneven_batches"):
        found.recodes[name, code] = "detector_tail"
    if not tally.spec.radius:
        return
    wider, narrower = _names(name)
    if wider not in results.means:
        found.add("radius_not_judged", name)
        return
    # The sphere truncates the 1 / distance^2 tail of the scores. A tail index that is fitted to the
    # largest scores cannot detect that.
    inside = results.largest.get(narrower, np.zeros(1))
    if np.count_nonzero(inside) >= _FEWEST_INSIDE and results.largest[name][0] < 3 * inside[0]:
        found.light_tails.add(name)
    means, errors = results.means, results.errors
    extrapolated = np.maximum(np.abs(means[wider]) - errors[wider], 0) / _WIDER_CHANGE
    at_most = (np.abs(means[narrower]) + 2 * errors[narrower]) / _NARROWER_CHANGE
    bias = np.nan_to_num(np.minimum(extrapolated, at_most))
    share = bias.sum() / (np.abs(means[name]).sum() or 1.0)
    finding = Finding.of("detector_radius", name, value=share, radius=tally.spec.radius)
    found.risks.append(Risk.of(finding, _MARGIN * bias))
