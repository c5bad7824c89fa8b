"""Simulating stored batches again, from their file's own record."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from mcpipe.analysis.simulation import Simulation
from mcpipe.analysis.threads import thread_limit
from mcpipe.errors import StudyError
from mcpipe.provenance import provenance, release, release_of
from mcpipe.provenance.digests import file_digest
from mcpipe.storage.batch_file import BatchFile, read_batches
from mcpipe.storage.training_file import TRAINING, read_training
from mcpipe.study.corrections import explain
from mcpipe.study.experiment import Case
from mcpipe.study.identity import corrections_now
from mcpipe.tracking.changes import machine_changes, source_changes


@dataclass(frozen=True)
class Replay:
    title: str
    stored: str  # digests of the batch
    again: str
    changes: list[str]  # since it was stored


def replay(path: Path, batch: int | None = None, study_folder: Path | None = None) -> Replay:
    """Simulate one batch of a file again, by default its first, and return both digests."""
    if path.parent.name == "merged" or path.is_dir() or path.suffix == ".npz":
        raise StudyError(
            f"{path} is not a batch file; give a .nc file from batches/<experiment>/<case>/"
        )
    file = read_batches(path)
    stored, case = file.batches, Case.from_record(file.case)
    batch = stored.first if batch is None else batch
    if batch not in range(stored.first, stored.stop):
        raise StudyError(f"{path} holds batches {stored.first} to {stored.stop - 1}, not {batch}")
    results = path.resolve().parent.parent.parent.parent  # above batches/<experiment>/<case>/
    base = (study_folder or results / file.attributes["study_folder"]).resolve()
    for name in case.files:
        if not (base / name).is_file():
            raise StudyError(f"the batch needs {name}, which is not in {base}; give --study-folder")
    if not base.is_dir():
        base = Path.cwd()
    wanted = stored.between(batch, batch + 1)
    training = read_training(path.with_name(TRAINING), case.fingerprint)
    with thread_limit(int(file.attributes.get("threads", 1))):
        simulation = Simulation(case, base, training=training)
        again = simulation.run(batch, int(wanted.histories[0]))
    if again.releases != wanted.releases:  # a later release may keep more statistics, or fewer
        shared = wanted.values.keys() & again.values.keys()
        wanted = replace(wanted, values={key: wanted.values[key] for key in shared})
        again = replace(again, values={key: again.values[key] for key in shared})
    changes = list(_changes(file, case, base, differs=wanted.digest() != again.digest()))
    return Replay(f"{case.title}, batch {batch}", wanted.digest(), again.digest(), changes)


def _changes(file: BatchFile, case: Case, base: Path, differs: bool) -> Iterator[str]:
    files = {name: file_digest(base / name) for name in case.files}
    others = [
        *source_changes(vars(case), vars(case) | {"files": files}),
        *machine_changes(file.attributes, provenance()),
    ]
    yield from others
    made_by = release_of(file.attributes)
    if made_by == release():
        return
    yield f"mcpipe went from release {made_by} to {release()}"
    corrections = [name for name in corrections_now(case, base) if name not in case.corrections]
    yield from map(explain, corrections)
    if differs and not corrections:
        cause = "may come" if others else "comes"
        yield (
            f"no correction has touched this case, so the difference {cause} from tuning in "
            "mcpipe, which changes the exact numbers but not the estimator; the stored batch "
            "stays valid"
        )
