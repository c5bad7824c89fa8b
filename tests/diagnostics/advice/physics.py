"""Advice for doubts about transport, decays, signals and the output of other programs."""

import math

import numpy as np
from scipy import signal

from mcpipe.statistics.chains import early_excess
from tests.diagnostics.advice.helpers import Advice, changed_keys, changed_params, dose, files
from validation import slabs
from validation.bias_studies import point_detector, walled


def eigenvalue(inactive):
    """As the reader of OpenMC's files reports a k that starts 0.1 too high."""

    def records(rng, n, i):
        k = 1 + signal.lfilter([1], [1, -0.9], rng.normal(0, 0.02 / n**0.5, 200), zi=[0.1])[0]
        active = k[inactive : inactive + 50]
        drift = early_excess(np.array([active, np.zeros(50)]))
        return {"k_eff": active.mean(), "source_drift": drift.tolist()}

    return files(records)


def transport(geometry, tally, size, **params):
    materials = {"murky": {"capture": [0.5], "scatter": [[0.5]]}}
    bodies = [{"name": f"b{i}", "material": "murky"} | body for i, body in enumerate(geometry)]
    params = {"physics": "multigroup", "materials": materials, "geometry": bodies} | params
    return {
        "model": "transport",
        "params": params | {"tallies": {"y": tally}},
        "histories_per_batch": size,
    }


def in_water(geometry, tally, size, **source):
    materials = {
        "murky": {"formula": "H2O", "density": 1},
        "bone": {"formula": "CaO", "density": 2},
    }
    return transport(
        geometry,
        tally,
        size,
        physics="photon",
        materials=materials,
        source={"energy": 0.02} | source,
    )


def ball(radius, **more):
    return {"shape": "sphere", "radius": radius} | more


def interleaved(inactive):
    """Two fuels in layers too thin for the fission matrix. Their shares of the source shift."""
    rates = {"capture": [1, 1], "scatter": [[0, 0], [0, 0]], "nu": [2.5, 2.5]}
    fuels = {
        "a": rates | {"fission": [1, 0.1], "chi": [1, 0]},
        "b": rates | {"fission": [0.1, 0.2], "chi": [0, 1]},
    }
    layers = [
        {"name": f"s{i}", "shape": "slab", "z": [i / 256, (i + 1) / 256], "material": "b"}
        for i in range(0, 256, 2)
    ]
    world = {"name": "world", "shape": "slab", "z": [0, 1], "material": "a"}
    params = {"materials": fuels, "geometry": [world, *layers], "boundary": "reflecting"}
    params["generations"] = {"inactive": inactive, "active": 8}
    return {"model": "criticality", "params": params, "histories_per_batch": 2000}


def crescent(gap):
    inner = ball(1.9) if gap is None else ball(2, center=[gap] * 3)
    return [
        ball(3),
        ball(2, material="bone"),
        inner,
        ball(0.1, material="bone", center=[2.5, 0, 0]),
    ]


def about_particles():
    two = [(8, 2.5), (4, 0), (8, 2.7)]
    early, late = (slabs.experiment(two, 20_000, generations={"inactive": n}) for n in (10, 400))
    yield "source_unconverged", Advice("k_eff", early, late)
    yield "source_drifts", Advice("k_eff", interleaved(1), interleaved(20))
    yield "program_source_drifts", Advice("k_eff", eigenvalue(0), eigenvalue(120))
    tiny = slabs.experiment([(10, 2.5)], 400, generations={"active": 20}) | {"batches": 100}
    yield "small_generations", changed_keys("k_eff", tiny, batches=10, histories_per_batch=20_000)
    tangent = {"position": [1, 0, 0], "direction": [0, 1, 0]}
    lost = transport(
        [ball(1)], {"score": "track_length"}, 200, boundary="reflecting", source=tangent
    )
    yield "lost_particles", changed_params("y", lost, source=tangent | {"position": [0.5, 0, 0]})
    shell = [ball(3), ball(2), ball(2, center=[0.0002, 0.0002, 0.0002])]
    rough = transport(
        shell, {"score": "fluence", "body": "b1"}, 20_000, materials={"murky": {"capture": [0.5]}}
    )
    volume = math.pi * 4 * 0.0002 * math.sqrt(3)
    yield (
        "rough_volume",
        changed_params(
            "y", rough, tallies={"y": {"score": "fluence", "body": "b1", "volume": volume}}
        ),
    )
    yield (
        "rough_mass",
        Advice(
            "y",
            *(
                in_water(crescent(gap), {"score": "dose", "material": "bone"}, 50_000)
                for gap in (0.0002, None)
            ),
        ),
    )
    bone, source = [ball(3), ball(2, material="bone")], {"position": [1.145] * 3, "energy": 0.004}
    cutting, whole = (
        in_water(
            bone,
            {"score": "dose", "material": "bone", "mesh": dict.fromkeys("xyz", [low, 3])},
            2000,
            **source,
        )
        for low in (1.13, 0)
    )
    yield "rough_cell_masses", Advice("y", cutting, whole)
    beam = {"direction": [0, 0, 1]}
    behind, aside = ({"score": "point_flux", "at": [x, 0, 9]} for x in (0, 3))
    yield (
        "detector_in_beam",
        Advice("y", *(in_water([ball(1)], at, 500, **beam) for at in (behind, aside))),
    )
    duct = {"name": "duct", "shape": "cylinder", "radius": 0.05, "material": "void"}
    pierced = {"model": "transport", "params": walled(duct), "histories_per_batch": 1000}
    yield (
        "streaming",
        changed_params("y", pierced, biasing={"windows": {"flights": 1e5, "mesh": [6, 6, 20]}}),
    )
    wide, narrow = (point_detector(2, 0.7, radius, 2000) for radius in (1.2, 0.6))
    yield "detector_radius", Advice("flux", wide, narrow)
    yield (
        "detector_tail",
        Advice("flux", point_detector(2, 0.7, 0, 4000), point_detector(2, 0.7, 0.4, 4000)),
    )
    daughters = [{"name": name, "mass": 0} for name in "abc"]
    decay = {"parent": {"mass": 2}, "daughters": daughters, "observables": {"x": "a_e"}}
    decay |= {"weight": "b_e * (1 - b_e)", "max_weight": 0.2}
    yield (
        "weight_over_bound",
        changed_params(
            "x", {"model": "events", "params": decay, "histories_per_batch": 500}, max_weight=0.5
        ),
    )
    noise = {"kind": "white_noise", "dt": 0.1, "steps": 128, "filter": {"tau": 2}}
    yield (
        "short_record",
        changed_params(
            "gain", {"model": "process", "params": noise, "histories_per_batch": 10}, steps=2**16
        ),
    )
    totals = files(lambda rng, n, i: {"dose": n * dose(rng, n, i)["dose"]})
    yield "totals_for_means", Advice("dose", totals, files(dose))
