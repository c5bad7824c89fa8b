import codecs
import json
import re

import jsonschema
import pytest

from mcpipe import StudyError
from mcpipe.study import reference
from mcpipe.study.document import Document
from mcpipe.study.study import Study

CLEAN = """\
study: étude à deux
seed: 7
defaults:
  batches: 10
experiments:
  côté nord:
    model: integral
    params:
      f: a * x**2
      over: {x: [0, 1]}
      constants: {a: 1000}
    sweep:
      method: [plain, antithetic]
    histories_per_batch: 1000000
"""


def identity(path):
    study = Study(path)
    return study.name, [
        (experiment.name, case.label, case.fingerprint, experiment.sizes(case))
        for experiment in study.experiments
        for case in experiment.cases
    ]


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        *(CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        *(
            CLEAN.replace(old, new).encode()
            for old, new in [
                ("\n", "\r\n"),
                ("\n", "\r"),
                ("\n", "  \n\n"),
                ("1000000", "1e6"),
                ("1000000", "1.0E+6"),
                ("1000000", "1_000_000"),
                ("1000000", "'1_000_000'"),
                ("a: 1000", 'a: "1000"'),
                ("a: 1000", "a: 1e3"),
                ("batches: 10", "Batches: 010"),
                ("model: integral", "Model: Integral"),
                ("histories_per_batch", "Histories per batch"),
                ("method: [plain, antithetic]", "Method: [Plain, ANTITHETIC]"),
                ("x**2", "x ^ 2"),
                ("[0, 1]", "[0,1]"),
                ("  batches", "\xa0\xa0batches"),
                ("côté", "co\u0302te\u0301"),
                ("study:", "---\nstudy:"),
                ("    model: integral", "    <<: {model: integral}\n    reference:"),
            ]
        ),
    ],
    ids=lambda saved: f"{len(saved)} bytes",
)
def test_a_study_as_people_save_it_is_the_clean_one(project, saved):
    (project.path / "saved.yaml").write_bytes(saved)
    assert identity("saved.yaml") == identity(project.write("clean.yaml", CLEAN))


BOMB = "".join(f"l{i + 1}: &l{i + 1} [{', '.join([f'*l{i}'] * 9)}]\n" for i in range(12))
MANY = str(list(range(101)))


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("seed", "sead", 2, "sead: .*did you mean 'seed'"),
        ("seed: 7", "seed: -7", 2, "seed: must be 0 or more"),
        ("seed: 7", f"seed: {2**128}", 2, "128 bits"),
        ("seed: 7\n", "", 1, "seed: is missing"),
        ("  batches", "  batchs", 4, "defaults.batchs: .*did you mean 'batches'"),
        ("batches: 10", "batches: -10", 4, "batches: .*did you mean 10"),
        ("batches: 10", "batches: 2.5", 4, "whole number"),
        ("batches: 10", "batches: true", 4, "expected a number"),
        ("batches: 10", "batches: 1e9", 4, "1000000"),
        ("  batches", "\tbatches", 4, "tab; did you mean spaces"),
        ("model: integral", "model: integrl", 7, "model: .*did you mean 'integral'"),
        ("model: integral", "model: integral\n    model: x", 8, r"model: .*\(first on line 7\)"),
        ("model: integral", "model: integral\n    Model: x", 8, "given twice"),
        ("model: integral", "model: nowhere.py:f", 7, "no file 'nowhere.py'"),
        ("model: integral", "model: !!python/name:os.system ''", 7, "tags"),
        ("over:", "ovr:", 10, "params.ovr: .*did you mean 'over'"),
        ("a * x**2", "__import__('os').getcwd()", 9, "params.f: .*only arithmetic"),
        ("a * x**2", "a * y", 9, "unknown name 'y'"),
        ("a * x**2", "1,5 * x", 9, "did you mean '1.5 \\* x'"),
        ("a: 1000", "a: 1,5", 11, "constants.a: '1,5' .*did you mean 1.5"),
        ("[0, 1]", "[0, 1,5]", 10, "over.x: '1,5' .*did you mean 1.5"),
        ("[0, 1]", "[1, 0]", 10, r"did you mean \[0, 1\]"),
        ("[0, 1]}", "[0, 1]", 11, "begun on line 10"),
        ("1000000", "1,5", 14, "histories_per_batch: .*did you mean '1.5'"),
        ("1000000", "1,000,000", 14, "no separators|thousands"),
        ("1000000", "[10, -5]", 14, r"histories_per_batch\[1\]: must be 1 or more"),
        ("1000000", "[10, 5]\n    batches: 3", 15, "lists 2"),
        ("1000000", "1e30", 14, "limit"),
        ("antithetic", "antithetc", 13, r"sweep.method\[1\]: .*did you mean 'antithetic'"),
        ("antithetic", "Plain", 12, "twice"),
        ("method:", "metod:", 13, "sweep.metod: .*did you mean 'method'"),
        ("method: [plain, antithetic]", "method: plain", 13, r"did you mean \[plain\]"),
        ("method: [plain, antithetic]", "batches: [1, 2]", 13, "and parameters can be swept"),
        ("method: [plain, antithetic]", "over.x: [[0, 1], [0, 2]]", 13, "need labels"),
        (
            "method: [plain, antithetic]",
            f"{{constants.a: {MANY}, constants.b: {MANY}}}",
            12,
            "cases",
        ),
        ("côté nord", "../../escape", 6, "cannot be a name"),
        ("côté nord", "..", 6, "cannot be a name"),
        ("étude à deux", "/tmp/escape", 1, "did you mean 'tmp_escape'"),
        ("étude à deux", "a{b}", 1, "braces"),
        ("1000000\n", "1\n  Côté Nord: {}\n", 15, "share its files"),
        ("1000000\n", "1\nfigures: {formats: [pgn]}\n", 15, "did you mean 'png'"),
        ("1000000\n", "1\nl0: &l0 x\n" + BOMB, 21, "aliases expanded"),
        ("1000000\n", "1\nx: &x [*x]\n", 15, "no finished anchor"),
        ("1000000\n", "[" * 50_000, 14, "nested deeper"),
        ("1000000\n", "1\n---\nseed: 2\n", 16, "second document"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_mistake_names_file_line_key_and_fix(project, old, new, line, message):
    assert old in CLEAN
    project.write("s.yaml", CLEAN.replace(old, new))
    with pytest.raises(StudyError, match=f"^s.yaml:{line}: .*({message})"):
        identity("s.yaml")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"- 1", "expected keys"),
        (b"#" * 2_000_000, "limit"),
        (b"\x81\xff", "UTF-8"),
        ("é\n".encode() + b"\xe9", "s.yaml:2: this line is not UTF-8"),
    ],
    ids=["empty", "list", "huge", "binary", "mixed"],
)
def test_files_that_are_no_study(project, content, message):
    (project.path / "s.yaml").write_bytes(content)
    with pytest.raises(StudyError, match=message):
        Study("s.yaml")


def test_default_params_merge_with_an_experiments_own():
    defaults = {"model": "integral", "params": {"f": "x", "over": {"x": [0, 1]}}, "batches": 7}
    own = {"params": {"f": "2 * x"}, "histories_per_batch": [1, 2]}
    study = Study(
        {"study": "s", "seed": 1, "defaults": defaults, "experiments": {"a": None, "b": own}}
    )
    a, b = study.experiments
    assert (a.batches(a.cases[0]), b.sizes(b.cases[0])) == (7, [1, 2])
    assert b.cases[0].params == {"f": "2 * x", "over": {"x": {"bounds": [0, 1]}}}


def test_schema_and_reference_page_match_the_code(project):
    schema = json.loads((project.root / "workflow/schemas/study.schema.json").read_text())
    assert schema == reference.json_schema(), "run `make generated`"
    assert (project.root / "docs/reference/keys.md").read_text() == reference.reference_page()


def test_the_reference_page_has_unique_headings_and_its_links_reach_them():
    page = reference.reference_page()
    titles = re.findall(r"^#+ (.*)", page, re.MULTILINE)
    anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
    assert len(set(anchors)) == len(anchors)
    assert set(re.findall(r"\]\(#(.*?)\)", page)) <= set(anchors)
    assert "`plots.NAME.panels[].data` of the study" in titles


def test_the_example_on_the_reference_page_is_a_valid_study(project):
    (example,) = re.findall(r"```yaml\n(.*?)```", reference.reference_page(), re.DOTALL)
    assert Study(project.write("s.yaml", example)).experiments


@pytest.mark.slow
def test_the_schema_accepts_the_examples_and_refuses_a_misspelling(project):
    schema = reference.json_schema()
    for path in [project.root / "config.yaml", *project.root.glob("examples/*.yaml")]:
        jsonschema.validate(Document(path).data, schema)
    with pytest.raises(jsonschema.ValidationError, match="ovr"):
        jsonschema.validate(Document(project.write("s", CLEAN.replace("over", "ovr"))).data, schema)


@pytest.mark.parametrize("text", ["[0.75,1,1.25]", "[1,2,2.5,3]", "[-1,0,-2,4]"])
def test_a_list_needs_no_spaces(project, text):
    assert Document(project.write("s.yaml", f"a: {text}")).data["a"] == json.loads(text)
