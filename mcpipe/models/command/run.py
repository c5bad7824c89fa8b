"""One run of the user's program, in a folder of its own."""

import signal
import subprocess
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import Killed, SimulationError
from mcpipe.models.command.inputs import files_under, place_of
from mcpipe.models.command.params import ProgramParams
from mcpipe.models.command.scratch import ScratchFolder
from mcpipe.models.parts import Invocation
from mcpipe.models.placeholders import fill
from mcpipe.models.readers.content import Content
from mcpipe.models.readers.output import join
from mcpipe.system.processes import tail

_T = TypeVar("_T")
_SUFFIXES = {"json": ".json", "csv": ".csv", "netcdf": ".nc", "shieldhit": ".bdo"}
_USUAL_OUTPUTS = {"openmc": "statepoint.*.h5", "fluka": "*_fort.*", "shieldhit": "*.bdo"}


def with_output(params: ProgramParams, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the placeholders' values, with `output` added as a path in the run's folder."""
    name = params.output or f"output{_SUFFIXES.get(params.format, '')}"
    return {**values, "output": fill(name, {**params.parameters, **values})}


def invocation(params: ProgramParams, values: Mapping[str, Any]) -> Invocation:
    values = with_output(params, values)
    return params.arguments(**values), [(file.name, text) for file, text in params.decks(**values)]


class ProgramRun:
    """One run of the program, in a scratch folder.

    The folder is removed at the end of a `with` block, unless `keep` was called. The message of a
    SimulationError from this class is written to follow the words "the program".
    """

    def __init__(self, params: ProgramParams, values: Mapping[str, Any]) -> None:
        self._params, self._values = params, with_output(params, values)
        self._scratch, self._kept = ScratchFolder(), False

    def __enter__(self) -> "ProgramRun":
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._kept:
            self._scratch.remove()

    def execute(self) -> None:
        params, scratch = self._params, self._scratch
        self._prepare()
        if "output" in params.used:
            (scratch.work / self._values["output"]).parent.mkdir(parents=True, exist_ok=True)
        try:
            status = scratch.run(*self._command(), params.timeout)
        except subprocess.TimeoutExpired:
            raise SimulationError(f"ran past its time-out of {params.timeout:g} s") from None
        except OSError as error:
            raise SimulationError(f"could not be started: {error.strerror}") from error
        # A shell script reports 128 + the signal.
        if status in (-signal.SIGKILL, 128 + signal.SIGKILL):
            raise Killed("was killed by signal 9, which often means that memory ran out")
        if status < 0:
            raise SimulationError(f"was killed by signal {-status} ({signal.strsignal(-status)})")
        if status > 0:
            raise SimulationError(f"exited with status {status}")

    def read(self, choose: Callable[[Content], _T]) -> _T:
        """Read the program's output, and return `choose(content)`.

        `choose` raises ValueError if the content cannot be used.
        """
        params, scratch = self._params, self._scratch
        named = params.output or "output" in params.used
        pattern = self._values["output"] if named else _USUAL_OUTPUTS.get(params.format)
        paths = scratch.written(pattern) if pattern else [scratch.stdout]
        if not paths:
            raise SimulationError(f"wrote no file {pattern}")
        contents = []
        try:
            for path in paths:
                contents.append(params.read(path, strict=False))
            return choose(join(contents))
        except ValueError as error:
            one_of_several = len(paths) > 1 and len(contents) < len(paths)
            what = path.name if one_of_several else "output"
            lines = tail(path) if pattern else ""
            raise SimulationError(f"wrote {what} that cannot be used: {error}{lines}") from None

    def save(self, folder: Path) -> list[Finding]:
        """Copy the files that the key `save` names into `folder`."""
        files, findings = [], []
        for pattern in self._params.save:
            exact = fill(pattern, self._params.parameters | self._values)
            found = self._scratch.written(exact) or self._scratch.written(f"{exact}/**/*")
            if not found:
                findings.append(Finding.of("not_always_saved", pattern=pattern))
            files += found
        self._scratch.save(files, folder)
        return findings

    def keep(self, folder: Path | None) -> str:
        """Keep the run's files for inspection, in `folder` if possible.

        Returns lines for an error message: the end of the logs, the folder, and the command to
        rerun.
        """
        scratch, self._kept = self._scratch, True
        if folder:
            scratch.move(folder)
        return (
            f"{tail(scratch.stdout)}{tail(scratch.stderr)}"
            f"\n  its files are kept in {scratch.path}"
            f"\n  to repeat it: {scratch.command(*self._command())}"
        )

    def _prepare(self) -> None:
        """Copy the inputs and the filled decks into the working directory.

        A deck from a subfolder is also copied to the top, where most programs look for it.
        """
        scratch = self._scratch
        for given in self._params.inputs:
            for path in files_under(given.path) if given.path.is_dir() else [given.path]:
                scratch.add_input(place_of(given) / path.relative_to(given.path), path)
        decks = self._params.decks(**self._values)
        names = Counter(file.path.name for file, _ in decks)
        for file, content in decks:
            scratch.add_input(place_of(file), file.path, content)
            if names[file.path.name] == 1 and not (scratch.work / file.path.name).is_dir():
                scratch.add_input(Path(file.path.name), file.path, content)

    def _command(self) -> tuple[list[str], dict[str, str]]:
        values = self._values | {"output": self._scratch.work / self._values["output"]}
        return self._params.arguments(**values), self._params.variables(**values)
