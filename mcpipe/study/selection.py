"""The keys by which plots, tables and numbers choose their results."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from mcpipe.errors import StudyError, shown
from mcpipe.fields import (
    Name,
    OneOrMore,
    Spec,
    Text,
)

Names = Annotated[list[Text], OneOrMore]
Selection = dict[Text, Annotated[list[Any], Field(min_length=1), OneOrMore]]


class FromResults(Spec):
    """The keys by which panels, tables and numbers choose their results."""

    experiment: Annotated[list[Name], OneOrMore] = Field(
        [],
        description="the experiment to take results from, or a list of them; needed if the study "
        "has several",
    )
    select: Selection = Field(
        {},
        description="the part of the results to use. `{L: 32}` fixes a dimension, and `{L: [16, "
        "32]}` keeps some of its values. Along an axis with bins, a value picks the bin that "
        "contains it",
    )

    def experiments(self, known: Sequence[str]) -> list[str]:
        """Return the names of the experiments that it uses. `known` are all the study's."""
        if not self.experiment and len(known) > 1:
            raise StudyError(f"is missing; choose from {', '.join(known)}", "experiment")
        for name in self.experiment:
            if name not in known:
                message = f"there is no experiment {shown(name)}; choose from {', '.join(known)}"
                raise StudyError(message, "experiment")
        return list(dict.fromkeys(self.experiment or known))
