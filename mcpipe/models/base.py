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
    """Data from outside the study, such as a nuclear data library.

    An archive describes them, but does not include them.
    """

    given: str | None  # their path as the study gives it, if it does
    anywhere: str  # the setting that replaces that path, and finds them on any machine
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

    # The keys that only give the location of its `outside_data`.
    located: ClassVar[tuple[str, ...]] = ()

    def values(self) -> dict[str, Any]:
        """Return every parameter as plain data, defaults included."""
        return self.model_dump()

    def deciding(self) -> "Params":
        """Return a copy without the settings that have no effect in this case."""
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
        """Whether the tallies' bins are known only after training, unlike their names."""
        return False

    @property
    def calls_user_code(self) -> bool:
        """Whether the case calls the user's code.

        If so, a history may be very slow, so training is left to a job.
        """
        return False

    @property
    def failure_is_event(self) -> bool:
        """Whether the case supports `on_failure: event`."""
        return False

    def heeded(self, calling: Mapping[str, Any]) -> dict[str, Any]:
        """Return the entries of `calling`, such as `vectorized`, that apply to this case."""
        return {}

    def check_summary(self, tally: str) -> None:
        """Raise a StudyError if that tally's scores are not draws of the quantity itself."""

    def check_keep(self) -> None:
        """Raise a StudyError if the rows that `keep` would store would be misleading."""

    def check_uncertain(self) -> None:
        """Raise a StudyError if the case cannot have uncertain inputs."""

    def check_batch(self, histories: int) -> None:
        """Raise a StudyError if a batch cannot have this many histories."""

    @property
    def finished(self) -> int:
        """For a model that simulates nothing: how many batches `finished_batches` gives."""
        return 0

    def state(self) -> str:
        """Return a digest of whatever affects the results, besides settings and tracked files."""
        return ""

    def outside_data(self) -> OutsideData | None:
        """Describe the outside data that the case uses, if any. `state` must cover them too."""
        return None


@dataclass(frozen=True)
class CaseFolders:
    """The folders where a case may write files of its own, within the study's results."""

    saved: Path  # for files that are kept beside the batches
    failed: Path  # for the files of failed batches, which the user may inspect
    cache: Path  # for files that only save time, and may be deleted


@dataclass(frozen=True)
class Results:
    """A case's merged tallies, as `Model.review` sees them."""

    histories: np.ndarray  # of each batch
    means: Mapping[str, np.ndarray]
    errors: Mapping[str, np.ndarray]
    batch_means: Mapping[str, np.ndarray]  # along the first axis; large tallies are left out
    # The largest magnitudes of single scores, in descending order, for the tallies that keep them.
    largest: Mapping[str, np.ndarray]
    seed: Seed  # of the case
    # The number of cases in the experiment. Figures may depend on it, but findings must not.
    cases: int = 1
    probes: int | None = None  # the study's limit on model evaluations for probes, if it sets one
    # Whether the study states that failing is independent of the scores.
    fail_at_random: bool = False


@dataclass(frozen=True)
class KeptHistories:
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

    # The unit of each parameter, by the last one or two keys of its path.
    units: ClassVar[dict[str, str]] = {}
    trial_histories = 64  # the histories in a warm-up or a trial run; 0 if the model allows neither
    slow_to_compile: ClassVar[bool] = False  # whether its kernels take many seconds, the first time
    places: CaseFolders | None = None  # None if there is no folder of results
    stream_per_history = False  # whether the study has `common_random_numbers: per_history`

    def __init__(self, params: Any, generator: Generator) -> None:
        self.params = params
        self.generator = generator
        self.findings: list[Finding] = []  # collected, and cleared, after each batch
        self.incidents = Incidents()  # also collected and cleared after each batch

    @classmethod
    def read(cls, params: Mapping[str, Any], context: Context) -> Any:
        """Validate the study's `params`."""
        return validate(cls.Params, params, context)

    @classmethod
    def history_pairing(cls, params: Any) -> Pairing:
        """Say whether each history can get the same random numbers as in other cases."""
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
