import numpy as np
import pytest

from mcpipe import StudyError
from mcpipe.distributions.registry import AnyDistribution
from mcpipe.fields import validate
from mcpipe.tables import read_sheet, read_table
from mcpipe.tables.curves import read_curve


@pytest.mark.parametrize(
    "saved",
    [
        b"0.5,1200\n1.25,30.5\n",
        "\ufeffénergie,n\r\n0.5,1200\r\n1.25,30.5".encode(),
        "énergie;n\r\n0,5;1.200\r\n1,25;30,5\r\n;\r\n".encode("cp1252"),
        "E\tn\n0,5\t1 200\n1,25\t30,5\n".encode("utf-16"),
        b"sep=;\nRun 7, 2026;\n\nE;n\n5E-1;1200\n\n125%;30.5\nTotal;1230.5\n",
        b',"E","n",\n,"0.5","1,200",\n,"1.25","30.5",\n',
        "E,n\n\uff10\uff0e\uff15,1200\n1.25,30.5\n".encode(),
        b"# E n\n  0.5   1200\n  1.25  30.5\n",
        b'"0,5","1200"\n"1,25","30,5"\n',
    ],
)
def test_files_as_spreadsheets_save_them(tmp_path, saved):
    (tmp_path / "t.csv").write_bytes(saved)
    curve = read_curve(read_table(read_sheet(tmp_path / "t.csv", "t.csv")), 2, None)
    np.testing.assert_array_equal(curve.numbers, [[0.5, 1.25], [1200, 30.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\t1,200\n2\t3\n", "t.csv:1: '1,200' can be read two ways"),
        ("1;1.200\n2;3\n", "t.csv:1: '1.200' can be read two ways"),
        ("x,y\n1,2\n2,n/a\n3,4\n", "t.csv:3: expected a number.*'n/a'"),
        ("x,y\n1,n/a\n2,3\n3,4\n", "t.csv:2: .*lacks a number"),
        ("x,y\nn/a,2\n2,3\n3,4\n", "t.csv:2: .*lacks a number"),
        ("x,y\n1,2\n#DIV/0!,3\n3,4\n", "t.csv:3: expected a number.*#DIV/0!"),
        ("x,y,z\nNaN,2,3\n2,3,4\n3,4,5\n", "choose `columns` from x, y, z"),
        ("x,y\n1,2\n2,\n3,4\n", "t.csv:3: expected a number"),
        ("x,y\n1,2\n2,3,5\n", "t.csv:3: has more values"),
        ("1;0.5\n2;0,5\n", "t.csv:2: expected a number"),
        ("x,y,z\n1,2,3\n", "choose `columns` from x, y, z"),
        ("nothing\n", "no row with two numbers"),
    ],
)
def test_doubtful_files_are_refused_by_line(project, text, message):
    project.write("t.csv", text)
    with pytest.raises(StudyError, match=message):
        validate(AnyDistribution, {"kind": "table", "file": "t.csv"})


@pytest.mark.parametrize(
    ("text", "more"),
    [
        ("low,high,n\n0,1,1\n2,3,3\n", {}),
        ("edge,n\n0,1\n1,0\n2,3\n3,\n", {}),
        (
            "n,error,centre\n1,1,0.5\n0,0,1.5\n3,2,2.5\n",
            {"centres": True, "columns": ["Centre", 1]},
        ),
    ],
)
def test_the_forms_of_a_histogram(project, text, more):
    project.write("t.csv", text)
    found = validate(AnyDistribution, {"kind": "histogram", "file": "t.csv"} | more)
    np.testing.assert_allclose(
        found.cdf(np.array([0, 0.5, 1.7, 2.5, 3])), [0, 1 / 8, 1 / 4, 5 / 8, 1]
    )
