"""Jobs on nodes that share no disk with the study. Their files travel in zip files, the parcels.

A node gets two parcels. One has the experiment's sources and data. The other has the job, with the
training and checkpoints that it needs. Files are stored under their absolute paths, and the node
unpacks them below a scratch folder. Relative paths between them therefore still work, and the job
runs as it would on a shared disk. The parcel that comes back holds whatever the job added to the
results folder.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcpipe.errors import SimulationError, StorageError
from mcpipe.pipeline.snapshot import JobSnapshot, RunSnapshot, Task
from mcpipe.pipeline.stopping import SIGNALS
from mcpipe.storage.files import TEMPORARY, replacing
from mcpipe.system.processes import local_disk, python_command, tail

_ABOUT = "parcel.json"
_RETURNED = ("batches", "failed", "logs")  # the folders of the results that a job may add to


def pack_sources(run: RunSnapshot, tag: str, parcel: Path) -> None:
    """Pack an experiment's source and data files.

    A file named by an absolute path is expected to exist on the nodes, and is not packed unless it
    lies within the folders that the study's relative paths reach.
    """
    from mcpipe.fields import texts_in

    saved = run.read(f"experiments/{tag}")
    base, record = Path(saved["base"]), saved["record"]
    texts = texts_in([record["given"], [case["params"] for case in record["cases"]]])
    above = [os.path.normpath(base / text) for text in texts if text.startswith("../")]
    reach = os.path.commonpath([base, *above])  # of its relative paths
    names = {name for case in record["cases"] for name in case["files"]}
    sent = [n for n in sorted(names) if not Path(n).is_absolute() or _lies_in(n, reach, base)]
    _pack(parcel, {Path(os.path.normpath(base / name)) for name in sent}, Path("/"), {})


def _lies_in(name: str, reach: str, base: Path) -> bool:
    """Whether a file is under the folder `reach`, and is not part of installed software."""
    installed = (sys.prefix, sys.base_prefix, "/usr", "/bin", "/opt")
    return Path(name).is_relative_to(reach) and not any(
        Path(name).is_relative_to(folder) and not base.is_relative_to(folder)
        for folder in installed
    )


def pack_job(run: RunSnapshot, name: str, parcel: Path) -> None:
    from mcpipe.storage.folder import Folder
    from mcpipe.storage.store import BatchStore
    from mcpipe.study.experiment import Case

    run = RunSnapshot(run.path.resolve())
    job = run.job(name)
    store = BatchStore(Folder(run.results), job.tasks[0].case["experiment"])
    files = {run.path / "settings.json", run.path / "jobs" / f"{name}.json"}
    for task in job.tasks:
        case = Case.from_record(task.case)
        files.update(filter(Path.is_file, store.training_files(case)))
        chains = store.checkpoints(case, dict(enumerate(task.sizes, task.first)))
        files.update(file.path for each in chains.values() for file in each)
    _pack(parcel, files, Path("/"), {"run": str(run.path)})


def simulate_parcel(
    name: str, minutes: str, attempt: str, sources: str, given: str, returned: str
) -> int:
    """Unpack a job on its node, run it, and pack its results into `returned`.

    Returns the exit status, which is 0 unless the job should be retried.
    """
    with tempfile.TemporaryDirectory(prefix="mcpipe-", dir=local_disk()) as scratch:
        root = Path(scratch).resolve()
        _unpack(Path(sources), root)
        run = RunSnapshot(_under(root, _unpack(Path(given), root)["run"]))
        run.write(f"jobs/{name}", _moved(run.job(name), root))
        before = dict(_results_in(run))
        log = run.logs / f"simulate-{name}.log"
        status = _run_job(run, [name, minutes, attempt], log)
        failures = [note["message"] for notes in run.notes("failures").values() for note in notes]
        if status and not failures:
            print(f"job {name} has failed{tail(log)}", file=sys.stderr)
            return status
        after = dict(_results_in(run))
        notes = json.dumps({"progress": run.find(f"progress/{name}"), "failures": failures})
        # Strip the scratch folder.
        about = json.loads(notes.replace(json.dumps(str(root))[1:-1], ""))
        about["removed"] = [str(path.relative_to(run.results)) for path in before.keys() - after]
        written = [path for path in after if after[path] != before.get(path)]
        _pack(Path(returned), written, run.results, about)
    return 0


def collect(run: RunSnapshot, name: str, parcel: Path) -> None:
    """Unpack a job's returned parcel into the results folder, and record its progress."""
    about = _unpack(parcel, run.results, _RETURNED)
    for removed in about["removed"]:  # checkpoints that later ones replace
        _place(run.results, removed, _RETURNED).unlink(missing_ok=True)
    if about["failures"]:
        raise SimulationError(f"on its node, job {name} failed: {about['failures'][0]}")
    run.write(f"progress/{name}", about["progress"])


def _under(root: Path, path: str) -> Path:
    return root / path.lstrip("/")


def _moved(job: JobSnapshot, root: Path) -> JobSnapshot:
    """Return the job with its paths on this node.

    Each task lists every copy of its files that the model might open, so that the job can check
    their digests.
    """

    def places(name: str, has_absolute_paths: bool) -> list[str]:
        home = os.path.normpath(Path(job.base, name))
        found = [str(_under(root, home))] if _under(root, home).is_file() else []
        if has_absolute_paths or not found:
            program = shutil.which(Path(name).name) if not found else None
            found += [home] if Path(home).is_file() else filter(None, [program])
        return found

    def moved(task: Task) -> Task:
        absolute = re.search(r'["=: ](/|~/)', json.dumps([task.case["model"], task.case["params"]]))
        return replace(task, places={k: places(k, bool(absolute)) for k in task.case["files"]})

    base = _under(root, job.base)
    base.mkdir(parents=True, exist_ok=True)
    return replace(job, base=str(base), tasks=list(map(moved, job.tasks)))


def _run_job(run: RunSnapshot, arguments: list[str], log: Path) -> int:
    """Run the job in a child process and forward signals to it. Return its exit status.

    This process must survive those signals, to send back what the job has saved.
    """
    log.parent.mkdir(parents=True, exist_ok=True)
    command = [*python_command("mcpipe.pipeline.worker"), str(run.path), "simulate", *arguments]
    with log.open("wb") as output, subprocess.Popen(command, stdout=output, stderr=output) as job:
        for number in SIGNALS:
            signal.signal(number, lambda number, frame: job.send_signal(number))
        return job.wait()


def _results_in(run: RunSnapshot) -> Iterator[tuple[Path, int]]:
    """Yield each file that a job may have written, with its modification time."""
    for folder in _RETURNED:
        for path in (run.results / folder).rglob("*"):
            if path.is_file() and TEMPORARY not in str(path.relative_to(run.results)):
                yield path, path.stat().st_mtime_ns


def _pack(parcel: Path, files: Iterable[Path], root: Path, about: dict[str, Any]) -> None:
    with (
        replacing(parcel) as temporary,
        zipfile.ZipFile(temporary, "w", strict_timestamps=False) as archive,
    ):
        archive.writestr(_ABOUT, json.dumps(about))
        for path in sorted(files):
            archive.write(path, path.relative_to(root))


def _unpack(parcel: Path, root: Path, folders: tuple[str, ...] | None = None) -> dict[str, Any]:
    """Extract each file atomically under `root`, and return the parcel's metadata."""
    try:
        with zipfile.ZipFile(parcel) as archive:
            for member in archive.infolist()[1:]:
                with replacing(_place(root, member.filename, folders)) as temporary:
                    with archive.open(member) as source, temporary.open("wb") as copy:
                        shutil.copyfileobj(source, copy)
                    if member.external_attr >> 16 & 0o100:  # a program
                        temporary.chmod(temporary.stat().st_mode | 0o111)
            return json.loads(archive.read(_ABOUT))
    except (OSError, KeyError, zipfile.BadZipFile) as error:
        raise StorageError(f"cannot unpack {parcel}: {error}") from error


def _place(root: Path, name: str, folders: tuple[str, ...] | None) -> Path:
    parts = Path(name).parts
    if not parts or {"..", "/"} & set(parts) or (folders and parts[0] not in folders):
        raise StorageError(
            f"a job's zip file contains {name}, which lies outside the folders that a job may "
            "write to"
        )
    return root / name


if __name__ == "__main__":
    sys.exit(simulate_parcel(*sys.argv[1:]))
