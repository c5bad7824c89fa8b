"""The files and folders that are copied into the working directory of each run of a program."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from mcpipe.errors import StudyError, shown
from mcpipe.fields import Context, FileName

_UNCOPIED = {"__pycache__", ".git"}


def _to_input(value: Any, info: ValidationInfo) -> FileName:
    if not isinstance(value, str | Path):
        raise StudyError(f"expected the name of a file or a folder, got {shown(value)}")
    context = info.context or Context(Path.cwd())
    path = context.base / Path(value).expanduser()
    if not path.is_dir():
        return FileName(str(value), context.track(str(value)))
    if context.base.resolve().is_relative_to(path.resolve()):
        raise StudyError(
            f"the folder {shown(value)} holds the study itself, so it cannot be copied for each "
            "run; list only the files or subfolders that the program needs"
        )
    context.files.update(files_under(path))
    return FileName(str(value), path)


def files_under(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.is_file():
            yield path
        elif path.is_dir() and path.name not in _UNCOPIED:
            if folder.resolve().is_relative_to(path.resolve()):
                raise StudyError(
                    f"{path} is a link to a folder that holds it, so copying it would never end; "
                    "remove the link"
                )
            yield from files_under(path)


def place_of(file: FileName) -> Path:
    """Return the path of a file's copy, relative to the run's working directory.

    That is its path relative to the study, or only its name if it lies outside the study's folder.
    """
    name = Path(file.name)
    outside = name.is_absolute() or ".." in name.parts or name.parts[0].startswith("~")
    return Path(file.path.name) if outside else name


Input = Annotated[
    FileName,
    PlainValidator(_to_input, json_schema_input_type=str),
    PlainSerializer(lambda file: file.name),
]
