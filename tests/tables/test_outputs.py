"""Programs' outputs go through the same reader, and are merged only at the same coordinates."""

import json

import numpy as np
import pandas as pd
import pytest

from mcpipe import SimulationError, StudyError
from mcpipe.models.readers import text as outputs
from mcpipe.tables import read_sheet, read_table
from mcpipe.tables.curves import read_curve
from mcpipe.tables.records import Expected, read_records
from tests.helpers import simulate


def merged(**params):
    params = {"pattern": "runs/*", "histories": 10} | params
    return simulate("files", params)


RESULT = pd.Series({"dose": 1.5, "flux": 1250.25})


@pytest.mark.parametrize(
    "text",
    [
        RESULT.to_csv(),
        RESULT.to_frame().T.to_csv(),
        RESULT.rename_axis("name").reset_index(name="value").to_csv(),
        '"","x"\n"dose",1.5\n"flux",1250.25\n',
        '"","dose","flux"\n"1",1.5,1250.25\n',
        "sep=;\nRun 7;\ndose;1,5\nflux;1.250,25\n",
        'Results of run 7\n\ndose,flux\n1.5,"1,250.25"\n',
        "dose,15d-1\nflux,125025d-2\n",
        "dose,flux\n(Gy),(1/cm2)\n1.5,1250.25\n",
        "dose,flux (1/cm2)\n1.5,1250.25\n",
        "Details,Values\nname,value\ndose,1.5\nflux,1250.25\n",
        "# dose flux\n1.5 1250.25\n",
    ],
)
def test_ordinary_variants_read_alike(project, text):
    project.write("runs/a", text)
    found = merged()
    assert (found.dose, found.flux) == (1.5, 1250.25)
    assert found.flux.units == ("1/cm2" if "cm2" in text else "1")


def test_a_row_of_totals_is_no_bin(project):
    project.write("runs/a", "energy,flux\n1,4\n2,5\nTotal,9\n")
    found = merged()
    assert found.flux.values.tolist() == [4, 5]
    assert "line 4: 'Total,…' is skipped" in found.case_notes.item()


@pytest.mark.parametrize(
    ("delimiter", "beside", "value"),
    [(";", "3", 1.234), ("\t", "3", None), ("\t", "0.5", 1234), ("\t", "0,5", 1.234)],
)
def test_every_use_reads_1_234_alike(project, delimiter, beside, value):
    text = f"a,b\n1,@\n2,{'$'}\n".replace(",", delimiter).replace("@", "1,234").replace("$", beside)
    path = project.write("t.csv", text)
    for read in (
        lambda: read_curve(read_table(read_sheet(path, "t.csv")), 2, None).numbers[1][0],
        lambda: read_records(read_sheet(path, "t.csv", labels=True), lambda _: Expected())[0]["b"],
        lambda: outputs.read_table(text, [], None, True).quantities[1].values[0],
    ):
        if value:
            assert read() == value
        else:
            with pytest.raises(StudyError, match="2: '1,234' can be read two ways"):
                read()


@pytest.mark.parametrize("odd", ['{"dose": "failed", "n": 2}', "dose,failed\nn,2\n"])
def test_a_tally_that_is_text_in_one_file_is_named(project, odd):
    project.write("runs/b", '{"dose": 1.5, "n": 1}')
    project.write("runs/c", odd)
    with pytest.raises(SimulationError, match="'dose' is text in it, but a number in runs/b"):
        merged()
    project.write("runs/a", odd)
    with pytest.raises(SimulationError, match="'dose' is a number in it, but text in runs/a"):
        merged()


def test_a_time_is_converted_to_seconds(project):
    project.write("runs/a", "dose,time (ms)\n1.5,250\n")
    assert merged(seconds="time").batch_cpu_seconds[0] == 0.25


def write_runs(project, heading, coordinates, form=pd.DataFrame.to_csv):
    rng = np.random.default_rng(1)
    for i, along in enumerate(coordinates):
        table = pd.DataFrame({heading: along, "flux": rng.random(len(along))})
        project.write(f"runs/{i:02d}", form(table))


@pytest.mark.parametrize(
    ("heading", "coordinates", "params"),
    [
        ("energy", [[1, 2, 3], [1.1, 2.2, 3.3]], {}),
        ("depth (cm)", [[0.5, 2], [0.5, 3]], {"tallies": "flux"}),
        ("E_low", [np.geomspace(1, 9 + i / 7, 5) for i in range(4)], {}),
        ("Tiefe", [np.sqrt([1, 2, 7 + (i == 1)]) for i in range(6)], {"tallies": "flux"}),
        ("cell", [[10, 30, 25], [10, 45, 25], [10, 30, 25]], {}),
        ("q", [[1.173, 1.332], [0.662, 1.461]], {"coordinate_columns": "q"}),
    ],
)
def test_runs_with_other_bins_are_refused_by_name(project, heading, coordinates, params):
    write_runs(project, heading, coordinates)
    with pytest.raises(SimulationError, match="different bins: .* in row . in runs/01"):
        merged(**params)
    write_runs(project, heading, coordinates[:1] * len(coordinates))
    assert merged(**params).sizes["batch"] == len(coordinates)


def test_json_has_coordinates_too(project):
    write_runs(project, "x", [[1, 2, 3], [2, 4, 6]], lambda t: json.dumps(t.to_dict("list")))
    with pytest.raises(SimulationError, match="different bins"):
        merged()


@pytest.mark.parametrize("heading", ["energy", "dose"])
def test_a_first_column_of_results_is_merged(project, heading):
    falling = np.array([9, 4, 3]) + np.random.default_rng(2).random((12, 3))
    write_runs(project, heading, falling)
    assert merged()[heading].values == pytest.approx(falling.mean(axis=0))


def test_results_that_repeat_by_chance_are_merged(project):
    rng = np.random.default_rng(3)
    write_runs(project, "counts", rng.multinomial(100, [0.99, 0.01], 20))
    assert merged().sizes["batch"] == 20
    write_runs(project, "energy", np.round([9, 5, 1.5] * rng.normal(1, 0.02, (20, 3)), 2))
    assert merged().sizes["batch"] == 20
    write_runs(project, "energy", [[1, 2 + i % 2] for i in range(20)])
    with pytest.raises(SimulationError, match=r"set `coordinate_columns: \[\]`"):
        merged()
    assert merged(coordinate_columns=[]).energy.values.tolist() == [1, 2.5]
    with pytest.raises(
        SimulationError, match="no 'enrgy', which `coordinate_columns` lists; did you"
    ):
        merged(coordinate_columns="enrgy")


def test_an_unwanted_array_may_vary_in_length(project):
    for i in range(3):
        project.write(f"runs/{i}", json.dumps({"time": list(range(3 + i)), "dose": [i, 1 / 3]}))
    assert merged(tallies="dose").dose[0] == 1


@pytest.mark.parametrize(
    ("text", "params", "message"),
    [
        ("id,organ,dose\n1,{},@\n2,x,3\n", {"tallies": "dose"}, "'organ' has mGy in row 1"),
        ("name,value\n(-),({})\ndose,@\n", {}, "the row of units is"),
        ("dose,@,{}\n", {"columns": ["value", "unit"]}, "the unit of 'dose' is mGy, but Gy"),
    ],
)
def test_runs_with_other_labels_or_units_are_refused(project, text, params, message):
    for i, word in enumerate(["Gy", "mGy"]):
        project.write(f"runs/{i}", text.format(word).replace("@", f"1.{i}5"))
    with pytest.raises(SimulationError, match=message):
        merged(**params)


@pytest.mark.parametrize("tallies", [[], ["n"]])
def test_a_program_that_chooses_its_bins_in_each_batch_is_refused(
    project, monkeypatch, tmp_path, tallies
):
    monkeypatch.setenv("MCPIPE_SCRATCH", str(tmp_path))
    script = 'printf "x,n\\n0,$0\\n$0,5\\n$((2 * $0)),1\\n"'
    params = {"run": ["sh", "-c", script, "{seed}"], "tallies": tallies}
    with pytest.raises(SimulationError, match="different bins: .* (in|between) batch 1"):
        simulate("command", params, batches=3)
