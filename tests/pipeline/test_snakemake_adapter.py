"""What the adapter relies on in Snakemake. After a change of version, these tests come first.

Locks, resources, job arrays and paused jobs are tested by their effects, in the other files here
and in tests/cluster.
"""

import ast
import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

from mcpipe.errors import StudyError
from mcpipe.pipeline import snakemake_adapter
from mcpipe.pipeline.snakemake_adapter import RELIED_ON, TESTED, CommandLine

ROOT = Path(__file__).parents[2]
EVERYTHING = [(stage, name) for stage, names in RELIED_ON.items() for name in names]

SNAKEFILE = """
import json
from pathlib import Path
from mcpipe.pipeline.snakemake_adapter import RELIED_ON, SnakemakeAdapter, verify

adapter, seen = SnakemakeAdapter(workflow), {"missing": [], "progress": []}

def look(*stages):
    for stage in stages:
        names = RELIED_ON[stage]
        for RELIED_ON[stage] in ((name,) for name in names):
            try:
                verify(stage, workflow)
            except Exception:
                seen["missing"] += RELIED_ON[stage]

def start():
    look("jobs")
    seen["to make"] = sorted(adapter.outputs_to_make())
    adapter.follow(lambda done, total: seen["progress"].append([done, total]), print)

def end(failed):
    Path("seen.json").write_text(json.dumps(seen | {"failed": failed}))

def ask(wildcards):
    if "capacity" not in seen:
        look("command line", "graph", "execution")
        seen.update(capacity=adapter.capacity.slots, retries=adapter.retries("stale"))
        seen.update(executing=adapter.executing, started=adapter.started)
        seen["config"] = adapter.config_flags
        seen["producers"] = [adapter.producers(name) for name in ("stale.txt", "nothing")]
        job = {"attempt": 2, "input": [], "threads": 1, "rulename": "stale", "async_run": None}
        seen["memory"] = adapter.default_resources()["mem_mb"](wildcards, **job)
        adapter.judge(Path("stale.txt"), current=False)
        adapter.judge(Path("current.txt"), current=True)
        adapter.add_hooks(start, end)
    return []

rule all:
    input: "stale.txt", "current.txt", "digest.txt"

rule stale:
    input: ask
    output: "stale.txt"
    shell: "echo new > {output}"

rule current:
    output: "current.txt"
    shell: "echo new > {output}"

rule digest:
    params: digest="of other settings"
    output: "digest.txt"
    shell: "echo {params.digest} > {output}"
"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    """What the adapter finds in a real run, whose three outputs exist already."""
    folder = tmp_path_factory.mktemp("workflow")
    (folder / "Snakefile").write_text(SNAKEFILE)
    for name in ("stale", "current", "digest"):
        (folder / f"{name}.txt").write_text("old\n")
    flags = "--cores 2 --retries 3 --config size=4 --default-resources mem_mb=100*attempt"
    command = [sys.executable, "-m", "snakemake", *flags.split()]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    files = {path.name: path.read_text() for path in folder.glob("*.txt")}
    return json.loads((folder / "seen.json").read_text()) | files


def test_snakemake_has_all_that_is_relied_on(seen):
    assert seen["missing"] == []


@pytest.mark.parametrize(
    ("what", "expected"),
    [
        ("capacity", 2),
        ("retries", 3),
        ("executing", True),
        ("started", False),
        ("config", {"size": 4}),
        ("producers", [1, 0]),
        ("memory", 200),
        ("to make", ["stale.txt"]),
        ("progress", [[1, 2], [2, 2]]),
        ("failed", False),
        ("stale.txt", "new\n"),
        ("current.txt", "old\n"),
        ("digest.txt", "old\n"),  # which is why a digest in `params` cannot mark an output stale
    ],
)
def test_it_behaves_as_the_adapter_expects(seen, what, expected):
    assert seen[what] == expected


@pytest.mark.parametrize(("stage", "name"), EVERYTHING)
def test_a_version_that_lacks_something_gets_a_clear_message(monkeypatch, stage, name):
    monkeypatch.setitem(RELIED_ON, stage, [f"{name}_renamed" if ":" in name else name])
    with pytest.raises(StudyError, match=rf"lacks .*{name.split(':')[-1]}.*snakemake=={TESTED}"):
        snakemake_adapter.verify(stage, SimpleNamespace())


def test_the_list_is_complete_and_no_other_module_uses_snakemake():
    used = re.findall(r"workflow\.([a-z_.]*[a-z_])\b", Path(snakemake_adapter.__file__).read_text())
    listed = [name for _, name in EVERYTHING]
    assert [path for path in used if not any(name.startswith(path) for name in listed)] == []
    for path in set((ROOT / "mcpipe").rglob("*.py")) - {Path(snakemake_adapter.__file__)}:
        if "snakemake" not in (text := path.read_text()) and "workflow" not in text:
            continue
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not re.match(r"\w+ snakemake", ast.unparse(node)), path
            elif isinstance(node, ast.Attribute):
                assert ast.unparse(node.value) != "workflow", path


def test_only_the_tested_minor_version_is_admitted():
    major, minor = map(int, TESTED.split("."))
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert f"snakemake>={TESTED},<{major}.{minor + 1}" in needs


def test_a_command_line_is_read_with_its_profile(project):
    project.write("site/config.yaml", "default-resources: {slurm_account: lab, mem_mb: 9*attempt}")
    command = CommandLine(["--profile", "site", "-d", "work", "--config", "seed=2"])
    assert command.default_resource("slurm_account") == "lab"
    assert command.default_resource("mem_mb") is None
    assert (command.executor, command.workdir) == ("local", Path("work"))
    assert command.config_flags == {"seed": 2} and command.shares_sources
    assert CommandLine.has_profile("site") and not CommandLine.has_profile("elsewhere")
