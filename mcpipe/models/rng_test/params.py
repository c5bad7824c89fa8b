"""The parameters of `rng_test`."""

from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.errors import StudyError, within
from mcpipe.fields import Count, FileName, FiniteInterval, Number
from mcpipe.models.base import Params
from mcpipe.models.callables import PythonFunction
from mcpipe.models.rng_test.battery import KolmogorovSmirnov
from mcpipe.models.rng_test.supplied import Source, check_numbers, read_numbers, takes_seed

_FEWEST = KolmogorovSmirnov.fewest


class RngTestParams(Params):
    numbers: Source | None = Field(
        None,
        description="a file of numbers, or `file.py:function`, to test in place of `generator`",
    )
    modulus: Count | None = Field(
        None,
        ge=2,
        description="if your `numbers` are integers: one more than the largest possible value, "
        "such as 6 for the integers 0 to 5",
    )
    bins: Count | None = Field(
        None,
        ge=2,
        le=2**20,
        description="the number of bins of the chi-square test and of the histogram",
    )
    false_alarm_rate: Number = Field(
        0.001, gt=0, le=0.5, description="the chance that a perfect generator fails any test"
    )
    gap: FiniteInterval = Field(
        (0.0, 0.1),
        description="the interval `[low, high]` whose hits the gap test measures the gaps between",
    )
    tail: Number = Field(
        0.1,
        ge=0.01,
        le=0.5,
        description="the width of the lower and upper tails of [0, 1] in which the walk tests "
        "count numbers",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.gap[0] < 0 or self.gap[1] > 1 or not 0.01 <= self.gap[1] - self.gap[0] <= 0.5:
            raise StudyError("must lie in [0, 1], and be 0.01 to 0.5 wide", "gap")
        if self.modulus and self.numbers is None:
            raise StudyError("applies only to your own `numbers`", "modulus")
        if self.finished:
            with within("numbers"):
                self.from_file  # noqa: B018
        return self

    @cached_property
    def from_file(self) -> np.ndarray:
        assert isinstance(self.numbers, FileName)
        numbers = read_numbers(self.numbers.path, whole=bool(self.modulus))
        if len(numbers) < _FEWEST:
            raise StudyError(f"has {len(numbers)} numbers, and the tests need at least {_FEWEST}")
        try:
            return check_numbers(numbers, self.modulus)
        except ValueError as error:
            raise StudyError(f"in {self.numbers.name}, {error}") from None

    @property
    def finished(self) -> int:
        """The number of batches that exist already: a file is one batch, however long."""
        return int(isinstance(self.numbers, FileName))

    @property
    def calls_user_code(self) -> bool:
        return isinstance(self.numbers, PythonFunction)

    @property
    def deterministic(self) -> bool:
        """Whether there is only one sequence, from a file or a function that takes no seed."""
        if isinstance(self.numbers, PythonFunction):
            return not takes_seed(self.numbers)
        return self.numbers is not None

    def check_batch(self, histories: int) -> None:
        if histories < _FEWEST and not self.finished:
            raise StudyError(f"the tests need at least {_FEWEST} numbers in a batch")
