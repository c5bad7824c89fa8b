"""Studies with exact answers: failures, finite differences, standard deviations and detectors."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

from validation.trust_studies import Draw, Experiment, Trial, own

_trial = partial(Trial, seeds=200)
Payoff = Callable[[np.ndarray], np.ndarray]


def failures() -> Iterator[Trial]:
    def censored(at: float) -> Draw:
        return lambda rng, n: np.where((x := rng.normal(50, 1, n)) < 50 + at, x, np.nan)

    def lost(share: float) -> Draw:
        return lambda rng, n: np.where(rng.random(n) < share, np.nan, rng.gamma(2, 1, n))

    def with_peak(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
        size = rng.gamma(2, 1, n)
        return {"y": size, "peak": np.where(size > 1, size + rng.random(n), np.nan)}

    def beside_lost(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
        return {"y": rng.gamma(2, 1, n), "other": lost(0.1)(rng, n)}

    exact = {"y": 50, "y_sd": 1, "y_quantile": [50 + stats.norm.ppf(0.99)]}
    summaries = {"y": {"sd": True, "quantiles": [0.99]}}
    for at in (2.5, 3.2, 3.6):
        study = own(censored(at), 1000, exact, on_failure="skip", summaries=summaries)
        yield _trial(f"scores over {at} sd fail", study)
    yield _trial(
        "1 in 10,000 fails at random", own(lost(1e-4), 200, {"y": 2}, on_failure="skip"), True
    )
    study = own(lost(0.2), 200, {"y": 2}, on_failure="skip_at_random")
    yield _trial("20% fail, with `skip_at_random`", study, True)
    study = {"model": with_peak, "histories_per_batch": 500, "reference": {"y": 2}}
    yield _trial(
        "a second tally, `peak`, is NaN where `y` is small",
        study | {"on_failure": "skip_at_random"},
    )
    exact = {"y": 2, "peak": 3, "peak_defined": "2 / e"}
    yield _trial(
        "the same, with `conditional`", study | {"conditional": "peak", "reference": exact}, True
    )
    study |= {"model": beside_lost, "on_failure": "skip"}
    yield _trial("a second tally is NaN at random", study, True)
    above = math.exp(0.5) * stats.norm.sf(math.log(8) - 1) / stats.norm.sf(math.log(8))
    for size in (100, 200, 5000):

        def large(rng: np.random.Generator, n: int) -> np.ndarray:
            return np.where((x := rng.lognormal(0, 1, n)) > 8, x, np.nan)

        count = 20 * size * stats.norm.sf(math.log(8))
        study = own(large, size, {"y": above}, conditional="y")
        yield _trial(
            f"a lognormal's mean above 8, from about {count:,.0f} scores", study, size > 1000
        )


def slope_of(payoff: Payoff, step: float, size: int, order: int = 1, jump: float = 0) -> Experiment:
    """The derivative of the mean of payoff(x) as a standard normal x is shifted.

    It is estimated by a central difference, on common random numbers.
    """

    def model(rng: np.random.Generator, n: int, shift: float) -> dict[str, np.ndarray]:
        return {"y": payoff(shift + rng.normal(size=n))}

    def weighted(x: float) -> float:
        return float(payoff(np.array(x))) * stats.norm.pdf(x) * (x if order == 1 else x * x - 1)

    below, above = f"y(shift={-step})", f"y(shift={step})"
    formula = f"({above} - {below}) / {2 * step}"
    if order == 2:
        formula = f"({above} - 2 * y(shift=0) + {below}) / {step**2}"
    return {
        "model": model,
        "histories_per_batch": size,
        "sweep": {"shift": [-step, 0, step]},
        "common_random_numbers": True,
        "contrasts": {"slope": formula},
        "reference": {"slope": integrate.quad(weighted, -9, 9, points=[0, jump], limit=200)[0]},
    }


def differences() -> Iterator[Trial]:
    def ramp(x: np.ndarray) -> np.ndarray:
        return np.maximum(x, 0)

    def cut_off(x: np.ndarray) -> np.ndarray:
        return ramp(x) * (x < 2.6)

    def bonus(x: np.ndarray) -> np.ndarray:
        return np.exp(x / 4) + (x > 2)

    for step in (1e-5, 2e-3, 8e-3):
        yield _trial(f"a cut-off ramp, step {step}", slope_of(cut_off, step, 1000, jump=2.6))
    yield _trial("the same, step 0.1", slope_of(cut_off, 0.1, 1000, jump=2.6), True)
    yield _trial("a smooth curve with a jump, step 0.0003", slope_of(bonus, 3e-4, 1000, jump=2))
    yield _trial("the same, step 0.1", slope_of(bonus, 0.1, 1000, jump=2), True)
    for step, sound in ((1e-5, False), (2e-4, False), (0.05, True)):
        study = slope_of(lambda x: (5 + x) * (x > 0.5), step, 1000, jump=0.5)
        yield _trial(f"scores that begin at a threshold, step {step}", study, sound)
    bounded = slope_of(lambda x: ramp(np.tanh(x)), 1e-4, 1000)
    yield _trial("a ramp that levels off, step 0.0001", bounded, True)
    for step in (1e-5, 2e-3):
        yield _trial(f"a ramp, step {step}", slope_of(ramp, step, 1000), True)
    yield _trial("the second derivative for a ramp, step 3e-5", slope_of(ramp, 3e-5, 1000, order=2))
    yield _trial("the same, step 0.1", slope_of(ramp, 0.1, 1000, order=2), True)
    yield _trial(
        "the second derivative for a cosine, step 0.001",
        slope_of(np.cos, 1e-3, 1000, order=2),
        True,
    )
    for step, sound in ((2e-4, False), (0.02, True)):
        yield _trial(f"a probability, step {step}", slope_of(lambda x: x > 0, step, 1000), sound)

    def both(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
        x = rng.normal(size=n)
        return {"up": cut_off(x + 0.002), "down": cut_off(x - 0.002)}

    study = {
        "model": both,
        "histories_per_batch": 1000,
        "derived": {"slope": "(up - down) / 0.004"},
    }
    exact = slope_of(cut_off, 0.002, 1000, jump=2.6)["reference"]
    yield _trial(
        "a cut-off ramp, step 0.002, from two tallies of one case", study | {"reference": exact}
    )


def spreads() -> Iterator[Trial]:
    for name, law, size, sound in (
        ("normal", stats.norm(), 10, True),
        ("a fair coin", stats.bernoulli(0.5), 100, True),
        ("exponential", stats.expon(), 10, True),
        ("exponential", stats.expon(), 100, True),
        ("gamma of shape 0.5", stats.gamma(0.5), 100, True),
        ("lognormal, sigma 0.5", stats.lognorm(0.5), 100, True),
        ("lognormal, sigma 0.75", stats.lognorm(0.75), 100, True),
        ("lognormal, sigma 1", stats.lognorm(1), 100, False),
        ("lognormal, sigma 1", stats.lognorm(1), 1000, False),
        ("lognormal, sigma 1", stats.lognorm(1), 10_000, True),
        ("lognormal, sigma 1.5", stats.lognorm(1.5), 1000, False),
        ("t with 5 degrees of freedom", stats.t(5), 100, True),
        ("t with 3 degrees of freedom", stats.t(3), 100, False),
        ("Lomax of index 3", stats.lomax(3), 1000, False),
    ):

        def draw(rng: np.random.Generator, n: int, law: Any = law) -> np.ndarray:
            return law.rvs(size=n, random_state=rng)

        study = own(draw, size, {"y_sd": law.std()}, summaries={"y": {"sd": True}})
        yield _trial(f"{name}, {20 * size:,} histories", study, sound)
    exact, summaries = {"y_sd": math.sqrt(math.exp(0.25) * math.expm1(0.25))}, {"y": {"sd": True}}
    study = own(lambda rng, n: 100 - rng.lognormal(0, 0.5, n), 100, exact, summaries=summaries)
    yield _trial("100 minus a lognormal of sigma 0.5, 2,000 histories", study, True)
    for method in ("plain", "latin_hypercube", "sobol"):
        inputs = {"x": {"kind": "normal"}}
        params = {"inputs": inputs, "outputs": {"y": "exp(x / 2)"}, "method": method}
        study = {"model": "propagate", "params": params, "histories_per_batch": 128}
        name = f"`propagate`, `{method}`: lognormal, sigma 0.5, 2,560 histories"
        yield _trial(name, study | {"reference": exact}, method == "plain")


def flux_from_a_point(distance: float, albedo: float) -> float:
    """The exact flux from a point source in an infinite medium with a unit mean free path.

    The solution is that of Case, de Hoffmann and Placzek.
    """
    k = optimize.brentq(lambda k: albedo * math.atanh(k) - k, 1e-6, 1 - 1e-15)
    diffuse = 2 * k**2 * (1 - k**2) / (albedo * (k**2 + albedo - 1)) * math.exp(-k * distance)

    def transient(mu: float) -> float:
        g = (1 - albedo * mu * math.atanh(mu)) ** 2 + (math.pi * albedo * mu / 2) ** 2
        return math.exp(-distance / mu) / (g * mu * mu)

    return (diffuse + integrate.quad(transient, 0, 1)[0]) / (4 * math.pi * distance)


def point_detector(distance: float, albedo: float, radius: float, size: int) -> Experiment:
    params = {
        "physics": "multigroup",
        "materials": {"medium": {"capture": [1 - albedo], "scatter": [[albedo]]}},
        "geometry": [{"name": "world", "shape": "sphere", "radius": 60, "material": "medium"}],
        "tallies": {"flux": {"score": "point_flux", "at": [distance, 0, 0], "radius": radius}},
    }
    exact = {"flux": flux_from_a_point(distance, albedo)}
    return {"model": "transport", "params": params, "histories_per_batch": size, "reference": exact}


def detectors() -> Iterator[Trial]:
    for distance, albedo, radius, size, sound in (
        (3, 0.8, 0.3, 4000, True),
        (3, 0.8, 0.9, 4000, False),
        (3, 0.8, 1.5, 4000, False),
        (1, 0.5, 0.15, 4000, True),
        (1, 0.5, 0.4, 4000, False),
        (1, 0.5, 0.8, 4000, False),
    ):
        name = f"distance {distance}, radius {radius}"
        yield _trial(name, point_detector(distance, albedo, radius, size), sound)


KINDS = {
    "Failed histories and conditional tallies": failures,
    "Differences under common random numbers": differences,
    "Standard deviations": spreads,
    "Point detectors": detectors,
}


def box(name: str, half_width: float, z: list[float], material: str = "void") -> dict[str, Any]:
    across = [-half_width, half_width]
    return {"name": name, "shape": "box", "x": across, "y": across, "z": z, "material": material}


def walled(*openings: dict[str, Any]) -> dict[str, Any]:
    """The `params` of a source behind an opaque wall. The tally is the fraction that gets past."""
    return {
        "physics": "multigroup",
        "materials": {"m": {"capture": [4]}},
        "geometry": [box("world", 50, [-1, 120]), box("wall", 50, [100, 110], "m"), *openings],
        "tallies": {"y": {"score": "escape", "face": "z_max"}},
    }
