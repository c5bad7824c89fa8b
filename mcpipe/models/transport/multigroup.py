"""Multigroup materials, and their tables."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.errors import StudyError
from mcpipe.fields import NonNegative, Number, OneOrMore, Spec
from mcpipe.models.transport.kernel import records as r

PerGroup = Annotated[list[NonNegative], OneOrMore]


class GroupMaterial(Spec):
    """Cross sections in 1/cm, with the fastest group first."""

    capture: PerGroup | None = Field(None, description="absorption without fission")
    scatter: Annotated[list[PerGroup], OneOrMore] | None = Field(
        None, description="`scatter[from][to]`, up or down"
    )
    anisotropy: Annotated[list[Annotated[Number, Field(gt=-1, lt=1)]], OneOrMore] = Field(
        [0.0], description="the Henyey-Greenstein g: one, or one for each group scattered from"
    )
    fission: PerGroup | None = Field(None, description="the fission cross section")
    nu: PerGroup | None = Field(None, description="neutrons per fission")
    chi: PerGroup | None = Field(None, description="their spectrum; needed with several groups")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (groups := self.groups):
            raise StudyError("needs capture, scatter or fission; an empty region is `void`")
        for key in ("capture", "scatter", "fission", "nu", "chi", "anisotropy"):
            given = getattr(self, key)
            if given is not None and len(given) not in (
                groups,
                1 if key == "anisotropy" else groups,
            ):
                raise StudyError(f"has {len(given)} groups, but the material has {groups}", key)
        for i, row in enumerate(self.scatter or ()):
            if len(row) != groups:
                raise StudyError(f"needs {groups} values, one for each group", "scatter", i)
        if any(self.fission or ()):
            if self.nu is None or (groups > 1 and not any(self.chi or ())):
                raise StudyError("is missing; fission needs it", "chi" if self.nu else "nu")
            if self.chi and abs(sum(self.chi) - 1) > 0.01:
                raise StudyError(f"must sum to 1, not {sum(self.chi):g}", "chi")
        return self

    @property
    def groups(self) -> int:
        return len(self.capture or self.scatter or self.fission or ())

    @property
    def fissile(self) -> bool:
        return bool(self.fission and self.nu and np.dot(self.fission, self.nu) > 0)


def group_physics(materials: Sequence[GroupMaterial], groups: int) -> r.Physics:
    sections = np.zeros((len(materials) + 1, groups + 1, r.ANISOTROPY + 1))
    transfer = np.zeros((len(materials) + 1, groups, groups))
    spectra = np.ones((len(materials) + 1, 1, groups))
    for i, material in enumerate(materials, start=1):
        table = sections[i, :groups].T
        transfer[i] = np.cumsum(material.scatter or np.zeros((groups, groups)), axis=1)
        table[r.CAPTURE], table[r.PRODUCE] = material.capture or 0, material.fission or 0
        table[r.YIELD] = table[r.PRODUCE] * (material.nu or 0)
        table[r.ANISOTROPY] = material.anisotropy
        table[r.TOTAL] = table[r.CAPTURE] + table[r.PRODUCE] + transfer[i, :, -1]
        if material.chi and any(material.chi):
            spectra[i, 0] = np.cumsum(material.chi) / sum(material.chi)
    return r.Physics(sections, np.zeros(0), np.zeros(0, np.int64), transfer, spectra)
