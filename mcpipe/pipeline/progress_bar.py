"""A run's progress on the terminal."""

import time

from rich import progress

from mcpipe.pipeline.display import console
from mcpipe.pipeline.snapshot import RunSnapshot

_POLL_SECONDS, _POLL_SECONDS_ON_A_CLUSTER = 0.2, 2.0


class ProgressBar:
    def __init__(self, hidden: bool) -> None:
        self._hidden, self._console = hidden, console(stderr=True)
        self._status = self._console.status("Planning")
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            console=self._console,
            auto_refresh=False,
        )
        self._batches = self._bar.add_task("Batches", visible=False)
        self._steps = self._bar.add_task("Steps", visible=False)
        self._run: RunSnapshot | None = None
        self._next_poll = 0.0

    def planning(self) -> None:
        if not self._hidden:
            self._status.start()

    def say(self, text: str) -> None:
        self._console.print(text)

    def show(self, run: RunSnapshot) -> None:
        if self._hidden:
            return
        if self._run is None:
            self._status.stop()
            self._bar.start()
            self._run = run
        pause = _POLL_SECONDS_ON_A_CLUSTER if run.settings.remote else _POLL_SECONDS
        if (began := time.monotonic()) >= self._next_poll:
            self._poll(run)
            # Polling thousands of jobs is slow, so it is limited to 2% of the time.
            self._next_poll = began + max(pause, 50 * (time.monotonic() - began))

    def close(self) -> None:
        self._status.stop()
        if self._run:
            self._poll(self._run)
            self._bar.stop()
        self._run = None

    def _poll(self, run: RunSnapshot) -> None:
        done, planned = run.batches()
        self._bar.update(self._batches, completed=done, total=planned, visible=planned > 0)
        if steps := run.find("steps"):
            steps_done, total = steps
            self._bar.update(self._steps, completed=steps_done, total=total, visible=True)
        self._bar.refresh()
