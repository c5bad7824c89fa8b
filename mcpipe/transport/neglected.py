"""Warnings about what the chosen physics leaves out, where that would change a result."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.geometry.thickness import thicknesses
from mcpipe.transport.kernel import records as r
from mcpipe.transport.physics.atoms import Atoms
from mcpipe.transport.physics.stopping import range_and_yield
from mcpipe.transport.scoring.tally import TransportTally
from mcpipe.transport.source import Emitters

_RADIATED = 0.1  # the share of an electron's energy above which bremsstrahlung matters
_THICK = 1.0  # g/cm2
_PEAK_TOO_HIGH = 0.025
_RAYS = 200  # from each kind of source
# A cutoff is too high above this share of the source's energy, by kind of particle.
_HIGH_CUTOFF = (0.5, 0.2, 0.2, 0.2, 0.2)
_X_RAY_TUBE = 1.0  # MeV; faster electrons make their lines mostly by fluorescence


class Neglected:
    def __init__(
        self,
        geometry: Geometry,
        materials: Sequence[Atoms],
        tallies: Mapping[str, TransportTally],
        emitters: Emitters,
    ) -> None:
        self._geometry, self._materials, self._tallies = geometry, materials, tallies
        self._filling, self._emitters = geometry.cells["material"], emitters
        self._slowing = cache(lambda m, kind, e: range_and_yield(materials[m - 1], kind, e))

    def in_photon_physics(self) -> Iterator[Finding]:
        spectra = [emitter.source.energy_distribution for emitter in self._emitters.all]
        energy = max(float(each.ppf(np.array([0.999]))[0]) for each in spectra if each)
        if not all(tally.spec.uncollided for tally in self._tallies.values()):
            yield from self._bremsstrahlung(energy)
        thin = list(self._thin_tallies(np.full(len(self._filling), energy)))
        for name, tally in self._tallies.items():
            if tally.pulses and name not in (each[0] for each in thin):
                yield from self._overstated_peak(name, tally, energy)
        for name, width, reach in thin:
            yield Finding.of("local_deposit", name, value=width, limit=reach, energy=energy)

    def in_coupled_physics(self, cutoffs: np.ndarray) -> Iterator[Finding]:
        """The findings for coupled physics. `cutoffs` is indexed by (cell, kind of particle)."""
        for name, width, reach in self._thin_tallies(cutoffs[:, r.ELECTRON]):
            yield Finding.of("cutoff_too_coarse", name, value=width, limit=reach)
        born = self._emitters.sample(Sfc64().stream(Seed(0)), _RAYS * len(self._emitters.all))
        kinds = self._emitters.beams["kind"][born[r.BEAM_INDEX].astype(int)]
        for kind in np.unique(kinds).tolist():
            own = born[:, kinds == kind][:, :_RAYS]
            energy, name = np.median(own[r.ENERGY]), r.KINDS[kind]
            cutoff = min(cutoffs[self._filling > 0, kind], default=0)
            if cutoff > _HIGH_CUTOFF[kind] * energy:
                yield Finding.of("source_near_cutoff", value=energy, limit=cutoff, particle=name)
            if kind == r.ELECTRON and energy < _X_RAY_TUBE:
                yield from self._missing_lines()
            elif kind == r.PROTON:
                yield from self._nuclear_reactions(own)
            elif kind == r.MUON:
                yield from self._decay_and_radiation(own)

    def _bremsstrahlung(self, energy: float) -> Iterator[Finding]:
        geometry, filling = self._geometry, self._filling
        yields = {m: self._slowing(m, r.ELECTRON, energy)[1] for m in set(filling.tolist()) - {0}}
        for material, share in sorted(yields.items(), key=lambda item: -item[1]):
            cells = np.flatnonzero(filling == material)
            least = _THICK / self._materials[material - 1].density
            if share > _RADIATED and any(
                p.total > least for p in thicknesses(geometry, cells, filling)
            ):
                yield Finding.of(
                    "no_bremsstrahlung",
                    value=share,
                    energy=energy,
                    material=geometry.material_names[material],
                )
                return

    def _overstated_peak(
        self, name: str, tally: TransportTally, energy: float
    ) -> Iterator[Finding]:
        """Warn if depositing electrons' energy on the spot overstates a full-energy peak.

        A real pulse falls out of the peak if its electron, or that electron's bremsstrahlung,
        escapes. The share that is lost is the electron's range over the detector's thickness, times
        a factor that grows with the energy. The factor is fitted to `physics: coupled`, as
        docs/methods/validation-transport.md shows.
        """
        spec = tally.spec
        if not (spec.score == "full_energy" or spec.energy_bins or spec.threshold > energy / 2):
            return  # any pulse counts, whatever its height
        scored = tally.cells & (self._filling > 0)
        cells = np.flatnonzero(scored)
        losses = []
        for cell, across in zip(cells, thicknesses(self._geometry, cells, scored), strict=True):
            reach, _ = self._slowing(int(self._filling[cell]), r.ELECTRON, energy)
            losses.append((0.25 + 0.6 * energy) * reach / across.least)
        if min(losses, default=0) > _PEAK_TOO_HIGH:
            yield Finding.of("peak_too_high", name, value=min(losses), energy=energy)

    def _thin_tallies(self, energies: np.ndarray) -> Iterator[tuple[str, float, float]]:
        """Yield the name, thickness and electron range of each deposit tally that is too thin.

        A tally is too thin if it is everywhere thinner than the range of an electron in or beside
        it. `energies` has the electrons' energy in each cell.
        """
        for name, tally in self._tallies.items():
            if tally.event != r.DEPOSIT:
                continue
            scored = tally.cells & (self._filling > 0)
            cells = np.flatnonzero(scored)
            best_width, best_reach = 0.0, math.inf
            found = thicknesses(self._geometry, cells, scored)
            for cell, across in zip(cells.tolist(), found, strict=True):
                energy = max(energies[i] for i in (cell, *across.beside) if self._filling[i])
                reach = self._slowing(int(self._filling[cell]), r.ELECTRON, float(energy))[0]
                width = min(across.least, tally.finest_bin)
                if width / reach > best_width / best_reach:
                    best_width, best_reach = width, reach
                if width > reach:
                    break
            if 0 < best_width < best_reach:
                yield name, best_width, best_reach

    def _missing_lines(self) -> Iterator[Finding]:
        for name, tally in self._tallies.items():
            spec = tally.spec
            if spec.energy_bins and spec.particles == [r.PHOTON]:
                yield Finding.of("no_impact_lines", name)

    def _nuclear_reactions(self, born: np.ndarray) -> Iterator[Finding]:
        grams, _ = self._paths(r.PROTON, born)
        lost = -np.expm1(-grams @ [_nuclear_rate(atoms) for atoms in self._materials])
        share = lost[lost > 0].mean() if lost.any() else 0.0
        if share > 0.01:
            yield Finding.of("no_nuclear_reactions", value=share)

    def _decay_and_radiation(self, born: np.ndarray) -> Iterator[Finding]:
        grams, stops = self._paths(r.MUON, born)
        if stops.any():
            yield Finding.of("no_muon_decay")
        if grams.sum(axis=1).max() > 10 * _THICK:
            added = born[r.ENERGY] @ grams @ [1 / _critical_energy(a) for a in self._materials]
            share = added / grams.sum()
            if share > 0.05:
                yield Finding.of("no_muon_radiation", value=share)

    def _paths(self, kind: int, born: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each particle's straight path in g/cm2 through each material, and whether it stops."""
        grams, left = np.zeros((born.shape[1], len(self._materials))), np.ones(born.shape[1])
        rays = (born[row : row + 3].T for row in (r.POSITION, r.DIRECTION))
        for met in self._geometry.trace(*rays):
            i, material = int(met["ray"]), int(self._filling[int(met["cell"])])
            if material and met["scale"] and left[i]:
                # The energy is rounded, so that cached ranges are reused.
                energy = float(f"{born[r.ENERGY, i]:.2g}")
                whole, _ = self._slowing(material, kind, energy)
                used = min(left[i], (met["stop"] - met["start"]) * met["scale"] / whole)
                grams[i, material - 1] += used * whole * self._materials[material - 1].density
                left[i] -= used
        return grams, left == 0


def _nuclear_rate(atoms: Atoms) -> float:
    """Nuclear reactions per g/cm2, for an interaction length of about 35 A^(1/3) g/cm2."""
    masses = atoms.counts * atoms.atomic_weights
    return float(np.average(1 / (35 * np.cbrt(atoms.atomic_weights)), weights=masses))


def _critical_energy(atoms: Atoms) -> float:
    """The energy in MeV at which a muon radiates as much as it ionises (Groom and others, 2001)."""
    return 5.7e6 / (atoms.electron_shares @ atoms.z + 1.47) ** 0.838
