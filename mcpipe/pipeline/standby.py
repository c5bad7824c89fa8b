"""Snakemake in a process that imports it while the launcher plans, and then waits for flags."""

import gc
import json
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from mcpipe.processes import end_with_parent, python_command


class Snakemake:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            python_command(__name__), stdin=subprocess.PIPE, preexec_fn=end_with_parent
        )

    def start(self, flags: Sequence[str], environment: Mapping[str, str], log: Path | None) -> None:
        """Without a `log`, its output is the launcher's."""
        assert self.process.stdin
        with self.process.stdin as pipe:
            pipe.write(json.dumps([list(flags), dict(environment), log and str(log)]).encode())

    def dismiss(self) -> None:
        self.process.kill()
        with self.process:
            pass


def _wait_and_run() -> None:
    gc.disable()
    import snakemake.api
    import snakemake.cli

    gc.freeze()
    gc.enable()
    flags, environment, log = json.loads(sys.stdin.read() or "[null, null, null]")
    if flags is None:
        return
    os.environ.update(environment)
    if log:
        with Path(log).open("wb") as file:
            for stream in (sys.stdout, sys.stderr):
                os.dup2(file.fileno(), stream.fileno())
    sys.argv = ["snakemake", *flags]
    try:
        snakemake.cli.main()
    except SystemExit as end:
        if end.code:
            raise
    # Snakemake has cleaned up by now, but its idle threads would take another second to notice.
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)


if __name__ == "__main__":
    try:
        _wait_and_run()
    except KeyboardInterrupt:
        sys.exit(130)
