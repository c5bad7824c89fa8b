"""The interface of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from mcpipe.diagnostics.finding import Finding, Review
from mcpipe.fields import Context, Spec, fold, types_in, validate
from mcpipe.generators.base import Generator, Seed, Stream
from mcpipe.kernels.compiled import cpu_seconds
from mcpipe.statistics.batches import Batches
from mcpipe.statistics.incidents import Incidents
from mcpipe.statistics.merge import Functions
from mcpipe.statistics.tally import Block, Exhibit, Tally
from mcpipe.tables.records import Expected

Learned = dict[str, np.ndarray]
Debugger = Callable[[Callable[[], Any]], None]  # takes a call that is ready to be made


class Params(Spec):
    """A model's parameters. Validation finds every mistake that it cheaply can."""

    def values(self) -> dict[str, Any]:
        """Every parameter as plain data, defaults included."""
        return self.model_dump()

    def deciding(self) -> "Params":
        """A copy without the settings that this case does not read."""
        return self

    @property
    def deterministic(self) -> bool:
        """Whether the case uses no random numbers, so that it runs as one batch."""
        return False

    @property
    def trains(self) -> bool:
        """Whether `Model.train` has anything to learn."""
        return False

    @property
    def calls_user_code(self) -> bool:
        """If so, a history may be very slow, and only a job should train."""
        return False

    def heeded(self, calling: Mapping[str, Any]) -> dict[str, Any]:
        """Those of an experiment's keys for calling a function that apply to this case."""
        return {}

    def check_summary(self, tally: str) -> None:
        """Raise a StudyError if that tally's scores are not draws of the quantity itself."""

    def check_keep(self) -> None:
        """Raise a StudyError if kept rows would mislead."""

    def check_batch(self, histories: int) -> None:
        """Raise a StudyError if a batch cannot have this many histories."""

    @property
    def finished(self) -> int:
        """For a model that simulates nothing: how many batches `finished_batches` gives."""
        return 0

    def state(self) -> str:
        """A digest of what decides its numbers besides its settings and the files it tracks."""
        return ""


@dataclass(frozen=True)
class Places:
    """Where a case may leave files of its own, in the study's folder of results."""

    saved: Path  # beside its batches
    failed: Path  # for a person to look into
    cache: Path  # what only saves time


@dataclass(frozen=True)
class Results:
    """A case's merged tallies, as `Model.review` sees them."""

    histories: np.ndarray  # of each batch
    means: Mapping[str, np.ndarray]
    errors: Mapping[str, np.ndarray]
    batch_means: Mapping[str, np.ndarray]  # along the first axis; large tallies are left out
    largest: Mapping[str, np.ndarray]  # magnitudes of single scores, falling, where they are kept
    seed: Seed  # of the case
    cases: int = 1  # in the experiment; only pictures may depend on that, and no finding
    probes: int | None = None  # the evaluations that the study allows for probes, if it says
    fail_at_random: bool = False  # whether the study states that failures ignore the outcome


@dataclass(frozen=True)
class Kept:
    """The first of a case's kept histories, as `Model.picture` sees them."""

    count: int
    rows: Mapping[str, np.ndarray]  # scores and draws; older batches may lack some
    seed: Seed  # of the case, and so of its first batch
    batch: int  # the histories in that batch


def _types_at(specs: list[Any], path: Sequence[str]) -> set[Any]:
    """Those of the last field on the path. Its other parts are names and indices of items."""
    types: list[Any] = []
    for part in map(fold, path):
        fields = [
            field
            for spec in specs
            for name, field in spec.model_fields.items()
            if (field.alias or name) == part
        ]
        if fields:
            types = [each for field in fields for each in types_in(field.annotation)]
            types = [each for each in types if isinstance(each, type)]
            specs = [each for each in types if issubclass(each, Spec)]
    return set() if specs else set(types)


class Model(ABC):
    """One case, ready to simulate. Scores depend on the stream alone, never on earlier batches."""

    Params: ClassVar[type[Params]]
    variants: ClassVar[Mapping[str, Any]] = {}  # Params by `kind`, where they differ
    units: ClassVar[dict[str, str]] = {}  # of parameters, by their last key or their last two
    trial_histories = 64  # of short runs that warm up and size jobs; 0 if none may be run

    tallies: dict[str, Tally]
    provisional = False  # whether `tallies` has the right names, but awaits training for its bins
    places: Places | None = None  # where there is a folder of results

    def __init__(self, params: Any, generator: Generator) -> None:
        self.params = params
        self.generator = generator
        self.findings: list[Finding] = []  # collected, and cleared, after each batch
        self.incidents = Incidents()  # likewise

    @classmethod
    def read(cls, params: Mapping[str, Any], context: Context) -> Any:
        """Validated parameters."""
        return validate(cls.Params, params, context)

    @classmethod
    def expects(cls, path: Sequence[str], params: Mapping[str, Any], base: Path) -> Expected:
        """What the parameter at this path takes. `params` are the study's, not yet validated."""
        types = _types_at(list(cls.variants.values()) or [cls.Params], path)
        is_text = str in types and not types & {int, float, dict}
        return Expected(str if is_text else float, cls._unit_at(list(map(fold, path))))

    @classmethod
    def _unit_at(cls, path: list[str]) -> str:
        """A distribution's `mean`, or an item of a list, has the unit of what holds it."""
        for end in range(len(path), 0, -1):
            for key in (".".join(path[max(end - 2, 0) : end]), path[end - 1]):
                if key in cls.units:
                    return cls.units[key]
        return ""

    def train(self, stream: Stream) -> Learned | None:
        """Study the problem once, before any batch, on a stream that no batch uses."""
        return None

    def adopt(self, learned: Learned) -> None:  # noqa: B027 - most models have nothing to learn
        """Take on what `train` returned, perhaps in another process or an earlier release."""

    def training_in_histories(self) -> float:
        """How many histories would cost as much as the adopted training; 0 if unknown."""
        return 0.0

    @abstractmethod
    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        """Scores of `n` histories, in blocks of bounded size. Arrays may be reused between them."""

    def intercept(self, history: int, debugger: Debugger) -> bool:
        """Hand over the call of the user's code for that history. False if there are none."""
        return False

    def finished_batches(self, sources: Mapping[str, str]) -> Iterator[Batches]:
        """Those that `Params.finished` counts. `sources` are the digests of the tracked files."""
        return iter(())

    def clock(self) -> float:
        """The CPU seconds that the figure of merit counts."""
        return cpu_seconds()

    def derived(self) -> Functions:
        """Functions of the tallies that the merge adds, with jackknife errors."""
        return {}

    def check(self) -> Iterator[Finding]:
        """What the study probably does not mean, where that needs no run to be seen."""
        return iter(())

    def preview(self) -> dict[str, Exhibit]:
        """What a figure can show of the case before it has run."""
        return {}

    def picture(self, kept: Kept) -> dict[str, Exhibit]:
        """What a figure can show of single histories, if the study has `keep`."""
        return {}

    def review(self, results: Results) -> Review:
        """Judge the merged tallies."""
        return Review()
