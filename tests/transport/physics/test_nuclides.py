"""Decay schemes, against published intensities and coincidences."""

from collections import Counter
from functools import cache

import numpy as np
import pytest

from mcpipe.transport.physics.nuclides import decay_scheme, nuclide_names


def yield_between(name, low, high):
    """Photons per decay between two energies in keV."""
    energies, yields = decay_scheme(name).lines()
    return yields[(energies > low / 1000) & (energies < high / 1000)].sum()


def chance_of_sum(name, above):
    """The exact chance that a group of undelayed photons sums to more than an energy in MeV."""
    scheme = decay_scheme(name)

    @cache
    def chance(state, total):
        if total > above or state == -1:
            return float(total > above)
        return sum(
            scheme.probability[i]
            * chance(
                scheme.target[i],
                total * (not scheme.delayed[i]) + scheme.photons[i] * scheme.energy[i],
            )
            for i in range(scheme.first[state], scheme.first[state + 1])
        )

    return chance(0, 0.0)


@pytest.mark.parametrize(
    ("name", "icrp_107"),
    [
        ("Co-60", 2.5038),
        ("Na-22", 2.1926),
        ("Eu-152", 1.1749),
        ("Ir-192", 0.8159),
        ("Cs-137", 0.5629),
        ("Tc-99m", 0.1254),
    ],
)
def test_energy_per_decay(name, icrp_107):
    energies, yields = decay_scheme(name).lines()
    assert (energies * yields)[energies > 0.02].sum() == pytest.approx(icrp_107, rel=0.01)


@pytest.mark.parametrize(
    ("name", "kev", "published"),
    [
        ("Co-60", 1173.2, 0.9985),
        ("Co-60", 1332.5, 0.9998),
        ("Cs-137", 661.7, 0.851),
        ("F-18", 511.0, 1.935),
        ("Ge-68", 511.0, 1.778),
        ("Mn-54", 834.8, 0.9998),
        ("Mo-99", 739.5, 0.122),
        ("Mo-99", 140.5, 0.827),  # 0.047 directly, and 0.89 of the 0.876 that feed Tc-99m
        ("I-131", 364.5, 0.815),
        ("Ba-133", 356.0, 0.6205),
        ("Lu-177", 208.4, 0.104),
        ("Am-241", 59.5, 0.359),
        ("Pb-210", 46.5, 0.0425),
        ("Ra-226", 609.3, 0.455),
        ("Th-228", 2614.5, 0.358),
    ],
)
def test_gamma_rays(name, kev, published):
    assert yield_between(name, kev - 0.2, kev + 0.2) == pytest.approx(published, rel=0.006)


@pytest.mark.parametrize(
    ("name", "low", "high", "published", "within"),
    [
        ("Fe-55", 5.8, 6.0, 0.250, 0.03),
        ("Cd-109", 21.9, 22.3, 0.843, 0.03),
        ("I-125", 27.1, 27.6, 1.125, 0.03),
        ("Cs-137", 31.7, 32.3, 0.0554, 0.03),
        ("Am-241", 11, 23, 0.377, 0.1),
        ("Pb-210", 9, 17, 0.22, 0.1),
    ],
)
def test_x_rays(name, low, high, published, within):
    assert yield_between(name, low, high) == pytest.approx(published, rel=within)


def test_cascades_are_in_coincidence():
    assert chance_of_sum("Co-60", 2.5) == pytest.approx(0.9987, abs=0.0003)
    assert chance_of_sum("Na-22", 2.29) == pytest.approx(0.90, abs=0.005)


def test_daughters_and_isomers_come_later():
    assert chance_of_sum("Zr-89", 1.9) < 1e-3  # positrons, and 909 keV from Y-89m after 16 s
    # The 514 keV level has a half-life of 1 microsecond, so half of its photons meet the K X-ray.
    with_x_ray = yield_between("Sr-85", 13, 16) * yield_between("Sr-85", 513, 515)
    assert chance_of_sum("Sr-85", 0.52) == pytest.approx(with_x_ray / 2, rel=0.03)


def test_the_chain_stops_at_a_long_lived_daughter():
    assert decay_scheme("Co-60").daughters == ()
    assert decay_scheme("Cs-137").daughters == ("Ba-137m",)
    assert decay_scheme("Mo-99").daughters == ("Tc-99m",)
    assert {"Rn-222", "Pb-214", "Bi-214"} < set(decay_scheme("Ra-226").daughters)
    assert "Pb-210" not in decay_scheme("Ra-226").daughters
    assert yield_between("Ra-226", 46, 47) == 0


def test_every_scheme_is_a_walk_without_cycles():
    names = nuclide_names()
    assert len(set(names)) == len(names) > 200
    for name in names:
        scheme = decay_scheme(name)
        counts = np.diff(scheme.first)
        state = np.repeat(np.arange(len(counts)), counts)
        assert counts.min() > 0 and scheme.probability.min() > 0, name
        assert abs(np.bincount(state, scheme.probability) - 1).max() < 1e-12, name
        assert np.all((scheme.target > state) | (scheme.target == -1)), name
        assert np.array_equal(scheme.energy > 0, scheme.photons > 0), name
        assert np.all(scheme.energy[scheme.photons == 2] == 0.51099895), name
        assert scheme.energy[scheme.photons > 0].min() >= 0.001 and scheme.half_life > 1, name


def test_a_sampled_walk_gives_the_lines():
    scheme, decays, counts = decay_scheme("Ba-133"), 4000, Counter()
    random = np.random.default_rng(1)
    for _ in range(decays):
        state = 0
        while state != -1:
            low, high = scheme.first[state : state + 2]
            i = low + np.searchsorted(scheme.probability[low:high].cumsum(), random.random())
            counts[scheme.energy[i]] += scheme.photons[i]
            state = scheme.target[i]
    for energy, mean in zip(*scheme.lines(), strict=True):
        assert abs(counts[energy] - decays * mean) < 5 * np.sqrt(decays * mean + 1)


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("Co-60", ["Co60", "60Co", "co-60", " CO 60 "]),
        ("Tc-99m", ["Tc99m", "99mTc", "TC-99M"]),
        ("Mo-99", ["99Mo", "99mo"]),
        ("Mn-52m", ["52mMn"]),
    ],
)
def test_spellings(name, spellings):
    assert {decay_scheme(spelling).name for spelling in spellings} == {name}


def test_half_life_is_in_seconds():
    assert decay_scheme("F-18").half_life == pytest.approx(109.77 * 60, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Co-61", "closest are .*Co-60"),
        ("Ag-110", "closest are Ag-110m"),
        ("Cz-137", "closest are Cs-137"),
        ("90Sr", "Sr-90 .* beta emitter"),
        ("H-3", "beta emitter"),
        ("Th-232", "Ra-228 and Th-228"),
        ("", "Write a name as Co-60"),
    ],
)
def test_unknown_names_are_explained(name, message):
    with pytest.raises(ValueError, match=message):
        decay_scheme(name)
