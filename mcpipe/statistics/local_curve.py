"""Fits a low-degree polynomial to the points near a root, on scales that straighten them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy
from numpy.polynomial import polynomial

if TYPE_CHECKING:
    from mcpipe.statistics.roots import Crossing

POOR_SLOPE = 0.25  # from this relative error of the slope, no symmetric error bar suits the root
FAIR_SLOPE = 0.14  # the relative error of the slope at which a search may stop
_COSTLY = 1.15  # a lower degree is preferred if the higher one raises the root's error this much
_FITS = 0.01  # a curve takes in more points while its p-value stays above this
_NEAR = 35  # a point's weight is halved at this distance from the root, in the root's errors
_BENT = 20  # curvature within this distance, in the root's errors, calls for one more degree
_MOST_BEND = {2: 0.3, 3: 0.1}  # for each power, the largest ratio of its term to the linear term


@dataclass(frozen=True)
class Scale:
    """A transformation of an axis, such as the logarithm, that may make a curve straighter."""

    forward: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[np.ndarray], np.ndarray]  # the derivative of `forward`


LINEAR = Scale(np.positive, np.positive, np.ones_like)
LOG = Scale(np.log, np.exp, np.reciprocal)
LOGIT = Scale(  # the lambdas delay the import of scipy.special until it is used
    lambda p: scipy.special.logit(p), lambda x: scipy.special.expit(x), lambda p: 1 / (p * (1 - p))
)


@dataclass(frozen=True)
class LocalCurve:
    """A polynomial in u, fitted to the scaled values minus the scaled level.

    The variable u is the scaled x, mapped so that the window of fitted points spans -1 to 1.
    """

    crossing: "Crossing"
    scales: tuple[Scale, Scale]  # of x, and of the values
    window: np.ndarray  # the indices of the fitted points, in order
    degree: int
    pilot: "LocalCurve | None" = None  # a first fit; points far from its root get less weight

    def u_of(self, x: np.ndarray | float) -> np.ndarray:
        low, high = self._ends
        return (2 * self.scales[0].forward(np.asarray(x, float)) - low - high) / (high - low)

    def x_of(self, u: np.ndarray) -> np.ndarray:
        low, high = self._ends
        return self.scales[0].inverse((u * (high - low) + low + high) / 2)

    @cached_property
    def _ends(self) -> np.ndarray:
        return self.scales[0].forward(self.crossing.x[self.window[[0, -1]]])

    @cached_property
    def _scaled(self) -> tuple[np.ndarray, np.ndarray]:
        """The window's values and errors, on the chosen scale."""
        values, errors = self.crossing.on_scale(self.scales[1])
        return values[self.window], errors[self.window]

    @cached_property
    def _powers(self) -> np.ndarray:
        return polynomial.polyvander(self.u_of(self.crossing.x[self.window]), self.degree)

    @cached_property
    def _solver(self) -> np.ndarray:
        """The matrix that maps the values to the coefficients, by weighted least squares.

        The weights follow the points' numbers of histories, since their estimated errors are noisy.
        """
        histories = self.crossing.points.histories[self.window]
        each = np.square(self._scaled[1]) * histories  # the variance of one history
        weights = histories / np.maximum(each / np.median(each) / 3, 1)
        if self.pilot:  # a poor fit far away must not move the root
            far = (self.crossing.x[self.window] - self.pilot.root) / (_NEAR * self.pilot.error)
            weights = weights / (1 + np.minimum(np.abs(far), 30) ** 4)
        roots = np.sqrt(weights)
        return np.linalg.pinv(self._powers * roots[:, None]) * roots

    @cached_property
    def coefficients(self) -> np.ndarray:
        return self._solver @ self._scaled[0]

    def coefficients_for(self, values: np.ndarray) -> np.ndarray:
        """Return the coefficients for replicates of all the points' values, along the last axis."""
        observed = self.crossing.points.values[self.window]
        moves = self.scales[1].slope(observed)[:, None] * (values[self.window] - observed[:, None])
        return self.coefficients[:, None] + self._solver @ moves

    @cached_property
    def _u(self) -> float:
        """The root in the bracket whose slope has the bracket's direction, as u; NaN if none."""
        roots = polynomial.polyroots(self.coefficients)
        roots = roots[np.abs(roots.imag) < 1e-9].real
        low, high = self.u_of(self.crossing.x[list(self.crossing.bracket)])
        slopes = polynomial.polyval(roots, polynomial.polyder(self.coefficients))
        inside = (low - 1e-9 <= roots) & (roots <= high + 1e-9)
        roots = roots[inside & (slopes * self.crossing.direction > 0)]
        return float(min(roots, key=lambda u: abs(u - (low + high) / 2), default=np.nan))

    @cached_property
    def root(self) -> float:
        return float(self.x_of(np.asarray(self._u)))

    def roots_for(self, values: np.ndarray) -> np.ndarray:
        """Return each replicate's root to first order, which always exists."""
        heights = polynomial.polyval(self._u, self.coefficients_for(values))
        return self.root - heights / self.slope

    @cached_property
    def _stretch(self) -> float:
        """du / dx at the root."""
        return float(2 * self.scales[0].slope(np.asarray(self.root)) / np.ptp(self._ends))

    def _derivative(self, order: int) -> np.ndarray:
        """Return the weights on the scaled values that give this derivative in u at the root."""
        return np.asarray(polynomial.polyval(self._u, polynomial.polyder(self._solver, order)))

    @cached_property
    def slope(self) -> float:
        """The derivative of the scaled value with respect to x, at the root."""
        return float(self._derivative(1) @ self._scaled[0]) * self._stretch

    @cached_property
    def slope_error(self) -> float:
        """The relative error of the slope, if the points are independent."""
        error = np.linalg.norm(self._derivative(1) * self._scaled[1]) * self._stretch
        return float(error / abs(self.slope))

    @cached_property
    def straight_within(self) -> float:
        """The distance in x within which the curve keeps close to its tangent at the root."""
        (values, errors), slope = self._scaled, abs(self.slope) / self._stretch
        reach = np.inf if self.scales[1] is LINEAR else 1 / slope
        for order, share in _MOST_BEND.items():
            if order <= self.degree:
                weights = self._derivative(order) / math.factorial(order)
                if (term := abs(weights @ values) - 1.5 * np.linalg.norm(weights * errors)) > 0:
                    reach = min(reach, (share * slope / term) ** (1 / (order - 1)))
        return reach / self._stretch

    @cached_property
    def pulls(self) -> np.ndarray:
        """For each point, how far a change of one standard error moves the root."""
        pulls = np.zeros(len(self.crossing.x))
        pulls[self.window] = -self._derivative(0) * self._scaled[1] / self.slope
        return pulls

    @property
    def error(self) -> float:
        """The standard error of the root, if the points are independent."""
        return float(np.linalg.norm(self.pulls)) * self.widening

    @property
    def widening(self) -> float:
        """Fieller's factor on the root's error, which allows for the error of the slope."""
        return (1 - (1.96 * min(self.slope_error, POOR_SLOPE)) ** 2) ** -0.5

    @property
    def residuals(self) -> np.ndarray:
        """Each point's residual divided by its error; NaN for points outside the window."""
        found, (values, errors) = np.full(len(self.crossing.x), np.nan), self._scaled
        found[self.window] = (values - self._powers @ self.coefficients) / errors
        return found

    @cached_property
    def chi_square(self) -> float:
        """The smallest chi-square of any polynomial of this degree."""
        values, errors = self._scaled
        design, weighted = self._powers / errors[:, None], values / errors
        return float(np.square(weighted - design @ np.linalg.lstsq(design, weighted)[0]).sum())

    @property
    def fits(self) -> bool:
        """Whether the chi-square is acceptable, by an F test."""
        spare = len(self.window) - self.degree - 1
        freedom = max(np.median(self.crossing.points.freedom[self.window]), 1)
        return spare < 1 or scipy.special.fdtrc(spare, freedom, self.chi_square / spare) > _FITS

    def values_from(self, heights: np.ndarray) -> np.ndarray:
        """Convert values of the polynomial back to values of the tally."""
        scale = self.scales[1]
        return scale.inverse(heights + scale.forward(np.asarray(self.crossing.level)))

    @property
    def is_bent(self) -> bool:
        """Whether the curve leaves its tangent within the distance needed to measure the slope."""
        return self.slope_error <= POOR_SLOPE and self.straight_within < _BENT * self.error

    def is_too_free_beside(self, lower: "LocalCurve") -> bool:
        """Return whether the highest term costs much precision and is not needed."""
        ours, theirs = (np.linalg.norm(c.pulls) * abs(c.slope) for c in (self, lower))
        costly = self.slope_error > FAIR_SLOPE or (lower.degree > 1 and ours > _COSTLY * theirs)
        return bool(costly) and not self.is_bent and replace(self, degree=lower.degree).fits

    def shift_to(self, other: "LocalCurve", errors: float = 2.5) -> float:
        """Return the distance between the two roots, less so many of its `errors` in quadrature."""
        noise = np.linalg.norm(self.pulls - other.pulls)
        return float(np.sqrt(max((self.root - other.root) ** 2 - (errors * noise) ** 2, 0)))
