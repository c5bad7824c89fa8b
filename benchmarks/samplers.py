"""Each default sampler against NumPy's or SciPy's equivalent, on blocks of the same size."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats import sampling

from benchmarks.measure import Figure, speed_up
from mcpipe.distributions.registry import AnyDistribution
from mcpipe.fields import validate
from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.kernels.blocks import BLOCK_VALUES, Scratch

N, CALLS = BLOCK_VALUES, 30
rng = np.random.default_rng(1)


class Parabola:
    def pdf(self, x: float) -> float:
        return 1 + 3 * x * x


def klein_nishina_in_numpy(k: float = 0.662 / 0.51099895) -> np.ndarray:
    least = 1 / (1 + 2 * k)
    first, second = np.log(1 / least), (1 - least**2) / 2
    kept, missing = [], N
    while missing:
        branch, u, v = rng.random((3, missing))
        powers, roots = np.exp(-first * u), np.sqrt(least**2 + (1 - least**2) * u)
        eps = np.where(branch < first / (first + second), powers, roots)
        t = (1 - eps) / (k * eps)
        kept.append(eps[v < 1 - eps * t * (2 - t) / (1 + eps**2)])
        missing -= len(kept[-1])
    return np.concatenate(kept)


def figures() -> Iterator[Figure]:
    weights, edges = np.arange(1.0, 101), np.arange(101.0)
    covariance = [[2, 1, 0], [1, 2, 1], [0, 1, 2]]
    histogram = stats.rv_histogram((weights, edges))
    guided = sampling.DiscreteGuideTable(weights, random_state=rng)
    inverse = sampling.NumericalInversePolynomial(Parabola(), domain=(-1, 1), random_state=rng)
    gamma, p = stats.gamma(2.5), weights / weights.sum()
    peers: list[tuple[str, dict[str, Any], str, Callable[[], object]]] = [
        ("uniform", {"bounds": [2, 5]}, "Generator.uniform", lambda: rng.uniform(2, 5, N)),
        ("exponential", {"mean": 2}, "Generator.exponential", lambda: rng.exponential(2, N)),
        ("normal", {"mean": 1, "sigma": 2}, "Generator.normal", lambda: rng.normal(1, 2, N)),
        ("weibull", {"shape": 1.5}, "Generator.weibull", lambda: rng.weibull(1.5, N)),
        ("poisson", {"mean": 8.4}, "Generator.poisson(8.4)", lambda: rng.poisson(8.4, N)),
        ("poisson", {"mean": 1e6}, "Generator.poisson(1e6)", lambda: rng.poisson(1e6, N)),
        ("poisson", {"mean": 1e12}, "Generator.poisson(1e12)", lambda: rng.poisson(1e12, N)),
        ("binomial", {"n": 50, "p": 0.3}, "Generator.binomial", lambda: rng.binomial(50, 0.3, N)),
        (
            "discrete",
            {"values": edges[1:], "weights": weights},
            "Generator.choice",
            lambda: rng.choice(100, N, p=p),
        ),
        (
            "discrete",
            {"values": edges[1:], "weights": weights},
            "DiscreteGuideTable",
            lambda: guided.rvs(N),
        ),
        (
            "histogram",
            {"edges": edges, "weights": weights},
            "rv_histogram",
            lambda: histogram.rvs(size=N, random_state=rng),
        ),
        (
            "formula",
            {"pdf": "1 + 3 * x^2", "bounds": [-1, 1]},
            "NumericalInversePolynomial",
            lambda: inverse.rvs(N),
        ),
        ("isotropic", {}, "uniform_direction", lambda: stats.uniform_direction.rvs(3, N, rng)),
        (
            "multivariate_normal",
            {"mean": [0, 1, 2], "covariance": covariance},
            "Generator.multivariate_normal",
            lambda: rng.multivariate_normal([0, 1, 2], covariance, N, method="cholesky"),
        ),
        ("gamma", {"a": 2.5}, "SciPy's gamma, which it calls", lambda: gamma.rvs(N, rng)),
        ("klein_nishina", {"energy": 0.662}, "a NumPy rejection loop", klein_nishina_in_numpy),
    ]
    for kind, given, name, peer in peers:
        yield _compare(kind, given, name, peer)


def _compare(kind: str, given: dict[str, Any], name: str, peer: Callable[[], object]) -> Figure:
    ours, stream = validate(AnyDistribution, {"kind": kind} | given), Sfc64().stream(Seed(1))
    out = Scratch()(*ours.vector, N)
    return speed_up(
        f"{kind}, against {name}",
        lambda: [ours.draw(stream, out) for _ in range(CALLS)],
        lambda: [peer() is None for _ in range(CALLS)],
        N * CALLS,
        target=3 if kind == "klein_nishina" else 1,
    )
