"""The batches that one case needs, and what they will cost."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from mcpipe.models.training import Training
from mcpipe.pipeline.disk_usage import DiskUsage
from mcpipe.pipeline.trial import Cost, Trial
from mcpipe.storage.store import Stretch
from mcpipe.study.experiment import Case

_SECONDS_PER_BATCH = 3e-4  # seeding and bookkeeping


@dataclass
class MissingBatches:
    """The batches that a case needs now: which are stored, which are missing, and their cost."""

    case: Case
    sizes: list[int]
    stretches: list[Stretch]
    cost: Cost | None = None
    untrained: bool = False  # whether a job must train it before its batches can be shared out
    fresh_training: Training | None = None  # made while planning, and not yet stored
    saved: dict[int, int] = field(default_factory=dict)  # checkpointed rows, by missing batch
    disk_usage: DiskUsage | None = None
    block_size: int | None = None  # as in `Trial`

    @property
    def missing(self) -> list[Stretch]:
        return [stretch for stretch in self.stretches if stretch.entry is None]

    @property
    def cost_unknown(self) -> bool:
        return bool(self.missing) and self.cost is None

    @property
    def missing_batches(self) -> int:
        return sum(map(len, self.missing))

    @property
    def missing_numbers(self) -> Iterator[int]:
        return (batch for stretch in self.missing for batch in range(stretch.first, stretch.stop))

    @property
    def missing_seconds(self) -> float:
        histories = sum(sum(self.sizes[s.first : s.stop]) for s in self.missing)
        return self._seconds(histories - sum(self.saved.values()), self.missing_batches)

    def learn(self, trial: Trial) -> None:
        self.cost, self.block_size = trial.cost, trial.block_size
        self.disk_usage = trial.disk_usage or self.disk_usage

    def seconds_of(self, batch: int) -> float:
        """Return the expected CPU seconds of a missing batch, or 0 if the cost is unknown."""
        return self._seconds(self.sizes[batch] - self.saved.get(batch, 0), 1)

    def _seconds(self, histories: int, batches: int) -> float:
        if not (cost := self.cost):
            return 0.0
        each = cost.per_batch + cost.per_history * self.case.burn_in + _SECONDS_PER_BATCH
        return cost.per_history * histories + each * batches
