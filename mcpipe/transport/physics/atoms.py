"""A material as charged particles see it: its electrons, their mean excitation and shells."""

import math

import numpy as np

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.transport.interactions.kinematics import ELECTRON_RADIUS, FINE_STRUCTURE
from mcpipe.transport.physics.elements import HEAVIEST, data, element
from mcpipe.transport.physics.substances import GAS_BELOW, PhotonMaterial

AVOGADRO = 6.02214076e23
# Mean excitation energies in compounds, in eV (ICRU Report 37, table 5.1). In a liquid or a solid,
# the others are 1.13 times the element's own.
_IN_GASES = {1: 19.2, 6: 70.0, 7: 82.0, 8: 97.0}
_IN_CONDENSED = {1: 19.2, 6: 81.0, 7: 82.0, 8: 106.0, 9: 112.0, 17: 180.0}


class Atoms:
    """A material's atoms and electrons. Counts are per cm3, and energies are in MeV."""

    def __init__(self, material: PhotonMaterial) -> None:
        shares, self.density = material.composition
        self.z = np.array(list(shares))
        self.atomic_weights = np.array([element(z).atomic_weight for z in shares])
        self.counts = AVOGADRO * self.density * np.array([*shares.values()]) / self.atomic_weights
        self.electrons = float(self.z @ self.counts)
        self.electron_shares = self.z * self.counts / self.electrons
        self.excitation = 1e-6 * (material.excitation_energy or self._usual_excitation(material))
        self._plasma = math.sqrt(4 * math.pi * self.electrons * ELECTRON_RADIUS**3)
        self._plasma *= ELECTRON_MASS / FINE_STRUCTURE
        self._fit_oscillators()

    def _usual_excitation(self, material: PhotonMaterial) -> float:
        """The mean excitation energy in eV, from ESTAR or else from Bragg's additivity rule.

        ESTAR's value is that for the same composition at the nearest density.
        """
        star, shares = data("star"), np.zeros(HEAVIEST)
        shares[self.z - 1] = list(material.composition.shares.values())
        density = material.tabulated_density or self.density
        alike = np.flatnonzero(abs(star["share"] - shares).max(axis=1) < 5e-4)
        if len(alike):
            nearest = alike[np.argmin(abs(np.log(star["density"][alike] / density)))]
            return float(star["excitation_energy"][nearest])
        known, factor = (_IN_GASES, 1.0) if density < GAS_BELOW else (_IN_CONDENSED, 1.13)
        each = [known.get(z, factor * star["excitation_energy"][z - 1]) for z in self.z]
        return math.exp(self.electron_shares @ np.log(each))

    def _fit_oscillators(self) -> None:
        """Scale the binding energies so that the shells give the mean excitation energy.

        The method is that of Sternheimer, Berger and Seltzer (At. Data Nucl. Data Tables 30, 1984).
        """
        from scipy.optimize import brentq

        electrons = data("star")["shell_electrons"][self.z - 1]
        binding = data("star")["shell_energy"][self.z - 1]
        filled = electrons != 0
        self.strengths = (abs(electrons) * self.counts[:, None] / self.electrons)[filled]
        conducts = (electrons[filled] < 0) & (len(self.z) == 1) & (self.density > GAS_BELOW)
        binding = np.where(conducts, 0, 1e-6 * binding[filled])
        collective = np.where(conducts, 1, 2 / 3) * self.strengths * self._plasma**2

        def excess(log_factor: float) -> float:
            squares = (math.exp(log_factor) * binding) ** 2 + collective
            return self.strengths @ np.log(squares) / 2 - math.log(self.excitation)

        # In matter so dense that its plasma energy exceeds the mean, the binding is negligible.
        self._bound = math.exp(brentq(excess, -9, 12) if excess(-9) < 0 else -9) * binding
        self.resonances = np.sqrt(self._bound**2 + collective)

    def polarisation(self, beta_gamma: np.ndarray) -> np.ndarray:
        """The density effect by (speed, shell). Its mean by `strengths` is the usual delta."""
        trials = np.geomspace(1e-5, 1e9, 600) * self._plasma
        sums = (self._plasma**2 / (self._bound**2 + trials[:, None] ** 2)) @ self.strengths
        logs = np.interp(2 * np.log(beta_gamma), -np.log(sums), np.log(trials), left=-np.inf)
        squares, gamma_squared = np.exp(2 * logs)[:, None], 1 + beta_gamma[:, None] ** 2
        return np.log1p(squares / self.resonances**2) - squares / self._plasma**2 / gamma_squared

    def density_effect(self, beta_gamma: np.ndarray) -> np.ndarray:
        return np.maximum(self.polarisation(beta_gamma) @ self.strengths, 0)

    def rutherford(self, beta: np.ndarray) -> np.ndarray:
        """Landau's xi per cm: collisions with free electrons occur at the rate xi / W^2."""
        return 2 * math.pi * ELECTRON_RADIUS**2 * ELECTRON_MASS * self.electrons / beta**2
