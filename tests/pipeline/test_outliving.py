"""However a run is ended, none of its processes goes on."""

import os
import signal
import time

import psutil
import pytest

pytestmark = pytest.mark.slow

# A sum in C never looks for signals.
STUCK = """
    import itertools, os, pathlib

    def simulate(rng, n, where):
        if where == "trial" or "MCPIPE_RUN_1" in os.environ:
            pathlib.Path("pid").write_text(f"{os.getpid()}\\n")
            sum(itertools.repeat(0))
        return {"x": rng.random(n)}
"""
PROGRAM = "setsid sleep 500 &\necho $! >>{}\nwait"


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("where", "send", "number"),
    [
        ("job", os.killpg, signal.SIGINT),
        ("job", os.kill, signal.SIGKILL),
        ("trial", os.kill, signal.SIGTERM),
        ("program", os.killpg, signal.SIGKILL),
    ],
)
def test_nothing_outlives_the_run(project, where, send, number):
    note = project.path / "pid"
    project.write("model.py", STUCK)
    project.write("program.sh", PROGRAM.format(f"'{note}'"))
    model = f"model: model.py:simulate, params: {{where: {where}}}"
    if where == "program":
        model = "model: command, params: {run: [sh, program.sh, '{seed}']}"
    project.write("config.yaml", f"seed: 1\nexperiments: {{e: {{{model}, batches: 1}}}}")
    with project.started() as run:
        while not (note.exists() and note.read_text().endswith("\n")):
            assert run.poll() is None, run.stderr.read()
            time.sleep(0.05)
        pid = int(note.read_text().split()[0])
        send(run.pid, number)
        deadline = time.monotonic() + 25
        try:
            while is_alive(pid) or run.poll() is None:
                assert time.monotonic() < deadline
                time.sleep(0.05)
        finally:
            if is_alive(pid):
                os.kill(pid, signal.SIGKILL)
