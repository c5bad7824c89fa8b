"""The energies below which particles are not followed."""

from typing import Annotated

import numpy as np
from pydantic import Field

from mcpipe.fields import Number, Spec
from mcpipe.transport.kernel import records as r

Cutoff = Annotated[Number, Field(ge=1e-3)]
USUAL_CUTOFFS = np.array([0.001, 0.01, 0.01, 0.01, 0.01])  # by kind


class Cutoffs(Spec):
    """Kinetic energies in MeV. Below its own, a particle stops; a photon, at its next collision."""

    photon: Cutoff | None = Field(None, description="by default 0.001")
    electron: Cutoff | None = Field(None, description="by default 0.01")
    positron: Cutoff | None = Field(None, description="by default the electron's")
    muon: Cutoff | None = Field(None, description="by default 0.01")
    proton: Cutoff | None = Field(None, description="by default 0.01")

    def over(self, outer: np.ndarray = USUAL_CUTOFFS) -> np.ndarray:
        """By kind, with those around it in place of any that are not given."""
        given = self.model_dump() | {"positron": self.positron or self.electron}
        return np.array(
            [given[kind] or usual for kind, usual in zip(r.COUPLED_KINDS, outer, strict=True)]
        )
