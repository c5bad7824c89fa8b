"""Checks on a fitted curve: whether it fits, and whether the data determine its parameters."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcpipe.diagnostics.assessment import Assessment
from mcpipe.diagnostics.finding import Finding
from mcpipe.diagnostics.messages import listed
from mcpipe.diagnostics.scores import check_large_array
from mcpipe.statistics.fitting import CurveFit, GoodnessOfFit, NoFit

_UNLIKELY = 1e-3  # the p-value under which a curve is rejected
_MOST_NONLINEARITY = 0.5
_MOST_ON_DOUBTFUL_BINS = 0.25  # of a parameter's variance
# These codes do not make a point doubtful, since the fit's weights allow for counts with few hits.
_ALLOWED_FOR = ("", "deterministic", "few_hits", "no_scores", "no_variance", "few_batches")


def doubtful_points(assessment: Assessment) -> np.ndarray:
    """Return, for each bin of a tally, whether a check doubts its error."""
    if assessment.verdict.codes is not None:
        return ~np.isin(np.ravel(assessment.verdict.codes), _ALLOWED_FOR)
    doubtful = np.zeros(assessment.estimate.tally.size, bool)
    for finding in [*assessment.told, *check_large_array("", assessment.estimate)]:
        if finding.is_doubt and finding.code not in _ALLOWED_FOR:
            doubtful[slice(None) if finding.bins is None else finding.bins] = True
    return doubtful


@dataclass(frozen=True)
class FitEvidence:
    """What the checks need to know about one fit."""

    name: str
    parameters: list[str]
    fit: CurveFit | NoFit
    goodness: GoodnessOfFit
    doubtful: np.ndarray  # for each point, whether its own error is doubtful
    # Whether the points are an array's bins, whose doubts are not inherited automatically.
    of_arrays: bool


def check_fit(
    evidence: FitEvidence, tally: str, k: int, error: float, bins: np.ndarray | None
) -> Iterator[Finding]:
    """Check parameter `k`, whose standard error is `error`.

    Warnings and notes about the whole fit are yielded once, with the first parameter.
    """
    fit, goodness, name = evidence.fit, evidence.goodness, evidence.name
    if isinstance(fit, NoFit):
        yield Finding.of(
            "no_fit", None if bins is None else tally, bins=bins, name=name, cause=str(fit)
        )
        return
    if fit.undetermined[k]:
        names = [
            each for each, free in zip(evidence.parameters, fit.undetermined, strict=True) if free
        ]
        yield Finding.of("fit_undetermined", tally, bins=bins, parameters=listed(names))
    elif (bent := fit.nonlinearity(k, error)) > _MOST_NONLINEARITY:
        yield Finding.of(
            "fit_barely_determined", tally, bins=bins, value=bent, limit=_MOST_NONLINEARITY
        )
    figures: dict[str, Any] = {
        "chi_square": goodness.chi_square,
        "expected": goodness.expected,
        "name": name,
    }
    if goodness.p_value < _UNLIKELY:
        yield Finding.of(
            "poor_fit", tally, bins=bins, value=goodness.p_value, limit=_UNLIKELY, **figures
        )
    if evidence.of_arrays and (share := fit.shares[k] @ evidence.doubtful) > _MOST_ON_DOUBTFUL_BINS:
        yield Finding.of(
            "fit_on_doubtful_bins", tally, bins=bins, value=share, limit=_MOST_ON_DOUBTFUL_BINS
        )
    if k > 0 or bins is not None:
        return
    if evidence.doubtful.any():
        count, size = evidence.doubtful.sum(), len(evidence.doubtful)
        yield Finding.of("doubtful_points", value=count, size=size, name=name)
    if goodness.p_value >= _UNLIKELY:
        yield Finding.of("good_fit", value=goodness.p_value, **figures)
    elif len(evidence.doubtful) == len(evidence.parameters):
        yield Finding.of("fit_not_tested", name=name)
