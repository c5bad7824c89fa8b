"""The two benchmark spheres in OpenMC's multigroup mode. Runs in OpenMC's own environment."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import openmc


def run(case: str) -> dict[str, float]:
    critical = case == "plutonium_sphere"
    capture, scatter, fission = (0.019584, 0.225216, 0.0816) if critical else (0.1, 0.9, 0.0)
    groups = openmc.mgxs.EnergyGroups([0, 2e7])
    data = openmc.XSdata("medium", groups)
    data.order = 0
    data.set_total([capture + scatter + fission])
    data.set_absorption([capture + fission])
    data.set_scatter_matrix(np.full((1, 1, 1), scatter))
    if critical:
        data.set_fission([fission])
        data.set_nu_fission([2.84 * fission])
        data.set_chi([1.0])
    library = openmc.MGXSLibrary(groups)
    library.add_xsdata(data)
    library.export_to_hdf5("mgxs.h5")
    medium = openmc.Material()
    medium.add_macroscopic("medium")
    medium.set_density("macro", 1.0)
    model = openmc.Model(materials=openmc.Materials([medium]))
    model.materials.cross_sections = "mgxs.h5"
    surface = openmc.Sphere(r=6.082547 if critical else 5, boundary_type="vacuum")
    model.geometry = openmc.Geometry([openmc.Cell(fill=medium, region=-surface)])
    settings = model.settings
    settings.energy_mode, settings.particles, settings.batches = "multi-group", 20_000, 60
    settings.source = openmc.IndependentSource(space=openmc.stats.Point())
    settings.run_mode = "eigenvalue" if critical else "fixed source"
    if critical:
        settings.inactive = 20
    else:
        model.tallies = [openmc.Tally()]
        model.tallies[0].scores = ["flux"]
    with openmc.StatePoint(model.run(threads=1, output=False)) as state:
        if critical:
            mean, error = state.keff.n, state.keff.s
        else:
            (tally,) = state.tallies.values()
            mean, error = tally.mean.item(), tally.std_dev.item()
        return {"rate": 60 * 20_000 / state.runtime["simulation"], "mean": mean, "error": error}


os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
print(json.dumps(run(sys.argv[1])))
