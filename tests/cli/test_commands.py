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
