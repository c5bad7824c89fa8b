"""The rows of `cases` reach the model as they are typed."""

from typing import Literal

import pandas as pd
import pytest

from mcpipe import StudyError
from mcpipe.analysis.simulation import build_model
from mcpipe.study.study import Study


def plain(rng, n, sample=None, size=None): ...
def texts(rng, n, sample: str | None = None, size: Literal["10", "40"] = "10"): ...
def numbers(rng, n, sample: float = 0, size=0): ...


@pytest.fixture
def resolve(project):
    def experiment(text, model=plain, **params):
        project.write("d.csv", text)
        given = {"model": model, "cases": "d.csv", "params": params}
        return Study({"study": "s", "seed": 1, "experiments": {"e": given}}).experiments[0]

    return experiment


def rows(experiment):
    return [[case.params.get(key) for key in ("sample", "size")] for case in experiment.cases]


DESIGN = pd.DataFrame({"sample": ["A", "B"], "size": [10, 40]})


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (DESIGN.to_csv(), "skipped as an index"),
        (DESIGN.set_axis([7, 2]).to_csv(index_label="Unnamed: 0"), "skipped as an index"),
        ('"","sample","size"\n"1","A",10\n"2","B",40\n', "skipped as an index"),
        ('"sample","size"\n"A","10"\n"B","40"\n', ""),
        ("sep=;\nMy design;\n;\nsample;size\nA;10\nB;40\n", "d.csv:2: 'My design' is skipped"),
        ("Author,me\n\nsample,size\nA,10\nB,40\n", "d.csv:1: 'Author,me' is skipped"),
        ("sample,size\nA,10\nB,40\nTotal,50\n", "d.csv:4: 'Total,50' is skipped"),
        ("sample,size\nA,10\n# C,20\nB,40\n", "d.csv:3: '# C,20' is skipped"),
        ("sample,size\n(name),(cm)\nA,10\nB,40\n", "'size (cm)' reach the model as they are"),
        ("sample,size\n,mm\nA,10\nB,40\n", "'size (mm)' reach the model as they are"),
        ("sample,size\n-,-\nA,10\nB,40\n", ""),
        ("sample,size [kg]\nA,10\nB,40\n", "'size [kg]' reach the model as they are"),
    ],
)
def test_ordinary_variants_read_alike(resolve, text, note):
    found = resolve(text)
    assert rows(found) == [["A", 10], ["B", 40]]
    assert note in " ".join(found.notes) and bool(note) == bool(found.notes)


@pytest.mark.parametrize(
    ("cells", "model", "values"),
    [
        (["007", "12"], plain, ["007", "12"]),
        (["2023_2", "1.10"], plain, ["2023_2", "1.10"]),
        (["1.1", "1.10"], plain, ["1.1", "1.10"]),
        (["#1", "B"], plain, ["#1", "B"]),
        (["#1", "007"], plain, ["#1", "007"]),
        (["#1", "#2"], plain, ["#1", "#2"]),
        (["A", "total"], plain, ["A", "total"]),
        (["EU", "NA"], plain, ["EU", "NA"]),
        (['"1.10"', '"2"'], plain, ["1.10", "2"]),
        (["1.10", "2"], plain, [1.1, 2]),
        (["0.5", "0.50"], plain, [0.5, 0.5]),
        (["1.5", "NA"], plain, [1.5, None]),
        (["TRUE", "FALSE"], plain, [True, False]),
        (["1.10", "2"], texts, ["1.10", "2"]),
        (["007", '"1.10"'], numbers, [7, 1.1]),
        (["0.5", "1 / 4"], numbers, [0.5, 0.25]),
    ],
)
def test_which_columns_are_text(resolve, cells, model, values):
    found = resolve("sample,size\n{},10\n{},40\n".format(*cells), model)
    assert [row[0] for row in rows(found)] == values


@pytest.mark.parametrize(
    ("text", "values", "note"),
    [
        ("A,min\nB,3\n", [["A", "min"], ["B", "3"]], "'min' is not written as a number"),
        ("mean,10\nsum,10\n", [["mean", 10], ["sum", 10]], "'sum,10' is read as data"),
        ("1,10\n2,20\n,30\n", [[1, 10], [2, 20], [None, 30]], "If it holds totals"),
        ("1.9,10\n1.10,20\n", [[1.9, 10], [1.1, 20]], "'1.10' is read as the number 1.1"),
    ],
)
def test_an_ambiguous_row_is_kept_and_named(resolve, text, values, note):
    found = resolve("sample,size\n" + text)
    assert rows(found) == values
    assert note in found.notes[0]


def test_a_row_among_numbers_can_be_switched_off(resolve):
    found = resolve("sample,size\n1,10\n#2,20\n3,40\n")
    assert rows(found) == [[1, 10], [3, 40]]
    assert "d.csv:3: '#2,20' is skipped as a comment" in found.notes[0]
    assert rows(resolve("sample,size\na,big\n#b,small\n")) == [["a", "big"]]


def test_an_index_in_a_name_is_no_unit(resolve):
    (case,) = resolve("beta[0],beta[1]\n1,2\n", lambda rng, n, **given: None).cases
    assert case.params == {"beta[0]": 1, "beta[1]": 2}


def test_labels_reach_the_deck(resolve, project):
    project.write("deck", "{seed} {sample} {version:<5s}| {size:5.1f}")
    text = "sample,version,size\n007,1.10,05\n2023_2,2.0,6\n"
    found = resolve(text, "command", run=["true"], templates="deck")
    decks = [build_model(case, project.path).params.decks(seed=1)[0][1] for case in found.cases]
    assert decks == [b"1 007 1.10 |   5.0", b"1 2023_2 2.0  |   6.0"]


WALL = {
    "physics": "photon",
    "materials": {"1.10": {"element": "Pb"}},
    "geometry": [{"name": "wall", "shape": "slab", "z": [0, 1], "material": "void"}],
    "source": {"energy": 1},
    "tallies": {"t": {"score": "escape"}},
}


def test_a_built_in_model_gets_its_own_units_and_its_names(resolve):
    text = "geometry.wall.z.1 (mm),source.energy [keV],geometry.wall.material\n3,662,1.10\n"
    (case,) = resolve(text, "transport", **WALL).cases
    (wall,) = case.params["geometry"]
    assert (wall["z"], wall["material"]) == ([0, 0.3], "1.10")
    assert case.params["source"]["energy"]["value"] == 0.662
    with pytest.raises(StudyError, match="d.csv:1: .* is needed in cm, and 'kg' cannot"):
        resolve("geometry.wall.z.1,source.energy\nkg,MeV\n3,1\n", "transport", **WALL)
