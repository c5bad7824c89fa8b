"""Each sampler against its cross section, written here in another form where it has one."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.transport.interactions import (
    annihilation,
    bremsstrahlung,
    elastic,
    knock_on,
    pair,
    photoelectron,
    straggling,
    tails,
)
from mcpipe.transport.interactions.kinematics import FINE_STRUCTURE, MASSES, speed
from mcpipe.transport.kernel import records as r
from mcpipe.transport.physics import spectra, stopping
from mcpipe.transport.physics.elements import data
from mcpipe.transport.physics.mott import SINES, mott_factor
from mcpipe.transport.random_numbers import RandomNumbers
from validation.charged.problems import atoms_of

M = MASSES[r.ELECTRON]
DRAWS = 10_000


@pytest.fixture
def numbers():
    owner = RandomNumbers(Sfc64().stream(Seed(1)))  # which must outlive its words
    yield owner.words


def assert_follows(draw, grid, density):
    cdf = integrate.cumulative_trapezoid(density, grid, initial=0)
    drawn = np.array([draw() for _ in range(DRAWS)])
    assert grid[0] - 1e-9 <= drawn.min() < drawn.max() <= grid[-1] + 1e-9
    assert stats.kstest(np.interp(drawn, grid, cdf / cdf[-1]), "uniform").pvalue > 1e-4


def assert_mean(values, exact):
    assert abs(np.mean(values) - exact) < 4 * stats.sem(values)


def squared_amplitude(kind, energy, transfer):
    """Tree-level QED, in Mandelstam's variables."""
    masses = MASSES[kind] ** 2 + M * M
    s, t = masses + 2 * M * (energy + MASSES[kind]), -2 * M * transfer
    u = 2 * masses - s - t
    if kind == r.POSITRON:
        s, u = u, s

    def exchange(t, u):
        return ((s - masses) ** 2 + (u - masses) ** 2 + 2 * t * masses) / t**2

    if kind > r.POSITRON:
        return exchange(t, u)
    return exchange(t, u) + exchange(u, t) + 2 * (s - masses) * (s - 3 * masses) / (t * u)


@pytest.mark.parametrize(
    ("kind", "energy"),
    [(r.ELECTRON, 0.05), (r.ELECTRON, 20), (r.POSITRON, 0.3), (r.POSITRON, 20), (r.MUON, 1e5),
     (r.PROTON, 200)],
)  # fmt: skip
def test_knock_on(kind, energy, numbers):
    w = knock_on.largest(kind, energy) * np.geomspace(0.1, 1, 2000)
    exact = squared_amplitude(kind, energy, w)
    rutherford = squared_amplitude(kind, energy, 1e-9 * w[0]) * (1e-9 * w[0] / w) ** 2
    np.testing.assert_allclose(knock_on.shape(kind, energy, w), exact / rutherford, rtol=1e-6)
    assert_follows(lambda: knock_on.sample(kind, energy, w[0], numbers.uniforms), w, exact)


@pytest.mark.parametrize("kind", [r.POSITRON, r.MUON, r.PROTON])
def test_the_largest_knock_is_head_on(kind):
    assert knock_on.cosine(kind, 50, knock_on.largest(kind, 50)) == pytest.approx(1)
    assert knock_on.cosine(kind, 50, 0.99 * knock_on.largest(kind, 50)) < 1


@pytest.mark.parametrize("energy", [0.05, 2, 500])
def test_annihilation_in_flight(energy, numbers):
    whole, p = energy + 2 * M, np.sqrt(energy * (energy + 2 * M))
    k = np.geomspace(M * whole / (whole + p), whole / 2, 4000)
    both = M / k + M / (whole - k)
    exact = k / (whole - k) + (whole - k) / k + 2 * both - both**2

    def softer():
        mu, first = annihilation.sample(energy, numbers.uniforms)
        assert first**2 + p * p - 2 * first * p * mu == pytest.approx((whole - first) ** 2)
        return min(first, whole - first)

    assert_follows(softer, k, exact)
    total = np.pi * 2.81794e-13**2 * M / p**2 * np.trapezoid(exact, k)
    assert annihilation.cross_section(energy) / total == pytest.approx(1, rel=1e-4)
    mu = 1 - np.geomspace(2, 1e-9, 20_000)
    chance, energies = annihilation.towards(energy, mu)
    carried = 2 * np.pi * np.trapezoid([chance, chance * energies, chance * energies * mu], mu)
    np.testing.assert_allclose(carried, [2, whole, p], rtol=1e-3)


@pytest.mark.parametrize(("name", "energy"), [("Pb", 0.1), ("Water, Liquid", 10), ("Pb", 5000)])
def test_bremsstrahlung(name, energy, numbers):
    shares = data("bremsstrahlung")["share"]
    chi = stopping.radiation(atoms_of(name), r.ELECTRON, np.array([energy]))[0]
    x = np.geomspace(0.02, 1, 4000)
    density, scaled = np.interp(x, shares, chi) / x, chi / chi.max()
    assert_follows(
        lambda: bremsstrahlung.sample(shares, scaled, 0.02, numbers.uniforms), x, density
    )
    rate = stopping.radiation_split(atoms_of(name), r.ELECTRON, np.array([energy]), 0.02 * energy)[
        1
    ]
    assert rate[0] == pytest.approx(np.trapezoid(density, x), rel=1e-3)
    mu = 1 - np.geomspace(2, 1e-14, 20_000)
    chance = bremsstrahlung.towards(energy, mu)
    assert 2 * np.pi * np.trapezoid(chance, mu) == pytest.approx(1, rel=1e-3)
    assert_follows(lambda: bremsstrahlung.cosine(energy, numbers.uniforms), mu, chance)


def test_fast_electrons_radiate_their_energy_in_about_a_radiation_length():
    loss = stopping.radiation_split(atoms_of("Pb"), r.ELECTRON, np.array([1e4]), 1e4)[0][0]
    assert 1e4 / loss == pytest.approx(0.5612, rel=0.02)


@pytest.mark.parametrize(("z", "energy"), [(8, 3), (82, 20), (82, 5000)])
def test_pair_production(z, energy, numbers):
    kinetic = np.linspace(0, energy - 2 * M, 4000)
    density = [pair.shape(z, energy, (e + M) / energy) for e in kinetic]
    assert_follows(lambda: pair.sample(z, energy, numbers.uniforms), kinetic, density)
    mu = 1 - np.geomspace(2, 1e-14, 20_000)
    beamed = (1 - speed(r.ELECTRON, energy) * mu) ** -2
    assert_follows(lambda: pair.cosine(energy, numbers.uniforms), mu, beamed)


def test_pairs_reach_the_limit_of_complete_screening():
    x = np.linspace(0.05, 0.5, 10)
    ratios = [pair.shape(82, 1e6, each) for each in x] / (1 - 4 / 3 * x * (1 - x))
    assert np.ptp(ratios) < 0.02 * ratios.mean()


@pytest.mark.parametrize("energy", [0.01, 0.3, 10])
def test_photoelectrons(energy, numbers):
    gamma, mu = 1 + energy / M, 1 - np.geomspace(2, 1e-9, 20_000)
    d = 1 - speed(r.ELECTRON, energy) * mu
    sauter = (1 - mu * mu) / d**4 * (1 + gamma * (gamma - 1) * (gamma - 2) * d / 2)
    assert_follows(lambda: photoelectron.cosine(energy, numbers.uniforms), mu, sauter)


@pytest.mark.parametrize("charge", [-1, 1])
def test_motts_factor_meets_mckinley_and_feshbachs_for_a_light_nucleus(charge):
    beta = np.array([[0.6], [0.95]])
    second_order = -charge * np.pi * 3 * FINE_STRUCTURE * beta * SINES * (1 - SINES)
    expected = 1 - (beta * SINES) ** 2 + second_order
    np.testing.assert_allclose(mott_factor(3, charge, beta[:, 0]), expected, atol=0.002)


@pytest.mark.parametrize(
    ("name", "kind", "energy", "strength"),
    [("Au", r.ELECTRON, 0.1, 0.2), ("Au", r.ELECTRON, 15.7, 0.003), ("Al", r.PROTON, 100, 1e-4)],
)
def test_multiple_scattering_has_goudsmit_and_saundersons_moments(
    name, kind, energy, strength, numbers
):
    (s,), (density,) = spectra.deflections(atoms_of(name), kind, np.array([energy]), 0.01)
    table, (p,), cosines = tails.tabulate(s, density), r.records(r.PARTICLE, 1), []
    for _ in range(DRAWS):
        p.direction = 0, 0, 1
        elastic.deflect_over(table, strength, p, numbers)
        cosines.append(p.direction[2])
    length = strength / np.trapezoid(2 * s * density, np.log(s))
    for order in (1, round(strength**-0.5), round(2 * strength**-0.5)):
        decay = np.trapezoid((1 - special.eval_legendre(order, 1 - 2 * s)) * density, np.log(s))
        assert_mean(special.eval_legendre(order, cosines), np.exp(-length * decay))


@pytest.mark.parametrize("length", [1e-5, 1e-3, 0.1])
def test_straggling_has_the_moments_of_its_collisions(length, numbers):
    (w,), (density,) = spectra.losses(atoms_of("Si"), r.MUON, np.array([1e3]), 0.01)
    mean, variance = (length * np.trapezoid(w**k * density, np.log(w)) for k in (1, 2))
    table = tails.tabulate(w, density)
    losses = np.array([straggling.sample(table, mean, numbers) for _ in range(DRAWS)])
    assert losses.min() >= 0
    assert_mean(losses, mean)
    assert_mean((losses - mean) ** 2, variance)
    for rate in (0.3 / variance**0.5, 1 / variance**0.5):  # a compound Poisson's Laplace transform
        exponent = length * np.trapezoid(np.expm1(-rate * w) * density, np.log(w))
        assert_mean(np.exp(-rate * (losses - mean)), np.exp(exponent + rate * mean))
