"""Commands that write an archive, and that check one."""

import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import click

from mcpipe.cli.studies import DEFAULT_STUDY
from mcpipe.cli.tracking import print_list, study_of
from mcpipe.errors import StudyError

_PATH = click.Path(path_type=Path)


@click.command()
@click.argument("source", default=DEFAULT_STUDY, type=_PATH, metavar="[STUDY]")
@click.option("--output", "-o", type=_PATH, help="The file to write.  [default: <study>.zip]")
@click.option("--batches", is_flag=True, help="Also include the batch files behind the results.")
@click.option(
    "--license",
    "licence",
    help="The licence to record in the archive's metadata, as a name or a URL.",
)
def archive(source: Path, output: Path | None, batches: bool, licence: str | None) -> None:
    """Pack a study, its input files and its results into one zip file.

    STUDY is a study file (config.yaml by default) or its results folder. The results must be up to
    date.
    """
    from mcpipe.archive.packing import pack
    from mcpipe.pipeline.lock import FolderLock
    from mcpipe.storage.folder import Folder

    study = study_of(source)
    output = output or Path(f"{study.name}.zip")
    if output.suffix.lower() != ".zip":
        raise StudyError(f"--output: {output} must end in .zip")
    Folder(study.folder).require_results()
    with FolderLock(Folder(study.folder)):
        packed = pack(study, output, batches, licence)
    print_list("Paths were made relative in", packed.changed)
    print_list("Not included", packed.left_out)
    click.echo(f"Wrote {output}: {packed.files} files, {output.stat().st_size / 1e6:.3g} MB.")


@click.command()
@click.argument("file", type=_PATH)
@click.option(
    "--all",
    "everything",
    is_flag=True,
    help="Run the whole study again, not just a sample of its batches.",
)
@click.option("--identical", is_flag=True, help="Succeed only if the results are identical.")
@click.option(
    "--folder", type=_PATH, help="Work in this new folder, and keep it.  [default: a temporary one]"
)
def verify(file: Path, everything: bool, identical: bool, folder: Path | None) -> None:
    """Check that an archive is intact and its results are reproducible.

    FILE is a zip file from `mcpipe archive`. This checks its checksums, recomputes the numbers in
    its figures and tables, and simulates a sample of its batches again.

    This runs the archive's own code, so verify only archives that you trust. The exit status is 0
    if the results are identical or statistically compatible, 1 if they are different, and 2 if they
    could not be checked.
    """
    from mcpipe.archive.unpacking import Unverifiable, read_contents, unpack
    from mcpipe.archive.verification import UNPACKED, verify_unpacked

    with ExitStack() as ending:
        if folder and folder.exists() and (folder.is_file() or any(folder.iterdir())):
            raise StudyError(f"--folder: {folder} is not an empty folder")
        folder = folder or Path(ending.enter_context(tempfile.TemporaryDirectory(prefix="mcpipe-")))
        count, problems = unpack(file, folder / UNPACKED)
        if problems:
            print_list("Checksums", problems)
            click.echo("The archive is different from what was written. None of its code was run.")
            sys.exit(1)
        contents = read_contents(folder / UNPACKED)
        click.echo(f"Checksums: all {count} files are as they were written.")
        print_list("The archive does not include", contents.get("left_out", []))
        click.echo(
            f"mcpipe is about to run the archive's code, with your permissions, in {folder}."
        )
        found = verify_unpacked(folder.resolve(), everything)
    click.echo("".join(f"{step}\n" for step in found.steps), nl=False)
    print_list("Notes", found.notes)
    print_list("Differences", found.differences)
    if found.error and not found.differences:
        raise Unverifiable(f"the archive could not be checked: {found.error}")
    verdict = "identical" if found.identical else "statistically compatible"
    click.echo(f"The results are {'different' if found.differences else verdict}.")
    sys.exit(int(bool(found.differences) or (identical and not found.identical)))


COMMANDS = [archive, verify]
