"""Finding the program, and the files that its command names, for the fingerprint and the batch."""

import os
import shutil
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mcpipe.errors import StudyError, shown, within
from mcpipe.fields import Context, FileName
from mcpipe.models.command.inputs import place_of
from mcpipe.models.command.scripts import is_system_path, referenced_code


@dataclass(frozen=True)
class Located:
    # The path that replaces each word, valid in the run's working directory.
    paths: dict[str, str] = field(default_factory=dict)
    untracked: list[Path] = field(default_factory=list)  # named, but not in the fingerprint


def locate(
    words: Sequence[str],
    named: Collection[str],
    variables: Mapping[str, str],
    templates: Sequence[FileName],
    context: Context,
) -> Located:
    """Find the program and the files that it reads, and add them to the fingerprint.

    `words` are the command, and `named` the arguments and parameter values that may be file names.
    """
    copies = {file.path.name: place_of(file) for file in templates}
    copies |= {os.path.normpath(file.name): place_of(file) for file in templates}
    program, paths = words[0], {}
    for word in named:
        if copy := copies.get(os.path.normpath(word)):
            paths[word] = str(copy)
        elif not Path(word).is_absolute() and os.path.isfile(context.base / word):  # noqa: PTH113
            paths[word] = str(context.track(word))
    if copy := copies.get(os.path.normpath(program)):
        paths[program] = f"./{copy}"
    else:
        with within("run", 0):
            paths[program] = str(_find_program(program, variables.get("PATH"), context))
    scripts = [Path(path) for path in paths.values() if Path(path).is_absolute()]
    _track_code(words, [*scripts, *(file.path for file in templates)], variables, context)
    known = {path.resolve() for path in context.files}
    absolute = [Path(word) for word in sorted({*named, *variables.values()}) if word[:1] == "/"]
    outside = [path for path in absolute if os.path.exists(path) and not is_system_path(path)]  # noqa: PTH110
    return Located(paths, [path for path in outside if path.resolve() not in known])


def _find_program(program: str, folders: str | None, context: Context) -> Path:
    beside = "/" in program or (context.base / program).is_file()
    found = program if beside else shutil.which(program, path=folders)
    if not found:
        raise StudyError(f"no program {shown(program)} beside the study or on the PATH")
    path = context.track(found)
    if not os.access(path, os.X_OK):
        raise StudyError(
            f"{shown(program)} is not executable; run `chmod +x` on it, or put its interpreter, "
            "such as `python`, first in `run`"
        )
    return path


def _track_code(
    words: Sequence[str], scripts: list[Path], variables: Mapping[str, str], context: Context
) -> None:
    folders = variables.get("PYTHONPATH", "").split(os.pathsep)
    roots = [Path(folder) for folder in folders if folder.startswith("/")]
    known = {path.resolve() for path in context.files}
    code = referenced_code([*words, *variables.values()], scripts, roots)
    context.imply({path for path in code if path.resolve() not in known})
