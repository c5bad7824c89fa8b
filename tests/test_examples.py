"""Every template, at a small size, and the tour against its tracked record."""

import json
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

import mcpipe
from mcpipe.analysis.results import rows_of
from mcpipe.cli import main
from mcpipe.cli.templates import studies
from mcpipe.figures.context import PlotContext
from mcpipe.figures.draw import charts
from mcpipe.study.document import Document
from mcpipe.study.study import Study
from mcpipe.tracking.compare import compare
from scripts.record_reference import arithmetic

_ELSEWHERE = ("tour", "openmc", "fluka")  # the last two in tests/peers and test_readers.py
_COSTLY = {
    "calorimeter": 5,
    "therapy": 100,
    "tracker": 300,
    "ising": 1500,
    "solver": 10,
    "efficiency": 1000,
    "room": 2000,
    "drum": 300,
    "critical_mass": 2000,
}  # histories in a batch
_ONLY_ARRAYS = {("efficiency", "europium"), ("room", "floor_plan")}  # so no figure of merit
_QUICK = ("starter", "own_model", "program", "buffon", "central_limit", "michel")
_WITH_NUCLEAR_DATA = ("critical_mass", "drum")
_TEMPLATES = [
    name if name in _QUICK else pytest.param(name, marks=pytest.mark.slow)
    for name in studies()
    if name not in _ELSEWHERE
]


@pytest.mark.parametrize("template", _TEMPLATES)
def test_an_example_runs_agrees_and_draws(project, template, request):
    if template in _WITH_NUCLEAR_DATA:
        request.getfixturevalue("real_library")
    assert CliRunner().invoke(main, ["init", "--template", template]).exit_code == 0
    if template == "program":
        first_line = (project.path / "config.yaml").read_text().splitlines()[1]
        subprocess.run(first_line.partition(": ")[2].split(), check=True)
    study, data = Study("config.yaml"), Document(project.path / "config.yaml").data
    assert study.experiments
    for name in study.names:
        experiment = study.resolve(name).given | {"batches": 20}
        most = _COSTLY.get(template, 20_000)
        experiment["histories_per_batch"] = min(experiment.get("histories_per_batch", most), most)
        if "target" in experiment:
            experiment["target"] |= {"max_batches": 30}
        if windows := experiment.get("params", {}).get("biasing", {}).get("windows"):
            windows |= {"mesh": [16, 16, 8], "flights": 5e5}
        found = mcpipe.estimate(experiment, seed=data["seed"], name=name)
        # Student's t with 19 degrees of freedom exceeds 5 once in 12,000 times.
        assert not [row for row in rows_of(found) if abs(row.z) > 5]
        drawn = {chart.name for chart in charts(PlotContext(found, study.settings.figures))}
        wanted = {f"solve_{name}" for name in experiment.get("solve", ())}
        wanted |= {f"fit_{name}" for name in experiment.get("fits", ())}
        if (template, name) in _ONLY_ARRAYS:
            wanted |= {f"tally_{tally}" for tally in experiment["params"]["tallies"]}
        elif found.batch_histories.any():
            wanted.add("fom")
        assert wanted <= drawn


@pytest.mark.slow
def test_the_tour_repeats_its_tracked_record(project):
    project.snakemake("--cores", 2)
    record = project.root / "results/reference"
    found = compare(record, project.path / "results/tour")
    assert (found.differences, found.unmatched) == ([], [])
    tracked = json.loads((record / "digests.json").read_text())
    if tracked["made_with"] == arithmetic():  # elsewhere, only the agreement above is promised
        assert found.verdict == "identical"
        assert {
            name: mcpipe.load("results/tour", name).digest for name in tracked["digests"]
        } == tracked["digests"]
    report = (project.path / "results/tour/report.html").read_text()
    assert report.count("<img") == len(project.files("results/tour/figures/*/*.png")) > 40
    project.snakemake("--report", "snakemake.html")
    assert "convergence.png" in (project.path / "snakemake.html").read_text()


def test_snakemakes_only_lints_are_those_that_the_docs_explain(project):
    project.write(
        "s.yaml", "{seed: 1, experiments: {e: {model: sample, params: {distribution: 1}}}}"
    )
    shown = project.snakemake("--configfile", "s.yaml", "--lint", status=1).stderr
    titles = {line.strip() for line in shown.splitlines() if line.startswith("    * ")}
    no_log = "* No log directive defined:"
    assert titles == {"* Specify a conda environment or container for each rule.:", no_log}
    (without_log,) = (part for part in shown.split("Lints for rule ") if no_log in part)
    assert without_log.startswith("simulate_parcel")


def test_the_ising_templates_reference_is_what_enumeration_gives(project):
    exact = Document(project.root / "examples/ising.yaml").data["experiments"]["exact"]
    spins = (((np.arange(2**16)[:, None] >> np.arange(16)) & 1) * 2 - 1).reshape(-1, 4, 4)
    energy = -(spins * (np.roll(spins, 1, 1) + np.roll(spins, 1, 2))).sum(axis=(1, 2))
    weights = np.exp(-energy / exact["params"]["temperature"])
    m2, m4 = (np.average(spins.mean(axis=(1, 2)) ** k, weights=weights) for k in (2, 4))
    assert exact["reference"]["binder"] == pytest.approx(1 - m4 / (3 * m2**2), abs=1e-7)
