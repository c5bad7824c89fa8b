"""Estimates of one quantity at several points, as fits and root finding need them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from mcpipe.statistics.counts import count_of
from mcpipe.statistics.estimate import Estimate


@dataclass(frozen=True)
class Points:
    """Values with their variances. Each field is an array with one entry for each point."""

    values: np.ndarray
    variances: np.ndarray  # of the values, from single histories where that is possible
    freedom: np.ndarray  # the degrees of freedom of those variances
    histories: np.ndarray
    # The derivative of the variance with respect to the true value, as for a count; NaN if unknown.
    growth: np.ndarray
    of_shares: np.ndarray  # whether histories score only 0 or 1

    @classmethod
    def of(cls, estimate: Estimate) -> "Points":
        """Return a point for each bin.

        The error from single histories is more precise, so it is used unless the batches contradict
        it.
        """
        batches, n = np.count_nonzero(estimate.counts), float(estimate.counts.sum())
        variances, freedom = np.square(estimate.std_error), float(batches - 1)
        if batches == 1:  # as for a deterministic rule, which has no error
            variances = np.zeros(estimate.tally.shape)
        growth = np.where(variances > 0, 0.0, np.nan)
        if (within := estimate.over_histories) is not None and n > 1:
            own = np.square(within.error(within.n))
            contradicted = (batches >= 10) & (variances > 3 * own)
            variances, freedom = np.where(contradicted, variances, own), n - 1
            growth = np.where(own > 0, np.nan_to_num(within.skewness) * within.std / n, np.nan)
        shares = np.zeros(estimate.tally.shape, bool)
        if count := count_of(estimate):
            shares = (count.low == 0) & (np.abs(count.step - 1) < 1e-9)
        columns = (estimate.mean, variances, freedom, n, growth, shares)
        return cls(*(np.broadcast_to(each, estimate.tally.shape).ravel() for each in columns))

    @classmethod
    def joined(cls, parts: Sequence["Points"]) -> "Points":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: np.ndarray) -> "Points":
        return Points(*(getattr(self, f.name)[chosen] for f in fields(self)))

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(self.variances)

    def with_growth_filled(self) -> "Points":
        """Fill in the unknown `growth` of each constant point from the point nearest in value.

        A point at which nothing scored thus becomes as uncertain as a single score would make it.
        """
        growth, known = self.growth.copy(), np.flatnonzero(np.isfinite(self.growth))
        for i in np.flatnonzero(np.isnan(growth)):
            if len(known):
                j = known[np.argmin(np.abs(self.values[known] - self.values[i]))]
                growth[i] = growth[j] * self.histories[j] / self.histories[i]
            if self.of_shares[i] and (not len(known) or self.of_shares[j]):
                growth[i] = (1 - 2 * self.values[i]) / self.histories[i]
        return replace(self, growth=np.nan_to_num(growth))

    def variances_if(self, truth: np.ndarray | float) -> np.ndarray:
        """Return the variances that the points would have if these were the true values.

        This matters because a point at which too few histories scored also has too small an error.
        """
        moved = self.variances + self.growth * (truth - self.values)
        return np.maximum(moved, np.maximum(self.variances / 10, np.square(self.growth) / 4))
