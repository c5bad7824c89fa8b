import contextlib
import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import settings

from mcpipe.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


class Project:
    """A user's folder, and the command line run in it."""

    root = ROOT

    def __init__(self, path):
        self.path = path

    def write(self, name, text):
        file = self.path / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(textwrap.dedent(text), encoding="utf-8")
        return file

    def edit(self, name, old, new):
        text = (self.path / name).read_text(encoding="utf-8")
        assert old in text
        (self.path / name).write_text(text.replace(old, new), encoding="utf-8")

    def command(self, *words, module="mcpipe"):
        return [sys.executable, "-P", "-m", module, *map(str, words)]

    def call(self, *words, status=0, module="mcpipe", **options):
        done = subprocess.run(
            self.command(*words, module=module),
            cwd=self.path,
            capture_output=True,
            text=True,
            env=os.environ | {"COLUMNS": "200"},
            **options,
        )
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    @contextlib.contextmanager
    def started(self, command=None):
        """A run as in a terminal: in its own process group, and not deaf to Ctrl-C as we may be."""
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(
            command or self.command("run", "-c", 2),
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            **pipes,
        ) as run:
            try:
                yield run
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(run.pid, signal.SIGKILL)

    def say(self, *words, status=0):
        """What a command prints when it runs in this process. A `status` of None allows any."""
        shown = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
        assert status in (None, shown.exit_code), shown.output
        return shown.output

    def snakemake(self, *words, status=0):
        return self.call("-s", ROOT / "Snakefile", *words, status=status, module="snakemake")

    def files(self, pattern="**/batches/**/*.nc"):
        """When each matching file was written."""
        return {
            path.relative_to(self.path).as_posix(): path.stat().st_mtime_ns
            for path in self.path.glob(pattern)
            if path.is_file()
        }


@pytest.fixture
def project(tmp_path, monkeypatch):
    folder = tmp_path / "my études"
    folder.mkdir()
    monkeypatch.chdir(folder)
    return Project(folder)


@pytest.fixture
def agrees():
    """Asserts that a tally is within four standard errors of the truth (p = 6e-5 a value).

    Any value would agree if its error were large enough, so the error must be under a `ceiling`.
    By default that is 5% of the truth, or of an array's largest value, and 0.1 for a truth of zero.
    Nor may it be three times the error that single histories give, where those are independent.
    """

    def check(results, tally, truth, uncertainty=0.0, ceiling=None):
        own = results[f"{tally}_std_error"]
        z = (results[tally] - truth) / (own**2 + uncertainty**2) ** 0.5
        assert (abs(z) < 4).all(), f"{tally}: {results[tally].values} against {truth}, z={z.values}"
        ceiling = ceiling or 0.05 * float(np.max(np.abs(truth))) or 0.1
        assert (own <= ceiling).all(), f"{tally}: the error {own.values} is over {ceiling}"
        if f"{tally}_history_std_error" in results and results.sizes.get("batch", 0) >= 10:
            inflated = own > 3 * results[f"{tally}_history_std_error"] + 1e-12 * abs(results[tally])
            assert not inflated.any(), f"{tally}: the error {own.values} is inflated"

    return check


@pytest.fixture
def real_library():
    """The index of a library of real nuclear data."""
    if not os.environ.get("OPENMC_CROSS_SECTIONS"):
        pytest.skip("needs nuclear data: set OPENMC_CROSS_SECTIONS")
    return Path(os.environ["OPENMC_CROSS_SECTIONS"])
