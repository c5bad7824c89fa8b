"""Subclasses of `mcpipe.Model` from outside: in a file, in a notebook, and in a package."""

import shutil
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import mcpipe
from mcpipe.diagnostics.finding import Finding
from tests import helpers

simulate = partial(helpers.simulate, histories_per_batch=1000)

NOTE = mcpipe.Code("scaled", "note", "the scale was {value:g}")


class Scaled(mcpipe.Model):
    class Params(mcpipe.Params):
        scale: float = 1.0

    tallies = {"y": mcpipe.Tally("length", "m")}

    def simulate(self, stream, n):
        self.findings.append(Finding.of(NOTE, value=self.params.scale))
        return {"y": self.params.scale * np.random.random(n)}


def test_parameters_tallies_and_simulate_are_enough(agrees):
    keys = {"variables": {"half": 1}, "params": {"scale": "2 * half"}, "sweep": {"half": [1, 3]}}
    found = simulate(Scaled, **keys)
    agrees(found, "y", found.half)
    assert found.y.attrs["units"] == "m" and found.case_notes[1] == "The scale was 6."
    assert found.attrs["digest"] == simulate(Scaled, **keys).attrs["digest"]
    with pytest.raises(mcpipe.StudyError, match="did you mean 'scale'"):
        simulate(Scaled, params={"scael": 2})


class Trained(Scaled):
    def train(self, stream):
        return {"offset": 10 * self.params.scale}

    def adopt(self, learned):
        self.offset = learned["offset"]

    def simulate(self, stream, n):
        yield mcpipe.Block(n, {"y": self.offset + stream.uniforms(n)})

    def derived(self):
        return {
            "twice": mcpipe.Derived(mcpipe.Tally("twice"), ("y",), lambda means: 2 * means["y"])
        }


def test_training_and_derived_tallies_are_optional_parts(agrees):
    agrees(simulate(Trained), "twice", 21)


def test_each_draw_of_uncertain_inputs_is_trained_unless_the_class_says_otherwise(agrees):
    uncertain = {"scale": {"kind": "normal", "mean": 1, "sigma": 0.1}}
    found = simulate(Trained, uncertain=uncertain, batches=200, histories_per_batch=10)
    agrees(found, "y_input_sd", 1, ceiling=0.1)
    assert "twice" not in found and "left out" in found.case_warnings.item()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"simulate": lambda self, stream, n: {"y": np.ones((n, 2))}}, r"the shape \(1000,\)"),
        ({"simulate": lambda self, stream, n: {"z": np.ones(n)}}, "'z', which is not declared"),
        ({"simulate": lambda self, stream, n: {}}, "no scores for the tally 'y'"),
        ({"simulate": lambda self, stream, n: None}, "must return a mapping"),
        ({"simulate": lambda self, stream, n: [mcpipe.Block(1, {"y": [1]})]}, "but scored 1"),
        ({"simulate": lambda self, stream, n: {"y": np.ma.masked_all(n)}}, "is NaN"),
        ({"review": lambda self, results: None}, "must return a mcpipe.Review"),
        ({"tallies": ["y"]}, "must declare what it scores"),
        ({"Params": dict}, "subclass of mcpipe.Params"),
        ({"train": lambda self, stream: {}}, "both `train` and `adopt`"),
    ],
)
def test_a_mistake_in_the_class_is_named(members, message):
    with pytest.raises(mcpipe.McpipeError, match=message):
        simulate(type("Faulty", (Scaled,), members))


def test_a_models_own_finding_keeps_its_words_in_a_batch():
    finding = Finding.from_json(Finding.of(NOTE, "y", value=np.float64(2)).to_json())
    assert finding.entry == NOTE and finding.value == 2


@pytest.mark.slow
def test_a_class_in_a_file_is_reviewed_and_drawn(project):
    shutil.copy(project.root / "examples/plugin/mcpipe_ruin/__init__.py", "gambler.py")
    text = (project.root / "examples/plugin/study.yaml").read_text()
    project.write("s.yaml", text.replace("model: ruin", "model: gambler.py:Ruin"))
    project.edit("s.yaml", "goal: 20", "goal: 20, most_bets: 50")
    assert "still undecided after 50 bets" in project.call("run", "s.yaml", "-c", 2).stdout
    assert (project.path / "results/ruin/figures/gambler/survival.png").is_file()
    assert mcpipe.plot("results/ruin", "survival").axes[0].get_xscale() == "log"


@pytest.mark.slow
def test_an_installed_package_registers_a_model(project, tmp_path, monkeypatch):
    source, site = tmp_path / "plugin", tmp_path / "site"
    shutil.copytree(project.root / "examples/plugin", source)
    shutil.copy(source / "study.yaml", "config.yaml")
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=":")

    def install():
        shutil.rmtree(site, ignore_errors=True)
        flags = ["--no-deps", "--no-build-isolation", "--no-index", "--target", site]
        subprocess.run([sys.executable, "-m", "pip", "install", "-q", *flags, source], check=True)

    assert "unknown model 'ruin'" in project.call("check", status=2).stderr
    install()
    assert "the chance of winning one bet" in project.call("models").stdout
    project.call("run", "-c", 2)
    found = mcpipe.load("results/ruin", "gambler")
    assert (abs(found.ruined_z) < 4).all() and (found.ruined_verdict == "trusted").all()
    figures = {path.stem for path in project.path.glob("results/ruin/figures/gambler/*")}
    assert "survival" in figures and "tally_playing" not in figures
    assert "nothing is left to do" in project.call("check").stdout

    pyproject = source / "pyproject.toml"
    pyproject.write_text(pyproject.read_text().replace('"1.0"', '"1.1"'))
    install()
    assert "mcpipe-ruin 1.0 -> mcpipe-ruin 1.1" in project.call("status").stdout
    pyproject.write_text(pyproject.read_text().replace('"1.1"', '"1.0"'))
    install()
    assert "nothing is left to do" in project.call("check").stdout
    with (site / "mcpipe_ruin/__init__.py").open("a") as file:
        file.write("# edited\n")
    assert "of simulation is left" in project.call("check").stdout

    shutil.rmtree(site)  # the results still open and draw without the package
    assert mcpipe.plot("results/ruin", "sweep").axes
