"""Geometry, tallies and biasing, on problems with closed forms."""

import numpy as np
import pytest
from scipy import special

from mcpipe import SimulationError, StudyError, estimate
from mcpipe.study.document import Document
from tests.helpers import simulate

MATERIALS = {
    "black": {"capture": [1]},
    "grey": {"capture": [0.5]},
    "white": {"scatter": [[1]], "anisotropy": 0.5},
    "murky": {"capture": [0.4], "scatter": [[0.6]], "anisotropy": 0.3},
}
BEAM = {"direction": [0, 0, 1]}
PATH, OUT = {"score": "track_length"}, {"score": "escape"}


def body(name, shape, material, **more):
    return {"name": name, "shape": shape, "material": material} | more


def box(name, material, x, y=None, z=None):
    return body(name, "box", material, x=x, y=y or x, z=z or x)


def multigroup(geometry, tallies, histories=10_000, model="transport", sweep=None, **params):
    params = {"materials": MATERIALS, "geometry": geometry, "tallies": tallies} | params
    params |= {"physics": "multigroup"} if model == "transport" else {}
    return simulate(model, params, histories_per_batch=histories, sweep=sweep)


@pytest.mark.parametrize(
    "name",
    [
        "sphere",
        "turbid_slab",
        "void_duct",
        "plutonium_sphere",
        "two_group_slab",
        "half_value_layer",
        "buildup",
        "radiograph",
        "forward_scattering",
        "negative_lobe",
        "die_away",
    ],
)
@pytest.mark.slow
def test_published_benchmarks(project, name):
    experiment = Document(project.root / "validation/transport.yaml").data["experiments"][name]
    found = estimate(experiment | {"histories_per_batch": 4e4}, seed=1)
    for tally in experiment["reference"]:
        assert (abs(found[f"{tally}_z"]) < 4).all()


def test_later_bodies_replace_earlier_ones_along_a_ray():
    geometry = [
        box("world", "void", [-10, 10]),
        box("a", "void", [-1, 1], z=[0, 2]),
        box("touching", "void", [-1, 1], z=[2, 3]),
        body("overlap", "sphere", "void", radius=1, center=[0, 0.6, 3]),
        body("across", "cylinder", "void", radius=0.5, x=[-1, 1], center=[0, 0, 6]),
        body("grazed", "sphere", "void", radius=1, center=[1, 0, 8]),
        body("sticks out", "slab", "void", z=[9.5, 20]),
    ]
    found = multigroup(
        geometry, {b["name"]: PATH | {"body": b["name"]} for b in geometry}, 2, source=BEAM
    )
    lengths = [found[b["name"]].item() for b in geometry]
    assert lengths == pytest.approx([4.7, 2, 0.2, 1.6, 1, 0, 0.5], abs=1e-12)


@pytest.mark.parametrize(
    "source",
    [
        {"position": [1, 1, -1], "direction": [0, 0, 1]},  # along an edge
        {"position": [0, 0, -5], "direction": [0, 0, 1]},  # from outside
        {"position": [0, -1, 0], "direction": [0, 1, 0]},  # on a face
    ],
)
def test_sources_on_and_outside_the_surface(source, agrees):
    agrees(
        multigroup([box("world", "grey", [-1, 1])], {"out": OUT}, source=source), "out", np.exp(-1)
    )


def test_an_isotropic_source_on_a_face(agrees):
    tallies = {face: OUT | {"face": face} for face in ("z_min", "z_max")}
    tallies["angles"] = OUT | {"face": "z_max", "angle_bins": [0, 0.5, 1]}
    found = multigroup([body("slab", "slab", "black", z=[0, 1])], tallies)
    agrees(found, "z_min", 0.5)
    agrees(found, "z_max", special.expn(2, 1) / 2)
    agrees(found, "angles", np.diff([0, 0.5 * special.expn(2, 2), special.expn(2, 1)]) / 2)


@pytest.mark.parametrize(
    "world",
    [
        box("w", "murky", [-1, 1]),
        body("w", "sphere", "murky", radius=1),
        body("w", "cylinder", "murky", radius=1, y=[-1, 1]),
    ],
    ids=lambda world: world["shape"],
)
def test_a_reflecting_world_is_an_infinite_medium(world, agrees):
    inner = body("inner", "sphere", "murky", radius=0.5, center=[0.2, 0, 0])
    tallies = {name: {"score": "fluence", "body": name} for name in ("w", "inner")}
    tallies |= {"path": PATH, "hits": {"score": "collisions"}, "gone": {"score": "absorption"}}
    found = multigroup(
        [world], {k: tallies[k] for k in ("path", "hits", "gone")}, boundary="reflecting"
    )
    agrees(found, "path", 2.5)
    agrees(found, "hits", 2.5)
    assert (found.gone, found.lost_particles) == (1, 0)
    volume = {"box": 8, "sphere": 4 * np.pi / 3, "cylinder": 2 * np.pi}[world["shape"]]
    mesh = {"t": {"score": "fluence", "mesh": dict.fromkeys("xyz", [-0.5, 0, 0.5])}}
    agrees(
        multigroup([world], mesh, boundary="reflecting", source={"body": "w"}), "t", 2.5 / volume
    )
    found = multigroup([world, inner], tallies, boundary="reflecting")
    assert found.w * (volume - np.pi / 6) + found.inner * np.pi / 6 == pytest.approx(
        found.path.item()
    )


def test_a_lost_particle_is_counted_and_reported():
    tangent = {"position": [1, 0, 0], "direction": [0, 1, 0]}
    found = multigroup(
        [body("w", "sphere", "murky", radius=1)],
        {"t": PATH},
        5,
        boundary="reflecting",
        source=tangent,
    )
    assert found.lost_particles == 100
    assert "100 particles were lost" in found.case_warnings.item()


def test_a_mesh_shares_out_a_track_exactly_and_has_per_history_errors(agrees):
    mesh = {"x": 4, "y": [-2, 0.3, 2], "z": {"from": -2, "to": 2, "count": 7}}
    tallies = {"mesh": PATH | {"mesh": mesh}, "whole": PATH, "one": PATH | {"mesh": {"z": 1}}}
    found = multigroup([box("w", "murky", [-2, 2])], tallies, source={"body": "w"})
    assert found.mesh.sum() == pytest.approx(found.whole.item(), rel=1e-12)
    assert found.one_history_std_error.item() == pytest.approx(found.whole_history_std_error.item())
    depth = multigroup(
        [body("s", "slab", "black", z=[0, 3])],
        {"t": {"score": "fluence", "mesh": {"z": 6}}},
        source=BEAM,
    )
    agrees(depth, "t", -2 * np.diff(np.exp(-np.linspace(0, 3, 7))))
    slanted = {"position": [-2, -2, -2], "direction": [1, 1, 1]}
    cube = multigroup(
        [box("w", "void", [-2, 2])],
        {"t": PATH | {"mesh": dict.fromkeys("xyz", 4)}},
        1,
        source=slanted,
    )
    np.testing.assert_allclose(
        cube.t, np.einsum("ij,jk->ijk", np.eye(4), np.eye(4)) * 3**0.5, atol=1e-12
    )


@pytest.mark.slow
def test_point_detectors(agrees):
    geometry = [
        body("w", "sphere", "murky", radius=4),
        body("gap", "sphere", "void", radius=0.6, center=[0, 0, 2]),
    ]
    probe = body("probe", "sphere", "void", radius=0.25, center=[0, 0, 2])
    point = {"score": "point_flux", "at": [0, 0, 2]}
    tallies = {
        "point": point,
        "direct": point | {"uncollided": True},
        "ball": {"score": "fluence", "body": "probe"},
    }
    found = multigroup([*geometry, probe], tallies, 50_000)
    assert found.direct == pytest.approx(np.exp(-1.4) / (16 * np.pi))
    agrees(found, "ball", found.point, found.point_std_error)
    cone = multigroup(
        [box("w", "void", [-3, 3])], {"point": point}, 1, source=BEAM | {"half_angle": 60}
    )
    assert cone.point == pytest.approx(1 / (4 * np.pi))


def test_groups_with_upscatter_and_fission_against_linear_algebra(agrees):
    fuel = {
        "capture": [0.1, 0.2, 0.5],
        "scatter": [[0.2, 0.3, 0.1], [0, 0.4, 0.3], [0.05, 0.2, 0.6]],
        "fission": [0.02, 0.05, 0.15],
        "nu": [2.9, 2.5, 2.4],
        "chi": [0.7, 0.3, 0],
    }
    loss = np.diag(np.sum(fuel["scatter"], 1) + fuel["capture"] + fuel["fission"]) - np.transpose(
        fuel["scatter"]
    )
    gain = np.outer(fuel["chi"], np.multiply(fuel["nu"], fuel["fission"]))
    problem = {"materials": {"fuel": fuel}, "boundary": "reflecting"}
    world, tallies = [box("w", "fuel", [-5, 5])], {"flux": PATH | {"energy_bins": "groups"}}
    sweep = {"biasing.implicit_capture": [False, True]}
    found = multigroup(world, tallies, source={"spectrum": [1, 0, 3]}, sweep=sweep, **problem)
    agrees(found, "flux", np.linalg.solve(loss - gain, [0.25, 0, 0.75]))
    critical = multigroup(world, tallies, 20_000, "criticality", **problem)
    flux = np.linalg.solve(loss, fuel["chi"])
    agrees(critical, "k_eff", np.linalg.eigvals(np.linalg.solve(loss, gain)).real.max())
    agrees(critical, "flux", flux)
    agrees(critical, "fissioned", flux @ fuel["fission"])
    assert critical.captured + critical.fissioned + critical.escaped == pytest.approx(1)


@pytest.mark.slow
def test_biasing_agrees_with_the_analog_run_and_gains(agrees):
    slabs = [body(f"s{i}", "slab", "murky", z=[2 * i, 8], importance=3**i) for i in range(4)]
    even = [slab | {"importance": 1} for slab in slabs]
    tallies = {"through": OUT | {"face": "z_max"}, "back": OUT | {"face": "z_min"}, "path": PATH}
    analog = multigroup(even, tallies, 200_000, source=BEAM)
    biasing = {
        "implicit": {"implicit_capture": True},
        "fixed": {"layers": BEAM | {"ratio": 1.7, "count": 11}},
        "tuned": {"layers": [0, 0, 1], "implicit_capture": True},
    }
    for found in (
        multigroup(even, tallies, source=BEAM, sweep={"biasing": biasing}),
        multigroup(slabs, tallies, source=BEAM),
    ):
        for tally in tallies:
            agrees(found, tally, analog[tally], analog[f"{tally}_std_error"])
        assert (
            found.through_history_std_error.min() < analog.through_history_std_error * 20**0.5 / 3
        )


@pytest.mark.slow
def test_fifteen_mean_free_paths(agrees):
    wall, tallies = [body("s", "slab", "black", z=[0, 15])], {"through": OUT}
    found = multigroup(wall, tallies, source=BEAM, biasing={"layers": [0, 0, 1]})
    agrees(found, "through", np.exp(-15))
    assert found.through_rel_error < 0.02


FUEL = {"fuel": {"capture": [0.02], "scatter": [[0.22]], "fission": [0.08], "nu": [2.84]}}


@pytest.mark.parametrize(
    ("world", "params", "message"),
    [
        (body("w", "slab", "void", z=[-1, 1]), {"source": {"direction": [1, 0, 0]}}, "for ever"),
        (
            box("w", "white", [-1, 1]),
            {"boundary": "reflecting", "max_steps": 1e4},
            "nothing absorbs",
        ),
        (body("w", "sphere", "fuel", radius=7), {"materials": FUEL}, "supercritical"),
    ],
)
def test_a_history_that_cannot_end_is_an_error(world, params, message):
    with pytest.raises(SimulationError, match=message):
        multigroup([world], {"t": PATH}, **params)


@pytest.mark.slow
def test_criticality_warns_of_an_unconverged_source_and_of_small_generations():
    def warnings(histories, **generations):
        slab = [body("w", "slab", "fuel", z=[-30, 30])]
        more = {"materials": FUEL, "generations": generations, "source": {"position": [0, 0, 25]}}
        found = multigroup(slab, {}, histories, "criticality", **more)
        assert (found.k_eff_quality == "reliable") == (found.case_warnings == "")
        return found.case_warnings.item()

    assert "Too few generations are inactive" in warnings(10_000, inactive=5, active=10)
    assert warnings(10_000, inactive=150, active=2) == ""
    assert "can bias k" in warnings(10_000, inactive=150, active=200)


@pytest.mark.parametrize(
    ("geometry", "tally", "message"),
    [
        ([box("w", "blck", [0, 1])], PATH, r"geometry\[0\].material: .*did you mean 'black'"),
        ([box("w", "black", [0, 1])], PATH | {"body": "x"}, "tallies.t.body: no body"),
        ([body("w", "sphere", "black", radius=1)], OUT | {"face": "z_max"}, "it has side"),
        ([body("w", "sphere", "black")], PATH, "radius: is missing"),
        ([body("w", "slab", "black", z=[0, 1])], {"score": "fluence"}, "volume of inf"),
        ([box("w", "black", [0, 1])], {"score": "dose"}, "needs energies"),
        ([box("w", "black", [0, 1])], PATH | {"face": "x_min"}, "does not apply"),
        ([box("w", "black", [0, 1])], PATH | {"mesh": dict.fromkeys("xyz", 1000)}, "limit"),
    ],
)
def test_mistakes(geometry, tally, message):
    with pytest.raises(StudyError, match=message):
        multigroup(geometry, {"t": tally})


def test_fuel_outside_the_world_is_an_error():
    geometry = [
        box("w", "void", [0, 1]),
        body("core", "sphere", "fuel", radius=1, center=[9, 0, 0]),
    ]
    with pytest.raises(StudyError, match="lies outside the world"):
        multigroup(geometry, {}, model="criticality", materials=FUEL)


def test_a_source_in_an_infinite_body_refuses_tallies_that_depend_on_that_axis(agrees):
    slab, source = [body("s", "slab", "black", z=[0, 1])], {"body": "s"}
    agrees(multigroup(slab, {"t": OUT}, source=source), "t", 0.5 - special.expn(3, 1))
    with pytest.raises(StudyError, match="depends on x"):
        multigroup(slab, {"t": {"score": "point_flux", "at": [5, 0, 2]}}, source=source)
