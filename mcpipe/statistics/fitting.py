"""Weighted least squares, repeated quickly for the replicates of a jackknife."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.points import Points

# A curve maps parameters, as (P, replicates), to its values, as (points, replicates).
Curve = Callable[[np.ndarray], np.ndarray]

_REWEIGHTINGS = 3
_MOST_STEPS = 30
_CONVERGED = 1e-7  # a step smaller than this, in standard errors, ends the iteration
# The smallest singular value, relative to the largest, of a Jacobian with unit columns.
_SINGULAR = 1e-7


class NoFit(Exception):
    """The minimum was not found. The message is a clause that says why."""


@dataclass(frozen=True)
class CurveFit:
    """A curve with its best parameters, which can be fitted again to slightly different values."""

    curve: Curve
    parameters: np.ndarray
    errors: np.ndarray  # the points' standard errors, which give the weights
    steps: np.ndarray  # each parameter's step for numerical derivatives

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, curve: Curve, start: np.ndarray, points: Points) -> "CurveFit":
        """Fit by iteratively reweighted least squares.

        The weights come from the fitted values, so a count that came out low gets no extra weight.
        """
        if not np.isfinite(curve(start[:, None])).all():
            raise NoFit("the curve is not finite at every point with the values under `start`")
        points, best = points.with_growth_filled(), start
        truth = points.values
        for _ in range(_REWEIGHTINGS if points.growth.any() else 1):
            errors = _positive(np.sqrt(points.variances_if(truth)), points.values)
            best = _minimised(curve, best, points.values, errors)
            truth = curve(best[:, None])[:, 0]
        rough = cls(
            curve, best, errors, 1e-6 * np.maximum(np.abs(best), np.abs(start) * 1e-3) + 1e-12
        )
        # A parameter near zero needs a step that moves the curve by more than rounding.
        reach = 1 / np.linalg.norm(rough.jacobian, axis=0)
        steps = np.maximum(1e-6 * np.abs(best), 1e-4 * np.minimum(reach, np.abs(start) + 1))
        fit = cls(curve, best, errors, steps)
        if not np.isfinite(fit.jacobian).all():
            raise NoFit("the best parameters lie where the curve stops being finite")
        polished = fit.refitted(points.values[:, None])[:, 0]
        return cls(curve, polished, errors, steps) if np.isfinite(polished).all() else fit

    @cached_property
    def jacobian(self) -> np.ndarray:
        """The derivatives of the curve, divided by the points' errors, as (points, P)."""
        return self._jacobians(self.parameters[:, None])[0]

    @cached_property
    def undetermined(self) -> np.ndarray:
        """Which parameters can change, alone or together, without moving the curve."""
        lengths = np.linalg.norm(self.jacobian, axis=0)
        scaled = self.jacobian / np.where(lengths > 0, lengths, 1)
        _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
        return (np.abs(directions[singular <= _SINGULAR * singular[0]]) > 0.01).any(axis=0)

    @np.errstate(all="ignore")
    def refitted(self, values: np.ndarray) -> np.ndarray:
        """Return the parameters for each replicate of the values, by the Gauss-Newton method."""
        found = np.repeat(self.parameters[:, None], values.shape[1], axis=1)
        active = np.arange(values.shape[1])
        for _ in range(_MOST_STEPS):
            residuals = (values[:, active] - self.curve(found[:, active])) / self.errors[:, None]
            jacobians = self._jacobians(found[:, active])
            lost = ~(np.isfinite(residuals).all(axis=0) & np.isfinite(jacobians).all(axis=(1, 2)))
            found[:, active[lost]] = np.nan
            active, jacobians = active[~lost], jacobians[~lost]
            if not len(active):
                break
            step = _inverse(jacobians) @ residuals.T[~lost, :, None]
            found[:, active] += step[..., 0].T
            active = active[np.linalg.norm(jacobians @ step, axis=(1, 2)) > _CONVERGED]
            if not len(active):
                break
        return found

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Return the residuals of each replicate's own fit, in units of the points' errors."""
        return (values - self.curve(self.refitted(values))) / self.errors[:, None]

    @np.errstate(all="ignore")
    def nonlinearity(self, k: int, error: float) -> float:
        """Return how nonlinearly parameter k responds when the data shift it by twice its error.

        0 means a linear response, for which an error bar is valid. 1 means that the parameter moves
        twice as far as predicted, or not at all.
        """
        if not error > 0:
            return 0.0
        influence, wanted = _inverse(self.jacobian)[k], np.array([-2, 2]) * error
        pull = influence / (influence @ influence) * self.errors
        pulled = self.refitted(self.curve(self.parameters[:, None]) + np.outer(pull, wanted))
        misses = np.abs((pulled[k] - self.parameters[k]) / wanted - 1)
        return float(np.nan_to_num(misses, nan=np.inf).max())

    @cached_property
    def shares(self) -> np.ndarray:
        """Each point's share of each parameter's variance, if the points are independent."""
        squares = np.square(_inverse(self.jacobian))
        return squares / np.maximum(squares.sum(axis=1, keepdims=True), np.finfo(float).tiny)

    def widening(self, freedom: np.ndarray, independence: float) -> np.ndarray:
        """Return the factor on each parameter's error that allows for noise in the weights.

        This is Meier's correction (Biometrics 9 (1953) 59), with each point's leverage. It is
        scaled by `independence`, because the weights of correlated points err together, which does
        no harm.
        """
        leverage = (self.jacobian * _inverse(self.jacobian).T).sum(axis=1)
        noise = (1 - leverage) / np.maximum(freedom, 1)
        return np.sqrt(1 + 4 * independence * self.shares @ noise)

    @np.errstate(all="ignore")
    def _jacobians(self, parameters: np.ndarray) -> np.ndarray:
        """Return the Jacobians by central differences, as (replicates, points, P)."""
        columns = [
            (self.curve(parameters + shift[:, None]) - self.curve(parameters - shift[:, None]))
            / (2 * step)
            for shift, step in zip(np.diag(self.steps), self.steps, strict=True)
        ]
        return np.transpose(columns) / self.errors[:, None]


def _positive(errors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Replace each zero error by the smallest of the other errors."""
    known = errors[errors > 0]
    least = known.min() if len(known) else 1e-6 * np.abs(values).max() or 1.0
    return np.where(errors > 0, errors, least)


def _minimised(
    curve: Curve, start: np.ndarray, values: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    from scipy.optimize import least_squares

    def residuals(parameters: np.ndarray) -> np.ndarray:
        return (curve(parameters[:, None])[:, 0] - values) / errors

    try:
        found = least_squares(
            residuals, start, x_scale="jac", gtol=None, max_nfev=1000 * len(start)
        )
    except (ValueError, np.linalg.LinAlgError):
        raise NoFit("the search led to parameters at which the curve is not finite") from None
    if not found.success:
        raise NoFit("the search for the best parameters did not converge")
    return found.x


def _inverse(jacobians: np.ndarray) -> np.ndarray:
    """Return the pseudo-inverse, scaled so that the parameters' units do not matter."""
    lengths = np.linalg.norm(jacobians, axis=-2, keepdims=True)
    lengths = np.where(lengths > 0, lengths, 1)
    return np.linalg.pinv(jacobians / lengths, rtol=_SINGULAR) / np.swapaxes(lengths, -1, -2)


@dataclass(frozen=True)
class GoodnessOfFit:
    """A goodness-of-fit test for correlated points (Bruno and Sommer, CPC 285 (2023) 108643).

    With C the covariance of the weighted residuals, the chi-square has the mean tr C, and about (tr
    C)^2 / tr C^2 degrees of freedom. Neither needs an inverse of C, so few batches suffice.
    """

    chi_square: float
    expected: float
    freedom: float
    p_value: float

    @classmethod
    def of(cls, residuals: Estimate, most_freedom: int) -> "GoodnessOfFit":
        """Test the residuals. `most_freedom` is the number of points minus that of parameters."""
        from scipy.special import fdtrc

        chi_square, groups = float(np.square(residuals.mean).sum()), len(residuals.counts)
        expected = float(np.square(residuals.std_error).sum())
        if most_freedom < 1 or groups < 4 or residuals.batch_means is None or not expected >= 0:
            return cls(chi_square, expected, most_freedom, np.nan)
        expected = max(expected, _CONVERGED)  # common random numbers may leave only rounding
        deviations = residuals.batch_means - residuals.batch_means.mean(axis=0)
        powers = np.square(np.linalg.svd(deviations, compute_uv=False))
        freedom, n = float(most_freedom), groups - 1
        if powers.any():  # estimate both traces without bias, by Wishart's distribution
            squared_trace, trace_of_square = powers.sum() ** 2, np.square(powers).sum()
            below = max(n * trace_of_square - squared_trace, 1e-12 * squared_trace)
            freedom = ((n + 1) * squared_trace - 2 * trace_of_square) / below
            freedom = float(np.clip(freedom, 1, most_freedom))
        # The expectation is itself estimated from the groups, which makes this an F test.
        known_to = n * max(freedom / 3, 1)
        ratio = chi_square / expected * (1 - 2 / n) / (1 - 2 / known_to)
        return cls(chi_square, expected, freedom, float(fdtrc(freedom, known_to, ratio)))
