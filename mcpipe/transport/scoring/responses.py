"""Functions of energy that turn a fluence into a dose, or into a detector's reading."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from mcpipe.distributions.spreadsheet import FromFile
from mcpipe.errors import StudyError
from mcpipe.fields import Context, Folded, NonNegative, Positive, Text, validate
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.photons import HIGHEST_ENERGY, LOWEST_ENERGY
from mcpipe.transport.neutrons import records as neutrons
from mcpipe.transport.physics.photon import per_gram
from mcpipe.transport.physics.substances import PhotonMaterial

GRAY = 1.602176634e-10  # per MeV/g

# H*(10) per photon fluence, in pSv cm2, by MeV: ICRP Publication 74 (1996), table A.21.
_AMBIENT_DOSE = {
    0.01: 0.061, 0.015: 0.83, 0.02: 1.05, 0.03: 0.81, 0.04: 0.64, 0.05: 0.55, 0.06: 0.51,
    0.08: 0.53, 0.1: 0.61, 0.15: 0.89, 0.2: 1.20, 0.3: 1.80, 0.4: 2.38, 0.5: 2.93, 0.6: 3.44,
    0.8: 4.38, 1: 5.20, 1.5: 6.90, 2: 8.60, 3: 11.1, 4: 13.4, 5: 15.5, 6: 17.6, 8: 21.6, 10: 25.6,
}  # fmt: skip
# H*(10) per neutron fluence, likewise: table A.42.
_AMBIENT_DOSE_OF_NEUTRONS = {
    1e-9: 6.60, 1e-8: 9.00, 2.53e-8: 10.6, 1e-7: 12.9, 2e-7: 13.5, 5e-7: 13.6, 1e-6: 13.3,
    2e-6: 12.9, 5e-6: 12.0, 1e-5: 11.3, 2e-5: 10.6, 5e-5: 9.90, 1e-4: 9.40, 2e-4: 8.90, 5e-4: 8.30,
    1e-3: 7.90, 2e-3: 7.70, 5e-3: 8.00, 0.01: 10.5, 0.02: 16.6, 0.03: 23.7, 0.05: 41.1, 0.07: 60.0,
    0.1: 88.0, 0.15: 132, 0.2: 170, 0.3: 233, 0.5: 322, 0.7: 375, 0.9: 400, 1: 416, 1.2: 425,
    2: 420, 3: 412, 4: 408, 5: 405, 6: 400, 7: 405, 8: 409, 9: 420, 10: 440, 12: 480, 14: 520,
    15: 540, 16: 555, 18: 570, 20: 600,
}  # fmt: skip


class ResponseQuantity(NamedTuple):
    name: str
    units: str | None
    source: str


_BUILT_IN = {
    "air_kerma": ResponseQuantity(
        "air kerma", "Gy", "dry air's energy transfer coefficient, from NIST's XCOM"
    ),
    "ambient_dose": ResponseQuantity(
        "ambient dose equivalent", "Sv", "H*(10) of ICRP Publication 74"
    ),
}


class Table(NamedTuple):
    """A response that is linear between its points, or has a value per group and no energies."""

    energies: np.ndarray
    values: np.ndarray

    @property
    def by_group(self) -> bool:
        return not len(self.energies)


class Response(FromFile):
    """A function of energy that weights a fluence, for instance to give a dose.

    Write the name of a built-in one such as `ambient_dose`, a list with a value for each group, or
    a table of your own.
    """

    name: Annotated[Literal["air_kerma", "ambient_dose"], Folded] | None = Field(
        None,
        description="a built-in response: `air_kerma` for photons, or `ambient_dose` for photons "
        "and neutrons",
    )
    energies: list[Positive] | None = Field(
        None,
        description="the table's energies in MeV, in increasing order; not for multigroup physics",
    )
    values: list[NonNegative] | None = Field(
        None,
        description="the response to a fluence of one particle per cm2, at each energy or in each "
        "group",
    )
    interpolation: Annotated[Literal["linear", "log"], Folded] = Field(
        "log", description="whether the table is interpolated on linear or on log-log axes"
    )
    units: Text | None = Field(None, description="the units of the result, such as `Sv`")

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, Mapping | Response):
            return value
        if isinstance(value, str):
            return {"name": value}
        return {"values": value if isinstance(value, list | tuple) else [value]}

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        others = self.model_fields_set - {"name"}
        if self.name and others:
            raise StudyError("give either a name, or a table", min(others))
        self.read_file(info.context)
        return self

    def needed_units(self, context: Context) -> tuple[str, list[str]]:
        """The units of the file's columns.

        A response is per unit fluence, which headings often omit.
        """
        return "MeV", [f"{self.units} cm2", self.units] if self.units else []

    @property
    def quantity(self) -> ResponseQuantity:
        if self.name:
            return _BUILT_IN[self.name]
        source = self.file.name if self.file else "the study's table"
        return ResponseQuantity("response", self.units, source)

    def table(self, groups: int | None, top_energy: float = 0.0) -> Table:
        """The response as a table.

        Unless there are groups, it must reach the source's `top_energy`.
        """
        if groups is not None:
            return self._by_group(groups)
        if self.name == "air_kerma":
            return _air_kerma(max(top_energy, HIGHEST_ENERGY))
        table = _ambient_dose(r.PHOTON) if self.name else self._by_energy()
        if table.energies[-1] < top_energy:
            raise StudyError(
                f"ends at {table.energies[-1]:g} MeV, but the particles reach {top_energy:g} MeV; "
                "give a table that goes as far"
            )
        return table

    def in_neutron_physics(self, kind: int, top_energy: float) -> Table:
        """The response to neutrons up to `top_energy`, or to the photons that they make.

        ICRP's tables keep their end values for slower neutrons, and for photons above 10 MeV.
        """
        if self.name == "air_kerma":
            return _air_kerma(neutrons.HIGHEST_PHOTON)
        if not self.name:
            return self.table(None, top_energy if kind == r.NEUTRON else neutrons.HARDEST_CAPTURE)
        x, y = _ambient_dose(kind)
        if kind == r.NEUTRON:
            return Table(np.append(neutrons.LOWEST_ENERGY, x), np.append(y[0], y))
        return Table(np.append(x, neutrons.HIGHEST_PHOTON), np.append(y, y[-1]))

    def _by_energy(self) -> Table:
        x, y = self._columns(self.energies)
        if len(x) > 1 and (np.diff(x) < 0).all():
            x, y = x[::-1], y[::-1]
        if len(x) < 2 or x[0] <= 0 or (np.diff(x) <= 0).any():
            raise StudyError("needs two or more energies, in MeV, that rise from above 0")
        if self.interpolation == "linear":
            return Table(x, y)
        fine = _finer(x)
        logs = np.interp(np.log(fine), np.log(x), np.log(np.where(y > 0, y, 1)))
        interval = np.searchsorted(x[1:-1], fine)
        positive = y[interval] * y[interval + 1] > 0
        return Table(fine, np.where(positive, np.exp(logs), np.interp(fine, x, y)))

    def _by_group(self, groups: int) -> Table:
        if self.name or self.energies:
            raise StudyError("multigroup physics has no energies; give a value for each group")
        numbers = list(range(1, len(self.values or ()) + 1))
        x, y = self._columns(None if self.file else numbers)
        if sorted(x) != list(range(1, groups + 1)):
            raise StudyError(f"needs one value for each of the groups 1 to {groups}")
        return Table(np.zeros(0), y[np.argsort(x)])

    def _columns(self, energies: Any) -> tuple[np.ndarray, np.ndarray]:
        x, y = self.read_columns(energies=energies, values=self.values)
        if len(x) != len(y):
            raise StudyError(f"has {len(y)} values for {len(x)} energies")
        if (y < 0).any():
            raise StudyError(f"cannot be negative, but is {y.min():g} at {x[np.argmin(y)]:g}")
        return x, y


def _finer(energies: np.ndarray) -> np.ndarray:
    """A grid fine enough for linear interpolation to follow a curve that is smooth on log axes."""
    logs = np.log(energies)
    between = np.interp(np.arange(32 * len(logs) - 31) / 32, np.arange(len(logs)), logs)
    fine = np.exp(np.append(between, np.linspace(logs[0], logs[-1], 2000)))
    distinct = abs(np.log(fine) - logs[np.searchsorted(logs[1:] + logs[:-1], 2 * np.log(fine))])
    return np.union1d(energies, fine[distinct > 1e-9])


@cache
def _air_kerma(top_energy: float) -> Table:
    air = validate(PhotonMaterial, {"nist": "Air, Dry (near sea level)"})
    energies = np.geomspace(LOWEST_ENERGY, top_energy, 4000)
    return Table(energies, GRAY * energies * per_gram(air, r.TRANSFER, energies))


@cache
def _ambient_dose(kind: int) -> Table:
    from scipy.interpolate import PchipInterpolator

    published = _AMBIENT_DOSE_OF_NEUTRONS if kind == r.NEUTRON else _AMBIENT_DOSE
    x, y = np.array(list(published.items())).T
    fine = _finer(x)
    return Table(fine, 1e-12 * np.exp(PchipInterpolator(np.log(x), np.log(y))(np.log(fine))))
