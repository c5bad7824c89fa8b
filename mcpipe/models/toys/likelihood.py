"""Log densities as functions of their free parameters, evaluated for many toys at once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import scipy

from mcpipe.distributions.base import Distribution
from mcpipe.distributions.continuous import Exponential, Weibull
from mcpipe.distributions.discrete import Binomial, Poisson
from mcpipe.distributions.from_scipy import FromScipy
from mcpipe.distributions.mixtures import Mixture
from mcpipe.distributions.normal import Normal
from mcpipe.distributions.physics import MaxwellJuttner
from mcpipe.distributions.truncated import Truncated
from mcpipe.distributions.written import FormulaDensity, variable_of
from mcpipe.formula import Program

Values = Mapping[str, np.ndarray]  # each parameter as a column, with a row for each toy


@dataclass(frozen=True)
class Family:
    """A parametric family. `log_density(x, free)` is NaN or -inf for parameters out of range."""

    truth: dict[str, float]  # the true value of every parameter that can be fitted
    log_density: Callable[[np.ndarray, Values], np.ndarray]


def family_of(d: Distribution) -> Family:
    def closed(function: Callable[..., np.ndarray], *names: str) -> Family:
        truth = {name: getattr(d, name) for name in names}
        return Family(truth, lambda x, free: function(x, **truth | dict(free)))

    match d:
        case Normal():
            return closed(_normal, "mean", "sigma")
        case Exponential():
            return closed(_exponential, "mean")
        case Weibull():
            return closed(_weibull, "shape", "scale")
        case Poisson():
            return closed(_poisson, "mean")
        case Binomial(n=n):
            return closed(partial(_binomial, n), "p")
        case MaxwellJuttner():
            return closed(_juttner, "alpha")
        case FromScipy():
            return _from_scipy(d)
        case FormulaDensity():
            return _written(d)
        case Mixture():
            return _mixed(d)
        case Truncated():
            return _truncated(d)
    return Family({}, lambda x, _: np.log(d.pdf(x.ravel()).reshape(x.shape)))


def _normal(x: np.ndarray, mean: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    return -0.5 * ((x - mean) / sigma) ** 2 - np.log(sigma * (2 * np.pi) ** 0.5)


def _exponential(x: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return np.where(x >= 0, -x / mean - np.log(mean), -np.inf)


def _weibull(x: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    log_power = shape * np.log(x / scale)
    return np.where(x > 0, np.log(shape / x) + log_power - np.exp(log_power), -np.inf)


def _juttner(x: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    momentum = np.sqrt(np.maximum(x * x - 1, 0))
    return np.log(alpha / scipy.special.kve(2, alpha) * x * momentum) - alpha * (x - 1)


def _poisson(x: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return x * np.log(mean) - mean - scipy.special.gammaln(x + 1)


def _binomial(n: int, x: np.ndarray, p: np.ndarray) -> np.ndarray:
    log_choose = -np.log(n + 1) - scipy.special.betaln(x + 1, n - x + 1)
    return log_choose + x * np.log(p) + (n - x) * np.log1p(-p)


def _from_scipy(d: FromScipy) -> Family:
    log = d.family.logpdf if d.continuous else d.family.logpmf
    return Family(dict(d.arguments), lambda x, free: log(x, **d.arguments | dict(free)))


def _gauss_rule(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of five-point Gauss-Legendre quadrature in each cell."""
    places, weights = np.polynomial.legendre.leggauss(5)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + places), half * weights


def _quadrature(d: FormulaDensity) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights that integrate the density, also with parameters near the true ones.

    Cells are split until they resolve the true density, and then halved once more.
    """
    tail = np.geomspace(1e-13, 0.1, 13)
    ends = [bound for bound in d.bounds if np.isfinite(bound)]
    edges = np.union1d(d.ppf(np.concatenate([tail, [0.3, 0.5, 0.7], 1 - tail])), ends)
    for _ in range(40):
        nodes, widths = _gauss_rule(edges)
        found = (np.nan_to_num(d.function(nodes), posinf=0) * widths).sum(axis=1) / d.table.total
        rough = np.abs(found - np.diff(d.cdf(edges))) > 1e-8
        if not rough.any():
            break
        edges = np.union1d(edges, nodes[rough, 2])
    nodes, _ = _gauss_rule(edges)
    nodes, widths = _gauss_rule(np.union1d(edges, nodes[:, 2]))  # a cell's third node is its middle
    usable = np.isfinite(d.function(nodes))
    return nodes[usable], widths[usable]


def _written(d: FormulaDensity) -> Family:
    """The family of a formula. Its parameters are its constants, and each fit renormalises it."""
    nodes, weights = _quadrature(d)
    variable = variable_of(d.density, d.constants)

    @cache
    def program(names: tuple[str, ...]) -> Program:
        return Program(d.density, dict.fromkeys((variable, *names), ()), d.constants)

    def density(x: np.ndarray, free: Values) -> np.ndarray:
        arrays = np.broadcast_arrays(x, *free.values())
        named = dict(zip((variable, *free), (a.ravel() for a in arrays), strict=True))
        return program(tuple(free))(named, arrays[0].size).reshape(arrays[0].shape).copy()

    def log_density(x: np.ndarray, free: Values) -> np.ndarray:
        inside = (d.bounds[0] <= x) & (x <= d.bounds[1])
        total = density(nodes[None], free) @ weights
        return np.log(np.where(inside, density(x, free), 0) / total[:, None])

    return Family({k: v for k, v in d.constants.items() if not isinstance(v, list)}, log_density)


def _truncated(d: Truncated) -> Family:
    """The family of a truncated distribution, renormalised by quadrature for each parameter."""
    whole = family_of(d.whole)
    if d.continuous:
        tail = np.geomspace(1e-13, 0.05, 13)
        edges = d.ppf(np.concatenate([tail, np.linspace(0.1, 0.9, 9), 1 - tail]))
        ends = [end for end in d.support if np.isfinite(end)]
        nodes, weights = (each.ravel() for each in _gauss_rule(np.union1d(edges, ends)))
    else:  # counts; a list of values has nothing to fit
        first, last = d.ppf(np.array([1e-15, 1 - 1e-15]))
        reach = max(last - first, 10)
        if not whole.truth or reach > 1e4:
            return Family({}, lambda x, _: np.log(d.pdf(x.ravel()).reshape(x.shape)))
        nodes = np.arange(max(first - reach, d.support[0]), min(last + reach, d.support[1]) + 1)
        weights = np.ones(len(nodes))

    def log_density(x: np.ndarray, free: Values) -> np.ndarray:
        share = np.exp(whole.log_density(nodes[None], free)) @ weights
        inside = (d.truncate[0] <= x) & (x <= d.truncate[1])
        return np.where(inside, whole.log_density(x, free) - np.log(share)[:, None], -np.inf)

    return Family(whole.truth, log_density)


def _mixed(d: Mixture) -> Family:
    """The family of a mixture, in which a free `weight` is its component's fraction.

    The fixed components share the rest in their true proportions. A fraction may be fitted below
    zero, which keeps a weak signal unbiased.
    """
    parts = {c.name or str(i): family_of(c.distribution) for i, c in enumerate(d.components)}
    total = sum(component.weight for component in d.components)
    shares = {name: c.weight / total for name, c in zip(parts, d.components, strict=True)}
    truth = {f"{name}.weight": share for name, share in shares.items()}
    truth |= {f"{name}.{key}": v for name, part in parts.items() for key, v in part.truth.items()}

    def log_density(x: np.ndarray, free: Values) -> np.ndarray:
        fractions = {name: free[f"{name}.weight"] for name in parts if f"{name}.weight" in free}
        rest = np.divide(1 - sum(fractions.values()), 1 - sum(shares[name] for name in fractions))
        density = np.zeros(x.shape)
        for name, part in parts.items():
            own = {key: free[f"{name}.{key}"] for key in part.truth if f"{name}.{key}" in free}
            density += fractions.get(name, rest * shares[name]) * np.exp(part.log_density(x, own))
        return np.log(density)

    return Family(truth, log_density)
