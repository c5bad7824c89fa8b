"""The problems for charged particles. Each takes its histories, so that tests can run it small."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from mcpipe import estimate
from mcpipe.fields import validate
from mcpipe.transport.kernel.records import TOTAL
from mcpipe.transport.physics.atoms import Atoms
from mcpipe.transport.physics.photon import per_gram
from mcpipe.transport.physics.substances import PhotonMaterial
from mcpipe.transport.scoring.responses import Response

WATER = "Water, Liquid"
_BACK = {"score": "escape", "face": "z_min", "particle": "electron"}
Result = tuple[Any, Any]  # values, and their standard errors


def run(histories: float, seed: int = 1, **params: Any) -> Any:
    experiment = {"model": "transport", "params": {"physics": "coupled"} | params}
    return estimate(experiment | {"batches": 20, "histories_per_batch": histories // 20}, seed=seed)


def atoms_of(material: str) -> Atoms:
    return Atoms(validate(PhotonMaterial, {"mixture": {material: 1}}))


def beam_on_slab(
    material: str, particle: str, energy: Any, depth: float, layers: int = 1, **params: Any
) -> dict[str, Any]:
    """The `params` of a pencil beam on a slab, without tallies. The density is the usual one."""
    slab = {"name": "slab", "shape": "slab", "z": [0, depth], "material": "m"}
    cuts = pairwise(np.linspace(0, depth, layers + 1).tolist()[1:])
    return params | {
        "materials": {"m": {"mixture": {material: 1}}},
        "geometry": [slab, *(slab | {"name": i, "z": z} for i, z in enumerate(cuts))],
        "source": {"particle": particle, "energy": energy, "direction": [0, 0, 1]},
    }


def result(found: Any, name: str, divisor: Any = 1.0) -> Result:
    return found[name].values / divisor, found[f"{name}_std_error"].values / divisor


def depth_dose(histories: float, bins: Any, params: dict[str, Any]) -> Result:
    """The energy deposited in each depth bin, in MeV."""
    tallies = {"dose": {"score": "energy_deposit", "mesh": {"z": bins}}}
    return result(run(histories, tallies=tallies, **params), "dose")


def lockwood(
    histories: float, element: str, energy: float, reach: float, depths: list[float]
) -> Result:
    """The dose in MeV cm2/g, at `depths` that are fractions of the electron's range `reach`.

    Each is averaged over a layer that is 0.6% of the range thick.
    """
    length = reach / atoms_of(element).density
    edges = np.add.outer(depths, [-0.003, 0.003]).ravel() * length
    plate = beam_on_slab(element, "electron", energy, 1.2 * length)
    values, errors = depth_dose(histories, edges.tolist(), plate)
    return values[::2] / (0.006 * reach), errors[::2] / (0.006 * reach)


def profile_and_backscatter(
    histories: float, material: str, depth: float, seed: int = 1, **params: Any
) -> Result:
    """For 1 MeV electrons, the deposit in ten depth bins, followed by the backscatter."""
    tallies = {"dose": {"score": "energy_deposit", "mesh": {"z": 10}}, "back": _BACK}
    plate = beam_on_slab(material, "electron", 1, depth, **params)
    found = run(histories, seed, tallies=tallies, **plate)
    (dose, dose_error), (back, back_error) = result(found, "dose"), result(found, "back")
    return np.append(dose, back), np.append(dose_error, back_error)


def backscatter(histories: float, params: dict[str, Any]) -> Result:
    """The number of electrons that leave the front face, per incident electron."""
    return result(run(histories, tallies={"back": _BACK}, **params), "back")


def hansons_foil(histories: float, degrees: Any, layers: int = 1, **params: Any) -> Result:
    """Electrons per square degree, in rings 0.2 degrees wide or a tenth of the angle."""
    half = np.maximum(0.1, 0.05 * np.array(degrees))
    cosines = np.cos(np.radians(np.column_stack([degrees - half, degrees + half]).ravel()[::-1]))
    tally = {"score": "escape", "uncollided": True, "angle_bins": cosines.tolist()}
    foil = beam_on_slab("Au", "electron", 15.7, 9.658e-4, layers, **params)
    rings = 2 * math.pi * np.diff(cosines) * math.degrees(1) ** 2
    values, errors = result(run(histories, tallies={"out": tally}, **foil), "out", rings)
    return values[::-2], errors[::-2]


def fano_cavity(
    histories: float, material: str, energy: float, side: float, shape: str, step_size: float = 1
) -> Result:
    """The dose in a gas cavity, divided by its exact value, which is the energy released per gram.

    The cavity is a `slab` or a `cylinder` inside a cube with reflecting faces. It has a thousandth
    of the cube's density, and emits as many electrons per gram. The energy must be low enough for
    the density effect to vanish.
    """
    cube = {"name": "wall", "shape": "box", "material": "wall"} | dict.fromkeys("xyz", [0, side])
    cavity = {"name": "cavity", "shape": shape, "material": "gas", "center": [side / 2] * 3}
    cavity |= {"z": [-side / 4, side / 4], "radius": side / 3 if shape == "cylinder" else None}
    share = math.pi / 18 if shape == "cylinder" else 0.5
    masses, source = {"wall": 1 - share, "cavity": 1e-3 * share}, {"particle": "electron"}
    densities = {"wall": 1, "gas": 1e-3}
    found = run(
        histories,
        materials={k: {"mixture": {material: 1}, "density": d} for k, d in densities.items()},
        geometry=[cube, cavity],
        boundary="reflecting",
        step_size=step_size,
        source=[source | {"energy": energy, "body": k, "weight": m} for k, m in masses.items()],
        tallies={"gas": {"score": "energy_deposit", "body": "cavity"}},
    )
    return result(found, "gas", energy * masses["cavity"] / sum(masses.values()))


def lead_buildup(histories: float, paths: list[float], **params: Any) -> Result:
    """The buildup factor of air kerma in lead, at `paths` mean free paths from a 10 MeV source."""
    lead = {"element": "Pb", "density": 11.35}
    mu = 11.35 * per_gram(validate(PhotonMaterial, lead), TOTAL, np.array([10.0]))[0]
    edges = np.add.outer(paths, [-0.1, 0.1]).ravel() / mu
    ball = {"name": "ball", "shape": "sphere", "radius": (max(paths) + 4) / mu, "material": "lead"}
    kerma = {"score": "fluence", "response": "air_kerma", "mesh": {"radius": edges.tolist()}}
    problem = {"materials": {"lead": lead}, "geometry": [ball], "source": {"energy": 10}}
    problem |= {"rayleigh": False, "cutoffs": {"electron": 0.5, "photon": 0.02}}
    found = run(histories, tallies={"all": kerma}, biasing={"layers": "radial"}, **problem | params)
    response = np.interp(10, *Response(name="air_kerma").table(None))
    direct = response * -np.diff(np.exp(-mu * edges)) / mu / (4 / 3 * math.pi * np.diff(edges**3))
    values, errors = result(found, "all", direct)
    return values[::2], errors[::2]


def peak_of(centres: np.ndarray, values: np.ndarray, above: float) -> float:
    """Locate a peak by fitting a cubic to the values that exceed `above` times the largest."""
    near = values > above * values.max()
    fine = np.linspace(centres[near][0], centres[near][-1], 1001)
    return float(fine[np.polynomial.Polynomial.fit(centres[near], values[near], 3)(fine).argmax()])


def shower_maximum(histories: float, element: str, energy: float, length: float) -> float:
    """The depth of a shower's maximum, in radiation lengths. `length` is one of those, in cm."""
    cutoffs = {"electron": 0.5, "photon": 0.1}
    block = beam_on_slab(element, "electron", energy, 16 * length, cutoffs=cutoffs)
    return peak_of(np.arange(0.125, 16, 0.25), depth_dose(histories, 64, block)[0], 0.8)


def silicon_loss(
    histories: float, energy: float, depth: float, layers: int = 1, **params: Any
) -> tuple[float, float]:
    """A muon's most probable deposit in keV, and the full width at half that height."""
    edges = np.linspace(0, 6 * depth, 201)
    pulses = {"score": "pulse_height", "material": "m", "energy_bins": edges.tolist()}
    sensor = beam_on_slab("Si", "muon", energy, depth, layers, **params)
    counts = run(histories, tallies={"pulses": pulses}, **sensor).pulses.values
    centres, top = 500 * (edges[1:] + edges[:-1]), counts.argmax()
    half = np.sort(counts)[-5:].mean() / 2
    width = np.interp(-half, -counts[top:], centres[top:])
    width -= np.interp(half, counts[:top], centres[:top])
    return peak_of(centres, counts, 0.6), float(width)


def landau_peak(energy: float, depth: float) -> float:
    """Landau, Vavilov and Bichsel's most probable loss of a muon in silicon, in keV, with
    Sternheimer's fit of the density effect (both as in the Review of Particle Physics)."""
    gamma = 1 + energy / 105.658
    beta_squared, x = 1 - gamma**-2, math.log10(gamma**2 - 1) / 2
    delta = 4.6052 * x - 4.4355 + 0.14921 * max(2.8716 - x, 0) ** 3.2546
    xi = 0.1535 * 0.49848 * 2.33 * depth / beta_squared
    logs = math.log(2 * 0.511 * (gamma**2 - 1) * xi / 173e-6**2)
    return 1000 * xi * (logs + 0.2 - beta_squared - delta)


def path_length(histories: float, material: str, particle: str, energy: float) -> Result:
    """The path length in cm of the source particle, until it has slowed to 1 keV."""
    cutoffs = {"electron": 0.1, particle: 0.001}
    problem = beam_on_slab(material, particle, energy, 1e3, cutoffs=cutoffs)
    tallies = {"path": {"score": "track_length", "uncollided": True}}
    return result(run(histories, tallies=tallies, **problem), "path")
