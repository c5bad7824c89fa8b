"""Weight windows, as a study asks for them."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from mcpipe.errors import StudyError
from mcpipe.fields import Count, OneOrMore, Spec, Text

MOST_VOXELS = 1_000_000


class Windows(Spec):
    """Weight windows in space and energy, with a biased source to match.

    mcpipe makes them for the chosen tallies before the run. Write `true` for the defaults, or just
    the names of the tallies.
    """

    tallies: Annotated[list[Text], Field(min_length=1), OneOrMore] | None = Field(
        None,
        alias="for",
        description="the tallies for which the windows are optimised; by default all",
    )
    mesh: tuple[Count, Count, Count] | None = Field(
        None,
        description="the number of the windows' voxels along x, y and z; by default up to about "
        "50,000 in all",
    )
    flights: Count | None = Field(
        None,
        ge=10_000,
        description="the number of flights that sets the length of the training; by default 400 "
        "for each voxel, and at least a million",
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, Mapping | Windows):
            return value
        return {} if value is True else {"for": value}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.mesh and self.mesh[0] * self.mesh[1] * self.mesh[2] > MOST_VOXELS:
            raise StudyError(f"is over the limit of {MOST_VOXELS:,} voxels", "mesh")
        return self
