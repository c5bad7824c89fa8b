"""The event whose probability a study asks for: an output beyond a threshold."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.errors import StudyError
from mcpipe.fields import Number, Spec, Symbol

PROBABILITY = "probability"


class Event(Spec):
    """The event that an output lies beyond a threshold, as in `{output: margin, below: 0}`. Its
    probability is the tally `probability`.
    """

    output: Symbol = Field(description="the name of the output")
    below: Number | None = Field(None, description="the event is `output < below`")
    above: Number | None = Field(None, description="the event is `output > above`")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.below is None) == (self.above is None):
            raise StudyError("needs either `below` or `above`")
        return self

    @property
    def condition(self) -> str:
        if self.above is None:
            return f"{self.output} < {self.below:.12g}"
        return f"{self.output} > {self.above:.12g}"

    def margin(self, values: np.ndarray) -> np.ndarray:
        """The limit-state function: the distance from the threshold, negative within the event."""
        return values - self.below if self.above is None else self.above - values
