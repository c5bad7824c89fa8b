"""A neutron problem in OpenMC. It runs in OpenMC's own environment, and reads JSON on its input.

It takes bodies that are spheres or cylinders about the origin, and tallies of what escapes or is
absorbed. OpenMC expands formulas into isotopes by itself.
"""

from typing import Any

import numpy as np
import openmc
from openmc_peer import answer

_EV = 1e6  # in a MeV


def make_material(given: dict[str, Any]) -> openmc.Material:
    material = openmc.Material(temperature=given.get("temperature"))
    for name, atoms in (given.get("nuclides") or {}).items():
        material.add_nuclide(name, atoms)
    if "formula" in given:
        material.add_elements_from_formula(given["formula"])
    if "density" in given:
        material.set_density("g/cm3", given["density"])
    for table in given.get("thermal", ()):
        material.add_s_alpha_beta(table)
    return material


def make_cells(bodies: list[dict[str, Any]], materials: dict[str, Any]) -> list[openmc.Cell]:
    """A later body covers the earlier ones. The first is the world, which has a vacuum round it."""
    planes: dict[float, openmc.ZPlane] = {}
    regions = []
    for body in bodies:
        kind = {"boundary_type": "transmission" if regions else "vacuum"}
        if body["shape"] == "sphere":
            regions.append(-openmc.Sphere(r=body["radius"], **kind))
        else:
            low, high = (planes.setdefault(z, openmc.ZPlane(z, **kind)) for z in body["z"])
            regions.append(-openmc.ZCylinder(r=body["radius"], **kind) & +low & -high)
    cells = []
    for i, body in enumerate(bodies):
        region = openmc.Intersection([regions[i], *(~later for later in regions[i + 1 :])])
        cells.append(openmc.Cell(fill=materials.get(body["material"]), region=region))
    return cells


def make_source(given: dict[str, Any]) -> openmc.IndependentSource:
    energy = given["energy"]
    if energy["kind"] == "watt":
        spectrum = openmc.stats.Watt(energy["a"] * _EV, energy["b"] / _EV)
    else:
        spectrum = openmc.stats.delta_function(energy["value"] * _EV)
    return openmc.IndependentSource(energy=spectrum)


def make_tally(name: str, given: dict[str, Any], world: openmc.Cell) -> openmc.Tally:
    tally = openmc.Tally(name=name)
    tally.filters = [openmc.ParticleFilter(given.get("particle", ["neutron"]))]
    if given["score"] == "escape":
        surfaces = world.region.get_surfaces().values()
        tally.filters.append(
            openmc.SurfaceFilter([s for s in surfaces if s.boundary_type == "vacuum"])
        )
    scores = {"escape": "current", "track_length": "flux", "energy_deposit": "heating"}
    tally.scores = [given.get("reaction") or scores.get(given["score"], given["score"])]
    tally.nuclides = [given.get("nuclide", "total")]
    if "energy_bins" in given:
        tally.filters.append(openmc.EnergyFilter(_EV * np.array(given["energy_bins"]["edges"])))
    if "time_bins" in given:
        tally.filters.append(openmc.TimeFilter(given["time_bins"]["edges"]))
    return tally


def run(params: dict[str, Any], particles: int, inactive: int, active: int, seed: int) -> Any:
    """`inactive` is 0 for a fixed source."""
    openmc.config["cross_sections"] = params["library"]
    materials = {name: make_material(given) for name, given in params["materials"].items()}
    cells = make_cells(params["geometry"], materials)
    model = openmc.Model(openmc.Geometry(cells), openmc.Materials(materials.values()))
    settings = model.settings
    settings.seed, settings.particles = seed, particles
    settings.batches, settings.inactive = inactive + active, inactive
    settings.run_mode = "eigenvalue" if inactive else "fixed source"
    settings.photon_transport, settings.electron_treatment = params.get("photons", False), "led"
    if inactive:
        space = openmc.stats.Box(*model.geometry.bounding_box)
        settings.source = openmc.IndependentSource(space, constraints={"fissionable": True})
        settings.source_rejection_fraction = 1e-4
    else:
        settings.source = make_source(params["source"])
    given = params.get("tallies", {})
    model.tallies = [make_tally(name, each, cells[0]) for name, each in given.items()]
    with openmc.StatePoint(model.run(threads=1, output=False)) as state:
        found: dict[str, Any] = {"rate": settings.batches * particles / state.runtime["simulation"]}
        for tally in state.tallies.values():
            unit = _EV if tally.scores == ["heating"] else 1
            found[tally.name] = [
                (each.ravel() / unit).tolist() for each in (tally.mean, tally.std_dev)
            ]
        return found | ({"k_eff": [state.keff.n, state.keff.s]} if inactive else {})


if __name__ == "__main__":
    answer(run)
