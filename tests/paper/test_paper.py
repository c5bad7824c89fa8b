"""A study's `paper/`, from the command line."""

import csv
import re
import shutil
import subprocess

import pypdf
import pytest

import mcpipe

MODEL = """
    import xarray as xr

    def model(rng, n, a=1.0, kind="plain"):
        x = a * rng.random(n)
        dose = xr.DataArray(x, dims="history", attrs={"units": "µGy"})
        return {"dose": dose, "rare": rng.random(n) < (0.5 if a < 2 else 0.001)}
"""
SCRIPT = """
    from matplotlib.figure import Figure

    def draw(results):
        figure = Figure()
        figure.add_subplot().plot(results["two"].a, results["two"].dose)
        return figure
"""
STUDY = """
    study: s
    seed: 7
    defaults: {model: "model.py:model", histories_per_batch: 200}
    experiments:
      one: {sweep: {a: [1, 2, 3], kind: ["α ≥ 5% & co", "β_2 #{x}"]}}
      two: {sweep: {a: [1, 2, 3]}, show: [dose]}
    figures: {formats: []}
    plots:
      first: {experiment: one, y: dose, x: a, ylabel: '$D_\\gamma$'}
      second: {experiment: two, y: dose, data: lab.csv}
      both: {experiment: [one, two], y: dose, x: a}
      own: {script: "figure.py:draw", experiment: two}
    tables:
      doses: {experiment: one, values: [dose, rare], rows: [a], columns: [kind]}
    numbers:
      doseAtTwo: {experiment: two, tally: dose, select: {a: 2}}
      rareAtTwo: {experiment: two, tally: rare, select: {a: 2}}
"""
BUILT_IN = """model: propagate, variables: {a: 1, kind: 1},
      params: {inputs: {u: uniform}, outputs: {dose: a * u + kind, rare: u < 0.1}}"""
PAPER = "results/s/paper"
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


@pytest.fixture
def study(project):
    project.write("model.py", MODEL)
    project.write("figure.py", SCRIPT)
    project.write("lab.csv", "a,dose,error\n1,0.5,0.02\n2,1.1,0.05\n")
    project.write("config.yaml", STUDY)
    return project


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def text_of(path):
    return " ".join(page.extract_text() for page in pypdf.PdfReader(path).pages)


def changed(before, after):
    return {name.rpartition("/")[2].partition(".")[0] for name, _ in before.items() ^ after.items()}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("two, y: dose", "two, y: dos", r"plots\.second\.y.*dose"),
        ("x: a, ylabel", "x: b, ylabel", r"plots\.first\.x.*kind"),
        ("first: {experiment: one", "first: {experiment: won", r"plots\.first.*one"),
        ("D_\\gamma", "D_\\gama", r"plots\.first\.ylabel.*mathematics"),
        ("lab.csv", "lub.csv", r"plots\.second\.data.*lub\.csv"),
        ("figure.py:draw", "figure.py:drew", r"plots\.own\.script.*draw"),
        ("columns: [kind]", "columns: [kinds]", r"tables\.doses\.columns.*kind"),
        ("dose, select: {a: 2}", "dose", r"numbers\.doseAtTwo.*select: \{a: 1\}"),
        ("doseAtTwo", "dose2", "letters"),
        ("doseAtTwo", "section", "LaTeX reserves"),
        ("rareAtTwo", "doseAtTwoError", "defines"),
    ],
)
def test_check_finds_a_mistake_before_any_run(study, old, new, message):
    study.edit("config.yaml", 'model: "model.py:model"', BUILT_IN)  # needs no trial in a process
    study.edit("config.yaml", '["α ≥ 5% & co", "β_2 #{x}"]', "[1, 2]")
    study.edit("config.yaml", old, new)
    assert re.search(message, study.say("check", status=2), re.DOTALL)
    assert not (study.path / "results").exists()


@pytest.mark.slow
def test_one_figure_simulates_only_what_it_needs(study):
    study.snakemake("--configfile", "config.yaml", "-c2", f"{PAPER}/second.pdf")
    assert {name.split("/")[3] for name in study.files()} == {"two"}
    assert changed({}, study.files(f"{PAPER}/*")) == {"second"}


@pytest.mark.slow
def test_an_edit_makes_again_only_what_it_touches(study):
    study.call("run", "-c", 2)
    batches = study.files()
    before = study.files(f"{PAPER}/*")
    study.edit("config.yaml", "x: a, ylabel", "x: a, yscale: log, ylabel")
    study.call("run", "-c", 2)
    assert changed(before, after := study.files(f"{PAPER}/*")) == {"first"}
    study.edit("lab.csv", "1.1", "1.2")
    study.edit("figure.py", "Figure()", "Figure(figsize=(3, 2))")
    study.edit("config.yaml", "dose, select: {a: 2}", "dose, select: {a: 3}")
    study.call("run", "-c", 2)
    assert changed(after, study.files(f"{PAPER}/*")) == {"second", "own", "numbers"}
    assert study.files() == batches

    # A run that fails must not leave the numbers of the model as it was.
    study.edit("model.py", "    x = a", "    assert a < 3\n    x = 2 * a")
    study.call("run", "-c", 2, status=1)
    assert not study.files(f"{PAPER}/numbers.tex")


@pytest.mark.slow
def test_the_files_hold_the_merged_numbers_and_come_again_from_those_alone(study):
    study.call("run", "-c", 2)
    paper, one = study.path / PAPER, mcpipe.load("results/s", "one")
    points = rows_of(paper / "first.csv")
    assert len(points) == 6 and len(rows_of(paper / "both.csv")) == 9
    for point in points:
        case = one.sel(a=int(point["a"]), kind=point["kind"])
        assert (float(point["value"]), float(point["std_error"])) == (
            case.dose,
            case.dose_std_error,
        )
    cells = [float(row["dose, kind=β_2 #{x}"]) for row in rows_of(paper / "doses.csv")]
    assert cells == one.dose.sel(kind="β_2 #{x}").values.tolist()
    assert (paper / "doses.md").read_text(encoding="utf-8").count("†") == 4 + 1  # and the footnote

    methods = (paper / "methods.md").read_text(encoding="utf-8")
    for fact in ("sfc64", "seed 7", "20 batches", mcpipe.__version__, "Do not trust"):
        assert fact in methods

    fonts = pypdf.PdfReader(paper / "first.pdf").pages[0]["/Resources"]["/Font"]
    for font in (each.get_object()["/DescendantFonts"][0] for each in fonts.values()):
        assert "/FontFile2" in font.get_object()["/FontDescriptor"]  # TrueType

    for options, count in (([], 12 + 3), (["--all"], 12 + 6)):  # `two` shows one of its tallies
        assert len(study.say("table", "--format", "csv", *options).splitlines()) == 1 + count

    assert "edited after" not in study.say("table")
    study.edit("config.yaml", "two: {sweep", "two: {batches: 30, sweep")
    assert re.findall(r"'(\w+)' was edited after", study.say("table")) == ["two"]
    study.edit("model.py", "a * rng", "2 * a * rng")
    assert study.say("table").count("edited after") == 2

    first = {path.name: path.read_bytes() for path in paper.iterdir()}
    for folder in (paper, study.path / "results/s/batches"):
        shutil.rmtree(folder)
    for name in ("model.py", "lab.csv", "config.yaml"):
        (study.path / name).unlink()
    study.call("plot", "results/s")
    assert {path.name: path.read_bytes() for path in paper.iterdir()} == first
    assert mcpipe.plot("results/s", "first").axes[0].get_ylabel() == r"$D_\gamma$"


@pytest.mark.slow
@needs_latex
def test_tables_and_numbers_compile_with_greek_letters_and_signs(study):
    study.call("run", "-c", 2)
    study.write("all.tex", study.say("table", "--format", "latex"))
    study.write(
        "text.tex",
        rf"""
        \documentclass{{article}}
        \input{{{PAPER}/numbers}}
        \begin{{document}}
        A \doseAtTwo{{}} B $x = \doseAtTwoValue$ C \rareAtTwo{{}} D \input{{{PAPER}/first.caption}}

        \tiny\input{{{PAPER}/doses}}

        \input{{all}}
        \end{{document}}
        """,
    )
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "text"], capture_output=True)
    assert done.returncode == 0, done.stdout.decode()
    text = re.sub(r"\s", "", text_of("text.pdf"))
    two = mcpipe.load("results/s", "two").sel(a=2)
    value, error, again = re.search(r"A\(([\d.]+)±([\d.]+)\).GyBx=([\d.]+)C", text).groups()
    step = 10 ** -len(error.partition(".")[2])
    assert value == again and float(value) == pytest.approx(two.dose.item(), abs=step / 2)
    assert float(error) == pytest.approx(two.dose_std_error.item(), abs=step / 2)
    assert "†DErrorbarsshow95%" in text and "α≥5%&co" in text


@pytest.mark.slow
@needs_latex
def test_the_example_builds_its_article(project):
    shutil.copytree(project.root / "examples/article", project.path, dirs_exist_ok=True)
    project.call("-c2", module="snakemake")
    text = re.sub(r"\s", "", text_of("article.pdf"))
    numbers = (project.path / "results/wall/paper/numbers.tex").read_text()
    for name in ("halfValue", "forOnePercent"):
        assert re.search(rf"\\{name}Value\D*([\d.]+)", numbers)[1] in text
    assert "transmittedfraction" in text and "??" not in text
