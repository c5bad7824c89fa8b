"""Warnings about what the chosen physics leaves out, where that would change a result."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.kernel import records as r
from mcpipe.transport.physics.atoms import Atoms
from mcpipe.transport.physics.stopping import range_and_yield
from mcpipe.transport.scoring.meters import Meter
from mcpipe.transport.source import Emitter

_RADIATED = 0.1  # of an electron's energy
_THICK = 1.0  # g/cm2
_MOST_PARTS = 50  # of a tally, for each to be measured by rays


class Neglected:
    def __init__(
        self, geometry: Geometry, materials: Sequence[Atoms], meters: Mapping[str, Meter]
    ) -> None:
        self._geometry, self._materials, self._meters = geometry, materials, meters
        self._filling = geometry.parts["material"]
        self._slowing = cache(lambda m, kind, e: range_and_yield(materials[m - 1], kind, e))

    def electrons(self, energy: float) -> Iterator[str]:
        """Those of photons that reach that energy, when none are followed."""
        geometry, advice = self._geometry, "Use `physics: coupled`"
        masses = geometry.sizes.min(axis=1) * geometry.parts["density"]
        thick = set(self._filling[masses > _THICK].tolist()) - {0}
        share, material = max(
            ((self._slowing(m, r.ELECTRON, energy)[1], m) for m in thick), default=(0, 0)
        )
        if share > _RADIATED and not all(meter.spec.uncollided for meter in self._meters.values()):
            yield (
                f"Bremsstrahlung is ignored, but an electron of {energy:.3g} MeV radiates "
                f"{share:.0%} of its energy in '{geometry.material_names[material]}'. What passes "
                f"a thick shield can be several times too low. {advice}."
            )
        for name, width, reach in self._thin_tallies(np.full(len(self._filling), energy)):
            yield (
                f"Electrons deposit their energy where they are made, but '{name}' resolves "
                f"{width:.2g} cm, and one of {energy:.3g} MeV goes {reach:.2g} cm there. "
                f"It is right only where as many come in as leave. {advice}, or score `kerma`."
            )

    def below_cutoffs(self, cutoffs: np.ndarray) -> Iterator[str]:
        """`cutoffs` are the electrons', by part."""
        for name, width, reach in self._thin_tallies(cutoffs):
            yield (
                f"Electrons stop at their cutoff, but '{name}' resolves {width:.2g} cm, and they "
                f"would go {reach:.2g} cm further there. Lower `cutoffs.electron` in and around it."
            )

    def _thin_tallies(self, energies: np.ndarray) -> Iterator[tuple[str, float, float]]:
        """Deposits whose every part, or mesh, is thinner than the range of an electron there."""
        for name, meter in self._meters.items():
            parts = np.flatnonzero(meter.parts & (self._filling > 0))
            if meter.event == r.DEPOSIT and len(parts):
                pairs = zip(self._filling[parts].tolist(), energies[parts].tolist(), strict=True)
                ranges = np.array([self._slowing(m, r.ELECTRON, e)[0] for m, e in pairs])
                widths = np.minimum(self._thickness(parts), meter.finest_bin)
                i = np.argmax(widths / ranges)
                if 0 < widths[i] < ranges[i]:
                    yield name, widths[i], ranges[i]

    def _thickness(self, parts: np.ndarray) -> np.ndarray:
        """Rays through a part's middle find what later bodies leave of it, such as a shell."""
        found = self._geometry.sizes[parts].min(axis=1)
        for i, part in enumerate(parts[:_MOST_PARTS]):
            rays = np.vstack([np.eye(3), -np.eye(3)])
            met = self._geometry.trace(np.tile(self._geometry.middles[part], (6, 1)), rays)
            met = met[met["part"] == part]
            chords = np.bincount(met["ray"].astype(int) % 3, met["stop"] - met["start"])
            found[i] = chords[chords > 0].min(initial=found[i])
        return found

    def reactions(self, emitter: Emitter) -> Iterator[str]:
        """Of a source's muons or protons, judged along its axis."""
        kind, energy = emitter.source.kind, float(emitter.source.energies[1])
        if kind not in (r.MUON, r.PROTON):
            return
        grams, stops = self._path(emitter, kind, energy)
        if kind == r.PROTON:
            lost = -math.expm1(-grams @ [_nuclear_rate(atoms) for atoms in self._materials])
            if lost > 0.01:
                yield (
                    f"Nuclear reactions are ignored, but about {lost:.0%} of the protons would "
                    "have one. Ranges hold, but a Bragg peak, or what gets through, is too high "
                    "by about that share, and there are no neutrons or other fragments."
                )
            return
        if stops:
            yield (
                "Muons come to rest here, but do not decay. Each would give an electron of up to "
                "53 MeV, or be captured by a nucleus."
            )
        if grams.sum() > 10 * _THICK:
            share = np.average([energy / _critical_energy(a) for a in self._materials], 0, grams)
            if share > 0.05:
                yield (
                    f"Muons do not radiate, but at {energy / 1000:.3g} GeV that would add about "
                    f"{share:.0%} to their mean loss here, in rare large showers."
                )

    def _path(self, emitter: Emitter, kind: int, energy: float) -> tuple[np.ndarray, bool]:
        """The g/cm2 of each material on the source's axis, and whether the particle stops."""
        grams, left = np.zeros(len(self._materials)), 1.0
        for met in self._geometry.trace(emitter.centre[None], emitter.axes[2:]):
            if material := int(self._filling[int(met["part"])]):
                whole = self._slowing(material, kind, energy)[0]
                used = min(left, (met["stop"] - met["start"]) * met["scale"] / whole)
                grams[material - 1] += used * whole * self._materials[material - 1].density
                left -= used
        return grams, left == 0


def _nuclear_rate(atoms: Atoms) -> float:
    """In cm2/g. An interaction length is about 35 A^(1/3) g/cm2."""
    masses = atoms.counts * atoms.atomic_weights
    return float(np.average(1 / (35 * np.cbrt(atoms.atomic_weights)), weights=masses))


def _critical_energy(atoms: Atoms) -> float:
    """In MeV, at which a muon radiates as much as it ionises (Groom and others, 2001)."""
    return 5.7e6 / (atoms.electron_shares @ atoms.z + 1.47) ** 0.838
