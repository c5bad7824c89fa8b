"""Reference solutions for one-group slabs, from the integral transport equation on a fine grid."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

Layer = tuple[float, float]  # thickness in cm, and nu; 0 for an absorber
_SCATTER, _FISSION = 0.5, 0.2  # cross sections in 1/cm; the total is 1


class Solution(NamedTuple):
    k: float
    dominance_ratio: float
    last_path: float  # the track length in the last layer, for each fission neutron


def solve(layers: list[Layer], cells_per_cm: int = 10) -> Solution:
    """Richardson's extrapolation from two grids. The error falls as the square of the cell size."""
    coarse, fine = (np.array(_on_cells(layers, cells_per_cm * i)) for i in (1, 2))
    return Solution(*(fine + (fine - coarse) / 3))


def _on_cells(layers: list[Layer], cells_per_cm: int) -> tuple[float, float, float]:
    counts = [round(thickness * cells_per_cm) for thickness, _ in layers]
    births = np.repeat([nu * _FISSION for _, nu in layers], counts)
    h, i = 1 / cells_per_cm, np.arange(len(births))
    apart = np.abs(i[:, None] - i)
    e3 = special.expn(3, h * np.arange(len(births) + 1))
    collides = (e3[np.abs(apart - 1)] - 2 * e3[apart] + e3[apart + 1]) / (2 * h) + (apart == 0)
    paths = np.linalg.solve(np.eye(len(i)) - _SCATTER * collides, collides)
    root = np.sqrt(births)
    values, vectors = np.linalg.eigh(root[:, None] * paths * root)
    source = root * vectors[:, -1] / (root @ vectors[:, -1])
    return values[-1], values[-2] / values[-1], (paths @ source)[-counts[-1] :].sum()


def experiment(layers: list[Layer], histories: int, **more: Any) -> dict[str, Any]:
    edges = np.cumsum([0, *(thickness for thickness, _ in layers)]).tolist()
    bodies = [{"name": "world", "shape": "slab", "z": [0, edges[-1]], "material": "void"}]
    materials = {}
    for i, (_, nu) in enumerate(layers):
        bodies.append(
            {"name": f"m{i}", "shape": "slab", "z": edges[i : i + 2], "material": f"m{i}"}
        )
        fuel = {"fission": [_FISSION], "nu": [nu]} if nu else {}
        capture = 1 - _SCATTER - _FISSION * bool(nu)
        materials[f"m{i}"] = {"capture": [capture], "scatter": [[_SCATTER]], **fuel}
    tallies = {"last_path": {"score": "track_length", "body": bodies[-1]["name"]}}
    exact = solve(layers)
    return {
        "model": "criticality",
        "params": {"materials": materials, "geometry": bodies, "tallies": tallies, **more},
        "histories_per_batch": histories,
        "reference": {"k_eff": exact.k, "last_path": exact.last_path},
    }
