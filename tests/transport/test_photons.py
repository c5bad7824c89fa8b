"""Photon data against NIST and xraylib, and photon transport against exact answers."""

import numpy as np
import pytest
import xraylib
from scipy import integrate

from mcpipe import StudyError
from mcpipe.fields import validate
from mcpipe.transport.kernel.records import TOTAL
from mcpipe.transport.physics.elements import element
from mcpipe.transport.physics.photon import per_gram
from mcpipe.transport.physics.substances import PhotonMaterial
from tests.helpers import simulate

ENERGIES = [0.03, 0.1, 0.6, 1, 1.25, 5, 10]
NIST = {
    "Water, Liquid": [0.3756, 0.1707, 0.08956, 0.07072, 0.06323, 0.03031, 0.02219],
    "Al": [1.128, 0.1704, 0.07802, 0.06146, 0.05496, 0.02836, 0.02318],
    "Pb": [30.32, 5.549, 0.1248, 0.07102, 0.05876, 0.04272, 0.04972],
}


def attenuation(name, energies):
    return per_gram(validate(PhotonMaterial, {"mixture": {name: 1}, "density": 2}), TOTAL, energies)


def photons_in_sphere(
    material, radius, source, tallies, histories=20_000, batches=20, more=(), **params
):
    geometry = [{"name": "ball", "shape": "sphere", "radius": radius, "material": "m"}, *more]
    params |= {"physics": "photon", "materials": {"m": material}, "geometry": geometry}
    params |= {"source": source, "tallies": tallies}
    return simulate("transport", params, histories_per_batch=histories, batches=batches)


@pytest.mark.parametrize("name", NIST)
def test_attenuation_agrees_with_nist(name):
    np.testing.assert_allclose(attenuation(name, ENERGIES), NIST[name], rtol=0.005)


@pytest.mark.parametrize(
    ("name", "edge", "sides"),
    [
        ("Pb", 0.0880045, [1.910, 7.683]),
        ("Pb", 0.0130352, [67.01, 162.1]),
        ("U", 0.1156061, [1.378, 4.893]),
    ],
)
def test_both_sides_of_an_edge(name, edge, sides):
    np.testing.assert_allclose(attenuation(name, [edge - 2e-7, edge + 2e-7]), sides, rtol=0.005)


def test_every_element_between_its_table_points_against_xraylib():
    """xraylib is independent of XCOM, and differs by a few per cent in the heaviest elements."""
    for z in range(1, 99):
        energies = np.array([0.17, 0.35, 0.7] + [element(z).edges[-1] * 1.03 if z > 25 else 0.045])
        theirs = [xraylib.CS_Total(z, 1000 * energy) for energy in energies]
        np.testing.assert_allclose(
            attenuation(str(z), energies), theirs, rtol=0.03, err_msg=f"Z={z}"
        )


def between_rows(data, process):
    """Energies within each step of an element's table, and the log-log line's values there."""
    known = np.isfinite(data.table[process])
    x, y = np.log(data.table["energy"][known]), np.log(data.table[process][known])
    steps = np.flatnonzero(np.diff(x) > 3e-4)  # and not the two sides of an edge
    at = (x[steps] + np.linspace(0.02, 0.98, 25)[:, None] * np.diff(x)[steps]).ravel()
    return np.exp(at), np.exp(np.interp(at, x, y))


def test_every_element_stays_close_to_the_line_between_its_own_rows():
    """Real curvature accounts for up to 2.3%, in sodium just above its edge."""
    for z in range(1, 99):
        data = element(z)
        at, line = between_rows(data, "photoelectric")
        tolerance = 0.023 if z == 11 else 0.014
        np.testing.assert_allclose(data.photoelectric(at), line, tolerance, err_msg=f"Z={z}")
        for process in ("coherent", "incoherent"):
            at, line = between_rows(data, process)
            np.testing.assert_allclose(data.scattering(process, at), line, 0.021, err_msg=f"Z={z}")


def test_every_element_above_its_k_edge_against_xraylib():
    """xraylib's total rings above nine edges, so Kissel's subshells stand in for it there.

    Those are another calculation, whose slope differs by some per cent in the lightest.
    """
    ringing = {
        14: 0.06,
        17: 0.03,
        22: 0.02,
        24: 0.02,
        50: 0.02,
        69: 0.02,
        78: 0.02,
        86: 0.02,
        98: 0.02,
    }
    for z in range(11, 99):
        energies = element(z).edges[-1] * np.geomspace(1.02, 2, 60)
        theirs = xraylib.CSb_Photo_Total if z in ringing else xraylib.CSb_Photo
        ratio = element(z).photoelectric(energies) / [theirs(z, 1000 * e) for e in energies]
        assert np.ptp(ratio) < ringing.get(z, 0.02), f"Z={z}"


def test_a_formula_equals_its_mixture_by_weight():
    mixed = validate(PhotonMaterial, {"mixture": {"H": 11.1894, "O": 88.8106}, "density": 1})
    np.testing.assert_allclose(
        per_gram(mixed, TOTAL, ENERGIES), attenuation("H2O", ENERGIES), rtol=1e-4
    )


@pytest.mark.parametrize("energy", [0.002, 0.09, 0.662, 20])
def test_energy_balances_in_every_history(energy):
    tallies = {"kept": {"score": "energy_deposit"}, "out": {"score": "energy_escape"}}
    found = photons_in_sphere(
        {"formula": "PbWO4", "density": 8.3},
        0.02 + energy**0.5,
        {"energy": energy},
        tallies,
        1,
        1000,
    )
    np.testing.assert_allclose(found.kept_batch_mean + found.out_batch_mean, energy, rtol=1e-14)


def test_single_scattering_follows_xraylibs_differential_cross_sections(agrees):
    edges = np.array([-1, -0.5, 0, 0.5, 0.8, 0.95, 0.999])
    bins = {"angle_bins": edges, "energy_bins": [0.02, 0.02999999, 0.031]}
    beam = {"energy": 0.03, "direction": [0, 0, 1]}
    thin = [{"name": "gone", "shape": "sphere", "radius": 9, "material": "void"}]
    thin += [{"name": "wire", "shape": "cylinder", "radius": 1e-4, "z": [0, 5], "material": "m"}]
    found = photons_in_sphere(
        {"element": "C", "density": 1},
        9,
        beam,
        {"t": {"score": "escape"} | bins},
        50_000,
        more=thin,
    )
    for row, differential in enumerate((xraylib.DCS_Compt, xraylib.DCS_Rayl)):
        expected = [
            integrate.quad(lambda mu, f=differential: f(6, 30, np.arccos(mu)), a, b)[0]
            for a, b in zip(edges, edges[1:], strict=False)
        ]
        ours = found.isel(energy=row)
        total = xraylib.CS_Total(6, 30)
        truth = 2 * np.pi * np.array(expected) / total * (1 - np.exp(-5 * total))
        agrees(ours, "t", truth, uncertainty=0.003 * truth)


def test_free_electrons_give_the_klein_nishina_mean(agrees):
    tallies = {"kept": {"score": "energy_deposit", "uncollided": True}}
    found = photons_in_sphere(
        {"element": "H", "density": 1},
        1e3,
        {"energy": 0.662},
        tallies,
        2000,
        free_electrons=True,
        rayleigh=False,
    )
    agrees(found, "kept", 0.662 * (1 - 0.61837573))


def test_k_fluorescence_appears_only_above_the_edge(agrees):
    def k_lines(energy):
        lines = {"t": {"score": "escape", "energy_bins": [0.072, 0.0735, 0.076]}}
        thin = [{"name": "gone", "shape": "sphere", "radius": 9, "material": "void"}]
        thin += [
            {"name": "wire", "shape": "cylinder", "radius": 1e-6, "z": [0, 5], "material": "m"}
        ]
        return photons_in_sphere(
            {"element": "Pb"}, 9, {"energy": energy, "direction": [0, 0, 1]}, lines, more=thin
        )

    above, below = k_lines(0.0881), k_lines(0.0879)
    rates = np.array([xraylib.RadRate(82, line) for line in (xraylib.KL2_LINE, xraylib.KL3_LINE)])
    share = (2519 - 532.4) / (2519 + 90.55 + 34.16) * xraylib.FluorYield(82, xraylib.K_SHELL)
    agrees(above.assign(t=above.t - below.t * 1.91 / 7.683), "t", share * rates)
    assert below.t.sum() < 0.03


def test_a_2_6_mev_line_shows_its_single_and_double_escape_peaks():
    peaks = 2.6 - 0.51099895 * np.array([2, 1, 0])
    edges = np.sort(np.concatenate([peaks - 0.015, peaks - 0.005, peaks + 0.005]))
    tallies = {"t": {"score": "pulse_height", "body": "ball", "energy_bins": edges}}
    spectrum = photons_in_sphere({"nist": "sodium iodide"}, 3, {"energy": 2.6}, tallies).t.values
    assert (spectrum[1::3] > 3 * spectrum[::3]).all()


def test_resolution_noise_and_threshold(agrees):
    pulses = {
        "score": "pulse_height",
        "body": "ball",
        "resolution": {"fwhm": 0.1, "at": 0.1},
        "noise": 0.005,
    }
    sigma = np.hypot(0.1 * (0.1 * 0.4) ** 0.5 / 2.35482, 0.005)
    tallies = {
        "t": pulses | {"energy_bins": [0.4 - sigma, 0.4 + sigma]},
        "u": pulses | {"threshold": 0.4 + sigma},
    }
    found = photons_in_sphere({"element": "Pb"}, 100, {"energy": 0.4}, tallies, 5000)
    agrees(found, "t", 0.682689)
    agrees(found, "u", 0.158655)


def test_dose_is_deposit_over_mass_and_matches_nists_energy_absorption(agrees):
    first = {"uncollided": True}
    tallies = {"dose": {"score": "dose"} | first, "fluence": {"score": "fluence"} | first}
    found = photons_in_sphere({"formula": "H2O", "density": 2}, 5, {"energy": 1}, tallies)
    truth = found.fluence * 0.03103 * 1.602177e-10  # radiative losses, left out here, are 0.2%
    agrees(found, "dose", truth, uncertainty=0.002 * truth)


@pytest.mark.parametrize("energy", [0.05, 0.12, 3])
@pytest.mark.slow
def test_point_detector_and_biasing_agree_with_the_analog_fluence(energy, agrees):
    more = [{"name": "gap", "shape": "sphere", "radius": 3, "material": "void"}]
    more += [{"name": "probe", "shape": "sphere", "radius": 1, "material": "void"}]
    bins = {"energy_bins": [0.001, 0.7 * energy, 0.9999 * energy]}
    tallies = {
        "point": {"score": "point_flux", "at": [0, 0, 0]} | bins,
        "ball": {"score": "fluence", "body": "probe"} | bins,
    }
    material, source = (
        {"mixture": {"H2O": 97, "I": 2, "Pb": 1}, "density": 3},
        {"energy": energy, "body": "ball"},
    )
    analog = photons_in_sphere(material, 6, source, tallies, 50_000, more=more)
    biased = photons_in_sphere(
        material, 6, source, tallies, 5000, more=more, biasing={"implicit_capture": True}
    )
    agrees(analog, "ball", analog.point, analog.point_std_error)
    agrees(biased, "point", analog.point, analog.point_std_error)


@pytest.mark.parametrize(
    ("material", "more", "message"),
    [
        ({"nist": "water"}, {}, "did you mean 'Water, Liquid'"),
        ({"formula": "H2O"}, {}, "density: is missing"),
        ({"formula": "pb", "density": 1}, {}, "not a formula"),
        ({"element": 99, "density": 1}, {}, "Z = 1 to 98"),
        ({"element": "Pb"}, {"source": {"energy": 662}}, "from 0.001 to 20 MeV"),
        (
            {"element": "Pb"},
            {"biasing": {"implicit_capture": True}},
            "cannot be scored with biasing",
        ),
    ],
)
def test_mistakes(material, more, message):
    pulses = {"t": {"score": "pulse_height", "body": "ball"}}
    with pytest.raises(StudyError, match=message):
        photons_in_sphere(material, 1, **{"source": {"energy": 1}, "tallies": pulses} | more)
