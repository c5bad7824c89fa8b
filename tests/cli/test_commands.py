import subprocess
import sys

from click.testing import CliRunner

from mcpipe.cli import main
from mcpipe.models.registry import BUILT_IN


def test_init_overwrites_nothing(project):
    project.write("config.yaml", "mine")
    shown = CliRunner().invoke(main, ["init"])
    assert (shown.exit_code, (project.path / "config.yaml").read_text()) == (2, "mine")
    assert CliRunner().invoke(main, ["init", "new folder"]).exit_code == 0
    assert (project.path / "new folder/models/decay.py").exists()


def test_models_lists_each_model_and_its_parameters():
    shown = CliRunner().invoke(main, ["models"]).output
    assert all(word in shown for word in (*BUILT_IN, "over", "antithetic"))


def test_a_missing_study_is_a_plain_error(project):
    shown = CliRunner().invoke(main, ["run", "absent.yaml"])
    assert shown.exit_code == 2
    assert "cannot read absent.yaml" in shown.output


def test_help_and_jobs_import_only_what_they_use():
    for module, unwanted in (
        ("mcpipe.cli", {"numpy", "pydantic", "rich"}),
        ("mcpipe.pipeline.simulate", {"xarray", "matplotlib", "scipy.stats", "snakemake"}),
    ):
        code = f"import sys, {module}; print(*sys.modules)"
        loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
        assert not unwanted & set(loaded)


def test_every_option_has_help():
    options = [(name, p) for name, command in main.commands.items() for p in command.params]
    assert not [
        (name, p.name) for name, p in options if p.param_type_name == "option" and not p.help
    ]


def test_a_folder_that_records_no_study_is_not_said_to_have_lost_one(tmp_path):
    result = CliRunner().invoke(main, ["status", str(tmp_path)])
    assert result.exit_code == 1 and "does not record a study file" in result.output


def test_debug_asks_for_a_case_if_there_are_several(tmp_path):
    (tmp_path / "m.py").write_text("def f(rng, n, a):\n    return {'x': rng.random(n)}\n")
    study = tmp_path / "s.yaml"
    study.write_text("seed: 1\nexperiments:\n  e: {model: 'm.py:f', sweep: {a: [1, 2]}}\n")
    result = CliRunner().invoke(main, ["debug", str(study), "e"])
    assert result.exit_code == 2 and "several cases; choose one, as in --case a=1" in result.output
