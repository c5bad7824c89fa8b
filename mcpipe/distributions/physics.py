"""Compton scattering off a free electron, and the relativistic gas."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.distributions.normal import standard_normals
from mcpipe.distributions.piecewise import Piecewise, Tabulated
from mcpipe.distributions.rejection import Rejection, check_acceptance, highest
from mcpipe.distributions.tabulate import tabulate
from mcpipe.errors import within
from mcpipe.fields import Folded, Number
from mcpipe.generators.base import Stream
from mcpipe.kernels.blocks import Scratch
from mcpipe.kernels.compiled import inline_kernel, kernel

ELECTRON_MASS = 0.51099895  # MeV


@inline_kernel
def klein_nishina_chance(eps: float, k: float) -> float:
    """g = 1 - eps sin^2(theta) / (1 + eps^2), for eps = E'/E and k = E / (m c^2)."""
    eps_t = (1 - eps) * (1 / k)  # t = 1 - cos(theta), and sin^2(theta) = t (2 - t)
    return 1 - eps_t * (2 * eps - eps_t) / (eps * (1 + eps * eps))


@kernel
def _klein_nishina_trials(
    branch: np.ndarray, place: np.ndarray, powers: np.ndarray, k: float, first_share: float
) -> None:
    """Candidates replace `powers`, which holds eps0^place, and their chances replace `place`."""
    least_squared = 1 / (1 + 2 * k) ** 2
    for i in range(powers.size):
        root = math.sqrt(least_squared + (1 - least_squared) * place[i])
        first = 1.0 * (branch[i] < first_share)  # as arithmetic, which compiles to vector code
        eps = first * powers[i] + (1 - first) * root
        powers[i], place[i] = eps, klein_nishina_chance(eps, k)


class KleinNishina(Tabulated):
    """The Klein-Nishina distribution of E'/E, the share of its energy that a photon keeps when it
    scatters off a free electron at rest. Drawn by composition with rejection.
    """

    kind: str = "klein_nishina"
    energy: Number = Field(
        ge=1e-6, le=1e6, description="the energy E of the incoming photon, in MeV"
    )

    @cached_property
    def table(self) -> Piecewise:
        k = self.energy / ELECTRON_MASS

        def density(eps: np.ndarray) -> np.ndarray:
            t = (1 - eps) / (k * eps)
            return 1 / eps + eps - t * (2 - t)

        return tabulate(density, 1 / (1 + 2 * k), 1.0)

    @property
    def rejects(self) -> bool:
        return True

    @property
    def quantity(self) -> str:
        return "E'/E"

    def rejection(self, stream: Stream) -> Rejection:
        k = self.energy / ELECTRON_MASS
        first, second = math.log1p(2 * k), (1 - (1 + 2 * k) ** -2) / 2

        cube = Scratch()

        def propose(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            u = stream.points(cube(3, -(-count // 8) * 8))  # rows aligned for vector code
            eps = np.multiply(u[1], -first)
            np.exp(eps, out=eps)
            _klein_nishina_trials(u[0], u[1], eps, k, first / (first + second))
            return eps, u[1], u[2]

        total = self.table.total
        return Rejection(propose, total / (first + second), lambda eps: (1 / eps + eps) / total)


class MaxwellJuttner(Tabulated):
    """The Maxwell-Jüttner distribution of the Lorentz factor in a relativistic gas. Drawn by
    rejection.

    The envelope `composition` accepts over 70% of its trials at any temperature. The envelope
    `flat` has to cut off the tail.
    """

    kind: str = "maxwell_juttner"
    alpha: Number = Field(
        ge=1e-6, le=1e6, description="the rest energy over the temperature, m c^2 / (k T)"
    )
    method: Annotated[Literal["composition", "flat"], Folded] = Field(
        "composition", description="the envelope of the rejection method"
    )
    cutoff: Number | None = Field(
        None,
        gt=1,
        description="the Lorentz factor at which the `flat` envelope ends; by default it cuts "
        "off 1e-9 of the probability",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method == "flat":
            with within("cutoff"):
                check_acceptance(self._box[2])
        return self

    def ignored(self) -> tuple[str, ...]:
        return () if self.method == "flat" else ("cutoff",)

    def _density(self, gamma: np.ndarray) -> np.ndarray:
        return gamma * np.sqrt((gamma - 1) * (gamma + 1)) * np.exp(-self.alpha * (gamma - 1))

    @cached_property
    def table(self) -> Piecewise:
        return tabulate(self._density, 1.0, 1 + 60 / self.alpha)

    @cached_property
    def _box(self) -> tuple[float, float, float]:
        """The flat envelope's end and height, and its rate of acceptance."""
        end = self.cutoff or self.ppf(np.array([1 - 1e-9]))[0]
        height = highest(self._density, self.table.edges)[1] * (1 + 1e-9)
        return end, height, self.table.total * self.cdf(np.array([end]))[0] / (end - 1) / height

    @property
    def rejects(self) -> bool:
        return True

    @property
    def exact(self) -> bool:
        return self.method != "flat"

    @property
    def notes(self) -> list[str]:
        if self.method != "flat":
            return []
        end = self._box[0]
        lost = 1 - self.cdf(np.array([end]))[0]
        return [f"The flat envelope ends at gamma = {end:.6g}, cutting off {lost:.2g} of the mass."]

    @property
    def quantity(self) -> str:
        return "Lorentz factor γ"

    def rejection(self, stream: Stream) -> Rejection:
        def flat(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            u, v = stream.points(np.empty((2, count)))
            gamma = 1 + (self._box[0] - 1) * u
            return gamma, self._density(gamma) / self._box[1], v

        # With x = gamma - 1, sqrt(x + 2) <= sqrt(2) + sqrt(x) bounds the density by a sum of gamma
        # densities of shapes 3/2, 2, 5/2 and 3 (Canfield, Howard and Liang, 1987).
        shapes = (1.5, 2.0, 2.5, 3.0)
        areas = np.cumsum([math.gamma(s) / self.alpha**s * 2 ** (s % 1) for s in shapes])

        def composed(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            u = stream.points(np.empty((5, count)))
            branch = np.searchsorted(areas, u[0] * areas[-1])
            product = u[1] * np.where(branch > 0, u[2], 1) * np.where(branch == 3, u[3], 1)
            half = standard_normals(stream, np.empty(count)) ** 2 / 2 * (branch % 2 == 0)
            x = (half - np.log(product)) / self.alpha
            return 1 + x, np.sqrt(x + 2) / (2**0.5 + np.sqrt(x)), u[4]

        def sum_of_gammas(gamma: np.ndarray) -> np.ndarray:
            root = np.sqrt(gamma - 1)
            return gamma * root * (2**0.5 + root) * np.exp(-self.alpha * (gamma - 1)) / total

        total = self.table.total
        if self.method == "flat":
            _, height, rate = self._box
            return Rejection(flat, rate, lambda gamma: np.full(len(gamma), height / total))
        return Rejection(composed, total / areas[-1], sum_of_gammas)
