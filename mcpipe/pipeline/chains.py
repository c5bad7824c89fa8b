"""When a job saves its resumable chains, and from where it continues them."""

import time
from collections.abc import Callable, Iterator, Mapping

from mcpipe.models.checkpoint import Checkpoint, Checkpoints
from mcpipe.storage.checkpoint_files import CheckpointFile, write_checkpoint
from mcpipe.storage.store import BatchStore
from mcpipe.study.experiment import Case

SAVE_SECONDS = 60.0


class StoredCheckpoints(Checkpoints):
    """The checkpoints on disk of one case's resumable chains.

    A new checkpoint replaces the previous one, unless the previous one marks the end of a batch.
    """

    def __init__(
        self,
        store: BatchStore,
        case: Case,
        sizes: Mapping[int, int],
        grace: float,
        must_stop: Callable[[], bool],
        check: Callable[[], None],
        saved: Callable[[Checkpoint], None],
    ) -> None:
        """Set up the checkpoints of the batches in `sizes`, which maps batch number to histories.

        `check` is called before each checkpoint is written, and `saved` after one that has new
        rows. Either may raise. `grace` is the number of seconds that a call of the model has to
        finish, once the job is told to stop.
        """
        self._store, self._case, self._files = store, case, store.checkpoints(case, sizes)
        self._grace, self._must_stop, self._check, self._saved = grace, must_stop, check, saved
        self._latest: CheckpointFile | None = None  # of the chain that is running
        self._saved_at = self._asked_at = time.monotonic()

    def find(self, batch: int, most_rows: int) -> Iterator[Checkpoint]:
        """Yield the batch's readable checkpoints, latest first.

        The caller stops at the one that it uses, which the next `save` then replaces.
        """
        self._saved_at = self._asked_at = time.monotonic()
        for file in self._files.get(batch, ()):
            if checkpoint := file.read(self._case.fingerprint):
                self._latest = file
                yield checkpoint
        self._latest = None

    def is_due(self) -> bool:
        """Return whether to save now: periodically, on a stop, and after any slow call.

        After a slow call, the next one might not finish within the grace time of a stop.
        """
        call_began, self._asked_at = self._asked_at, time.monotonic()
        slow = self._asked_at - call_began > self._grace / 2
        return slow or self._asked_at - self._saved_at >= SAVE_SECONDS or self._must_stop()

    def save(self, batch: int, checkpoint: Checkpoint) -> None:
        self._check()
        case, before = self._case, self._latest
        folder = self._store.case_folder(case)
        self._latest = write_checkpoint(folder, batch, checkpoint, case.fingerprint)
        if before and not before.at_end:
            before.path.unlink(missing_ok=True)
        self._saved_at = self._asked_at = time.monotonic()
        if not before or checkpoint.rows > before.rows:
            self._saved(checkpoint)
