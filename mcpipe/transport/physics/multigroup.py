"""Multigroup materials, and their tables."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import StudyError
from mcpipe.fields import NonNegative, Number, OneOrMore, Positive, Spec
from mcpipe.kernels.compiled import OFF, ON
from mcpipe.transport.kernel import records as r
from mcpipe.transport.physics.legendre import fit_angular_distributions

PerGroup = Annotated[list[NonNegative], OneOrMore]
Moment = Annotated[list[Annotated[list[Number], OneOrMore]], OneOrMore]


class AngularDistributions(NamedTuple):
    shaped: np.ndarray  # a mask of the transfers that are not isotropic
    records: np.ndarray  # an ANGULAR_DISTRIBUTION for each of those
    kept: np.ndarray  # how many of its moments each one keeps


class GroupMaterial(Spec):
    """A material for multigroup physics.

    Cross sections are lists in 1/cm, with the fastest group first.
    """

    capture: PerGroup | None = Field(
        None, description="the cross section for absorption without fission"
    )
    scatter: Annotated[list[PerGroup], OneOrMore] | None = Field(
        None,
        description="the scattering matrix `scatter[from][to]`, which may include upscattering",
    )
    anisotropy: Annotated[list[Annotated[Number, Field(gt=-1, lt=1)]], OneOrMore] = Field(
        [0.0], description="the Henyey-Greenstein g: one, or one for each group scattered from"
    )
    legendre: Annotated[list[Moment], OneOrMore] | None = Field(
        None,
        max_length=r.MOST_MOMENTS,
        description="the Legendre moments P1, P2, ... of `scatter`, each a matrix like it, "
        "without the factor 2l + 1",
    )
    fission: PerGroup | None = Field(None, description="the fission cross section")
    nu: PerGroup | None = Field(None, description="neutrons per fission")
    chi: PerGroup | None = Field(
        None,
        description="the spectrum of fission neutrons, which sums to 1; needed with several groups",
    )
    speed: Annotated[list[Positive], OneOrMore] | None = Field(
        None, description="the speed of each group in cm/s, which `time_bins` need"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        groups = self.groups
        if not groups:
            raise StudyError("needs capture, scatter or fission; an empty region is `void`")
        for key in ("capture", "scatter", "fission", "nu", "chi", "anisotropy", "speed"):
            given = getattr(self, key)
            allowed = (1, groups) if key == "anisotropy" else (groups,)
            if given is not None and len(given) not in allowed:
                raise StudyError(f"has {len(given)} groups, but the material has {groups}", key)
        for i, row in enumerate(self.scatter or ()):
            if len(row) != groups:
                raise StudyError(f"needs {groups} values, one for each group", "scatter", i)
        if any(self.fission or ()):
            if self.nu is None or (groups > 1 and not any(self.chi or ())):
                raise StudyError("is missing; fission needs it", "chi" if self.nu else "nu")
            if self.chi and abs(sum(self.chi) - 1) > 0.01:
                raise StudyError(f"must sum to 1, not {sum(self.chi):g}", "chi")
        if self.legendre:
            self._check_moments(self.legendre)
        return self

    def _check_moments(self, moments: list[list[list[float]]]) -> None:
        if any(self.anisotropy):
            raise StudyError("give either anisotropy or legendre", "legendre")
        for order, matrix in enumerate(moments):
            if [len(row) for row in matrix] != [self.groups] * self.groups:
                message = f"must be a matrix like `scatter`, of {self.groups} by {self.groups}"
                raise StudyError(message, "legendre", order)
        first = np.array(moments[0])
        too_large = (abs(first) >= self.transfers) & (first != 0)
        if too_large.any():
            i, j = np.argwhere(too_large)[0].tolist()
            raise StudyError(
                f"is {first[i, j]:g}, but a P1 moment must be smaller in size than `scatter`, "
                f"which is {self.transfers[i, j]:g} there; does it include the factor 2l + 1?",
                *("legendre", 0, i, j),
            )

    @property
    def groups(self) -> int:
        return len(self.capture or self.scatter or self.fission or ())

    @property
    def fissile(self) -> bool:
        return bool(self.fission and self.nu and np.dot(self.fission, self.nu) > 0)

    @property
    def transfers(self) -> np.ndarray:
        return np.array(self.scatter or np.zeros((self.groups, self.groups)))

    @property
    def forward(self) -> np.ndarray:
        """Each group's scattering, times its mean cosine."""
        if self.legendre:
            return np.sum(self.legendre[0], axis=1)
        return np.array(self.anisotropy) * self.transfers.sum(axis=1)

    @cached_property
    def distributions(self) -> AngularDistributions:
        moments = np.array(self.legendre or np.zeros((0, self.groups, self.groups)))
        shaped = moments.any(axis=0) & (self.transfers > 0)
        if not shaped.any():
            return AngularDistributions(shaped, np.zeros(0, r.ANGULAR_DISTRIBUTION), np.zeros(0))
        return AngularDistributions(
            shaped, *fit_angular_distributions((moments[:, shaped] / self.transfers[shaped]).T)
        )

    def check(self, material: str) -> Iterator[Finding]:
        shaped, _, kept = self.distributions
        cut = kept < len(self.legendre or ())
        if cut.any():
            shares = self.transfers / self.transfers.sum(axis=1, keepdims=True).clip(1e-300)
            worst = int(np.argmax(np.where(cut, shares[shaped], -1)))
            i, j = np.argwhere(shaped)[worst] + 1
            where = {"material": material, "source": i, "target": j}
            yield Finding.of("moments_dropped", value=cut.sum(), limit=kept[worst], **where)


def group_physics(materials: Mapping[str, GroupMaterial], groups: int) -> r.Physics:
    count = len(materials) + 1
    cross_sections = np.zeros((count, groups + 1, r.SLOWNESS + 1))
    transfer, spectra = np.zeros((count, groups, groups)), np.ones((count, 1, groups))
    distribution_of, distributions = (
        np.full((count, groups, groups), -1, np.int32),
        np.zeros(0, r.ANGULAR_DISTRIBUTION),
    )
    speeds = [material.speed for material in materials.values() if material.speed]
    cross_sections[:, :groups, r.SLOWNESS] = 1 / np.max(speeds, axis=0) if speeds else 0
    for i, material in enumerate(materials.values(), start=1):
        table = cross_sections[i, :groups].T
        transfer[i] = np.cumsum(material.transfers, axis=1)
        table[r.CAPTURE], table[r.PRODUCE] = material.capture or 0, material.fission or 0
        table[r.YIELD] = table[r.PRODUCE] * (material.nu or 0)
        table[r.ANISOTROPY] = material.anisotropy
        table[r.TOTAL] = table[r.CAPTURE] + table[r.PRODUCE] + transfer[i, :, -1]
        if material.speed:
            table[r.SLOWNESS] = 1 / np.array(material.speed)
        if material.chi and any(material.chi):
            spectra[i, 0] = np.cumsum(material.chi) / sum(material.chi)
        shaped, own, _ = material.distributions
        distribution_of[i][shaped] = len(distributions) + np.arange(len(own))
        distributions = np.append(distributions, own)
    return r.Physics(
        OFF,
        ON,
        cross_sections,
        transfer,
        spectra,
        distribution_of=distribution_of,
        distributions=distributions,
    )


def check_speeds(materials: Mapping[str, GroupMaterial]) -> None:
    """Check that each material has speeds. One without them borrows the others', if those agree."""
    speeds = {tuple(material.speed) for material in materials.values() if material.speed}
    for name, material in materials.items():
        if not material.speed and len(speeds) != 1:
            reason = (
                ("the other materials have different speeds, so none can be assumed")
                if speeds
                else "`time_bins` need it"
            )
            raise StudyError(f"is missing; {reason}. Add it, in cm/s", "materials", name, "speed")
    if not speeds:
        raise StudyError(
            "needs a material with a `speed`, because a tally has `time_bins`", "materials"
        )
