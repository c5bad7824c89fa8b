"""Pseudo-experiments: a counting experiment, or a fit."""

from collections.abc import Iterator, Mapping
from typing import Any

from mcpipe.diagnostics.finding import Review
from mcpipe.errors import StudyError, shown, suggest
from mcpipe.fields import Context, fold, validate
from mcpipe.generators.base import Generator, Stream
from mcpipe.models.base import Model, Results
from mcpipe.models.toys.counting import Counting, CountingParams
from mcpipe.models.toys.fits import FitParams, Fits
from mcpipe.statistics.merge import Functions
from mcpipe.statistics.tally import Block

_KINDS: dict[str, type[Counting | Fits]] = {"counting": Counting, "fit": Fits}


class Toys(Model):
    """Pseudo-experiments (toy Monte Carlo). Use `kind: counting` for p-values, sensitivity and
    upper limits, or `kind: fit` for the bias and coverage of a fit.
    """

    Params = CountingParams
    variants = {"counting": CountingParams, "fit": FitParams}
    trial_histories = 4

    def __init__(self, params: Any, generator: Generator) -> None:
        super().__init__(params, generator)
        self._kind = _KINDS[params.kind](params, generator)
        self.tallies = self._kind.tallies

    @classmethod
    def read(cls, params: Mapping[str, Any], context: Context) -> Any:
        kind = next((value for key, value in params.items() if fold(key) == "kind"), None)
        if not isinstance(kind, str) or fold(kind) not in _KINDS:
            fault = "is missing" if kind is None else f"unknown kind {shown(kind)}"
            raise StudyError(f"{fault}; {suggest(kind, _KINDS)}", "kind")
        return validate(cls.variants[fold(kind)], params, context)

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        self._kind.incidents = self.incidents
        return self._kind.simulate(stream, n)

    def derived(self) -> Functions:
        return self._kind.derived()

    def review(self, results: Results) -> Review:
        return self._kind.review(results)
