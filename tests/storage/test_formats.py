"""version_1/ is from the first release, and is never regenerated: every release must open it."""

import fcntl
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from click.testing import CliRunner

import mcpipe
from mcpipe.cli import main
from mcpipe.storage.batch_file import read_batches
from mcpipe.storage.summary import read_csv
from mcpipe.study.study import Study

OLD = Path(__file__).parent / "version_1"
RESULTS = OLD / "results/old"


def test_version_1_opens_whole(project):
    for row in read_csv(RESULTS / "summary.csv"):
        merged = mcpipe.load(RESULTS, row["experiment"])
        assert float(row["mean"]) in merged[row["tally"]].values
    for path in RESULTS.glob("batches/*/*/*.nc"):
        file = read_batches(path)
        merged = mcpipe.load(RESULTS, file.case["experiment"])
        for name, tally in file.batches.tallies.items():
            assert (
                tally.internal
                or np.isin(file.batches.values[name, "mean"], merged[f"{name}_batch_mean"]).all()
            )
    shutil.copytree(OLD, "old")
    manifest = json.loads((RESULTS / "study.json").read_text()) | {"figures": {"dpi": 30}}
    project.write("old/results/old/study.json", json.dumps(manifest))
    for words in (["plot"], ["status"], ["table"], ["compare", str(RESULTS)]):
        assert (
            CliRunner().invoke(main, [*words, "old/results/old"], catch_exceptions=False).exit_code
            == 0
        )


def test_a_version_1_study_still_has_its_streams():
    for experiment in Study(OLD / "study.yaml").experiments:
        stored = json.loads(mcpipe.load(RESULTS, experiment.name).attrs["experiment"])["cases"]
        assert [case.stream_key for case in experiment.cases] == [
            case["stream_key"] for case in stored
        ]


def test_a_newer_format_is_refused_by_name(project):
    shutil.copytree(RESULTS, "new")
    batch_file = next(project.path.glob("new/batches/*/*/*.nc"))
    for path in ("new/merged/area.nc", batch_file):
        with netCDF4.Dataset(path, "a") as file:
            file.format_version = 2
    for read in (lambda: mcpipe.load("new", "area"), lambda: read_batches(batch_file)):
        with pytest.raises(mcpipe.StorageError, match="format version 2, .* upgrade mcpipe"):
            read()


def test_an_altered_merged_file_is_refused(project):
    shutil.copytree(RESULTS, "new")
    with netCDF4.Dataset("new/merged/area.nc", "a") as file:
        file["integral_std_error"][0] /= 2
    with pytest.raises(mcpipe.StorageError, match="does not match its digest"):
        mcpipe.load("new", "area")


@pytest.mark.slow
def test_no_damage_to_a_batch_file_goes_unnoticed(tmp_path):
    source = min(RESULTS.glob("batches/area/*/*.nc"))
    data, good, path = source.read_bytes(), read_batches(source), tmp_path / "b.nc"
    for position in range(0, len(data), 37):
        for damaged in (
            data[:position],
            data[:position] + bytes([data[position] ^ 0x44]) + data[position + 1 :],
        ):
            path.write_bytes(damaged)
            try:
                found = read_batches(path)
            except mcpipe.StorageError:
                continue
            assert (found.batches.digest(), found.case) == (good.batches.digest(), good.case)


def test_loading_takes_no_lock_even_if_netcdf4_came_first():
    code = "import sys, netCDF4, mcpipe; print(mcpipe.load(sys.argv[1], 'area').title)"
    environment = os.environ | {"HDF5_USE_FILE_LOCKING": "TRUE"}
    with (RESULTS / "merged/area.nc").open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # as a file system without locks would refuse one
        shown = subprocess.check_output([sys.executable, "-c", code, RESULTS], env=environment)
    assert shown == b"area\n"


def test_files_open_in_plain_xarray():
    code = "import sys, xarray; [xarray.load_dataset(file) for file in sys.argv[1:]]"
    subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", code, *RESULTS.rglob("*.nc")], check=True
    )
