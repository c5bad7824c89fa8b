"""Every sampler against scipy's CDF, or a quadrature of the published density."""

import math

import numpy as np
import pytest
import scipy
import scipy.integrate
import scipy.special
from scipy import stats

from mcpipe import StudyError
from mcpipe.distributions.registry import AnyDistribution
from mcpipe.fields import validate
from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64

N = 200_000
SIGNIFICANCE = 1e-4  # for each of about 150 tests


def make(kind, **more):
    return validate(AnyDistribution, {"kind": kind, **more})


def stream():
    return Sfc64().stream(Seed(2026))


class Numerical:
    def __init__(self, density, low, high):
        self.density, self.low = density, low
        self.total = self.area(low, high)

    def area(self, a, b):
        return scipy.integrate.quad(self.density, a, b, epsabs=0, epsrel=1e-10, limit=200)[0]

    def cdf(self, edges):
        pairs = zip([self.low, *edges], edges, strict=False)
        return np.cumsum([self.area(a, b) for a, b in pairs]) / self.total

    def pdf(self, x):
        return self.density(x) / self.total


def klein_nishina(energy):
    k = energy / 0.51099895

    def density(eps):
        return 1 / eps + eps - 1 + (1 - (1 / eps - 1) / k) ** 2

    return Numerical(density, 1 / (1 + 2 * k), 1)


def juttner(alpha):
    found = Numerical(lambda g: g * np.sqrt(g * g - 1) * np.exp(alpha * (1 - g)), 1, 1 + 80 / alpha)
    assert found.total == pytest.approx(scipy.special.kve(2, alpha) / alpha)
    return found


DICE = {"values": list(range(2, 13)), "weights": [1, 2, 3, 4, 5, 6, 5, 4, 3, 2, 1]}
SKEWED = {"values": [5, -1, 0, 2, 5], "weights": [1, 1e-9, 0, 1e3, 2]}
PARABOLA = Numerical(lambda x: 1 + 3 * x * x, -1, 1)
HALF_NORMAL = {"pdf": "exp(-x^2 / 2)", "bounds": [0, "inf"], "method": "rejection"}
LINE, FLAT = {"kind": "normal", "mean": 5, "sigma": 0.3}, {"kind": "uniform", "bounds": [0, 10]}
ROOT = {"kind": "inverse_cdf", "formula": "sqrt(u)"}
CASES = [
    (("uniform", {"bounds": [-3, 1e6]}), stats.uniform(-3, 1e6 + 3)),
    *((("exponential", {"mean": m}), stats.expon(0, m)) for m in (1e-200, 2.2, 1e200)),
    *(
        (("normal", {"mean": m, "sigma": s, "method": method}), stats.norm(m, s))
        for method in ("ziggurat", "inversion", "box_muller")
        for m, s in ((1, 2), (-1e6, 1e-3))
    ),
    *(
        (("weibull", {"shape": k, "scale": 9}), stats.weibull_min(k, 0, 9))
        for k in (0.05, 1.5, 300)
    ),
    *(
        (
            ("discrete", given | {"method": method}),
            stats.rv_discrete(values=(x, np.divide(p, sum(p)))),
        )
        for method in ("inversion", "alias")
        for given, x, p in ((DICE, *DICE.values()), (SKEWED, [-1, 2, 5], [1e-9, 1e3, 3]))
    ),
    *(
        (("binomial", {"n": n, "p": p}), stats.binom(n, p))
        for n, p in ((1, 0.3), (20, 0.999), (10**6, 0.5), (10**12, 1e-11), (10**10, 0.2))
    ),
    (("binomial", {"n": 30, "p": 0.2, "method": "direct"}), stats.binom(30, 0.2)),
    *((("poisson", {"mean": m}), stats.poisson(m)) for m in (1e-3, 8.4, 800, 1e6, 2e8, 1e13)),
    *((("klein_nishina", {"energy": e}), klein_nishina(e)) for e in (1e-4, 0.662, 20, 1e4)),
    *((("maxwell_juttner", {"alpha": a}), juttner(a)) for a in (0.01, 1, 30, 1000)),
    *((("maxwell_juttner", {"alpha": a, "method": "flat"}), juttner(a)) for a in (0.01, 1000)),
    (
        ("lognormal", {"mean": math.exp(2), "sd": (math.exp(8) - math.exp(4)) ** 0.5}),
        stats.lognorm(2),
    ),
    (
        ("gumbel", {"mean": 3 + 2 * np.euler_gamma, "sd": 2 * math.pi / 6**0.5}),
        stats.gumbel_r(3, 2),
    ),
    (("gamma", {"a": 0.3, "scale": 2}), stats.gamma(0.3, 0, 2)),
    (("hypergeom", {"M": 50, "n": 20, "N": 9}), stats.hypergeom(50, 20, 9)),
    *(
        (("formula", {"pdf": "1 + 3 * x^2", "bounds": [-1, 1]} | more), PARABOLA)
        for more in (
            {},
            {"method": "rejection"},
            {"method": "rejection", "envelope": 4},
            {"method": "rejection", "envelope": "1 + 3 * abs(x)"},
            {"method": "rejection", "envelope": {"kind": "normal"}},
        )
    ),
    (("formula", HALF_NORMAL | {"envelope": {"kind": "exponential"}}), stats.halfnorm()),
    (("formula", {"pdf": "1 / (1 + x^2)", "bounds": ["-inf", "inf"]}), stats.cauchy()),
    (("formula", {"pdf": "exp(-(x - 1e3)^2 / 2)", "bounds": ["-inf", "inf"]}), stats.norm(1e3)),
    (("formula", {"pdf": "E^20 * exp(-E)", "bounds": [0, "inf"]}), stats.gamma(21)),
    (("formula", {"pdf": "1 / sqrt(x * (1 - x))", "bounds": [0, 1]}), stats.arcsine()),
    (("formula", {"pdf": "x^-0.9", "bounds": [0, 1]}), stats.powerlaw(0.1)),
    (("formula", {"pdf": "0.3 < x < 0.30123", "bounds": [-1, 1]}), stats.uniform(0.3, 0.00123)),
    (
        ("formula", {"pdf": "exp(-((x - 7.7) / 1e-8)^2 / 2)", "bounds": [0, 99], "points": [7.7]}),
        stats.norm(7.7, 1e-8),
    ),
    (
        ("formula", {"pdf": "x^3 / (exp(x) - 1)", "bounds": [0, "inf"]}),
        Numerical(lambda x: x**3 / np.expm1(x), 0, 200),
    ),
    (("inverse_cdf", {"formula": "-2 * log(u)"}), stats.expon(0, 2)),
    (("inverse_cdf", {"formula": "tan(pi * (u - 0.5))"}), stats.cauchy()),
    (("table", {"x": [0, 1, 4], "pdf": [0, 7, 0]}), stats.triang(0.25, 0, 4)),
    (
        ("histogram", {"edges": [0, 1, 3, 4], "weights": [1, 0, 3]}),
        stats.rv_histogram(([1, 0, 3], [0, 1, 3, 4]), density=False),
    ),
    (
        ("mixture", {"components": [LINE | {"weight": 1}, {"weight": 3, "distribution": FLAT}]}),
        Numerical(lambda x: stats.norm.pdf(x, 5, 0.3) + 0.3, 0, 10),
    ),
    (
        (
            "composition",
            {"components": [{"kind": "uniform", "accept": "1 - x"}, ROOT | {"accept": "x^2"}]},
        ),
        Numerical(lambda x: 1 - x + 2 * x**3, 0, 1),
    ),
]


def fit(draws, edges, below):
    """The chi-square p-value of draws, given the probability at or below each edge."""
    counts = np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1)
    expected = len(draws) * np.diff(below, prepend=0, append=1)
    assert counts[expected < 1e-3].sum() == 0
    return stats.chisquare(counts[expected >= 1e-3], expected[expected >= 1e-3], sum_check=False)[1]


LEVELS = np.concatenate([[1e-4, 1e-3], np.linspace(0.01, 0.99, 50), [1 - 1e-3, 1 - 1e-4]])


@pytest.mark.parametrize(("given", "truth"), CASES, ids=[str(case[0])[:90] for case in CASES])
def test_draws_density_and_cdf_agree_with_outside_truth(given, truth):
    if given[1].get("n", 0) >= 1e10 and np.lib.NumpyVersion(scipy.__version__) < "1.17.0":
        pytest.skip("this SciPy's own binomial CDF is off by 2e-7 for so many trials")
    ours = make(given[0], **given[1])
    edges = np.unique(ours.ppf(LEVELS))
    below = truth.cdf(edges)
    np.testing.assert_allclose(ours.cdf(edges), below, atol=2e-8, rtol=0)
    if ours.continuous:
        np.testing.assert_allclose(ours.cdf(ours.ppf(LEVELS)), LEVELS, atol=1e-7)
        np.testing.assert_allclose(ours.pdf(edges[3:-3]), truth.pdf(edges[3:-3]), rtol=1e-4)
    elif given[1].get("mean", 0) < 1e9:  # scipy's own Poisson probabilities lose digits there
        np.testing.assert_allclose(ours.pdf(edges), truth.pmf(edges), rtol=1e-5)
    assert fit(ours.sample(stream(), N), edges, below) > SIGNIFICANCE
    assert fit(ours.from_uniforms(stream().uniforms(1, N)), edges, below) > SIGNIFICANCE


def test_the_fit_catches_slightly_wrong_samplers():
    edges = stats.norm.ppf(LEVELS)
    for wrong in (make("normal", sigma=1.02), make("normal", method="sum_of_twelve")):
        assert fit(wrong.sample(stream(), N), edges, LEVELS) < SIGNIFICANCE


def test_the_ziggurats_wedges_and_tail():
    edges = np.linspace(-4.6, 4.6, 2001)[np.r_[0:200:20, 200:1800, 1800:2001:20]]
    assert (
        fit(make("normal").sample(stream(), 2 * 10**7), edges, stats.norm.cdf(edges)) > SIGNIFICANCE
    )


@pytest.mark.parametrize(
    ("given", "value"),
    [
        ({"kind": "poisson", "mean": 0}, 0),
        ({"kind": "binomial", "n": 7, "p": 1}, 7),
        ("pi", math.pi),
    ],
)
def test_distributions_with_one_value(given, value):
    assert set(validate(AnyDistribution, given).sample(stream(), 100)) == {value}


@pytest.mark.parametrize("dimensions", [2, 3])
def test_unit_vectors_are_even_in_angle(dimensions):
    v = make("isotropic", dimensions=dimensions).sample(stream(), N)
    np.testing.assert_allclose((v**2).sum(axis=0), 1, rtol=1e-14)
    cells = np.histogramdd(
        [np.arctan2(v[1], v[0]), *v[2:]], 20, [(-np.pi, np.pi), (-1, 1)][: dimensions - 1]
    )
    assert stats.chisquare(cells[0].ravel()).pvalue > SIGNIFICANCE


def test_correlated_normals():
    ours = make("multivariate_normal", mean=[1, -2], sigma=[1e-6, 3e5], correlation=-0.99)
    x = ours.sample(stream(), N)
    a, b = (x[0] - 1) / 1e-6, (x[1] + 2) / 3e5
    distance = (a * a + 2 * 0.99 * a * b + b * b) / (1 - 0.99**2)
    assert fit(distance, stats.chi2.ppf(LEVELS, 2), LEVELS) > SIGNIFICANCE
    truth = stats.multivariate_normal([0, 0], [[1, -0.99], [-0.99, 1]]).pdf(np.c_[a, b][:9]) / 0.3
    np.testing.assert_allclose(ours.pdf(x[:, :9]), truth, rtol=1e-6)
    np.testing.assert_allclose(ours.cdf(x[:, :9]), stats.norm.cdf([a[:9], b[:9]]), rtol=1e-6)
    twins = make("multivariate_normal", mean=[0, 0], covariance=[[1, 2], [2, 4]]).sample(
        stream(), 9
    )
    np.testing.assert_allclose(twins[1], 2 * twins[0])


@pytest.mark.parametrize("alpha", [0.01, 0.3, 1, 10, 1000])
def test_the_relativistic_gas_is_efficient_at_any_temperature(alpha):
    assert N / make("maxwell_juttner", alpha=alpha).draw(stream(), np.empty(N)) > 0.7


def test_the_flat_envelope_reports_the_mass_it_cuts_off():
    (note,) = make("maxwell_juttner", alpha=1, method="flat", cutoff=10).notes
    assert f"{1 - juttner(1).cdf([10])[0]:.2g} of the mass" in note


UNIT = {"bounds": [0, 1]}
REJECT = UNIT | {"method": "rejection"}


@pytest.mark.parametrize(
    ("kind", "given", "message"),
    [
        ("formula", UNIT | {"pdf": "x - 0.1"}, "negative"),
        ("formula", UNIT | {"pdf": "sqrt(x - 0.1)"}, "not a finite number"),
        ("formula", UNIT | {"pdf": "0"}, "zero wherever"),
        ("formula", UNIT | {"pdf": "1 / x"}, "pole|not finite"),
        ("formula", UNIT | {"pdf": "1 / (1 - x)"}, "pole|not finite"),
        ("formula", UNIT | {"pdf": "1 + sin(1e9 * x)"}, "too fast"),
        ("formula", {"pdf": "1 / x", "bounds": [1, "inf"]}, "not finite"),
        ("formula", REJECT | {"pdf": "sin(3 * x)", "envelope": 0.9999}, "dips below.*0.523"),
        ("formula", REJECT | {"pdf": "1", "envelope": "2 * x"}, "dips below"),
        ("formula", REJECT | {"pdf": "1", "envelope": FLAT, "factor": 9}, "dips below"),
        ("formula", REJECT | {"pdf": "1", "envelope": FLAT | {"bounds": [0, 0.9]}}, "dips below"),
        ("formula", REJECT | {"pdf": "exp(-1e6 * x)"}, "would accept only"),
        ("formula", REJECT | {"pdf": "x^-0.5"}, "would accept only"),
        ("formula", HALF_NORMAL, "finite bounds"),
        ("formula", HALF_NORMAL | {"pdf": "exp(-x)", "envelope": {"kind": "normal"}}, "dips|only"),
        ("inverse_cdf", {"formula": "sin(6 * u)"}, "only rise"),
        ("composition", {"components": [FLAT | {"accept": "x"}]}, r"in \[0, 1\]"),
        ("composition", {"components": [FLAT | {"accept": "1e-9"}]}, "would accept only"),
        ("discrete", {"values": [1, 2], "weights": [1]}, "expected 2"),
        ("table", {"x": [0, 2, 1], "pdf": [1, 1, 1]}, "rising order"),
        ("table", {"x": [0, 1], "pdf": [1, -1]}, "negative"),
        ("multivariate_normal", {"mean": [0] * 3, "correlation": -0.9}, "semi-definite"),
        ("gamma", {"a": -1}, "outside the range"),
        ("gamma", {"a": 1, "scal": 1}, "did you mean 'scale'"),
        ("lognrm", {}, "did you mean 'lognorm'"),
        ("lognormal", {"mu": 0, "sigma": 1}, "of the variable itself"),
    ],
)
def test_what_would_bias_or_hang_is_an_error(kind, given, message):
    with pytest.raises(StudyError, match=message):
        make(kind, **given)


def test_a_dip_too_narrow_for_the_search_is_caught_while_drawing():
    spiked = make("formula", **REJECT, pdf="1 + (abs(x - 0.377709) < 4e-6)")
    with pytest.raises(StudyError, match="dips below"):
        spiked.sample(stream(), 3 * 10**6)
