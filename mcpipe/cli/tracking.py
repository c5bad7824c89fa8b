"""Commands that track results: status, cancel, merge, compare, replay, debug and prune."""

import json
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from mcpipe.cli.studies import DEFAULT_STUDY
from mcpipe.errors import StorageError

if TYPE_CHECKING:
    from mcpipe.study.study import Study

T = TypeVar("T")
_PATH = click.Path(path_type=Path)
_SHOWN = 20


def study_of(source: Path) -> "Study":
    """The study in that file, or the one that last ran in that results folder."""
    from mcpipe.storage.folder import Folder
    from mcpipe.study.study import Study

    if not source.is_dir():
        return Study(source)
    manifest = Folder(source).read_manifest()
    file = source / manifest["file"] if manifest.get("file") else None
    if file is None:
        raise StorageError(f"{source} does not record a study file; name the study's file instead")
    if not file.is_file():
        raise StorageError(f"the study that ran in {source} is not there any more; name its file")
    here = {"output": str(source.resolve().parent), "study": source.resolve().name}
    overrides = manifest.get("overrides", {})
    study = Study(file.resolve(), overrides | here)
    study.overrides = overrides  # where the folder lies is no change to the study
    return study


def _refuse_foreign(source: Path) -> None:
    """Raise an error that suggests `model: files` if `source` is another program's output."""
    from mcpipe.storage.folder import Folder

    if source.is_dir():
        if Folder(source).manifest.exists() or Folder(source).experiments():
            return
        suffixes = Counter(path.suffix for path in source.iterdir() if path.is_file())
        commonest = max(suffixes, key=lambda suffix: suffixes[suffix], default="")
        pattern = source / f"*{commonest}"
    else:
        if not source.is_file() or source.suffix in (".yaml", ".yml"):
            return
        with source.open("rb") as file:
            head = file.read(10**6).replace(b"\0", b"")  # UTF-16 pads each letter with a zero
        if b"experiments" in head and source.suffix != ".nc":
            return
        pattern = source.with_name(f"*{source.suffix}")
    raise StorageError(
        f"{source} is not a study or a folder of mcpipe's results. To merge the runs of another "
        "program, save this as runs.yaml, and then use `mcpipe run runs.yaml`:\n"
        "  seed: 1\n  experiments:\n    runs:\n      model: files\n"
        f"      params: {{pattern: {json.dumps(str(pattern), ensure_ascii=False)}}}"
        "   # and `histories`, unless the files record them"
    )


def _retry_if_files_move(read: Callable[[], T]) -> T:
    """Call `read`, and retry if a running job joined batch files while they were being read."""
    for _ in range(3):
        try:
            return read()
        except (StorageError, FileNotFoundError) as error:
            if not isinstance(error.__cause__ or error, FileNotFoundError):
                raise
    return read()


@click.command()
@click.argument("source", default=DEFAULT_STUDY, type=_PATH)
def status(source: Path) -> None:
    """Show progress, queued jobs, stale results and past runs.

    SOURCE is a study file (config.yaml by default) or its results folder.
    """
    from mcpipe.pipeline.outline import Capacity
    from mcpipe.pipeline.plan import Plan
    from mcpipe.storage.folder import Folder
    from mcpipe.tracking.status import print_history, print_status

    try:
        study = study_of(source)
    except StorageError:
        if not (Folder(source).history.exists() or Folder(source).submission.exists()):
            raise
        print_history(Folder(source))
        return
    _retry_if_files_move(lambda: print_status(Plan.whole(study, Capacity(1))))


@click.command()
@click.argument("source", default=DEFAULT_STUDY, type=_PATH)
def cancel(source: Path) -> None:
    """Stop a run and all its jobs, keeping what they have saved.

    SOURCE is a study file (config.yaml by default) or its results folder.
    """
    from mcpipe.pipeline import submitting
    from mcpipe.storage.folder import Folder

    folder = Folder(source if source.is_dir() else study_of(source).folder)
    if submitting.cancel(folder):
        click.echo("Cancelled. Finished batches and saved chains are kept for the next run.")
    else:
        click.echo(f"Nothing is running in {folder.path}.")


@click.command()
@click.argument("sources", nargs=-1, type=_PATH)
@click.option(
    "--output", "-o", type=_PATH, help="The folder to write, in place of partial/ or combined/."
)
def merge(sources: tuple[Path, ...], output: Path | None) -> None:
    """Merge the batches finished so far, or pool several seeds.

    Each of SOURCES is a study file (config.yaml by default) or a results folder. With one source,
    its finished batches are merged into partial/ in its results folder. With several, which must
    differ in their seeds, all their batches are merged into combined/ beside the first results
    folder.
    """
    from mcpipe.pipeline.display import print_outputs, print_results
    from mcpipe.storage.folder import Folder
    from mcpipe.tracking.combine import merge_seeds, merge_so_far

    for path in sources:
        _refuse_foreign(path)
    if len(sources) > 1:
        folders = [Folder(path if path.is_dir() else study_of(path).folder) for path in sources]
        folder = merge_seeds(folders, output or folders[0].path.parent / "combined")
    else:
        study = study_of(sources[0] if sources else Path(DEFAULT_STUDY))
        folder = _retry_if_files_move(lambda: merge_so_far(study, output))
    print_results(folder)
    print_outputs(folder)


@click.command()
@click.argument("a", type=_PATH)
@click.argument("b", type=_PATH)
@click.option(
    "--significance",
    type=click.FloatRange(0, 1, min_open=True),
    default=0.01,
    show_default=True,
    help="The probability of reporting a difference by chance, over all comparisons together.",
)
@click.option("--identical", is_flag=True, help="Succeed only if all results are identical.")
def compare(a: Path, b: Path, significance: float, identical: bool) -> None:
    """Test whether two sets of results agree, and list what changed.

    A and B are results folders, merged files or summary.csv files. The exit status is 0 if they are
    identical or statistically compatible, 1 if they are different, and 2 if they cannot be
    compared.
    """
    from mcpipe.tracking import compare as comparing

    try:
        found = comparing.compare(a, b, significance)
    except StorageError as error:
        error.status = 2
        raise
    print_list("Settings", found.changes)
    print_list("Not compared", found.unmatched)
    print_list("Differences", found.differences)
    exact = found.verdict == comparing.IDENTICAL
    if found.compared == 1:
        sentence = f"The one value compared is {found.verdict}"
    else:
        sentence = f"The {found.compared:,} values compared are {found.verdict}"
    if not exact:
        sentence += f" (smallest p = {found.least_p:.2g}, with the Bonferroni correction)"
    click.echo(f"{sentence}.")
    if identical and (not exact or found.unmatched):
        click.echo("--identical asks for the same values, bit for bit, on both sides.")
        sys.exit(1)
    if found.verdict == comparing.DIFFERENT:
        sys.exit(1)


def print_list(title: str, lines: list[str]) -> None:
    if lines:
        click.echo("\n  ".join([f"{title}:", *lines[:_SHOWN]]))
    if len(lines) > _SHOWN:
        click.echo(f"  and {len(lines) - _SHOWN} more")


@click.command()
@click.argument("file", type=_PATH)
@click.option(
    "--batch", type=int, help="The number of the batch.  [default: the first in the file]"
)
@click.option("--study-folder", type=_PATH, help="Where the study's files are, if they have moved.")
def replay(file: Path, batch: int | None, study_folder: Path | None) -> None:
    """Simulate a stored batch again, and check that it is identical.

    FILE is a batch file in batches/<experiment>/<case>/ of a results folder. The exit status is 0
    if the batch is identical bit for bit, and 1 if it is not.
    """
    from mcpipe.tracking import replay as replaying

    found = replaying.replay(file, batch, study_folder)
    same = found.stored == found.again
    click.echo(f"{found.title}: {'identical' if same else 'DIFFERENT'}")
    click.echo(f"  stored    {found.stored}\n  replayed  {found.again}")
    for change in found.changes:
        click.echo(f"  since then, {change}")
    sys.exit(0 if same else 1)


@click.command()
@click.argument("source", default=DEFAULT_STUDY, type=_PATH)
@click.option(
    "--delete", is_flag=True, help="Delete the unused batches. No other command deletes a batch."
)
def prune(source: Path, delete: bool) -> None:
    """List or delete the stored batches that the study does not use.

    SOURCE is a study file (config.yaml by default) or its results folder. With a folder, the
    batches behind its merged files also count as used.
    """
    from contextlib import nullcontext

    from mcpipe.pipeline.lock import FolderLock
    from mcpipe.storage.folder import Folder
    from mcpipe.tracking import prune as pruning

    study = study_of(source)
    lock = FolderLock(Folder(study.folder)) if delete and study.folder.is_dir() else nullcontext()
    with lock:
        unused = pruning.unused_batches(study, keep_merged=source.is_dir())
        for folder, count in Counter(path.parent for path in unused).items():
            click.echo(f"{folder}: 1 file" if count == 1 else f"{folder}: {count} files")
        size = f"{sum(path.stat().st_size for path in unused) / 1e6:.3g} MB"
        if delete:
            pruning.delete(unused, study.folder / "batches")
    if not unused:
        click.echo("Every stored batch is in use.")
    elif delete:
        click.echo(f"Deleted {size}.")
    else:
        click.echo(f"{size} is unused; add --delete to delete it.")


@click.command()
@click.argument("study", type=_PATH)
@click.argument("experiment")
@click.option(
    "--case", help="The label of the case, as in the table of results. Needed if there are several."
)
@click.option(
    "--batch", type=click.IntRange(0), default=0, show_default=True, help="The batch's number."
)
@click.option(
    "--history",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    help="The history's number within its batch.",
)
def debug(study: Path, experiment: str, case: str | None, batch: int, history: int) -> None:
    """Run one history of your own function again, in Python's debugger.

    If the function raises an exception, the debugger stops where it was raised. Otherwise it stops
    at the function's first line.
    """
    from mcpipe.tracking import debug as debugging

    debugging.debug(study_of(study), experiment, case, batch, history)


COMMANDS = [status, cancel, merge, compare, replay, debug, prune]
