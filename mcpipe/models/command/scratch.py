"""The folder in which one batch of a program runs."""

import os
import shlex
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from mcpipe.errors import StorageError
from mcpipe.system.process_tree import ProcessTree
from mcpipe.system.processes import local_disk, require_posix


class ScratchFolder:
    """A temporary folder with the working directory `work`, and `stdout` and `stderr` beside it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="mcpipe-", dir=local_disk())).absolute()
        self.work.mkdir()
        self._inputs: dict[Path, tuple[int, int]] = {}

    @property
    def work(self) -> Path:
        return self.path / "work"

    @property
    def stdout(self) -> Path:
        return self.path / "stdout"

    @property
    def stderr(self) -> Path:
        return self.path / "stderr"

    def add_input(self, place: Path, source: Path, content: bytes | None = None) -> None:
        """Copy `source` to `place` in `work`, or write `content` there with its permissions."""
        copy = self.work / place
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.unlink(missing_ok=True)
        if content is None:
            shutil.copyfile(source, copy)
        else:
            copy.write_bytes(content)
        shutil.copymode(source, copy)
        earlier = time.time() - 2  # so that any write changes its modification time
        os.utime(copy, (earlier, earlier))
        self._inputs[copy] = _signature(copy)

    def written(self, pattern: str) -> list[Path]:
        """Return the files that match, except inputs that the program did not modify."""
        exact = self.work / pattern
        paths = [exact] if exact.is_file() else sorted(self.work.glob(pattern))
        return [p for p in paths if p.is_file() and self._inputs.get(p) != _signature(p)]

    def run(self, words: list[str], variables: Mapping[str, str], timeout: float | None) -> int:
        """Run the program and return its exit status. Any processes that it left are ended."""
        require_posix("running a program")
        tree = ProcessTree()
        with self.stdout.open("wb") as stdout, self.stderr.open("wb") as stderr:
            child = subprocess.Popen(
                words,
                cwd=self.work,
                env={**os.environ, "PWD": str(self.work), **variables, **tree.mark},
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                process_group=0,
            )
        try:
            with tree.guarded(child.pid):
                return child.wait(timeout)
        finally:
            try:
                if child.returncode != 0:
                    tree.end()
            finally:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(child.pid, signal.SIGKILL)
                child.wait()

    def save(self, files: Iterable[Path], folder: Path) -> None:
        """Copy the files into `folder` atomically: it appears complete or not at all."""
        draft = folder.with_name(f".tmp-{folder.name}")
        try:
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir(parents=True)
            for file in files:
                copy = draft / file.relative_to(self.work)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(file, copy)
            shutil.rmtree(folder, ignore_errors=True)
            draft.rename(folder)
        except OSError as error:
            raise StorageError(f"cannot save files in {folder}: {error.strerror}") from error

    def move(self, folder: Path) -> None:
        """Move everything to `folder`, since a node's disk may be wiped when its job ends.

        If the move fails, the files stay where they are.
        """
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            folder.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(self.path, folder)
            self.path = folder.absolute()

    def command(self, words: list[str], variables: Mapping[str, str]) -> str:
        """Return a shell command that repeats the run."""
        settings = [f"{name}={shlex.quote(value)}" for name, value in variables.items()]
        return " ".join(["cd", shlex.quote(str(self.work)), "&&", *settings, shlex.join(words)])

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)


def _signature(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
