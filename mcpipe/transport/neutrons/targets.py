"""A target: one nuclide at one temperature, with the thermal table that binds it, if any."""

import zlib
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcpipe.transport.neutrons import grids, products, reactions, unresolved
from mcpipe.transport.neutrons import records as n
from mcpipe.transport.neutrons.files import Node, UnsupportedError, numbered, opened
from mcpipe.transport.neutrons.laws import angles
from mcpipe.transport.neutrons.library import DataFile
from mcpipe.transport.neutrons.pool import join
from mcpipe.transport.neutrons.thermal import ThermalScattering

# ENDF's numbers (MT) of some reactions.
ELASTIC, RADIATIVE_CAPTURE, HEATING = 2, 102, 301
FISSIONS = (18, 19, 20, 21, 38)

# The parts of a packed target, named as the fields of a CONSTITUENT. The NUMBERS precede them.
PARTS = ("guide", "rows", "angles", "scatterings", "fissions", "photons", "bands")
NUMBERS = ("mass", "kT", "bands_from", "bands_to", "identity")


class Target(NamedTuple):
    nuclide: DataFile
    temperature: str  # as its file names it, such as 294K
    thermal: DataFile | None = None
    thermal_temperature: str = ""


class CrossSections:
    """The cross sections of a target's reactions on one grid, read from its open HDF5 `group`."""

    def __init__(self, target: Target, group: Node) -> None:
        self._target, self._group = target, group
        self.reactions = {int(r.attrs["mt"]): r for r in numbered(group["reactions"], "reaction")}
        self._own = own = _rising(n.EV * group["energy"][target.temperature][()])
        if own[-1] < n.HIGHEST_ENERGY * (1 - 1e-6):
            raise UnsupportedError(f"cross sections that end at {own[-1]:g} MeV, and not at 20")
        self.thermal: ThermalScattering | None = None
        low = np.array([min(own[0], n.LOWEST_ENERGY)])
        if target.thermal:
            with opened(target.thermal.path, target.thermal.name) as table:
                others = np.append(low, own)
                self.thermal = ThermalScattering.read(table, target.thermal_temperature, others)
            low = np.append(self.thermal.energies, np.nextafter(self.thermal.energies[-1], 1))
        # The file's own points are kept between two ends, at which its values are interpolated.
        self._ends = low, np.array([np.nextafter(n.HIGHEST_ENERGY, np.inf)])
        self._kept = (own > low[-1]) & (own <= n.HIGHEST_ENERGY)
        self.energies = np.concatenate([low, own[self._kept], self._ends[1]])

    def of(self, mt: int) -> np.ndarray:
        """A reaction's cross section.

        Where a thermal table applies, it replaces elastic scattering.
        """
        values = self._as_free(mt)
        if mt == ELASTIC and self.thermal:
            values[: len(self.thermal.energies)] = np.sum(self.thermal.cross_sections, axis=0)
        return values

    def _as_free(self, mt: int) -> np.ndarray:
        values = np.zeros(len(self._own))
        if mt in self.reactions:
            dataset = self.reactions[mt][self._target.temperature]["xs"]
            first = dataset.attrs["threshold_idx"]
            values[first : first + len(dataset)] = dataset[()]
        low, high = (np.interp(end, self._own, values) for end in self._ends)
        values = np.concatenate([low, values[self._kept], high])
        # Heating may be negative, where it makes up for photons that were given too much energy.
        return values if mt == HEATING else values.clip(min=0)

    def sum_of(self, numbers: list[int]) -> np.ndarray:
        return sum(map(self.of, numbers), np.zeros(len(self.energies)))

    @cached_property
    def partial(self) -> list[int]:
        """The reactions that add up to the total, without those that are sums of others."""
        return [mt for mt, group in self.reactions.items() if not group.attrs["redundant"]]

    @cached_property
    def fissions(self) -> list[int]:
        return [mt for mt in self.partial if mt in FISSIONS]

    @cached_property
    def captures(self) -> list[int]:
        others = [mt for mt in self.partial if mt not in (ELASTIC, *FISSIONS)]
        return [mt for mt in others if not products.of_kind(self.reactions[mt], "neutron")]

    @cached_property
    def inelastic(self) -> list[int]:
        return [mt for mt in self.partial if mt not in (ELASTIC, *FISSIONS, *self.captures)]

    @cached_property
    def lost(self) -> dict[int, np.ndarray]:
        """The part of an inelastic reaction that leaves no neutron, where its yield is under 1.

        Evaluations lump many channels into reaction 5, those without neutrons too.
        """
        found = {mt: self.of(mt) - self.production(mt, "neutron") for mt in self.inelastic}
        return {mt: values.clip(min=0) for mt, values in found.items() if (values > 0).any()}

    @cached_property
    def capture(self) -> np.ndarray:
        """The cross section of all that leaves no neutron."""
        return self.sum_of(self.captures) + sum(self.lost.values())

    def production(self, mt: int, particle: str) -> np.ndarray:
        """The reaction's cross section, times its yield of those particles."""
        values = self.of(mt)
        occurs = values > 0
        if mt in FISSIONS and particle == "neutron" and "total_nu" in self._group:
            yields = products.yields([self._group["total_nu"]])
        else:
            yields = products.yields(products.of_kind(self.reactions[mt], particle))
        values[occurs] *= sum(each.at(self.energies[occurs]) for each in yields)
        return values


def _rising(energies: np.ndarray) -> np.ndarray:
    """Make energies strictly increasing, by raising each repeated one to the next float."""
    steps = np.arange(len(energies))
    return (np.maximum.accumulate(energies.view(np.int64) - steps) + steps).view(float)


def pack_target(target: Target, photons: bool) -> np.ndarray:
    """Pack a target for the kernel. With `photons`, include the photons that its reactions make."""
    with opened(target.nuclide.path, target.nuclide.name) as group:
        data, mass = CrossSections(target, group), group.attrs["atomic_weight_ratio"]
        emitting = [
            mt for mt, own in data.reactions.items() if photons and products.of_kind(own, "photon")
        ]
        fissions = [data.production(mt, "neutron") for mt in data.fissions]
        made = [data.production(mt, "photon") for mt in emitting]
        ends, bands = _probability_tables(group, target.temperature, data)
        parts = {
            "guide": grids.make_guide(data.energies),
            "rows": _rows(data, fissions, made),
            "angles": _elastic_angles(data.reactions[ELASTIC]),
            "scatterings": _scatterings(data, mass),
            "fissions": reactions.pack(fissions, _products(data, data.fissions, "neutron")),
            "photons": reactions.pack(made, _products(data, emitting, "photon")),
            "bands": bands,
        }
        kT = n.EV * group["kTs"][target.temperature][()]  # noqa: N806
    identity = zlib.crc32(target.nuclide.name.encode())
    return join([mass, kT, *ends, identity], *(parts[name] for name in PARTS))


def _rows(data: CrossSections, fissions: list[np.ndarray], made: list[np.ndarray]) -> np.ndarray:
    columns = np.zeros((n.COLUMNS, len(data.energies)))
    columns[n.ENERGY], columns[n.TOTAL] = data.energies, data.sum_of(data.partial)
    columns[n.CAPTURE], columns[n.FISSION] = data.capture, data.sum_of(data.fissions)
    columns[n.YIELD], columns[n.PHOTONS] = sum(fissions), sum(made)
    columns[n.ELASTIC], columns[n.HEATING] = data.of(ELASTIC), n.EV * data.of(HEATING)
    if data.thermal:
        columns[n.ELASTIC, : len(data.thermal.energies)] = 0
    return columns.T


def _elastic_angles(reaction: Node) -> np.ndarray:
    if not reaction.attrs["center_of_mass"]:
        raise UnsupportedError("elastic scattering with angles in the laboratory frame")
    return angles.read(reaction["product_0/distribution_0"])


def _products(data: CrossSections, numbers: list[int], particle: str) -> list[np.ndarray]:
    """Pack the photons or fission neutrons of some reactions, which are in the laboratory frame."""
    return [products.read(products.of_kind(data.reactions[mt], particle), 0.0) for mt in numbers]


def _scatterings(data: CrossSections, mass: float) -> np.ndarray:
    """Pack the reactions that emit neutrons, except fission and free elastic scattering."""
    cross_sections, packed = [], []
    for mt in data.inelastic:
        reaction = data.reactions[mt]
        if (values := data.of(mt) - data.lost.get(mt, 0)).any():
            frame = 1 / (mass + 1) if reaction.attrs["center_of_mass"] else 0.0
            cross_sections.append(values)
            packed.append(products.read(products.of_kind(reaction, "neutron"), frame))
    if thermal := data.thermal:
        above = len(data.energies) - len(thermal.energies)
        cross_sections += [np.pad(values, (0, above)) for values in thermal.cross_sections]
        packed += thermal.products
    return reactions.pack(cross_sections, packed)


def _probability_tables(
    group: Node, temperature: str, data: CrossSections
) -> tuple[np.ndarray, np.ndarray]:
    """The energies between which the probability tables apply, and the packed tables."""
    if f"urr/{temperature}" not in group:
        return np.zeros(2), np.zeros(0)
    others = data.capture - data.of(RADIATIVE_CAPTURE)
    own, packed = unresolved.read(group["urr"][temperature], data.energies, others)
    return own.energies[[0, -1]], packed
