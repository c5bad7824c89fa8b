"""The interface of the two ways to score the outputs: from plain draws, or from weighted ones."""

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
    """Each output has a score for each history, before any control is applied."""

    independent = True  # whether histories are
    evaluations = 1  # of the outputs, in a history

    def __init__(self, params: PropagateParams, outputs: Outputs, controls: Controls) -> None:
        self.params, self.outputs, self.controls = params, outputs, controls
        self.inputs = params.random_inputs

    @abstractmethod
    def tallies(self) -> list[tuple[str, Tally]]:
        """Those besides the outputs' own."""

    @abstractmethod
    def auxiliary(self) -> list[str]:
        """The names of what `review` may show."""

    def with_failed(self) -> set[str]:
        """The tallies in which the histories that fail score too."""
        names = (name for each in self.params.tallied for name in (each, self.controls.plain(each)))
        return set(filter(self.params.counts_failed, names))

    def most_in_training(self) -> int:
        """The evaluations that `train` may make of outputs that need a program."""
        return 0

    def most_in_review(self, histories: int, probes: int | None) -> int:
        """Likewise for `review`."""
        return 0

    @abstractmethod
    def train(self, stream: Stream, pilot: Pilot) -> Learned: ...

    @abstractmethod
    def adopt(self, learned: Learned) -> None: ...

    @abstractmethod
    def blocks(
        self, stream: Stream, n: int, failures: Failures, brief: bool = False
    ) -> Iterator[Block]:
        """If `brief`, only the outputs' own scores are needed."""

    def derived(self) -> Functions:
        return {}

    @abstractmethod
    def review(self, results: Results, found: Review) -> None: ...
