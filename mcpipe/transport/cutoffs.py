"""The energies below which particles are not followed."""

from typing import Annotated

import numpy as np
from pydantic import Field

from mcpipe.fields import Number, Spec
from mcpipe.transport.kernel import records as r

Cutoff = Annotated[Number, Field(ge=1e-3)]
USUAL_CUTOFFS = np.array([0.001, 0.01, 0.01, 0.01, 0.01])  # by kind


class Cutoffs(Spec):
    """The kinetic energies in MeV below which particles are no longer followed.

    A charged particle stops at once, and a photon stops at its next collision.
    """

    photon: Cutoff | None = Field(None, description="in MeV; by default 0.001")
    electron: Cutoff | None = Field(None, description="in MeV; by default 0.01")
    positron: Cutoff | None = Field(
        None, description="in MeV; by default the same as the electron's"
    )
    muon: Cutoff | None = Field(None, description="in MeV; by default 0.01")
    proton: Cutoff | None = Field(None, description="in MeV; by default 0.01")

    def over(self, outer: np.ndarray = USUAL_CUTOFFS) -> np.ndarray:
        """The cutoff of each kind of particle, taken from `outer` where none is given here."""
        given = self.model_dump() | {"positron": self.positron or self.electron}
        return np.array(
            [given[kind] or usual for kind, usual in zip(r.COUPLED_KINDS, outer, strict=True)]
        )
