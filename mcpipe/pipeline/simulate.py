"""The simulation job."""

from pathlib import Path

from mcpipe.analysis.simulation import Simulation
from mcpipe.digests import file_digest
from mcpipe.errors import SimulationError, StorageError
from mcpipe.pipeline.frozen import FrozenRun
from mcpipe.storage.store import BatchStore, BatchWriter
from mcpipe.study.cases import file_path
from mcpipe.study.experiment import Case


class SimulationJob:
    def __init__(self, run: FrozenRun, name: str) -> None:
        self._run, self._name = run, name
        self._job = run.read(f"jobs/{name}")
        self._base = Path(self._job["base"])
        self._seen: dict[str, tuple[int, int]] = {}
        self._done = 0

    def run(self) -> None:
        store = BatchStore(self._run.folder, self._job["tasks"][0]["case"]["experiment"])
        for task in self._job["tasks"]:
            case, first, sizes = Case(**task["case"]), task["first"], task["sizes"]
            # An earlier attempt at this job may have finished some of its batches.
            missing = [
                (index, sizes[index - first])
                for stretch in store.cover(case, sizes, first)
                if stretch.entry is None
                for index in range(stretch.first, stretch.stop)
            ]
            self._done += len(sizes) - len(missing)
            if missing:
                self._simulate(case, missing, BatchWriter(store, case, self._base))
        self._report(case, first + len(sizes), finished=True)

    def _simulate(self, case: Case, missing: list[tuple[int, int]], writer: BatchWriter) -> None:
        self._check_sources(case)
        self._report(case, missing[0][0])
        simulation = Simulation(case, self._base)
        try:
            for index, histories in missing:
                batch = simulation.run(index, histories)
                if not writer.fits(batch):
                    self._check_sources(case)
                    writer.close()
                writer.add(batch)
                self._done += 1
                if writer.due:
                    self._check_sources(case)
                    writer.checkpoint()
                    self._report(case, index + 1)
        finally:
            self._check_sources(case)
            writer.close()

    def _check_sources(self, case: Case) -> None:
        """Nothing is saved under a fingerprint that its sources no longer match."""
        for name, expected in (self._job["sources"] | case.files).items():
            path = file_path(name, self._base)
            try:
                status = path.stat()
                signature = (status.st_size, status.st_ctime_ns)
                same = self._seen.get(name) == signature or file_digest(path) == expected
            except OSError:
                same = False
            if not same:
                raise SimulationError(
                    f"{case.title}: {path} changed after the run began; run the study again. "
                    "(If the model itself writes that file, name it by an absolute path.)"
                )
            self._seen[name] = signature

    def _report(self, case: Case, batch: int, finished: bool = False) -> None:
        if self._run.superseded:
            raise StorageError("the run that started this job has ended")
        note = {"done": self._done, "case": case.title, "batch": batch, "finished": finished}
        self._run.write(f"progress/{self._name}", note)
