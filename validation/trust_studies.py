"""Studies with exact answers: some that mislead an error bar, and sound ones that must pass."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from validation import genz, slabs

Experiment = dict[str, Any]
Draw = Callable[[np.random.Generator, int], np.ndarray]
LINE, UNIT = ["-inf", "inf"], [0, 1]
NORMAL = {"kind": "normal"}
BELL, ROOT = "exp(-x^2/2)", math.sqrt(2 * math.pi)  # a Gaussian, and its integral
E_ROOT = math.exp(0.5)


@dataclass(frozen=True)
class Trial:
    name: str
    experiment: Experiment
    sound: bool = False  # whether the error bar is valid, so that a doubt would be a false alarm
    seeds: int = 400
    knowable: bool = True  # False if no check could detect the bias from a run


def integral(f: str, exact: Any, method: str, size: int, **params: Any) -> Experiment:
    params = {"f": f, "over": {"x": UNIT}, "method": method} | params
    return {
        "model": "integral",
        "params": params,
        "histories_per_batch": size,
        "reference": {"integral": exact},
    }


def on_line(f: str, exact: Any, size: int, **proposal: Any) -> Experiment:
    return integral(f, exact, "importance", size, over={"x": LINE}, importance={"x": proposal})


def cube(size: int, bounds: Any = UNIT) -> dict[str, Any]:
    return {"x": {"bounds": bounds, "size": size}}


def own(draw: Draw, size: int, reference: dict[str, Any], **more: Any) -> Experiment:
    def model(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
        return {"y": draw(rng, n)}

    return {"model": model, "histories_per_batch": size, "reference": reference} | more


def pushed(y: str, method: str, size: int, reference: dict[str, Any], **params: Any) -> Experiment:
    params = {"inputs": {"x": NORMAL}, "outputs": {"y": y}, "method": method} | params
    return {
        "model": "propagate",
        "params": params,
        "histories_per_batch": size,
        "reference": reference,
    }


def criticality() -> Iterator[Trial]:
    def layered(name: str, layers: list[slabs.Layer], sound: bool, **more: Any) -> Trial:
        return Trial(name, slabs.experiment(layers, 20_000, **more), sound, seeds=60)

    two = [(10, 2.5), (10, 0), (10, 2.55)]
    yield layered("two loosely coupled slabs", two, True)
    yield layered(
        "the same, with 20 inactive generations", two, False, generations={"inactive": 20}
    )
    yield layered(
        "the same, with 100 inactive generations", two, False, generations={"inactive": 100}
    )
    yield layered(
        "three closely coupled slabs", [(8, 2.5), (2, 0), (8, 2.45), (2, 0), (8, 2.55)], True
    )
    wide, aside = [(15, 2.5), (25, 2.5)], {"source": {"position": [0, 0, 5]}}
    yield layered("a slab of 40 mean free paths, started near one face", wide, True, **aside)
    yield layered(
        "the same, with 150 inactive generations",
        wide,
        False,
        generations={"inactive": 150},
        **aside,
    )
    thin = [(3, 2.5), (7, 2.5)]
    yield layered(
        "a slab of 10 mean free paths, with 40 inactive generations",
        thin,
        True,
        generations={"inactive": 40},
    )


def missed_by_proposals() -> Iterator[Trial]:
    tails, exact = f"(abs(x) > 4) * {BELL} / sqrt(2*pi)", "erfc(4/sqrt(2))"
    one = on_line(tails, exact, 10**5, mean=4, **NORMAL)
    yield Trial("a normal's two tails beyond ±4, with a proposal on one", one, seeds=100)
    parts = [{"weight": 1, "kind": "normal", "mean": mean} for mean in (-4, 4)]
    both = on_line(tails, exact, 10**4, kind="mixture", components=parts)
    yield Trial("the same, with a proposal on both", both, True)
    aside = on_line(f"{BELL} + 0.01 * exp(-(x+9)^2/2)", 1.01 * ROOT, 10**4, sigma=1.2, **NORMAL)
    yield Trial("a normal peak, and another 1% at -9, far outside the proposal", aside)
    modes = "exp(-sum((x-2)^2)/2) + exp(-sum((x+2)^2)/2)"
    on_one = {"over": cube(5, LINE), "importance": {"x": NORMAL | {"mean": 2, "sigma": 1.1}}}
    study = integral(modes, 2 * ROOT**5, "importance", 10**4, **on_one)
    yield Trial("two modes in 5 dimensions, with a proposal on one", study, seeds=100)


def missed_peaks() -> Iterator[Trial]:
    def peak(width: float, at: float, size: int) -> float:
        """The integral of exp(-|x - at|^2 / width^2) over the unit cube."""
        ends = special.erf(at / width) + special.erf((1 - at) / width)
        return (width * math.sqrt(math.pi) / 2 * ends) ** size

    def two_peaks(width: float, size: int, histories: int) -> Experiment:
        height = peak(0.2, 0.3, size) / peak(width, 0.75, size)
        f = f"exp(-25*sum((x-0.3)^2)) + {height:.17g} * exp(-sum((x-0.75)^2) / {width}^2)"
        return integral(f, 2 * peak(0.2, 0.3, size), "vegas", histories, over=cube(size))

    far = integral(f"{BELL} + exp(-(x-500)^2/2)", 2 * ROOT, "vegas", 2000, over={"x": LINE})
    yield Trial("`vegas`: equal normal peaks at 0 and at 500", far, seeds=100)
    f = "exp(-x) + exp(-(x-3e4)^2/200) / 10"
    farther = integral(f, 1 + ROOT, "plain", 10**4, over={"x": [0, "inf"]})
    yield Trial("`plain`: `exp(-x)`, and a second peak at 30,000", farther, seeds=100)
    name = "`vegas`: a broad and a narrow peak in 4 dimensions"
    yield Trial(name, two_peaks(0.02, 4, 10**5), seeds=100)
    yield Trial("the same, in 6 dimensions", two_peaks(0.04, 6, 10**4), seeds=100)
    one = integral("exp(-100*sum((x-0.5)^2))", peak(0.1, 0.5, 4), "vegas", 10**4, over=cube(4))
    yield Trial("`vegas`: one peak in 4 dimensions", one, True)
    space = integral("exp(-sum(x^2)/2)", ROOT**3, "vegas", 10**4, over=cube(3, LINE))
    yield Trial("`vegas`: a Gaussian over all of 3-dimensional space", space, True)
    inputs, exact = {"x": NORMAL, "load": NORMAL}, {"y": 100 + 1e6 * stats.norm.sf(4.1)}
    study = pushed("100 + 10*x + 1e6*(load > 4.1)", "plain", 1000, exact, inputs=inputs)
    yield Trial("`propagate`: a cost of 100, plus 1e6 with probability 2e-5", study, seeds=100)
    inputs, exact = dict.fromkeys("xuv", NORMAL), {"y": 10 * stats.norm.cdf(6 / math.sqrt(2))}
    study = pushed("(10 + x/10) * (u + v < 6)", "sobol", 1024, exact, inputs=inputs)
    yield Trial("`propagate`: a yield of 10 that is lost with probability 1e-5", study, seeds=100)
    hole = integral("(1 + x/1000) * (x > 2e-5)", 1.0005 - 2e-5, "plain", 1000)
    yield Trial("`plain`: a nearly flat integrand that is 0 below x = 2e-5", hole, seeds=100)
    f = "exp(-x) * (1 - 1 / (1 + ((x - 0.6) / 1e-5)^2))"
    line = integral(f, "1 - exp(-1) - 1e-5 * pi * exp(-0.6)", "sobol", 1024)
    yield Trial("`sobol`: an absorption line, 1e-5 wide", line, seeds=100)
    f = "exp(-5*x) + 0.5 * exp(-((x - 0.6) / 2e-5)^2)"
    low = integral(f, "(1 - exp(-5)) / 5 + 1e-5 * sqrt(pi)", "sobol", 1024)
    yield Trial(
        "`sobol`: a line 2e-5 wide, below the background's maximum", low, seeds=100, knowable=False
    )
    needle = integral("x + 1e9 * (abs(x - 0.61803) < 5e-10)", 1.5, "plain", 10**4)
    yield Trial("`plain`: a rectangular spike, 1e-9 wide", needle, seeds=100, knowable=False)


def steps() -> Iterator[Trial]:
    square = {"x": UNIT, "y": UNIT}
    for at, sound in ((0.3001, False), (0.3008, False), (0.3025, True), (0.3, True)):
        study = integral(f"y + (x < {at})", 0.5 + at, "latin_hypercube", 200, over=square)
        yield Trial(f"`latin_hypercube`: `y + (x < {at})`", study, sound)
    study = integral("x + (x < 0.3000001)", 0.8000001, "stratified", 50_000)
    yield Trial("`stratified`: a step at 0.3000001", study)
    study = integral("x / 10 + (y > 0.5001)", 0.5499, "stratified", 400, over=square)
    yield Trial("`stratified`: a step in the second of two variables", study)
    study = integral("sum(x) + (x[4] < 0.25002)", 2.75002, "sobol", 1024, over=cube(5))
    yield Trial("`sobol`: a step in the last of five variables", study)
    study = integral("x / 100 + floor(10.0001 * x)", 0.005 + 10 - 55 / 10.0001, "sobol", 64)
    yield Trial("`sobol`: a staircase of ten steps", study)
    yield Trial("`vegas`: a step at 0.37", integral("1 + x + (x < 0.37)", 1.87, "vegas", 1000))
    disc = integral("x^2 + y^2 < 1", "pi / 4", "sobol", 1024, over=square)
    yield Trial("`sobol`: the area of a quarter disc", disc, True)
    inputs, exact = {"x": NORMAL, "u": {"kind": "uniform"}}, {"y": 0.5 + stats.norm.sf(1.2815)}
    study = pushed("u + (x > 1.2815)", "latin_hypercube", 1000, exact, inputs=inputs, quantiles=[])
    yield Trial("`propagate`: a threshold on one input", study)


def tails_of_integrands() -> Iterator[Trial]:
    powers = [("plain", a) for a in (0.25, 0.4, 0.5, 0.6, 0.75)]
    for method, a in [*powers, ("sobol", 0.25), ("stratified", 0.6), ("vegas", 0.75)]:
        study = integral(f"x^-{a}", 1 / (1 - a), method, 4096 if method == "sobol" else 10**4)
        yield Trial(f"`{method}`: `x^-{a}`", study, sound=(method, a) == ("plain", 0.25))
    target = {"tally": "integral", "relative_error": 0.02, "max_batches": 200}
    study = integral("x^-0.6", 2.5, "plain", 1000) | {"batches": 10, "target": target}
    yield Trial("`plain`: `x^-0.6`, with a target of 2%", study)
    for method in ("plain", "vegas"):
        yield Trial(f"`{method}`: `-log(x)`", integral("-log(x)", 1, method, 4096), True)
    yield Trial("`vegas`: `exp(x)`", integral("exp(x)", "e - 1", "vegas", 4096), True)
    call, price = "max(100 * exp(0.2*x - 0.02) - 100, 0)", 100 * (2 * stats.norm.cdf(0.1) - 1)
    for method in ("plain", "latin_hypercube", "sobol"):
        study = pushed(call, method, 1024, {"y": price}, quantiles=[])
        yield Trial(f"`propagate`, `{method}`: a call option", study, True)
    for sigma in (0.25, 1):
        study = pushed(f"exp({sigma}*x)", "latin_hypercube", 1000, {"y": math.exp(sigma**2 / 2)})
        yield Trial(f"`latin_hypercube`: lognormal, sigma {sigma}", study, sound=sigma < 1)
    for sigma in (0.6, 0.9, 1.5):
        study = on_line(BELL, ROOT, 2000, sigma=sigma, **NORMAL)
        yield Trial(
            f"`importance`: a Gaussian, with a proposal {sigma} times as wide",
            study,
            sound=sigma**2 > 0.5,
        )


def tails_of_models() -> Iterator[Trial]:
    def mean(name: str, draw: Draw, size: int, exact: Any, sound: bool = False) -> Trial:
        return Trial(f"{name}, 20 batches of {size:,}", own(draw, size, {"y": exact}), sound)

    for size in (20, 1000):
        yield mean("Pareto of index 1.5", lambda rng, n: 5 + rng.pareto(1.5, n), size, 7)
    yield mean("100 minus that Pareto", lambda rng, n: 100 - rng.pareto(1.5, n), 1000, 98)
    zipf = special.zeta(1.5) / special.zeta(2.5)
    yield mean("Zipf of exponent 2.5", lambda rng, n: rng.zipf(2.5, n), 500, zipf)
    yield mean("lognormal, sigma 2.5", lambda rng, n: rng.lognormal(0, 2.5, n), 5000, "exp(3.125)")
    for size in (200, 10**4):
        yield mean("lognormal, sigma 1", lambda rng, n: rng.lognormal(0, 1, n), size, E_ROOT, True)
    yield mean(
        "t with 5 degrees of freedom", lambda rng, n: 1 + rng.standard_t(5, n), 1000, 1, True
    )
    yield mean("geometric", lambda rng, n: rng.geometric(0.2, n), 500, 5, True)
    yield mean("exponential", lambda rng, n: rng.exponential(1, n), 10, 1, True)
    yield mean("normal", lambda rng, n: rng.normal(10, 1, n), 1, 10, True)
    spread = own(lambda rng, n: rng.standard_t(3, n), 1000, {"y_sd": "sqrt(3)"})
    yield Trial(
        "the standard deviation of t with 3 degrees of freedom",
        spread | {"summaries": {"y": {"sd": True}}},
    )
    heavy = own(lambda rng, n: rng.pareto(1.5, (n, 20)), 1000, {"y": 2})
    yield Trial("an array of 20 bins, each Pareto of index 1.5", heavy, seeds=100)
    light = own(lambda rng, n: rng.lognormal(0, 1, (n, 20)), 2000, {"y": E_ROOT})
    yield Trial("an array of 20 bins, each lognormal with sigma 1", light, True, seeds=100)


def tails_of_programs() -> Iterator[Trial]:
    """An awk program scores u^-a for a uniform u, and reports only the first few moments."""
    script = (
        "BEGIN { srand(seed); for (i = 0; i < n; i++) { x = (1 - rand()) ^ -a; "
        "for (k = 1; k <= most; k++) s[k] += x ^ k }; "
        'for (k = 1; k <= most; k++) printf "y%s,%.12g\\n", (k > 1 ? "^" k : ""), s[k] / n }'
    )
    given = ["-v", "seed={seed}", "-v", "n={histories}", "-v", "a={a}", "-v", "most={most}"]
    for a, most in ((0.2, 4), (0.6, 4), (0.75, 4), (0.2, 2), (0.75, 2)):
        params = {"run": ["awk", *given, script], "a": a, "most": most, "moments": True}
        study = {"model": "command", "params": params, "histories_per_batch": 1000}
        study["reference"] = {"y": 1 / (1 - a)}
        yield Trial(f"`u^-{a}`, with {most} moments", study, sound=a < 0.25, seeds=100)


def functions() -> Iterator[Trial]:
    shares = np.linspace(1, 3, 100) / 200

    def categories(rng: np.random.Generator, n: int) -> np.ndarray:
        return rng.choice(100, n, p=shares)[:, None] == np.arange(100)

    def about(*means: float) -> Draw:
        return lambda rng, n: rng.normal(means, 1, (n, len(means)))

    def of(name: str, draw: Draw, formula: str, exact: Any, sound: bool = False) -> Trial:
        return Trial(name, own(draw, 200, {"f": exact}, derived={"f": formula}), sound)

    entropy = stats.entropy(shares)
    yield of("entropy of 100 categories", categories, "-sum(y * log(y))", entropy, True)
    yield of("sum of the squares of 100 means", about(*[0.1] * 100), "sum(y^2)", 1, True)
    yield of("a ratio of two means", about(1, 2), "y[0] / y[1]", 0.5, True)
    yield of("`max` of 20 equal bins", about(*[1.0] * 20), "max(y)", 1)
    yield of(
        "`min` of 41 bins that form a shallow valley",
        about(*1 + np.linspace(-0.4, 0.4, 41) ** 2),
        "min(y)",
        1,
    )
    yield of(
        "`max` of 3 bins, of which one is clearly highest", about(1, 1.2, 1), "max(y)", 1.2, True
    )
    yield of("sum of `abs` of 30 small differences", about(*[1.01] * 30), "sum(abs(y - 1))", 0.3)
    yield of("sum of 3 Pareto bins", lambda rng, n: 5 + rng.pareto(1.3, (n, 3)), "sum(y)", 25)
    yield of("sum of 20 gamma bins", lambda rng, n: rng.gamma(1, 1, (n, 20)), "sum(y)", 20, True)
    yield of(
        "1 minus a probability of 0.003", lambda rng, n: rng.random(n) < 0.003, "1 - y", 0.997, True
    )

    def costs(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
        return {"cost": rng.normal(100, 10, n), "fails": rng.random(n) < 2e-5}

    study = {"model": costs, "histories_per_batch": 1000, "derived": {"f": "cost + 1e6 * fails"}}
    yield Trial("a cost plus 1e6 times a probability of 2e-5", study | {"reference": {"f": 120}})


def quantiles() -> Iterator[Trial]:
    usual, far = [0.025, 0.5, 0.975], [0.999, 0.9999]
    exact = {"y_quantile": np.exp(stats.norm.ppf(usual)).tolist()}
    for method, size in (("latin_hypercube", 10**4), ("sobol", 1024), ("plain", 200)):
        yield Trial(f"lognormal, `{method}`", pushed("exp(x)", method, size, exact), True)
    study = pushed("exp(x)", "stratified", 1000, exact) | {"summaries": {"y": {"quantiles": usual}}}
    yield Trial("lognormal, `stratified`, by `summaries`", study, True)
    study = pushed("x", "plain", 1000, {"y_quantile": stats.norm.ppf(far).tolist()}, quantiles=far)
    yield Trial("normal, far tails", study)
    for mean in (4, 3000):
        exact = {"y_quantile": stats.poisson.ppf(usual, mean).tolist()}
        study = pushed("x", "plain", 1000, exact, inputs={"x": {"kind": "poisson", "mean": mean}})
        yield Trial(f"Poisson of mean {mean}", study, True)
    exact = {"y_shortfall": [1 - math.log(0.01), 1 - math.log(0.001)]}
    study = own(lambda rng, n: rng.exponential(1, n), 1000, exact)
    yield Trial("exponential", study | {"summaries": {"y": {"shortfall": [0.99, 0.999]}}})


def counts_and_seeds() -> Iterator[Trial]:
    def coin(p: float, size: int, sound: bool) -> Trial:
        study = own(lambda rng, n: rng.random(n) < p, size, {"y": p})
        return Trial(f"zeros and ones, p = {p}, 20 batches of {size:,}", study, sound)

    def frozen(share: float) -> Draw:
        return lambda rng, n: rng.normal(10, 1, n) + np.random.RandomState(42).normal(0, share, n)

    def estimates(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
        return {"y": rng.normal(0, 1, n), "se": np.ones(n)}

    yield coin(0.05, 50, True)
    yield coin(0.99, 50, True)
    yield coin(0.996, 50, False)
    yield coin(0.001, 10**4, True)
    study = {"model": estimates, "histories_per_batch": 50, "reference": {"y_coverage": 0.99}}
    study["summaries"] = {"y": {"truth": 0, "std_error": "se", "level": 0.99}}
    yield Trial("the coverage of a 99% interval, 20 batches of 50", study, True)
    yield Trial("half of the variance comes from a fixed seed", own(frozen(1), 10**4, {"y": 10}))
    yield Trial(
        "1% of the variance comes from a fixed seed", own(frozen(0.1), 10**5, {"y": 10}), seeds=100
    )


def small_vegas_batches() -> Iterator[Trial]:
    for family in genz.families():
        yield Trial(f"Genz's {family}", genz.experiment(family, "vegas", 100), True, seeds=200)
    side = 0.1 * math.sqrt(math.pi) * math.erf(5)
    peak = integral("exp(-100*sum((x-0.5)^2))", side**8, "vegas", 100, over=cube(8))
    yield Trial("a peak in 8 dimensions", peak, True, seeds=200)


KINDS = {
    "Criticality": criticality,
    "Regions that importance sampling misses": missed_by_proposals,
    "Missed peaks": missed_peaks,
    "VEGAS in batches of 100": small_vegas_batches,
    "Discontinuous integrands": steps,
    "Tails of integrands": tails_of_integrands,
    "Tails of Python models": tails_of_models,
    "Tails of external programs": tails_of_programs,
    "Functions of tallies": functions,
    "Quantiles": quantiles,
    "Counts and fixed seeds": counts_and_seeds,
}
