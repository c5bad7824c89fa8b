"""Materials, and the library that they come from: its gaps, its faults, and how it is tracked."""

import shutil
import time
import zipfile

import numpy as np
import pytest

import mcpipe
from mcpipe import StudyError
from mcpipe.fields import validate
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.models.transport.fixed_source import Transport
from mcpipe.provenance import digests
from mcpipe.study.study import Study
from tests.transport.neutrons import made_up_library as made

MASSES = {"H1": 0.999167, "H2": 1.9968, "C0": 11.898, "O16": 15.85751, "O17": 16.8531}
BALL = {"name": "ball", "shape": "sphere", "radius": 5, "material": "m"}
STUDY = """
seed: 1
experiments:
  e:
    model: transport
    params:
      physics: neutron
      library: data/cross_sections.xml
      materials: {m: {nuclides: {H1: 0.05, O16: 0.03}}}
      geometry: [{name: ball, shape: sphere, radius: 5, material: m}]
      source: {energy: 1}
      tallies: {out: {score: escape}}
    histories_per_batch: 1000
"""


def fill(folder):
    library = made.Library(folder)
    for name, mass in MASSES.items():
        library.nuclide(name, mass, {2: made.elastic(2), 102: 0.1}, kTs=(made.ROOM, 0.0517))
    library.nuclide("B10", 10, {107: 1}).nuclide(
        "B11", 11, {107: 1, 207: made.Reaction(1, redundant=True)}
    )
    return library.thermal(
        "c_H_in_H2O", ["H1"], 4, inelastic=made.discrete_inelastic(9, 4, [1], [0])
    )


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return fill(tmp_path_factory.mktemp("library"))


@pytest.fixture
def read(library, monkeypatch):
    monkeypatch.setenv("OPENMC_CROSS_SECTIONS", str(library.index))

    def params(material=None, tally=None, **more):
        given = {"physics": "neutron", "materials": {"m": material or {"nuclides": {"O16": 0.01}}}}
        given |= {"geometry": [BALL], "source": {"energy": 1}}
        return validate(
            Transport.Params, given | {"tallies": {"t": tally or {"score": "escape"}}} | more
        )

    return params


def findings(params):
    return {finding.code: finding for finding in Transport(params, Sfc64()).check()}


def test_water_expands_to_its_isotopes_with_o16_for_o18(read):
    params = read({"formula": "H2O", "density": 1})
    molecules, used = 0.602214 / 18.015, params.matter["m"].as_used()
    expected = {"H1": 2 * 0.99984426, "O16": 0.999621, "O17": 0.000379, "H2": 2 * 0.00015574}
    assert used["nuclides"] == pytest.approx({k: molecules * v for k, v in expected.items()}, 2e-4)
    assert findings(params)["nuclides_substituted"].details["pairs"] == "O16 for O18"


def test_nuclides_are_atoms_or_fractions_and_may_be_elements(read):
    heavy = read({"nuclides": {"D": 2, "o-16": 1}, "density": 1.1}).matter["m"]
    molecules = 1.1 * 0.602214 / (2 * 2.014102 + 15.994915)
    assert heavy.counts == pytest.approx({1: 2 * molecules, 8: molecules}, rel=1e-4)
    graphite = read({"nuclides": {"C": 0.08, "C12": 0.02}}).matter["m"].as_used()
    assert graphite["nuclides"] == pytest.approx({"C0": 0.1})
    assert graphite["density"] == pytest.approx(1.994, rel=1e-3)


def test_a_mixture_takes_isotopes_by_weight(read):
    found = read({"mixture": {"O17": 40, "O16": 10, "H2": 50}, "density": 1}).matter["m"].as_used()
    grams = {"O17": 0.4 / 16.99913, "O16": 0.1 / 15.99491, "H1": 0.5 / 1.00794}
    for name, moles in grams.items():
        assert found["nuclides"][name] == pytest.approx(0.602214 * moles, rel=4e-4)
    assert list(read({"element": "O17", "density": 1}).matter["m"].as_used()["nuclides"]) == ["O17"]
    assert read({"nuclides": {8017: 0.01, "6000.80c": 0.02}}).settings()["materials"]["m"] == {
        "nuclides": {"C0": 0.02, "O17": 0.01}
    }


def test_a_sweep_may_reach_none_of_a_bound_nuclide(read):
    found = read({"nuclides": {"H1": 0, "O16": 0.03}, "thermal": "c_H_in_H2O"}).matter["m"]
    assert list(found.as_used()["tables"]) == ["O16"]


def test_settings_are_read_back_whole(read):
    material = {"formula": "H2O", "density": 1, "thermal": ["c_H_in_H2O"], "temperature": 600}
    sources = [{"energy": 1}, {"energy": 1, "particle": "photon"}, {"nuclide": "Co-60"}]
    params = read(material, source=sources, photons=True)
    again = validate(Transport.Params, params.settings())
    assert again.matter["m"].as_used()["tables"] == dict.fromkeys(
        MASSES.keys() - {"C0"}, "600K"
    ) | {"c_H_in_H2O": "294K"}
    assert [source.particle for source in again.source] == ["neutron", "photon", "photon"]


@pytest.mark.parametrize(
    ("material", "table"),
    [
        ({"nist": "Water, Liquid"}, "c_H_in_H2O"),
        ({"formula": "CH2", "density": 0.94}, "c_H_in_CH2"),
        ({"element": "C"}, "c_Graphite"),
        ({"nuclides": {"H2": 0.066, "O16": 0.033}}, "c_D_in_D2O"),
        ({"nist": "Water, Liquid", "thermal": "c_H_in_H2O"}, None),
        ({"nist": "Water Vapor"}, None),
    ],
)
def test_a_moderator_without_its_thermal_table_is_told_its_name(read, material, table):
    found = findings(read(material)).get("no_thermal_table")
    assert (found and found.details["table"]) == table


_DOSE = {"score": "fluence", "response": "ambient_dose"}
_KERMA, _RATE, _GAS = {"score": "kerma"}, {"score": "reaction_rate"}, {"nuclides": {"O16": 1e-4}}
_XA, _BORONS = (
    _RATE | {"reaction": "(n,Xa)"},
    [{"B10": 0.01, "B11": 0.04}, {"B11": 0.04, "H1": 0.04}],
)
_BORANES = "B10H3", "B2H6"
_TABLE = {"energies": [2.5e-8, 20], "values": [1, 1]}


@pytest.mark.parametrize(
    ("code", "raising", "sound"),
    [
        ("temperature_far", *({"material": _GAS | {"temperature": t}} for t in (450, 595))),
        ("atoms_too_dense", {"material": {"nuclides": {"O16": 2}}}, {}),
        ("photons_not_followed", {"tally": _DOSE}, {"tally": _DOSE | {"particle": "neutron"}}),
        ("no_heating_data", {"tally": _KERMA}, {"tally": _KERMA | {"particle": "photon"}}),
        ("energy_in_ev", {"source": {"energy": 0.0253}}, {"source": {"energy": 2.53e-8}}),
        ("energy_in_ev", *({"tally": _KERMA | {"energy_bins": [0, end]}} for end in (2e7, 20))),
        ("isotope_in_formula", *({"material": {"formula": f, "density": 1}} for f in _BORANES)),
        ("no_sum_of_reactions", *({"material": {"nuclides": m}, "tally": _XA} for m in _BORONS)),
        ("no_photon_data", {"photons": True}, {}),
        ("response_starts_high", {"tally": _DOSE | {"response": _TABLE}}, {"tally": _DOSE}),
        ("cannot_score", *({"tally": _RATE | {"reaction": r}} for r in ("n,p", "ng"))),
        ("cannot_score", {"tally": {"score": "escape", "particle": "photon"}}, {}),
    ],
)  # fmt: skip
def test_what_a_result_would_lack_is_named(read, code, raising, sound):
    assert code in findings(read(**raising))
    assert code not in findings(read(**sound))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"material": {"nuclides": {"Pu239": 0.04}}}, "lacks Pu239.*openmc.org"),
        ({"material": {"formula": "NaCl", "density": 2}}, "lacks Na23, of natural Na"),
        ({"material": {"nuclides": {"Xx1": 1}}}, "neither a nuclide"),
        ({"material": {"nuclides": {"H1": 1, "h-1": 1}}}, "given twice"),
        ({"material": {"element": "Pu"}}, "no natural isotopes"),
        ({"material": {"element": "C", "thermal": "c_H_in_H2O"}}, "is for H1"),
        ({"material": {"element": "H", "thermal": "c_H_in_H20"}}, "did you mean 'c_H_in_H2O'"),
        ({"material": {"nuclides": {"O18": 1}, "density": 1}}, "lacks O18"),
        ({"material": {"formula": "D2O", "density": 1.1}}, "write heavy water as"),
        ({"physics": "photon"}, "add `physics: neutron`"),
        ({"tally": {"score": "reaction_rate", "reaction": 901}}, "unknown reaction"),
        ({"library": "nowhere"}, "not a library's index.*openmc.org"),
        ({"source": {"energy": 2e6}}, "to 20 MeV, but 100% of it lies higher"),
        ({"source": {"energy": 1, "activity": 1e6}}, "as `rate`"),
        ({"source": {"nuclide": "Co-60"}}, "photons need `photons: true`"),
        ({"tally": {"score": "pulse_height", "body": "ball"}}, "reaction_rate"),
        ({"tally": {"score": "reaction_rate", "reaction": "(n,gama)"}}, r"'\(n,gamma\)'"),
        ({"tally": _DOSE | {"response": _TABLE}, "photons": True}, "`neutron` or for `photon`"),
    ],
)
def test_a_mistake_is_named(read, given, message):
    with pytest.raises(StudyError, match=message):
        Transport(read(**given), Sfc64())


def test_without_a_library_the_error_says_where_to_get_one(read, monkeypatch):
    monkeypatch.delenv("OPENMC_CROSS_SECTIONS")
    with pytest.raises(StudyError, match=r"library.*openmc\.org.*OPENMC_CROSS_SECTIONS"):
        read()


def test_a_file_that_cannot_be_used_is_named(read, tmp_path):
    odd = made.Library(tmp_path)
    law = made.uncorrelated("madland-nix", efl=1e6, efh=5e5)
    odd.nuclide("Am241", 239, {18: made.Reaction(1, [made.product(law)])})
    odd.nuclide("Be7", 7, {102: 1}, energies=[1e-5, 8e6]).nuclide("O16", 16, {}).nuclide(
        "N14", 14, {}
    )
    (tmp_path / "O16.h5").write_bytes((tmp_path / "O16.h5").read_bytes()[:3000])
    (tmp_path / "N14.h5").unlink()
    causes = {"Am241": "madland-nix", "Be7": "end at 8 MeV", "O16": "damaged", "N14": "missing"}
    for name, cause in causes.items():
        with pytest.raises(StudyError, match=f"{name}.*{cause}"):
            Transport(read({"nuclides": {name: 0.01}}, library=str(tmp_path)), Sfc64())


@pytest.mark.parametrize("more", ["", "    common_random_numbers: true\n"])
def test_a_case_depends_on_the_files_that_it_uses_and_not_on_their_path(project, more):
    def fingerprint():
        return Study("config.yaml").experiments[0].cases[0].fingerprint

    library = fill(project.path / "data")
    project.write("config.yaml", STUDY + more)
    first = fingerprint()
    library.nuclide("C0", 12, {102: 5}).nuclide("N14", 14, {102: 1})
    assert fingerprint() == first
    shutil.copytree(library.folder, project.path / "moved")
    project.edit("config.yaml", "data/", "moved/")
    assert fingerprint() == first
    library.nuclide("O16", 16, {102: 5})
    shutil.copy(library.folder / "O16.h5", project.path / "moved")
    assert fingerprint() != first


def test_cases_with_different_libraries_have_different_streams(project):
    fill(project.path / "a")
    fill(project.path / "b").nuclide("O16", 16, {102: 5})
    project.write("config.yaml", STUDY + "    sweep: {library: [a, b]}\n")
    assert len({case.stream_key for case in Study("config.yaml").experiments[0].cases}) == 2


def test_a_file_is_hashed_once_for_all_processes(tmp_path, monkeypatch):
    file = tmp_path / "large.h5"
    file.write_bytes(b"first")
    later, hashed, real = time.time() + 60, [], digests.file_digest
    monkeypatch.setattr(digests.time, "time", lambda: later)
    monkeypatch.setattr(digests, "own_cache", lambda: tmp_path / "cache")
    monkeypatch.setattr(digests, "file_digest", lambda path: hashed.append(path) or real(path))
    for _ in range(2):
        digests._lasting_digest_at.cache_clear()
        assert digests.lasting_digest(file) == real(file)
    assert len(hashed) == 1
    file.write_bytes(b"second")
    assert digests.lasting_digest(file) == real(file)


@pytest.mark.slow
def test_the_report_and_the_archive_name_the_data(project, tmp_path_factory, monkeypatch):
    library = fill(tmp_path_factory.mktemp("secret") / "endf")
    project.write("config.yaml", STUDY.replace("data/cross_sections.xml", str(library.index)))
    project.call("run")
    (report,) = project.files("results/*/report.html")
    assert "H1 0.05, O16 0.03. Data: H1, O16 at 294 K" in (project.path / report).read_text()
    project.call("archive", "-o", "study.zip")
    with zipfile.ZipFile(project.path / "study.zip") as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    assert not [name for name in contents if name.endswith((".h5", ".xml"))]
    assert not [name for name, content in contents.items() if b"secret" in content]
    assert b"library 'endf'" in contents["README.md"]
    assert digests.file_digest(library.folder / "O16.h5")[:12].encode() in contents["README.md"]
    moved = library.folder.rename(project.path / "elsewhere")
    monkeypatch.setenv("OPENMC_CROSS_SECTIONS", str(moved))
    project.call("verify", "study.zip")
    before = mcpipe.load((project.path / report).parent, "e")
    project.edit("config.yaml", str(library.index), "elsewhere")
    project.call("run")
    after = mcpipe.load((project.path / report).parent, "e")
    np.testing.assert_array_equal(after.batch_cpu_seconds, before.batch_cpu_seconds)
