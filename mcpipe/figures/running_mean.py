"""A scalar tally's mean and errors after each batch, for the charts of convergence."""

from dataclasses import dataclass, replace

import numpy as np

from mcpipe.analysis.results import CaseView
from mcpipe.statistics.moments import Moments, running

_MOST_POINTS = 300


def _batch_vov(batches: np.ndarray, kurtosis: float) -> np.ndarray:
    """The relative variance of the variance (VOV) that is estimated from so many batch means."""
    return 2 / np.maximum(batches - 1, 1) + np.fmax(kurtosis - 3, 0) / np.maximum(batches, 1)


@dataclass(frozen=True)
class RunningMean:
    """Cumulative statistics after each batch, thinned to a few hundred points in a long run."""

    batches: np.ndarray
    histories: np.ndarray
    seconds: np.ndarray
    mean: np.ndarray
    error: np.ndarray  # the standard error from the spread of the batch means
    history_error: np.ndarray  # the same from single histories; NaN if they are not independent
    vov: np.ndarray  # the relative variance of the square of `steadier_error`

    @classmethod
    def of(cls, case: CaseView, tally: str) -> "RunningMean":
        count = np.arange(1, case.batches + 1)
        weights = case.weights(tally)
        points = Moments.of_points(weights, case[f"{tally}_batch_mean"])
        between = running(points)
        within = running(points._replace(std=np.asarray(case.get(f"{tally}_batch_std"))))
        seconds = np.cumsum(case["batch_cpu_seconds"]) + case["case_training_seconds"]
        scored = np.cumsum(weights > 0)  # a batch in which every history failed adds nothing
        columns = (
            scored,
            np.cumsum(case.histories, dtype=float),
            seconds,
            between.mean,
            between.error(scored),
        )
        vov = _batch_vov(scored, between.kurtosis[-1])
        if np.isfinite(last := case.get(f"{tally}_vov")) and f"{tally}_batch_std" in case:
            vov = max(last, 0) * within.n[-1] / np.maximum(within.n, 1)
        keep = count - 1
        if case.batches > _MOST_POINTS:  # enough for a linear axis and for a logarithmic one
            spaced = (f(1, case.batches, _MOST_POINTS // 2) for f in (np.linspace, np.geomspace))
            keep = np.unique(np.concatenate(list(spaced)).round().astype(int)) - 1
        run = cls(*(column[keep] for column in (*columns, within.error(within.n), vov)))
        argument = case.argument(tally)
        return run._propagated_from(case, tally, argument) if argument else run

    @np.errstate(all="ignore")
    def _propagated_from(self, case: CaseView, tally: str, argument: str) -> "RunningMean":
        """For a function of one tally, propagate that tally's history error by the delta method.

        The derivative is the ratio of the two batch errors, and its uncertainty is taken to be that
        for a power law. The result is used only if it is less noisy than the batch error.
        """
        inner = RunningMean.of(case, argument)
        slope = case[f"{tally}_std_error"] / case[f"{argument}_std_error"]
        power = abs(slope * case[argument] / case[tally])
        slope_error = (power + 1) * inner.history_error / abs(case[argument])
        vov = (np.sqrt(inner.vov) + 2 * slope_error) ** 2
        if not vov[-1] < self.vov[-1]:
            return self
        return replace(self, history_error=slope * inner.history_error, vov=vov)

    @property
    def steadier_error(self) -> np.ndarray:
        """The history error if there is one, since it is less noisy, and else the batch error."""
        return self.history_error if np.isfinite(self.history_error).any() else self.error
