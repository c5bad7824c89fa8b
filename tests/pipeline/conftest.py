import json
import os
import shlex
import sys
from pathlib import Path

import pytest


class Cluster:
    """toy_cluster.py, and the flags that send jobs to it."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        self.set()
        self.flags = ["--executor", "cluster-generic", "--jobs", "2"]
        self.flags += ["--seconds-between-status-checks", "1", "--latency-wait", "5"]
        for word in ("submit", "status", "cancel"):
            command = [sys.executable, Path(__file__).with_name("toy_cluster.py"), folder, word]
            script = folder / word
            script.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, command))} "$@"\n')
            script.chmod(0o755)
            self.flags += [f"--cluster-generic-{word}-cmd", str(script)]

    def set(self, **settings):
        (self.folder / "settings.json").write_text(json.dumps(settings))

    def jobs(self, outcome="script"):
        return list(self.folder.glob(f"job*/{outcome}"))


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    # Where nodes share no software, Snakemake starts plain `python`.
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    return Cluster(tmp_path / "cluster")
