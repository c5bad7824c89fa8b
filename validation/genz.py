"""Genz's six families of test integrands on the unit cube, with their exact integrals."""

import itertools
import math
from typing import Any

import numpy as np
from scipy.special import erf

W = np.array([0.3, 0.55, 0.7, 0.45])
_SHAPE = np.array([0.35, 0.15, 0.3, 0.2])  # sums to 1; each family scales it by its difficulty


def families() -> dict[str, tuple[str, np.ndarray, float]]:
    """Each family's formula, its constants a, and its integral."""
    found = {}
    a = 9.0 * _SHAPE
    exact = np.cos(2 * np.pi * W[0] + a.sum() / 2) * np.prod(2 * np.sin(a / 2) / a)
    found["oscillatory"] = "cos(2 * pi * w[0] + sum(a * x))", a, exact
    a = 7.25 * _SHAPE
    exact = np.prod(a * (np.arctan(a * (1 - W)) + np.arctan(a * W)))
    found["product peak"] = "prod(1 / (a^-2 + (x - w)^2))", a, exact
    a = 1.85 * _SHAPE
    corners = map(np.array, itertools.product((0, 1), repeat=4))
    exact = sum((-1) ** c.sum() / (1 + c @ a) for c in corners) / math.factorial(4) / a.prod()
    found["corner peak"] = "(1 + sum(a * x))^-5", a, exact
    a = 7.03 * _SHAPE
    exact = np.prod(np.sqrt(np.pi) / (2 * a) * (erf(a * (1 - W)) + erf(a * W)))
    found["Gaussian"] = "exp(-sum((a * (x - w))^2))", a, exact
    a = 20.4 * _SHAPE
    exact = np.prod((2 - np.exp(-a * W) - np.exp(-a * (1 - W))) / a)
    found["continuous"] = "exp(-sum(a * abs(x - w)))", a, exact
    a = 4.3 * _SHAPE
    exact = np.prod(np.expm1(a * [*W[:2], 1, 1]) / a)
    found["discontinuous"] = "(x[0] < w[0] and x[1] < w[1]) * exp(sum(a * x))", a, exact
    return found


_CONTROL = {"g": "sum(x) - 2", "integral": 0}
METHODS: dict[str, dict[str, Any]] = {
    "plain": {},
    "hit_or_miss": {"method": "hit_or_miss"},
    "antithetic": {"method": "antithetic"},
    "stratified": {"method": "stratified"},
    "stratified, pilot": {"method": "stratified", "stratified": {"allocation": "pilot"}},
    "importance": {
        "method": "importance",
        "importance": {"x": {"kind": "table", "x": [0, 0.5, 1], "pdf": [1, 1.5, 1]}},
    },
    "control": {"method": "control", "control": _CONTROL},
    "control, fitted": {"method": "control", "control": _CONTROL | {"coefficient": "fit"}},
    "latin_hypercube": {"method": "latin_hypercube"},
    "sobol": {"method": "sobol"},
    "vegas": {"method": "vegas"},
    "vegas, stratified": {"method": "vegas", "vegas": {"design": "stratified"}},
    "vegas, sobol": {"method": "vegas", "vegas": {"design": "sobol"}},
}


def experiment(family: str, method: str, histories: int = 4096) -> dict[str, Any]:
    f, a, exact = families()[family]
    params = {"f": f, "over": {"x": {"bounds": [0, 1], "size": 4}}, "constants": {"a": a, "w": W}}
    return {
        "model": "integral",
        "params": params | METHODS[method],
        "histories_per_batch": histories,
        "reference": {"integral": float(exact)},
    }
