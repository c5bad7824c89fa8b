"""The log of a study's runs, history.jsonl, which has one line for each run."""

import json
import shlex
import subprocess
import sys
from datetime import datetime
from pathlib import Path
from typing import Any

from mcpipe.pipeline.plan import Plan
from mcpipe.pipeline.stamps import synopsis_of
from mcpipe.provenance import FORMAT_VERSION, release
from mcpipe.provenance.digests import digest
from mcpipe.provenance.version import VERSION
from mcpipe.storage.files import write_text
from mcpipe.storage.folder import Folder
from mcpipe.system.paths import PACKAGE


def read(folder: Folder) -> list[dict[str, Any]]:
    entries = []
    for line in _lines(folder):
        try:
            entries.append(json.loads(line))
        except ValueError:
            continue  # a damaged line does not affect the others
    return [entry for entry in entries if isinstance(entry, dict) and "study_digest" in entry]


def begin(plan: Plan, run_id: str) -> dict[str, Any]:
    """Record the run as unfinished, which is how it stays if it is killed."""
    study, from_checkout = plan.study, (PACKAGE.parent / "Snakefile").is_file()
    entry = {
        "format_version": FORMAT_VERSION,
        "run": run_id,
        "started": _now(),
        "outcome": "unfinished",
        "command": shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]]),
        "seed": str(study.settings.seed),
        "version": VERSION,
        "release": release(),
        "git": {
            "study": _git_state(study.base),
            "mcpipe": _git_state(PACKAGE) if from_checkout else None,
        },
        **_planned(plan),
    }
    _write(plan.folder, [*_lines(plan.folder), json.dumps(entry, ensure_ascii=False)])
    return entry


def end(plan: Plan, entry: dict[str, Any], outcome: str, simulated: dict[str, int]) -> None:
    entry |= {"outcome": outcome, "ended": _now(), **_planned(plan)}
    for name, record in entry["experiments"].items():
        record["simulated"] = simulated.get(name, 0)
        if plan.folder.merged(name).is_file():
            synopsis = synopsis_of(plan.folder, name)
            record |= {"digest": synopsis.digest, "results": synopsis.headlines}
    others = [line for line in _lines(plan.folder) if f'"run": "{entry["run"]}"' not in line]
    _write(plan.folder, [*others, json.dumps(entry, ensure_ascii=False)])


def _planned(plan: Plan) -> dict[str, Any]:
    inventories = {
        name: plan.work[name].inventory for name in plan.study.names if name in plan.work
    }
    return {
        "study_digest": digest([inventory.experiment.recipe for inventory in inventories.values()]),
        "experiments": {
            name: {"planned": inventory.missing_batches, "reused": inventory.reused_batches}
            for name, inventory in inventories.items()
        },
    }


def _lines(folder: Folder) -> list[str]:
    text = folder.history.read_text("utf-8", errors="replace") if folder.history.is_file() else ""
    return list(filter(None, text.split("\n")))


def _write(folder: Folder, lines: list[str]) -> None:
    write_text(folder.history, "".join(f"{line}\n" for line in lines))


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def _git_state(folder: Path) -> dict[str, Any] | None:
    flags = ["--porcelain=v2", "--branch", "--untracked-files=no"]
    command = ["git", "--no-optional-locks", "status", *flags]
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, check=True, timeout=10)
    except (OSError, subprocess.SubprocessError):
        return None
    lines = done.stdout.decode(errors="replace").splitlines()
    # "# branch.oid COMMIT" comes first, and a line for each changed file after the other "#" lines.
    return {"commit": lines[0].split()[-1], "modified": not lines[-1].startswith("#")}
