"""Tables of measured points, which a plot lays over the results."""

import numpy as np
import pytest

from mcpipe import StudyError
from mcpipe.tables.measured import read_measured


def read(project, text, **options):
    return read_measured(project.write("lab.csv", text), "lab.csv", units=("cm", "Gy"), **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0.5 2 0.1\n1.5 4 0.2\n", {}),
        ("depth (mm),dose (mGy),error (%)\n5,2000,5\n15,4000,5\n", {}),
        ("depth;rel. unc.;dose\n0,5;0,05;2\n1;;\n1,5;0,05;4\n", {}),
        ("run,s (mGy),dose,z\n1,100,2,0.5\n2,200,4,1.5\n", {"chosen": ["z", "dose", "s"]}),
    ],
)
def test_the_same_points_in_several_forms(project, text, options):
    found = read(project, text, **options)
    expected = np.array([[0.5, 1.5], [2, 4], [0.1, 0.2]])
    assert np.array([found.x, found.y, found.error]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("depth,dose,error\n5 mm,2,0.1\n15 mm,4,0.2\n", "looks like an uncertainty"),
        ("depth,dose,error\n5,2,-0.1\n", "negative"),
        ("depth (MeV),dose\n5,2\n", "cannot be converted"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(project, text, message):
    with pytest.raises(StudyError, match=message):
        read(project, text)
