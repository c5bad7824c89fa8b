"""The interface of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.fields import Context, Spec, validate
from mcpipe.generators.base import Generator, Seed, Stream
from mcpipe.models.pairing import OutOfStep, Pairing
from mcpipe.statistics.incidents import Incidents
from mcpipe.statistics.tally import Block, Tally

Learned = dict[str, np.ndarray]
Debugger = Callable[[Callable[[], Any]], None]  # takes a call that is ready to be made


@dataclass(frozen=True)
class OutsideData:
    """Data that are not the study's own, so that an archive names them and leaves them out."""

    given: str | None  # their path as the study spells it, if it does
    anywhere: str  # what finds them on another machine, in place of that path
    description: str
    digests: dict[str, str]  # of the files that are used


class Params(Spec):
    """The base class of a model's parameters. It is a pydantic model.

    Declare each parameter as a field. mcpipe validates the study's `params` against these fields
    before anything runs, refuses unknown keys, and gives the result to the model as `self.params`.

    Examples
    --------
    >>> from pydantic import Field
    >>> class DecayParams(mcpipe.Params):
    ...     lifetime: float = Field(gt=0, description="the mean lifetime in seconds")
    ...     wait: float = 1.0
    >>> DecayParams(lifetime=2).wait
    1.0
    """

    located: ClassVar[tuple[str, ...]] = ()  # keys that only say where its `outside_data` lie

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
        """For a model that has `train`: whether this case has anything to learn."""
        return True

    @property
    def provisional(self) -> bool:
        """Whether the tallies have their names at once, but their bins only after training."""
        return False

    @property
    def calls_user_code(self) -> bool:
        """If so, a history may be very slow, and only a job should train."""
        return False

    @property
    def failure_is_event(self) -> bool:
        """Whether it heeds `on_failure: event`."""
        return False

    def heeded(self, calling: Mapping[str, Any]) -> dict[str, Any]:
        """Those of an experiment's keys for calling a function that apply to this case."""
        return {}

    def check_summary(self, tally: str) -> None:
        """Raise a StudyError if that tally's scores are not draws of the quantity itself."""

    def check_keep(self) -> None:
        """Raise a StudyError if kept rows would mislead."""

    def check_uncertain(self) -> None:
        """Raise a StudyError if the case cannot have uncertain inputs."""

    def check_batch(self, histories: int) -> None:
        """Raise a StudyError if a batch cannot have this many histories."""

    @property
    def finished(self) -> int:
        """For a model that simulates nothing: how many batches `finished_batches` gives."""
        return 0

    def state(self) -> str:
        """A digest of what decides its numbers besides its settings and the files it tracks."""
        return ""

    def outside_data(self) -> OutsideData | None:
        """Its `state` must track them."""
        return None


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


class Model(ABC):
    """The base class of a model. mcpipe makes one instance for each case that a job simulates.

    A subclass declares its `Params` and its `tallies`, and defines `simulate`. It may also define
    `train` with `adopt`, `check`, `review`, `derived` and `figures`.

    Parameters
    ----------
    params
        The case's validated parameters, which are kept as `self.params`.
    generator
        The case's random number generator. If you define `__init__`, pass it on unchanged.

    Attributes
    ----------
    Params
        A subclass of `mcpipe.Params` that declares the parameters.
    tallies
        A `mcpipe.Tally` for each name that `simulate` scores.
    findings
        A list to which `simulate` may append a `mcpipe.Finding`. It is stored with the batch.

    Examples
    --------
    >>> class Decay(mcpipe.Model):
    ...     class Params(mcpipe.Params):
    ...         lifetime: float
    ...
    ...     tallies = {"survives": mcpipe.Tally("probability of surviving one second")}
    ...
    ...     def simulate(self, stream, n):
    ...         return {"survives": stream.numpy().exponential(self.params.lifetime, n) > 1}
    >>> results = mcpipe.estimate({"model": Decay, "params": {"lifetime": 2}}, seed=1)
    >>> print(f"{results.survives.item():.2f}")
    0.61
    """

    Params: ClassVar[type[Params]] = Params
    tallies: dict[str, Tally]

    units: ClassVar[dict[str, str]] = {}  # of parameters, by their last key or their last two
    trial_histories = 64  # of short runs that warm up and size jobs; 0 if none may be run
    slow_to_compile: ClassVar[bool] = False  # whether its kernels take many seconds, the first time
    places: Places | None = None  # where there is a folder of results
    stream_per_history = False  # whether the study has `common_random_numbers: per_history`

    def __init__(self, params: Any, generator: Generator) -> None:
        self.params = params
        self.generator = generator
        self.findings: list[Finding] = []  # collected, and cleared, after each batch
        self.incidents = Incidents()  # likewise

    @classmethod
    def read(cls, params: Mapping[str, Any], context: Context) -> Any:
        """Validate the study's `params`."""
        return validate(cls.Params, params, context)

    @classmethod
    def history_pairing(cls, params: Any) -> Pairing:
        """Whether the histories of this case can stay in step with those of others."""
        return OutOfStep("this model draws the numbers of a whole batch from one stream")

    @abstractmethod
    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        """Simulate one batch.

        The scores must depend only on the stream, and never on earlier batches. A model of your
        own may return a mapping from each tally's name to an array with a row for each history.
        To keep memory bounded, a model may instead yield several `mcpipe.Block`s, and may reuse
        its arrays from one block to the next.

        Parameters
        ----------
        stream
            The batch's random numbers. `stream.numpy()` returns a NumPy generator, and
            `stream.uniforms(n)` returns `n` uniform numbers between 0 and 1.
        n
            The number of histories.
        """
