"""What a table's headings say about its numbers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mcpipe import StudyError
from mcpipe.fields import validate
from mcpipe.tables.units import factor
from mcpipe.transport.scoring.responses import Response
from mcpipe.transport.source import Source
from tests.helpers import simulate

pytestmark = pytest.mark.usefixtures("project")


def spectrum(text, kind="discrete", key="energy", **more):
    Path("t.csv").write_text(text, encoding="utf-8")
    return getattr(validate(Source, {key: {"kind": kind, "file": "t.csv"} | more}), key)


LINES = pd.DataFrame({"Energy (keV)": [5.9, 300], "Intensity (%)": [75, 25]})


@pytest.mark.parametrize(
    "text",
    [
        LINES.to_csv(),
        LINES.to_csv(index=False, sep=";", decimal=","),
        LINES.set_index("Energy (keV)").to_csv(),
        LINES.iloc[::-1, ::-1].to_csv(),
        pd.concat([LINES, LINES.sum().to_frame("Total").T]).to_csv(),
        LINES.to_string(index=False),
        '"","Energy..keV.","Intensity...."\n"1",5.9,75\n"2",300,25\n',  # R's write.csv
        '"E_keV" "p"\n"1" 5.9 75\n"2" 300 25\n',  # and its write.table
        "# energy [eV]  weight\n5.9e3 3\n3e5 1\n",  # NumPy's savetxt
        "sep=;\nIron and more\n\nEnergy;Intensity\nkeV;%\n5,9;75\n300;25\nSum;100\n",
        "sep=;\nIron, from a sheet\n\n;Energy;Intensity\n;keV;%\n0;5,9;75\n1;300;25\nTotal;;100\n",
        "Photon energy (KEV) Relative intensity\n5.9 3\n300 1\n",
        "yield,E / GeV\n3,5.9e-6\n1,3e-4\n",
        "energy in keV,n\n5.9,3\n300,1\n",
        "EnergyKeV,n\n5.9,3\n300,1\n",
        "E_cm (Co-60),n\n0.0059,3\n0.3,1\n",
        "E_g,n\n0.0059,3\n0.3,1\n",
        "E (lab),n\n0.0059,3\n0.3,1\n",
        "Energy (Mev),n\n0.0059,3\n0.3,1\n",
        "| E (keV) | n |\n|---|---|\n| 5.9 | 3 |\n| 300 | 1 |\n",
    ],
)
def test_lines_come_out_in_mev_as_the_decimals_that_one_would_type(text):
    values, lookup = spectrum(text).outcomes
    assert (values.tolist(), lookup.probabilities.tolist()) == ([0.0059, 0.3], [0.75, 0.25])


@pytest.mark.parametrize(
    "heading", ["wavelength (nm),n", "lambda_nm,n", "Energy (channels),n", "Energy,n\nfurlong,-"]
)
def test_a_unit_that_cannot_be_converted_is_an_error(heading):
    with pytest.raises(
        StudyError, match="t.csv:1: .* is needed in MeV, and .* cannot be converted"
    ):
        spectrum(f"{heading}\n1,2\n3,4\n")


def test_each_use_has_its_own_unit(project):
    assert spectrum("t (ns),n\n3,1\n", key="time").support == (3e-9, 3e-9)
    part = {"kind": "discrete", "file": project.write("p.csv", "E (keV),n\n20,1\n").name}
    mixed = validate(Source, {"energy": {"kind": "mixture", "components": [part]}})
    assert mixed.energy.support == (0.02, 0.02)
    for units, value in (("1", 20), ("eV", 20_000), ("furlongs", 20)):
        params = {"distribution": part, "units": units}
        found = simulate("sample", params, histories_per_batch=2)
        assert found.value == value


@pytest.mark.parametrize("heading", ["H (pSv cm²)", "H*(10) (pSv cm2)", "h_pSv_cm2", "h / pSv"])
def test_a_response_is_converted_to_the_units_that_the_study_gives(project, heading):
    project.write("r.csv", f"E (keV),{heading}\n100,1\n1000,5\n")
    table = validate(Response, {"file": "r.csv", "units": "uSv", "interpolation": "linear"})
    assert np.array(table.table(None)).tolist() == [[0.1, 1], [1e-6, 5e-6]]
    with pytest.raises(StudyError, match="is needed in Gy cm2"):
        validate(Response, {"file": "r.csv", "units": "Gy"})


@pytest.mark.parametrize(
    ("heading", "first_share"),
    [
        ("counts", 0.5),
        ("flux (1/cm2/s)", 0.5),
        ("counts per bin", 0.5),
        ("probability density", 0.1),
        ("counts/keV", 0.1),
        ("photons per MeV", 0.1),
        ("fluence (cm-2 MeV-1)", 0.1),
        ("flux [1/(cm^2 s MeV)]", 0.1),
        ("dN/dE", 0.1),
        ("dNdE", 0.1),
        ("flux_per_MeV", 0.1),
        ("flux..1.MeV.", 0.1),
        ("flux density (n/cm2/s)", 0.5),
        ("flux per unit lethargy", np.log(2) / np.log(11)),
    ],
)
def test_a_heading_that_says_density_is_a_density(heading, first_share):
    found = spectrum(f"low,high,{heading}\n1,2,3\n2,11,3\n", "histogram")
    assert found.cdf(np.array([2.0])) == pytest.approx(first_share)


def test_a_density_at_uneven_points_is_no_list_of_lines():
    with pytest.raises(StudyError, match="use `kind: table`"):
        spectrum("E,dN/dE\n1,1\n2,1\n10,1\n")
    assert spectrum("E,dN/dE\n1,1\n2,1\n3,1\n").support == (1, 3)


def test_the_numbers_of_groups_have_no_unit(project):
    project.write("r.csv", "Group (fastest first),reading\n1,3\n2,5\n")
    assert validate(Response, {"file": "r.csv"}).table(2).values.tolist() == [3, 5]


def test_an_index_is_no_edge():
    text = pd.DataFrame({"centre": [0.5, 1.5, 2.5], "counts": [1, 1, 2]}).to_csv()
    assert spectrum(text, "histogram", centres=True).table.edges.tolist() == [0, 1, 2, 3]


def test_every_row_that_is_skipped_is_named(project):
    project.write("t.csv", "Energies in keV\nE,n\n1,2\n#2,9\nE,n\n3,4\nTotal,6\n")
    source = {"energy": {"kind": "discrete", "file": "t.csv"}}
    params = {"parent": {"mass": 1, "momentum": source["energy"]}, "daughters": [0, 0]}
    found = simulate("events", params, histories_per_batch=2)
    for words in (
        "t.csv:1: 'Energies in keV' is skipped as a title",
        "t.csv:1: this line mentions keV",
        "t.csv:4: '#2,9' is skipped as a comment",
        "t.csv:5: 'E,n' is skipped as a repeat",
        "t.csv:7: 'Total,6' is skipped as a row of totals",
    ):
        assert words in found.case_notes.item()


@pytest.mark.parametrize(
    ("given", "wanted", "by"),
    [
        ("kg/m³", "g/cm3", 1e-3),
        ("GeV/c", "MeV", 1e3),
        ("meV", "MeV", 1e-9),
        ("µs", "s", 1e-6),
        ("hours", "s", 3600),
        ("inch", "cm", 2.54),
        ("m^-1", "1/cm", 0.01),
        ("mrad", "degree", pytest.approx(0.18 / np.pi)),
        ("cm", "MeV", None),
        ("10 keV", "MeV", None),
        ("MeV/u", "MeV", None),
    ],
)
def test_factors(given, wanted, by):
    assert factor(given, wanted) == by
