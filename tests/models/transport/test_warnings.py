"""Likely mistakes in a study are reported by `check`, and again with the results."""

import json

import pytest

from mcpipe import StudyError, estimate

pytestmark = pytest.mark.slow  # they compile kernels of their own

WATER = {"nist": "Water, Liquid"}
GEOMETRY = [
    {"name": name, "shape": "sphere", "radius": radius, "center": [0, 0, z], "material": material}
    for name, radius, z, material in [
        ("world", 10, 0, "m"),
        ("covered", 1, 5, "m"),
        ("can", 1.2, 5, "m"),
        ("outside", 1, 15, "m"),
        ("empty", 1, -5, "void"),
    ]
]
SOUND = {"score": "energy_deposit", "body": "can"}


def experiment(material=WATER, tally=SOUND, **more):
    params = {"physics": "photon", "materials": {"m": material}, "geometry": GEOMETRY}
    params |= {"source": {"energy": 1}, "tallies": {"t": tally}} | more
    return {"model": "transport", "params": params, "histories_per_batch": 10}


def warnings_of(**changes):
    warnings = estimate(experiment(**changes), seed=1).case_warnings.item().splitlines()
    return " ".join(w for w in warnings if w.startswith(("The material", "The tally")))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"material": {"mixture": {"H": 0.11, "O": 0.089}, "density": 1}}, "sum to 0.199"),
        ({"material": {"formula": "SiO2", "density": 2300}}, "like kg/m3; did you mean 2.3?"),
        ({"material": {"nist": "Air, Dry (near sea level)", "density": 1.2}}, "like kg/m3"),
        ({"material": {"formula": "PBWO4", "density": 8}}, "did you mean 'PbWO4'"),
        ({"material": {"element": "Br"}}, "the density of bromine gas"),
        ({"tally": {"score": "pulse_height", "body": "covered"}}, "cover all of 'covered'"),
        ({"tally": SOUND | {"body": "outside"}}, "'outside' lies outside the world"),
        ({"tally": {"score": "dose", "body": "empty"}}, "'empty' is void"),
        ({"tally": SOUND | {"mesh": {"z": [0, 1]}}}, "its mesh misses 'can' in z"),
        ({"tally": SOUND | {"mesh": {"radius": [3, 4]}}}, "its mesh misses 'can' in radius"),
        ({"tally": SOUND | {"material": "void"}}, "there is no 'void' in 'can'"),
        ({"tally": SOUND | {"energy_bins": [10, 1000]}}, "the source reaches only 1 MeV"),
        ({"tally": {"score": "crossings", "from": "can", "into": "empty"}}, "do not touch"),
        ({"tally": {"score": "escape"}, "boundary": "reflecting"}, "every face of the world"),
    ],
)
def test_a_likely_mistake_gets_a_warning(changes, expected):
    assert expected in warnings_of(**changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"material": {"mixture": {"H": 1, "O": 8}, "density": 1}},
        {"material": {"mixture": {"H": 11.2, "CO2": 88.7}, "density": 1}},
        {"material": {"element": "H2O", "density": 1}},
        {"tally": {"score": "fluence", "body": "empty", "response": "air_kerma"}},
        {"tally": {"score": "pulse_height", "body": "can", "threshold": 1.1, "noise": 0.1}},
    ],
)
def test_a_sound_study_gets_none(changes):
    assert warnings_of(**changes) == ""


@pytest.mark.parametrize("symbol", ["PB", "CU", "fe"])
def test_an_element_in_the_wrong_capitals_is_an_error(symbol):
    with pytest.raises(StudyError, match=f"m.element: .*did you mean '{symbol.title()}'"):
        warnings_of(material={"element": symbol, "density": 9})


def test_check_warns_and_draws_and_the_report_lists_the_materials(project):
    wall = experiment({"element": "Br"}, SOUND | {"body": "outside"})
    wall["params"]["materials"]["<b>$x$"] = WATER
    project.write("config.yaml", json.dumps({"study": "s", "seed": 1, "experiments": {"e": wall}}))
    said = " ".join(project.call("check", "--draw").stdout.split())
    assert "warning: e: The tally 't' can never score: 'outside' lies outside" in said
    assert (project.path / "results/s/check/e/geometry.png").read_bytes().startswith(b"\x89PNG")
    project.call("run")
    report = (project.path / "results/s/report.html").read_text()
    for text in ("(tabulated, as a gas)", "Br 100", "O 88.81, H 11.19", "&lt;b&gt;$x$"):
        assert text in report
