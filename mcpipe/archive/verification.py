"""The checks of an unpacked archive that run its code. `verify` starts them in their own process.

That process has its home, its caches and its temporary files in the folder of the check.
"""

import csv
import io
import json
import math
import os
import shutil
import site
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from mcpipe.archive import layout
from mcpipe.archive.unpacking import Unverifiable, read_contents
from mcpipe.errors import McpipeError, output_warnings
from mcpipe.system.processes import python_command

if TYPE_CHECKING:
    from mcpipe.paper.build import Paper

UNPACKED = "archive"  # in the folder of the check
_RESULT_FILE = "verification.json"
_SIGNIFICANCE = 0.001  # the chance that sound results are called different
_OWN_FOLDERS = {
    "HOME": "home",
    "TMPDIR": "tmp",
    "XDG_CACHE_HOME": "home/cache",
    "XDG_CONFIG_HOME": "home/config",
    "XDG_DATA_HOME": "home/data",
    "XDG_STATE_HOME": "home/state",
    "MCPIPE_CACHE": "home/cache/mcpipe",
    "MPLCONFIGDIR": "home/config/matplotlib",
    "NUMBA_CACHE_DIR": "home/cache/numba",
}


@dataclass
class Verification:
    steps: list[str] = field(default_factory=list)  # what was done, and what came of it
    identical: bool = True
    differences: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    error: str = ""  # that kept the check from being finished


def verify_unpacked(folder: Path, everything: bool) -> Verification:
    command = python_command(__name__)
    environment = os.environ | {
        "PYTHONDONTWRITEBYTECODE": "1",
        "PYTHONUSERBASE": site.getuserbase(),
    }
    environment.pop("SNAKEMAKE_PROFILE", None)
    for variable, name in _OWN_FOLDERS.items():
        (folder / name).mkdir(parents=True, exist_ok=True)
        environment[variable] = str(folder / name)
    arguments = ["all" if everything else "sample"]
    status = subprocess.run([*command, *arguments], cwd=folder, env=environment).returncode
    if not (folder / _RESULT_FILE).is_file():
        raise Unverifiable(f"the archive's code ended the check early, with exit status {status}")
    return Verification(**json.loads((folder / _RESULT_FILE).read_bytes()))


def _check(folder: Path, everything: bool, found: Verification) -> None:
    from mcpipe.paper.build import Paper
    from mcpipe.storage.folder import Folder

    contents = read_contents(folder / UNPACKED)
    study_file = folder / UNPACKED / contents["study_file"]
    paper = Paper.of_manifest(Folder(folder / UNPACKED / layout.RESULTS))
    paper = replace(paper, base=study_file.parent)
    _check_outputs(paper, found)
    if everything:
        _rerun(paper, study_file, folder, found)
        if not found.identical and contents["study_file"] in contents.get("changed", ()):
            found.notes.append(
                "the archive changed paths in the study, so a case with such a path among its "
                "parameters is run again with different random numbers"
            )
    else:
        _check_sample(paper, found)


def _check_outputs(paper: "Paper", found: Verification) -> None:
    """Check that the numbers in the figures and tables follow from the merged files."""
    from mcpipe.analysis.results import rows_of
    from mcpipe.storage.merged import load
    from mcpipe.storage.summary import as_csv

    folder = paper.folder
    rows = [row for name in paper.experiments for row in rows_of(load(folder.path, name))]
    again = {folder.summary: as_csv(rows).encode()}
    for item in paper.wanted:
        made = paper.make(item).contents if item.kind != "methods" else {}
        suffix = ".tex" if item.kind == "numbers" else ".csv"
        again |= {path: made[path] for path in paper.files(item) if path.suffix == suffix}
    wrong = [path for path, content in again.items() if not _same_numbers(path, content)]
    for path in wrong:
        name = path.relative_to(folder.path.parent)
        found.differences.append(f"{name} does not follow from the merged results")
    outcome = f"{len(wrong)} of the {len(again)} files do not" if wrong else "their numbers"
    found.steps.append(f"Figures and tables: {outcome} follow from the merged results.")


def _same_numbers(path: Path, content: bytes) -> bool:
    if not path.is_file():
        return False
    stored, again = (list(_cells(each)) for each in (path.read_bytes(), content))
    return len(stored) == len(again) and all(
        a == b
        or (isinstance(a, float) and isinstance(b, float) and math.isclose(a, b, rel_tol=1e-9))
        for a, b in zip(stored, again, strict=True)
    )


def _cells(content: bytes) -> Iterator[str | float]:
    for row in csv.reader(io.StringIO(content.decode(errors="replace"))):
        for cell in () if row[:1] and row[0].startswith("% ") else row:  # LaTeX's comments
            try:
                yield cell if math.isnan(number := float(cell)) else number
            except ValueError:
                yield cell


def _check_sample(paper: "Paper", found: Verification) -> None:
    import numpy as np

    from mcpipe.archive.resimulation import ResimulatedSample
    from mcpipe.provenance import provenance
    from mcpipe.provenance.digests import file_digest
    from mcpipe.storage.merged import load
    from mcpipe.tracking.changes import machine_changes
    from mcpipe.tracking.compare import compare_values

    # The same archive always gets the same sample, which nobody can know while making it.
    rng = np.random.default_rng(int(file_digest(paper.folder.path.parent / layout.CHECKSUMS), 16))
    sample = ResimulatedSample()
    for name in paper.experiments:
        dataset = load(paper.folder.path, name)
        sample.add(dataset, paper.base, rng)
        found.notes += [
            f"since then, {each}" for each in machine_changes(dataset.attrs, provenance())
        ]
    found.notes += [f"only --all checks {each}" for each in sample.unchecked]
    differences = sample.differences
    if sample.stored:
        compared = compare_values(sample.stored, sample.again, _SIGNIFICANCE)
        differences += compared.differences
        found.notes += compared.unmatched
    if not sample.batches:
        raise Unverifiable("these results have no batch that can be simulated alone; use --all")
    _record(
        found,
        f"Sample: {sample.batches} batches were simulated again",
        sample.identical,
        differences,
    )


def _rerun(paper: "Paper", study_file: Path, folder: Path, found: Verification) -> None:
    from mcpipe.pipeline.launcher import run
    from mcpipe.study.study import Study
    from mcpipe.tracking.compare import IDENTICAL, compare

    rerun, manifest = folder / "rerun", paper.folder.read_manifest()
    if (decisions := paper.folder.timings("any").parent).is_dir():
        shutil.copytree(decisions, rerun / decisions.name)
    here = {"output": str(folder), "study": rerun.name}  # whatever the study itself says
    run(Study(study_file, manifest.get("overrides", {}) | here), quiet=True)
    compared = compare(paper.folder.path, rerun, _SIGNIFICANCE)
    found.notes += compared.changes
    step = f"Rerun: the whole study was run again, and {compared.compared:,} values were compared"
    _record(found, step, compared.verdict == IDENTICAL, compared.differences + compared.unmatched)


def _record(found: Verification, step: str, identical: bool, differences: list[str]) -> None:
    outcome = "are identical" if identical else "agree within their errors"
    found.steps.append(f"{step}; {'they differ' if differences else f'they {outcome}'}.")
    found.identical &= identical
    found.differences += differences


def _main(scope: str) -> None:
    folder, found = Path.cwd(), Verification()
    try:
        with output_warnings():  # they are for the author
            _check(folder, scope == "all", found)
    except McpipeError as error:
        found.error = str(error)
    found.notes = list(dict.fromkeys(found.notes))
    (folder / _RESULT_FILE).write_text(json.dumps(asdict(found)))


if __name__ == "__main__":
    _main(sys.argv[1])
