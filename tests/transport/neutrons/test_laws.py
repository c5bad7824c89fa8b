"""Each law's sampler against its own table or formula. The tests have a significance of 1e-4."""

import numpy as np
import pytest
from scipy import integrate, stats

from mcpipe.distributions.registry import ScalarDistribution
from mcpipe.fields import validate
from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.kernels.compiled import kernel
from mcpipe.transport.neutrons import grids, products
from mcpipe.transport.neutrons import records as n
from mcpipe.transport.neutrons.files import UnsupportedError
from mcpipe.transport.neutrons.functions import Function
from mcpipe.transport.neutrons.laws import angles
from mcpipe.transport.neutrons.thermal import ThermalScattering
from tests.transport.neutrons import made_up_library as made

DRAWS, SIGNIFICANCE = 100_000, 1e-4


@kernel
def _draw(pool, energy, uniforms, emission, out):
    for i in range(out.shape[1]):
        law = products.choose_law(pool, np.int64(0), energy, uniforms)
        products.sample(pool, law, energy, uniforms, emission[0])
        out[0, i], out[1, i] = emission[0].energy, angles.cosine(pool, emission[0], uniforms)


def sampled(pool, electronvolts):
    """Outgoing energies in eV, and cosines."""
    out, stream = np.empty((2, DRAWS)), Sfc64().stream(Seed(1))
    _draw(pool, electronvolts * n.EV, stream.reservoir.words, np.zeros(1, n.EMISSION), out)
    return out[0] / n.EV, out[1]


def of_laws(electronvolts, *laws):
    return sampled(products.read([made.in_memory(made.product(*laws))], 0.0), electronvolts)


def thermal(**processes):
    processes.setdefault("inelastic", made.discrete_inelastic(1, 4, [0.1], [0]))
    table = made.in_memory({"@energy_max": 4.0, "294K": processes})
    return ThermalScattering.read(table, "294K", np.array([n.LOWEST_ENERGY]))


def follows(values, density, low, high):
    x = np.linspace(low, high, 20_001)
    cumulative = integrate.cumulative_trapezoid(density(x), x, initial=0)
    assert low - 1e-9 * abs(low) <= values.min() <= values.max() <= high + 1e-9 * abs(high)
    found = stats.kstest(values, lambda at: np.interp(at, x, cumulative / cumulative[-1]))
    return found.pvalue > SIGNIFICANCE


def has_shares(values, expected):
    counts = [np.isclose(values, value, rtol=1e-9, atol=1e-12).sum() for value in expected]
    assert sum(counts) == len(values)
    weights = np.array(list(expected.values()))
    return stats.chisquare(counts, len(values) * weights / weights.sum()).pvalue > SIGNIFICANCE


def test_a_level_and_a_primary_photon_have_one_energy():
    level = made.uncorrelated("level", threshold=1.1e6, mass_ratio=0.8)
    np.testing.assert_allclose(of_laws(2e6, level)[0], 0.8 * 0.9e6)
    for flag, expected in ((0, 5e6), (2, 5e6 + 0.9 * 2e6)):
        law = made.uncorrelated(
            "discrete_photon", energy=5e6, primary_flag=flag, atomic_weight_ratio=9
        )
        np.testing.assert_allclose(of_laws(2e6, law)[0], expected)


def test_angles_are_mixed_between_two_incident_energies():
    histogram, sloping = (1, 0, [-1, 0.5, 1], [0.2, 1.4, 0]), (2, 0, [-1, 1], [1, 0])
    law = made.line(1e5) | {"angle": {"energy": [1e6, 5e6], "mu": made.tables(histogram, sloping)}}

    def mixed(share):
        return lambda mu: (1 - share) * np.where(mu < 0.5, 0.2, 1.4) + share * (1 - mu) / 2

    _, cosines = of_laws(2e6, law)
    assert follows(cosines, mixed(0.25), -1, 1)
    assert not follows(cosines, mixed(0.28), -1, 1)


def test_continuous_tables_are_scaled_to_a_unit_base():
    flat, rising = (1, 0, [0, 1e6], [1e-6, 0]), (2, 0, [1e6, 2e6, 5e6], [0, 0.125e-6, 0.5e-6])
    energies, _ = of_laws(2e6, made.continuous(flat, rising, energies=[1e6, 5e6]))
    assert follows(energies, lambda e: 0.75 + 0.25 * 2 * (e - 0.25e6) / 1.75e6, 0.25e6, 2e6)
    energies, _ = of_laws(2e6, made.continuous(flat, rising, energies=[1e6, 5e6], rule=1))
    assert follows(energies, np.ones_like, 0, 1e6)


def test_cumulative_probabilities_decide_where_the_densities_differ_from_them():
    law = made.continuous(*[(2, 0, [0, 1e6, 3e6], [0, 2e-6, 2e-6])] * 2)
    law["energy"]["distribution"].values[2] = [0, 0.6, 1] * 2
    assert follows(of_laws(1e6, law)[0], lambda e: np.where(e < 1e6, 1.2e-6 * e, 0.2), 0, 3e6)


def test_lines_beside_a_continuum_are_not_scaled():
    tables = [(1, 2, [7e6, 3e6, 0, top], [0.1, 0.3, 0.6 / top, 0]) for top in (1e6, 2e6)]
    energies, _ = of_laws(3e6, made.continuous(*tables, energies=[1e6, 5e6]))
    assert has_shares(np.where(energies > 2e6, energies, 0), {7e6: 0.1, 3e6: 0.3, 0: 0.6})
    assert follows(energies[energies < 2e6], np.ones_like, 0, 1.5e6)


@pytest.mark.parametrize("left", [2e5, 3e6, 1.5e7])
@pytest.mark.parametrize(("kind", "power"), [("maxwell", 0.5), ("evaporation", 1)])
def test_evaporation_and_maxwell_end_at_their_limit(kind, power, left):
    theta = made.function([0, 2e7], [1e6, 2e6])
    energies, _ = of_laws(1.6e7, made.uncorrelated(kind, u=1.6e7 - left, theta=theta))
    assert follows(energies, lambda e: e**power * np.exp(-e / 1.8e6), 0, left)


@pytest.mark.parametrize("left", [2e6, 2e7])
def test_watt(left):
    law = made.uncorrelated("watt", u=1e6 - left, a=made.constant(1e6), b=made.constant(2.2e-6))
    energies, _ = of_laws(1e6, law)
    assert follows(energies, lambda e: np.exp(-e / 1e6) * np.sinh(np.sqrt(2.2e-6 * e)), 0, left)


@pytest.mark.parametrize("count", [3, 4, 5])
def test_n_body(count):
    law = {"@type": "nbody", "@n_particles": count, "@total_mass": 4.0, "@q_value": -2e6}
    energies, _ = of_laws(1.2e7, law | {"@atomic_weight_ratio": 3.0})
    most = 0.75 * (9e6 - 2e6)
    assert follows(energies, lambda e: np.sqrt(e) * (most - e) ** (1.5 * count - 4), 0, most)


def test_kalbach_mann():
    table = 2, 0, [0, 1e6], [1e-6, 1e-6], [0.2, 0.8], [1, 3]
    law = {"@type": "kalbach-mann", "energy": made.incident()}
    energies, mu = of_laws(5e6, law | {"distribution": made.tables(table, table)})
    assert follows(energies, np.ones_like, 0, 1e6)
    r, a = 0.2 + 0.6e-6 * energies, 1 + 2e-6 * energies
    below = (np.sinh(a * mu) + np.sinh(a) + r * (np.cosh(a * mu) - np.cosh(a))) / (2 * np.sinh(a))
    assert follows(below, np.ones_like, 0, 1)


def correlated(kind, energies, cosines, rule, incident=(made.LOWEST, made.HIGHEST)):
    """The same table at both incident energies. `cosines` are (x, p) for each of its points."""
    starts = len(cosines[0][0]) * np.arange(2 * len(cosines)).reshape(2, -1)
    even, rules = np.full(len(energies), 1 / np.ptp(energies)), [rule] * len(cosines)
    spectra = made.tables(*[(2, 0, energies, even, rules, own) for own in starts])
    mu = made.tables(*[(rule, 0, *each) for each in cosines * 2]).values
    return {"@type": kind, "energy": made.incident(incident), "energy_out": spectra, "mu": mu}


def test_correlated_angles_come_from_the_nearer_energy():
    cosines = [([-1, 1], [1, 0]), ([-1, 1], [0, 1])]
    energies, mu = of_laws(5e6, correlated("correlated", [0, 1e6], cosines, 2))
    assert follows(energies, np.ones_like, 0, 1e6)
    assert follows(mu[energies < 5e5], lambda mu: 1 - mu, -1, 1)
    assert follows(mu[energies > 5e5], lambda mu: 1 + mu, -1, 1)


def test_laws_are_chosen_by_applicability_and_products_by_yield():
    first = made.line(1e5) | {"applicability": made.function([0, 1e7], [1, 0])}
    second = made.line(2e5) | {"applicability": made.function([0, 1e7], [0, 1])}
    both = made.product(first, second, count=made.function([0, 1e7], [2, 3]))
    rare = made.product(made.line(3e5), count=made.function([0, 1e7], [0.2, 0.1]))
    energies, _ = sampled(products.read([made.in_memory(both), made.in_memory(rare)], 0.0), 3e6)
    assert has_shares(energies, {1e5: 2.3 * 0.7, 2e5: 2.3 * 0.3, 3e5: 0.17})


def test_bragg_scattering():
    found = thermal(elastic=made.bragg([0.002, 0.005, 0.05], [0.01, 0.03, 0.1]))
    at = n.EV * np.array([0.00199, 0.00201, 0.02, 3.0])
    expected = [0, 0.01 / 0.00201, 0.04 / 0.02, 0.14 / 3]
    np.testing.assert_allclose(
        np.interp(at, found.energies, found.cross_sections[1]), expected, 1e-4
    )
    energies, mu = sampled(found.products[1], 0.02)
    np.testing.assert_allclose(energies, 0.02)
    assert has_shares(mu, {0.8: 1, 0.5: 3})


def test_incoherent_elastic_scattering_alone_and_beside_bragg_scattering():
    coherent, incoherent = made.bragg([0.002], [0.01]), made.debye_waller(80, 30.0)
    mixed = {"@type": "mixed_elastic", "coherent": coherent["distribution"]}
    sums = {"@type": "Sum", "func_1": coherent["xs"], "func_2": incoherent["xs"]}
    both = {"xs": sums, "distribution": mixed | {"incoherent": incoherent["distribution"]}}
    for found, count in ((thermal(elastic=incoherent), 2), (thermal(elastic=both), 3)):
        assert len(found.products) == count
        barns = np.interp(0.025 * n.EV, found.energies, found.cross_sections[-1])
        assert barns == pytest.approx(80 * (1 - np.exp(-3)) / 3, rel=1e-4)
        assert follows(sampled(found.products[-1], 0.025)[1], lambda mu: np.exp(1.5 * mu), -1, 1)


def test_discrete_elastic_cosines_are_interpolated_and_smeared():
    law = {"@type": "incoherent_elastic_discrete", "mu_out": [[-0.6, 0.4], [-0.2, 0.8]]}
    found = thermal(elastic={"xs": made.function([0, 4], [5, 5]), "distribution": law})
    _, mu = sampled(found.products[1], 1.0)
    assert follows(mu, np.ones_like, -1, 1)  # -0.5 and 0.5, each smeared over 1


@pytest.mark.parametrize(("skewed", "weights"), [(False, [1] * 6), (True, [1, 4, 10, 10, 4, 1])])
def test_discrete_inelastic_scattering(skewed, weights):
    given = made.discrete_inelastic(20, 4, np.arange(1.0, 7), [-0.5, 0.2, 0.9], skewed)
    given["distribution"]["energy_out"][1] *= 3
    given["distribution"]["mu_out"][1] += 0.1
    energies, mu = sampled(thermal(inelastic=given).products[0], (4 + made.LOWEST) / 2)
    assert has_shares(energies, dict(zip(2 * np.arange(1.0, 7), weights, strict=True)))
    assert has_shares(mu, {-0.45: 1, 0.25: 1, 0.95: 1})


def test_continuous_inelastic_scattering_is_moved_to_the_incident_energy():
    cosines = [([-0.5, 0.5], [0.5, 0.5])] * 2
    law = correlated("incoherent_inelastic", [0, 2], cosines, 0, incident=[1, 4])
    found = thermal(inelastic={"xs": made.constant(20), "distribution": law})
    energies, mu = sampled(found.products[0], 1.2)
    assert follows(energies, lambda e: np.where(e < 0.7, 1 / 1.4, 1), 0, 2.2)
    assert follows(mu, np.ones_like, -1, 1)


@pytest.mark.parametrize(
    ("shape", "fields"),
    [(n.FIXED, {"cosine": 0.98}), (n.FIXED, {"cosine": -0.3}), (n.EXPONENTIAL, {"slope": 40})],
)
def test_the_densities_that_detectors_use_integrate_to_one(shape, fields):
    emission = np.zeros(1, n.EMISSION).view(np.recarray)[0]
    for key, value in (fields | {"shape": shape, "forward": 0.7}).items():
        emission[key] = value
    emission = type("Emission", (), dict(zip(n.EMISSION.names, emission.item(), strict=True)))
    middles = np.linspace(-1, 1, 4001)[:-1] + 1 / 4000
    assert 2 * np.mean([angles.density(None, emission, mu) for mu in middles]) == pytest.approx(
        1, 1e-4
    )


def test_every_rule_of_interpolation():
    x, y = [1, 4, 16, 64, 256, 1024], [1, 4, 16, 64, 256, 1024.0]
    given = made.function(x, np.square(y), rules=[1, 2, 3, 4, 5], ends=[2, 3, 4, 5, 6])
    found = Function.read(made.in_memory({"f": given})["f"])
    at = np.array([0.5, 2, 10, 32, 160, 512, 5000])
    expected = [1, 1, (16 + 256) / 2, (256 + 4096) / 2, 64 * 256, 512**2, 1024**2]
    np.testing.assert_allclose(found.at(at * n.EV), expected)


def test_the_guide_finds_what_a_search_finds():
    random = np.random.default_rng(1)
    ends = [n.LOWEST_ENERGY, np.nextafter(n.HIGHEST_ENERGY, 99)]
    grid = np.unique([*ends, *10 ** random.uniform(-11, 1, 300), *random.normal(6e-6, 1e-9, 300)])
    guide = grids.make_guide(grid)
    pool, energies = np.append(guide, grid), [*grid[:-1], *np.nextafter(grid[1:], 0)]
    found = [grids.find(pool, 0, len(guide), 1, energy)[0] for energy in energies]
    assert found == (np.searchsorted(grid, energies, side="right") - 1).tolist()


@pytest.mark.parametrize(
    ("law", "name"),
    [
        (made.uncorrelated("madland-nix", efl=1e6, efh=5e5), "madland-nix"),
        (made.uncorrelated("general_evaporation"), "general_evaporation"),
        ({"@type": "laboratory"}, "laboratory"),
        (made.continuous(*[(4, 0, [0, 1], [1, 1])] * 2), "interpolation rule 4"),
    ],
)
def test_a_law_that_cannot_be_sampled_is_refused_by_name(law, name):
    with pytest.raises(UnsupportedError, match=name):
        of_laws(1e6, law)


def test_the_spectra_of_sources():
    watt = validate(ScalarDistribution, {"kind": "watt", "a": 1.18, "b": 1.03419})
    energies = watt.sample(Sfc64().stream(Seed(1)), DRAWS)
    assert follows(energies, lambda e: np.exp(-e / 1.18) * np.sinh(np.sqrt(1.03419 * e)), 0, 40)
    thermal_source = validate(ScalarDistribution, {"kind": "maxwellian", "theta": 2.53e-8})
    u = np.array([1e-4, 0.1, 0.5, 0.999])
    np.testing.assert_allclose(thermal_source.ppf(u), stats.gamma(1.5, scale=2.53e-8).ppf(u), 1e-4)
