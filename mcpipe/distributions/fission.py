"""The energy spectra of neutron sources."""

import math
from functools import cached_property

import numpy as np
from pydantic import Field

from mcpipe.distributions.piecewise import Piecewise, Tabulated
from mcpipe.distributions.tabulate import tabulate
from mcpipe.fields import Positive

_REACH = 50  # spectra end this many temperatures out, which leaves under 1e-20 beyond


class Watt(Tabulated):
    """Watt's fission spectrum, exp(-E / a) sinh(sqrt(b E))."""

    kind: str = "watt"
    a: Positive = Field(
        description="the parameter a, in MeV; 0.988 for the thermal fission of U-235"
    )
    b: Positive = Field(
        description="the parameter b, in 1/MeV; 2.249 for the thermal fission of U-235"
    )

    @cached_property
    def table(self) -> Piecewise:
        # the square root of a fragment's energy per nucleon
        fragment = self.a * math.sqrt(self.b) / 2

        def density(energy: np.ndarray) -> np.ndarray:
            """Watt's formula with the square completed, so that nothing overflows."""
            root = np.sqrt(energy)
            return np.exp(-((root - fragment) ** 2) / self.a) * -np.expm1(
                -4 * root * fragment / self.a
            )

        return tabulate(density, 0.0, (fragment + math.sqrt(_REACH * self.a)) ** 2)

    @property
    def quantity(self) -> str:
        return "energy"


class Maxwellian(Tabulated):
    """Maxwell's energy spectrum, sqrt(E) exp(-E / theta). For speeds, use SciPy's `maxwell`."""

    kind: str = "maxwellian"
    theta: Positive = Field(description="kT, in MeV; 2.53e-8 at room temperature")

    @cached_property
    def table(self) -> Piecewise:
        def density(energy: np.ndarray) -> np.ndarray:
            return np.sqrt(energy / self.theta) * np.exp(-energy / self.theta)

        return tabulate(density, 0.0, _REACH * self.theta)

    @property
    def quantity(self) -> str:
        return "energy"
