"""A multigroup shield in OpenMC, with weight windows from its random ray solver.

Runs in OpenMC's own environment, reads JSON on its input, and writes files where it is run.
It takes boxes in a vacuum, a source that fills one of them in the fastest group, and one tally:
the fluence in a box, with a response.
"""

import os
import time
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import openmc
import openmc.lib
from openmc_peer import answer, group_edges, make_materials

Box = np.ndarray  # the low corner and the high corner, as rows


@dataclass(frozen=True)
class Tuning:
    """OpenMC's settings, tuned on bent_duct.yaml, whose rare large scores make the tuning noisy."""

    # "response" is CADIS: the adjoint source is the tally's response, and no forward solve is
    # needed. The others are FW-CADIS, aimed at the detector's groups or at the whole mesh.
    aim: Literal["response", "detector", "everywhere"] = "detector"
    pitch: float = 10.0  # of the mesh, in cm; a finer one trains longer, for no clear gain
    # Linear sources and the hybrid estimator leave cells of a thick wall without a window.
    source_shape: str = "flat"
    volume_estimator: str = "naive"
    rays: int = 500
    # The world's diagonal and five times that, as in `Model.convert_to_random_ray`.
    dead_length: float = 380.0
    live_length: float = 1900.0
    inactive: int = 50  # each batch adds one scattering, and a thermal neutron has about 20
    active: int = 30
    ratio: float = 5.0  # of a window's top to its bottom
    max_split: int = 10
    at_surfaces: bool = True  # otherwise a particle in a duct is not split until it collides
    survival_biasing: bool = False
    particles: int = 2000  # in a Monte Carlo batch


def corners(body: dict[str, Any]) -> Box:
    return np.transpose([body[axis] for axis in "xyz"]).astype(float)


def subtract(box: Box, hole: Box) -> list[Box]:
    """The part of `box` that is outside `hole`, as up to six boxes."""
    if (np.maximum(box[0], hole[0]) >= np.minimum(box[1], hole[1])).any():
        return [box]
    pieces, rest = [], box.copy()
    for axis in range(3):
        for side, sign in enumerate((1, -1)):
            if sign * rest[side, axis] < sign * hole[side, axis]:
                pieces.append(rest.copy())
                pieces[-1][1 - side, axis] = rest[side, axis] = hole[side, axis]
    return pieces


def make_cells(
    bodies: list[dict[str, Any]], materials: dict[str, openmc.Material]
) -> dict[str, list[openmc.Cell]]:
    """Each body's cells. They are plain boxes, which OpenMC tracks faster than complements."""
    world, planes = corners(bodies[0]), {}

    def plane(axis: int, at: float) -> openmc.Surface:
        if (axis, at) not in planes:
            boundary = "vacuum" if at in world[:, axis] else "transmission"
            kind = (openmc.XPlane, openmc.YPlane, openmc.ZPlane)[axis]
            planes[axis, at] = kind(at, boundary_type=boundary)
        return planes[axis, at]

    def region(box: Box) -> openmc.Region:
        lows = [+plane(axis, at) for axis, at in enumerate(box[0])]
        return openmc.Intersection(lows + [-plane(axis, at) for axis, at in enumerate(box[1])])

    cells = {}
    for index, body in enumerate(bodies):
        boxes = [corners(body).clip(*world)]
        for later in bodies[index + 1 :]:
            boxes = [piece for box in boxes for piece in subtract(box, corners(later))]
        fill = materials[body["material"]]
        cells[body["name"]] = [openmc.Cell(fill=fill, region=region(box)) for box in boxes]
    return cells


class Shield:
    """The problem in OpenMC's terms. No later body may cut the source's box or the tally's."""

    def __init__(self, params: dict[str, Any], seed: int) -> None:
        self.seed, self.edges = seed, group_edges(params["materials"])
        self.energies = (self.edges[:-1] + self.edges[1:]) / 2
        self.materials = make_materials(params["materials"])
        cells = make_cells(params["geometry"], self.materials)
        self.geometry = openmc.Geometry([cell for body in cells.values() for cell in body])
        (tally,) = params["tallies"].values()
        (self.emitter,), (self.detector,) = cells[params["source"]["body"]], cells[tally["body"]]
        response = tally["response"]
        # OpenMC's energies rise, and mcpipe's groups fall.
        self.response = np.flip(response["values"] if isinstance(response, dict) else response)

    def model(self) -> openmc.Model:
        """The model for both training and simulation. It tallies the detector's flux by group."""
        model = openmc.Model(self.geometry, openmc.Materials(self.materials.values()))
        model.materials.cross_sections = "mgxs.h5"
        settings = model.settings
        settings.energy_mode, settings.run_mode = "multi-group", "fixed source"
        settings.seed, settings.output = self.seed, {"summary": False, "tallies": False}
        settings.verbosity = 1
        tally = openmc.Tally()
        tally.filters = [openmc.CellFilter(self.detector), openmc.EnergyFilter(self.edges)]
        tally.scores = ["flux"]
        model.tallies = [tally]
        return model


def children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def train(shield: Shield, tuning: Tuning) -> float:
    """Write weight_windows.h5, and return the CPU seconds that the solver took."""
    model, world = shield.model(), shield.geometry.bounding_box
    settings = model.settings
    settings.particles, settings.inactive = tuning.rays, tuning.inactive
    settings.batches = tuning.inactive + tuning.active
    settings.source = openmc.IndependentSource(
        energy=openmc.stats.delta_function(shield.energies[-1]),
        constraints={"domains": [shield.emitter]},
    )
    # One mesh serves for both, because a window's cell must not divide a source region.
    mesh = openmc.RegularMesh()
    mesh.lower_left, mesh.upper_right = world
    mesh.dimension = [max(1, round(width / tuning.pitch)) for width in world.width]
    settings.random_ray = {
        "ray_source": openmc.IndependentSource(space=openmc.stats.Box(*world)),
        "distance_inactive": tuning.dead_length,
        "distance_active": tuning.live_length,
        "source_region_meshes": [(mesh, [shield.geometry.root_universe])],
        "source_shape": tuning.source_shape,
        "volume_estimator": tuning.volume_estimator,
        "sample_method": "halton",
    }
    if tuning.aim == "response":
        settings.random_ray["adjoint"] = True
        settings.random_ray["adjoint_source"] = openmc.IndependentSource(
            energy=openmc.stats.Discrete(shield.energies, shield.response / shield.response.sum()),
            constraints={"domains": [shield.detector]},
        )
    generator = openmc.WeightWindowGenerator(
        mesh,
        shield.edges,
        method="fw_cadis",
        targets=model.tallies if tuning.aim == "detector" else None,
        max_realizations=tuning.active,
    )
    generator.update_parameters = {"ratio": tuning.ratio}
    settings.weight_window_generators = generator
    start = children_seconds()
    model.run(threads=1, output=False)
    return children_seconds() - start


def simulate(shield: Shield, tuning: Tuning, seconds: float) -> dict[str, float]:
    """Run batches with the windows until `seconds` of CPU are spent."""
    model = shield.model()
    settings = model.settings
    settings.particles, settings.batches = tuning.particles, 1_000_000  # stopped by CPU time
    settings.source = openmc.IndependentSource(
        space=openmc.stats.Box(*shield.emitter.bounding_box),
        energy=openmc.stats.delta_function(shield.energies[-1]),
    )
    settings.weight_windows_file, settings.weight_windows_on = "weight_windows.h5", True
    settings.weight_window_checkpoints = {"collision": True, "surface": tuning.at_surfaces}
    settings.survival_biasing = tuning.survival_biasing
    settings.shared_secondary_bank = False  # it only balances the load among threads
    model.export_to_model_xml()
    # The groups' scores are correlated, so the response is applied to each batch. That takes
    # the library, since a statepoint has only each group's own error.
    start, totals = time.process_time(), [0.0]
    with openmc.lib.run_in_memory(args=["--threads", "1"], output=False):
        for windows in openmc.lib.weight_windows.values():
            windows.max_split = tuning.max_split
        tally = openmc.lib.tallies[model.tallies[0].id]
        openmc.lib.simulation_init()
        for _ in openmc.lib.iter_batches():
            totals.append(tally.results[:, 0, 1] @ shield.response)  # the sum over batches
            spent = time.process_time() - start
            if spent >= seconds and len(totals) > 2:
                break
        openmc.lib.simulation_finalize()
    batches = np.diff(totals) / shield.detector.bounding_box.volume
    return {
        "mean": batches.mean(),
        "error": batches.std(ddof=1) / np.sqrt(len(batches)),
        "seconds": spent,
        "histories": len(batches) * tuning.particles,
    }


def run(params: dict[str, Any], seed: int, seconds: float, **changes: Any) -> dict[str, float]:
    """`seconds` are for the Monte Carlo stage alone, and `changes` are to the `Tuning`."""
    shield, tuning = Shield(params, seed), Tuning(**changes)
    training_seconds = train(shield, tuning)
    return simulate(shield, tuning, seconds) | {"training_seconds": training_seconds}


if __name__ == "__main__":
    answer(run)
