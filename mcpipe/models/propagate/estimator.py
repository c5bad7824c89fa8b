"""The interface that the estimators share: `Direct` for unweighted points, and `RareEvent`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from mcpipe.diagnostics.finding import Review
from mcpipe.generators.base import Stream
from mcpipe.models.base import Learned, Results
from mcpipe.models.failures import Failures
from mcpipe.models.propagate.controls import Controls
from mcpipe.models.propagate.outputs import Outputs
from mcpipe.models.propagate.params import PropagateParams
from mcpipe.models.propagate.pilot import Pilot
from mcpipe.statistics.merge import Functions
from mcpipe.statistics.tally import Block, Tally


class Estimator(ABC):
    """Gives each output a score in each history, before any control variate is applied."""

    independent = True  # whether the histories of a batch are independent
    evaluations = 1  # the evaluations of the outputs in one history

    def __init__(self, params: PropagateParams, outputs: Outputs, controls: Controls) -> None:
        self.params, self.outputs, self.controls = params, outputs, controls
        self.inputs = params.random_inputs

    @abstractmethod
    def tallies(self) -> list[tuple[str, Tally]]:
        """The tallies that it adds to the outputs' means."""

    @abstractmethod
    def auxiliary(self) -> list[str]:
        """The names of the auxiliary variables that `review` may add."""

    def with_failed(self) -> set[str]:
        """The names of the tallies in which failed histories score too."""
        names = (name for each in self.params.tallied for name in (each, self.controls.plain(each)))
        return set(filter(self.params.counts_failed, names))

    def most_in_training(self) -> int:
        """The most evaluations that `train` makes when an output is a program."""
        return 0

    def most_in_review(self, histories: int, probes: int | None) -> int:
        """The most evaluations that `review` makes when an output is a program."""
        return 0

    @abstractmethod
    def train(self, stream: Stream, pilot: Pilot) -> Learned: ...

    @abstractmethod
    def adopt(self, learned: Learned) -> None: ...

    @abstractmethod
    def blocks(
        self, stream: Stream, n: int, failures: Failures, outputs_only: bool = False
    ) -> Iterator[Block]:
        """Yield the scores of a batch of n. With `outputs_only`, other tallies may be left out."""

    def derived(self) -> Functions:
        return {}

    @abstractmethod
    def review(self, results: Results, found: Review) -> None: ...
