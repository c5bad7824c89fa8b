"""The optional parts of a model. A model has a part if it defines that part's methods.

The first five are public, and docs/guides/model-classes.md describes them. The others serve
models that run the user's code or read the user's files.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Protocol, runtime_checkable

from mcpipe.diagnostics.finding import Finding, Review
from mcpipe.generators.base import Seed, Stream
from mcpipe.kernels.compiled import cpu_seconds
from mcpipe.models.base import Debugger, KeptHistories, Learned, Model, Results
from mcpipe.statistics.batches import Batches
from mcpipe.statistics.merge import Functions
from mcpipe.statistics.tally import AuxiliaryVariable


@runtime_checkable
class Trains(Protocol):
    def train(self, stream: Stream) -> Learned:
        """Learn what the case needs before any batch, on a stream that no batch uses."""

    def adopt(self, learned: Learned) -> None:
        """Take over what `train` returned, perhaps in another process or an earlier release."""


@runtime_checkable
class Derives(Protocol):
    def derived(self) -> Functions:
        """Return functions of the tallies, which the merge adds with jackknife errors."""


@runtime_checkable
class Checks(Protocol):
    def check(self) -> Iterable[Finding]:
        """Yield findings about likely mistakes in the study that can be seen without a run."""


@runtime_checkable
class Reviews(Protocol):
    def review(self, results: Results) -> Review:
        """Examine the merged tallies, and return findings and auxiliary variables."""


@runtime_checkable
class HasFigures(Protocol):
    @staticmethod
    def figures(context: Any) -> Any:
        """Take a `figures.context.PlotContext`, and return the model's `Figures`."""


@runtime_checkable
class Previews(Protocol):
    def preview(self) -> dict[str, AuxiliaryVariable]:
        """Return the data from which figures of the case can be drawn before it has run."""


@runtime_checkable
class Outlines(Protocol):
    def outlines(
        self, tally: str, sides: Sequence[str], window: Sequence[float], place: Mapping[str, Any]
    ) -> Any:
        """Return line segments, of shape (n, 2, 2), to draw over a map of a tally.

        `sides` names the map's two axes, and `window` gives the limits of each. `place` gives a
        position along each of the tally's axes.
        """


@runtime_checkable
class Pictures(Protocol):
    def picture(self, kept: KeptHistories) -> dict[str, AuxiliaryVariable]:
        """Return the data for figures of single histories, if the study has `keep`."""


@runtime_checkable
class Timed(Protocol):
    def clock(self) -> float:
        """Return the CPU seconds that the figure of merit counts, in place of this process's."""


@runtime_checkable
class TimedByTraining(Protocol):
    def training_in_histories(self) -> float:
        """Return the cost of the adopted training, as an equivalent number of histories."""


@runtime_checkable
class Debuggable(Protocol):
    def intercept(self, history: int, debugger: Debugger) -> bool:
        """Arrange for `debugger` to get the call of the user's code in that history.

        Returns False if the case calls no code of the user's.
        """


@runtime_checkable
class ReadsRuns(Protocol):
    def finished_batches(self, sources: Mapping[str, str]) -> Iterator[Batches]:
        """Yield the batches that `Params.finished` counts.

        `sources` holds the digests of the tracked files.
        """


@dataclass(frozen=True)
class ProgramRuns:
    """Upper limits on how often a case starts the user's programs, by stage."""

    training: int = 0
    batches: int = 0
    review: int = 0  # each time that it is merged


Invocation = tuple[list[str], list[tuple[str, bytes]]]  # a command, and its decks by name


@runtime_checkable
class RunsPrograms(Protocol):
    def program_runs(
        self, missing: Sequence[int], histories: int, probes: int | None
    ) -> ProgramRuns:
        """Count the runs needed for batches of the sizes `missing`, of `histories` in all."""

    def invocations(self, seed: Seed, histories: int) -> list[Invocation]:
        """Return an example of how each program is started, for `mcpipe check --deck`."""


@runtime_checkable
class TakesAnyKey(Protocol):
    """For a model whose parameters are not all fields of its `Params`."""

    @classmethod
    def type_wanted(cls, path: Sequence[str], params: Mapping[str, Any], base: Path) -> type | None:
        """Return `str` or `float` for the parameter at `path`, or None if that is not known.

        `params` are the study's, not yet validated.
        """


def needs_training(model: Model) -> bool:
    return isinstance(model, Trains) and model.params.trains


def serves_every_draw(model: Model | type[Model] | None) -> bool:
    """Whether the central case's training and other parts are valid for all `uncertain` draws.

    If not, each draw is trained anew, and the model's derived tallies, review and figures are left
    out.
    """
    return getattr(model, "serves_every_draw", False)


def adopt(model: Model, learned: Learned) -> None:
    if learned and isinstance(model, Trains):
        model.adopt(learned)


def derived_of(model: Model | None) -> Functions:
    return model.derived() if isinstance(model, Derives) else {}


def checks_of(model: Model | None) -> list[Finding]:
    return list(model.check()) if isinstance(model, Checks) else []


def clock_of(model: Model) -> Callable[[], float]:
    return model.clock if isinstance(model, Timed) else cpu_seconds


def figures_in(reference: str) -> Any:
    """Return a `figures` method that imports `module:function` only when it is called.

    Simulation jobs then do not pay for importing matplotlib.
    """
    return staticmethod(lambda context: resolve_name(reference)(context))
