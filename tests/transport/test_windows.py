"""Weight windows, the biased source and streaming paths, against exact values and analog runs."""

import math

import numpy as np
import pytest
from scipy import special

from mcpipe import StudyError
from mcpipe.fields import validate
from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.models.transport.params import TransportParams
from mcpipe.transport.apertures import Aperture
from mcpipe.transport.kernel import records as r
from mcpipe.transport.source import Emitter
from mcpipe.transport.windows.biased_source import BiasedEmitter
from tests.helpers import simulate
from validation.bias_studies import box, walled

slow = pytest.mark.slow  # they compile kernels of their own
SHORT = {"windows": {"mesh": [10, 10, 16], "flights": 300_000}}


def transport(params, histories=2000, seed=1, **changes):
    return simulate("transport", params | changes, histories_per_batch=histories, seed=seed)


def same(ours, theirs, name, within):
    """Agreement to four standard errors, which must be below the share `within` of the value."""
    error = np.hypot(ours[f"{name}_std_error"], theirs[f"{name}_std_error"])
    assert (abs(ours[name] - theirs[name]) < 4 * error).all(), name
    assert (error < within * theirs[name]).all(), name


@pytest.mark.parametrize(
    "source",
    [
        {"body": "b", "energy": {"kind": "exponential", "rate": 4}},
        {"direction": [1, 0, 2], "half_angle": 30, "radius": 2, "energy": [0.1, 1, 2]},
        {"direction": [0, 0, 1], "field": {"x": 9, "y": 3, "at": 5}, "nuclide": "Ba-133"},
        {"direction": [0.1, 0, 1], "radius": 2.5, "energy": [0.1, 2]},
        {"direction": [0.1, 0, 1], "body": "b", "energy": [0.1, 2]},
    ],
)
def test_any_bias_leaves_the_means_of_the_source(source):
    ball = {"name": "b", "shape": "sphere", "radius": 3, "material": "void"}
    given = {"physics": "photon", "geometry": [ball], "tallies": {"y": {"score": "escape"}}}
    params = validate(TransportParams, given | {"source": source})
    emitter, stream, n = Emitter(params.source, params.laid_out()), Sfc64().stream(Seed(1)), 10**5

    def importance(particles):
        return np.exp(particles[r.ENERGY] + 2 * particles[r.DIRECTION] + particles[r.POSITION] / 3)

    opening = Aperture(np.array([0.5, 0, 4]), np.array([0.3, 0, 0.1]), np.array([0, 2.0, 0]))
    bias, _ = BiasedEmitter(emitter, {"apertures": np.array([opening])}).learn(importance, stream)
    biased, plain = BiasedEmitter(emitter, bias).sample(stream, n), emitter.sample(stream, n)
    assert importance(biased).mean() > 1.05 * importance(plain).mean()

    def scores(particles):
        through = opening.meet(particles[:3], particles[3:6])[1] > 0
        return particles[r.WEIGHT] * np.vstack([np.ones(n), through, particles[: r.ENERGY + 1]])

    ours, theirs = scores(biased), scores(plain)
    error = np.sqrt((ours.var(axis=1) + theirs.var(axis=1)) / n)
    assert (abs(ours.mean(axis=1) - theirs.mean(axis=1)) <= 4 * error).all()
    assert error[0] < 0.015


@slow
def test_thirty_mean_free_paths_of_absorber(agrees):
    slab = {"name": "wall", "shape": "slab", "z": [0, 30], "material": "m"}
    params = {"physics": "multigroup", "materials": {"m": {"capture": [1]}}, "geometry": [slab]}
    params |= {"tallies": {"y": {"score": "escape", "face": "z_max"}}}
    found = transport(params, 10_000, biasing={"windows": {"for": "y"}})
    agrees(found, "y", special.expn(2, 30) / 2)


@slow
@pytest.mark.parametrize("physics", ["photon", "multigroup"])
def test_every_kind_of_tally_keeps_its_mean(physics):
    """The counter is small and in sight of the wall, so that copies are aimed at it."""
    bodies = [
        box("world", 30, [-1, 60]),
        box("wall", 30, [5, 20], "m"),
        box("counter", 3, [40, 46], "m"),
    ]
    tallies = {
        "y": {"score": "fluence", "body": "counter"},
        "absorbed": {"score": "absorption", "body": "counter"},
        "entering": {"score": "crossings", "into": "counter"},
        "primary": {"score": "track_length", "body": "counter", "uncollided": True},
        "in_wall": {"score": "collisions", "body": "wall", "mesh": {"z": 3}},
        "out": {"score": "escape", "face": "z_max", "time_bins": [0, 2.5e-9, 1e-6]},
    }
    groups = {"capture": [0.02, 0.1], "scatter": [[0.1, 0.05], [0, 0.2]], "anisotropy": 0.3}
    material = groups | {"fission": [0, 0.03], "nu": [0, 2], "chi": [1, 0], "speed": [3e10, 2e10]}
    params = {"physics": physics, "geometry": bodies, "tallies": tallies, "boundary": ["x_min"]}
    if physics == "photon":
        material, params["source"] = {"element": "Al"}, {"nuclide": "Na-22"}
        tallies["deposit"] = {"score": "energy_deposit", "body": "wall"}
    params["materials"] = {"m": material}
    ours = transport(params, 15_000, biasing={"windows": SHORT["windows"] | {"for": ["y"]}})
    analog = transport(params, 200_000)
    for name in tallies:
        same(ours, analog, name, 0.1)
    assert 15_000 * ours.y_std_error**2 < 200_000 * analog.y_std_error**2 / 5
    assert np.ptp(ours.importance_map.values) > 1


@slow
def test_a_mesh_gets_uniform_relative_errors(agrees):
    ball = {"name": "ball", "shape": "sphere", "radius": 16, "material": "m"}
    params = {"physics": "multigroup", "materials": {"m": {"capture": [1]}}, "geometry": [ball]}
    params |= {"tallies": {"y": {"score": "track_length", "mesh": {"radius": 4}}}}
    found = transport(params, biasing={"windows": {"mesh": [20, 20, 20], "flights": 500_000}})
    agrees(found, "y", -np.diff(np.exp(-np.arange(0, 17, 4))))
    assert (found.y_std_error / found.y).max() < 0.1


def through(opening):
    """What `walled` scores through an opening of that solid angle."""
    return opening / (4 * math.pi)


DUCT = {"name": "duct", "shape": "cylinder", "radius": 0.05, "z": [100, 110], "material": "void"}
HALVES = [
    box("left", 50, [100, 110], "m") | {"x": [-50, -0.001]},
    box("right", 50, [100, 110], "m") | {"x": [0.001, 50]},
]
BEAM = {"source": {"direction": [0, 0, 1], "radius": 45, "position": [1, 2, 0]}}
OPENINGS = {
    "duct in a beam": (walled(DUCT) | BEAM, (0.05 / 45) ** 2),
    "duct": (walled(DUCT), through(math.pi * (0.05 / 110) ** 2)),
    "crack": (
        walled(box("gap", 50, [100, 110]), *HALVES),
        through(0.002 / 110 * 2 * math.sin(math.atan(50 / 120))),
    ),
}


@slow
@pytest.mark.parametrize("kind", OPENINGS)
def test_windows_find_an_opening_that_other_runs_are_doubted_for(kind):
    """The wall is 40 mean free paths thick, so all that gets through takes the opening."""
    params, exact = OPENINGS[kind]
    for biasing in ({}, {"layers": [0, 0, 1]}):
        found = transport(params, 200, biasing=biasing)
        assert found.y_verdict_code == "streaming"
        assert (
            "'duct' at (0, 0, 10" if "duct" in kind else "'gap' at (0, "
        ) in found.y_verdict.item()
    found = transport(params, biasing=SHORT)
    assert found.y_verdict == "trusted"
    assert 1 - 4 * found.y_rel_error < found.y / exact < 1.25  # some rays cut the edges


@slow
def test_a_duct_is_named_also_when_a_lucky_history_took_it():
    """About one run in four has such a history, whose score makes the error exceed the truth."""
    runs = [transport(walled(DUCT | {"radius": 0.5}), 3000, seed) for seed in range(20)]
    assert any(found.y > 0 for found in runs)
    assert {found.y_verdict_code.item() for found in runs} == {"streaming"}


@slow
def test_an_opening_that_the_run_samples_or_that_leads_nowhere_is_no_doubt():
    wide, aside = DUCT | {"radius": 3}, DUCT | {"center": [20, 0, 0]}
    assert transport(walled(wide), 50_000).y_verdict == "trusted"
    assert (
        transport(walled(aside), 200, biasing={"layers": [0, 0, 1]}).y_verdict_code != "streaming"
    )


@slow
def test_a_point_detector_already_sees_through_a_duct():
    behind = {"y": {"score": "point_flux", "at": [0, 0, 115]}}
    assert transport(walled(DUCT), 50, tallies=behind).y_verdict_code != "streaming"


@slow
def test_a_pulse_through_a_duct_is_missed_too():
    params = walled(DUCT, box("crystal", 5, [112, 118], "m")) | {"physics": "photon"}
    params |= {"materials": {"m": {"element": "Pb"}}, "source": {"energy": 0.3}}
    pulses = {"y": {"score": "pulse_height", "body": "crystal"}}
    assert transport(params, 50, tallies=pulses).y_verdict_code == "streaming"


@slow
def test_many_small_tallies_round_the_source(agrees):
    """Copies that are aimed at one must not breed, and nothing can be aimed from inside one."""
    bodies = [{"name": "world", "shape": "sphere", "radius": 60, "material": "m"}]
    for i, centre in enumerate(([0, 0, 0], [5, 0, 0], [0, 8, 0], [0, 0, -11])):
        bodies.append(bodies[0] | {"name": f"b{i}", "radius": 0.5, "center": centre})
    tallies = {f"b{i}": {"score": "fluence", "body": f"b{i}"} for i in range(4)}
    windows = {"for": list(tallies), "mesh": [10, 10, 10], "flights": 1e5}
    params = {"physics": "multigroup", "materials": {"m": {"capture": [0.1], "scatter": [[0.4]]}}}
    params |= {"geometry": bodies, "tallies": tallies | {"y": {"score": "absorption"}}}
    agrees(transport(params, 1000, biasing={"windows": windows}), "y", 1)


@slow
def test_layers_say_when_they_gain_nothing():
    near = {"y": {"score": "track_length", "mesh": {"z": [0, 50]}}}
    layers = {"layers": [0, 0, 1]}
    assert (
        "gained nothing"
        in transport(walled(), 200, biasing=layers, tallies=near).case_warnings.item()
    )
    assert "gained nothing" not in transport(walled(), 200, biasing=layers).case_warnings.item()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"biasing": {"windows": {"for": ["z"]}}}, "no tally is named 'z'"),
        ({"biasing": {"windows": True, "layers": [0, 0, 1]}}, "remove `layers`"),
        ({"biasing": {"windows": {"mesh": [1000, 1000, 2]}}}, "over the limit"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(StudyError, match=message):
        transport(walled(), **changes)
