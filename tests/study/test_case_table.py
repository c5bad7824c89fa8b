"""`cases`, ranges, and the files that they come in."""

from functools import partial

import numpy as np
import pytest

import mcpipe
from mcpipe import StudyError
from mcpipe.study.study import Study
from tests import helpers


def echo(rng, n, size=1, shift=0.0, name=""):
    return {"y": np.full(n, size + shift + len(name))}


simulate = partial(helpers.simulate, echo, histories_per_batch=4, batches=2)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("size,shift,name\n10,0.5,é\n20,,ab\n", "utf-8"),
        ('size,shift,name\r\n10,0.5,"é"\r\n20,,ab\r\n,,\r\n', "utf-8-sig"),
        ("sep=;\nsize;shift;name\n10;0,5;é\n20;;ab\n", "cp1252"),
        ("size\tshift\tname\n10\t5E-01\té\n20\t\tab\n", "utf-16"),
    ],
)
def test_a_table_of_cases_reads_as_spreadsheets_save_it(project, text, encoding):
    (project.path / "d.csv").write_bytes(text.encode(encoding))
    found = simulate(cases="d.csv", derived={"rest": "y - size"})
    assert found.y.dims == ("case",)
    assert found.rest.values.tolist() == [1.5, 2]
    assert found["size"].values.tolist() == [10, 20]


def test_cases_are_crossed_with_the_sweep():
    found = simulate(cases=[{"size": 1}, {"size": 5}], sweep={"shift": [0, 0.5]})
    assert found.y.transpose("case", "shift").values.tolist() == [[1, 1.5], [5, 5.5]]


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ({"from": 1, "to": 2, "count": 3}, [1, 1.5, 2]),
        ({"from": 0, "to": 0.3, "step": 0.1}, [0, 0.1, 0.2, 0.3]),
        ({"from": 1, "to": 100, "count": 3, "scale": "log"}, [1, 10, 100]),
    ],
)
def test_a_range_has_round_values(given, values):
    assert simulate(sweep={"shift": given})["shift"].values.tolist() == values


def test_numpys_words_for_a_range_get_a_hint():
    with pytest.raises(StudyError, match="did you mean"):
        simulate(sweep={"shift": {"start": 1, "stop": 2, "num": 11}})


def test_the_batchs_size_may_be_swept():
    found = simulate(sweep={"histories_per_batch": [10, 100]})
    assert found.batch_histories.sum("batch").values.tolist() == [20, 200]


@pytest.mark.parametrize(
    "text",
    ["weight,energy\n1,10\n3,20\n", "energy,weight\n10,1\n20,3\n", "能量,权重\n10,1\n20,3\n"],
)
def test_headings_decide_a_tables_columns(project, text):
    (project.path / "t.csv").write_bytes(text.encode("gbk"))
    distribution = {"kind": "discrete", "file": "t.csv"}
    found = mcpipe.estimate({"model": "sample", "params": {"distribution": distribution}}, seed=1)
    assert mcpipe.table(found)["mean"][0] == pytest.approx(17.5, abs=0.1)


@pytest.mark.parametrize(
    ("words", "encoding"),
    [("随机数种子", "gbk"), ("乱数の種", "shift_jis"), ("난수 시드", "euc_kr")],
)
def test_east_asian_code_pages_read_in_comments_and_are_named_elsewhere(project, words, encoding):
    path = project.path / "s.yaml"
    text = "seed: 1  # {}\nexperiments:\n  {}: {{model: sample, params: {{distribution: 1}}}}\n"
    path.write_bytes(text.format(words, "e").encode(encoding))
    assert list(Study(path).names) == ["e"]
    path.write_bytes(text.format(words, words).encode(encoding))
    with pytest.raises(StudyError, match="encoding"):
        Study(path)
