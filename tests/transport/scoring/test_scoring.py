"""Sources, tallies, phantoms and Legendre scattering, on problems with known answers."""

import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy import integrate, special, stats

from mcpipe import StudyError
from mcpipe.transport.physics.legendre import fit_angular_distributions
from mcpipe.transport.random_numbers import minus_logs
from tests.helpers import simulate

pytestmark = pytest.mark.slow  # they compile kernels of their own

GROUPS = {
    "black": {"capture": [1], "speed": 100},
    "murky": {"capture": [0.4], "scatter": [[0.6]], "anisotropy": 0.3},
    "fuel": {"capture": [0.3], "scatter": [[0.5]], "fission": [0.1], "nu": [2]},
}
PHOTONS = {
    "water": {"nist": "Water, Liquid"},
    "bone": {"nist": "Bone, Cortical (ICRP)"},
    "gold": {"element": "Au"},
}
BEAM, PATH = {"direction": [0, 0, 1]}, {"score": "track_length"}
GRAY = 1.602176634e-10


def body(name, shape, material, **more):
    return {"name": name, "shape": shape, "material": material} | more


def box(name, material, half):
    return body(name, "box", material, **dict.fromkeys("xyz", [-half, half]))


def ball(name, material, radius, **more):
    return body(name, "sphere", material, radius=radius, **more)


def simulate_geometry(geometry, tallies, histories=10_000, physics="multigroup", seed=1, **params):
    materials = GROUPS if physics == "multigroup" else PHOTONS
    params = {"materials": materials, "geometry": geometry, "tallies": tallies} | params
    params |= {"physics": physics}
    return simulate("transport", params, histories_per_batch=histories, seed=seed)


def test_the_vector_logarithm():
    u = np.append(np.random.default_rng(1).random(10_000), [2**-54, 0.5, 0.5**0.5, 1 - 2**-53])
    minus_logs(found := u.copy())
    np.testing.assert_allclose(found, -np.log(u), rtol=4e-14)


def test_sources_share_the_histories_by_weight(agrees):
    sources = [
        BEAM | {"weight": 3, "half_angle": 60},
        {"position": [0, 0, 3], "weight": 1},
        {"position": [0, 0, 1.5], "weight": 0},
    ]
    tallies = {"point": {"score": "point_flux", "at": [0, 0, 1]}}
    found = simulate_geometry([box("w", "void", 5)], tallies, source=sources)
    agrees(found, "point", 0.75 / np.pi + 0.25 / (16 * np.pi))


@pytest.mark.parametrize(("direction", "face", "axes"), [(2, "z_max", "xy"), (0, "x_max", "zy")])
def test_a_field_is_isotropic_within_its_rectangle(direction, face, axes, agrees):
    source = {"direction": np.eye(3)[direction], "field": {"x": 4, "y": 1, "at": 1}}
    edges = [np.linspace(-4, 4, 5), np.linspace(-1, 1, 4)]
    mesh = {"score": "escape", "face": face, "mesh": dict(zip(axes, edges, strict=True))}
    world = box("w", "void", 9) | {face[0]: [-1, 2]}
    inside, outside = np.eye(3)[direction] + [[0, 0.49, 0], [0, 0.51, 0]]
    tallies = {"t": mesh, "near": {"score": "point_flux", "at": inside}}
    tallies["beside"] = {"score": "point_flux", "at": outside}
    found = simulate_geometry([world], tallies, source=source)
    angles = np.array(
        [
            integrate.dblquad(lambda y, x: 2 / (x * x + y * y + 4) ** 1.5, *xs, *ys)[0]
            for xs in zip(edges[0], edges[0][1:], strict=False)
            for ys in zip(edges[1], edges[1][1:], strict=False)
        ]
    ).reshape(4, 3)
    agrees(found.transpose(*axes, ...), "t", angles / angles.sum())
    assert found.t.sum() == pytest.approx(1)
    assert (found.near, found.beside) == (pytest.approx(1 / angles.sum() / (1 + 0.49**2)), 0)


def test_spherical_and_cylindrical_meshes(agrees):
    centre, edges = [1, 2, 3], np.array([0, 0.5, 1.5, 3])
    tallies = {
        "shells": {"score": "fluence", "mesh": {"radius": edges}},
        "stops": {"score": "absorption", "mesh": {"radius": 3}},
    }
    found = simulate_geometry(
        [ball("w", "black", 3, center=centre)], tallies, source={"position": centre}
    )
    agrees(found, "shells", -np.diff(np.exp(-edges)) / np.diff(4 * np.pi / 3 * edges**3))
    agrees(found, "stops", -np.diff(np.exp(-np.arange(4))))
    tallies = {
        "rings": {"score": "fluence", "mesh": {"r": [0.2, 0.5, 1], "y": 3, "center": [0.5, 0, 1]}},
        "off_centre": {"score": "fluence", "mesh": {"radius": [0, 0.4, 1], "center": [1, 0, 0]}},
    }
    even = simulate_geometry(
        [box("w", "murky", 2)], tallies, boundary="reflecting", source={"body": "w"}
    )
    assert even.rings.dims == ("r", "y")
    agrees(even, "rings", 2.5 / 64)
    agrees(even, "off_centre", 2.5 / 64)


def test_time_bins_share_out_tracks_and_events(agrees):
    times = {"time_bins": [0, 1, 1.005, 1.02, 2]}
    tallies = {"path": PATH | times, "gone": {"score": "absorption"} | times}
    found = simulate_geometry(
        [box("w", "black", 1)], tallies, boundary="reflecting", source={"time": 1}
    )
    for name in tallies:
        assert found[name][0] == 0
        agrees(found.isel(time=slice(1, None)), name, -np.diff(np.exp([0, -0.5, -2, -100])))


def test_times_of_flight_from_outside_and_to_a_point():
    light = 2.99792458e10
    arrival = {"time_bins": np.array([0, 14.999, 15.001, 30]) / light}
    tallies = {"out": {"score": "escape"} | arrival}
    tallies["point"] = {"score": "point_flux", "at": [0, 0, 5]} | arrival
    source = BEAM | {"position": [0, 0, -10], "half_angle": 0.01, "energy": 1}
    found = simulate_geometry([box("w", "void", 5)], tallies, 5, "photon", source=source)
    assert found.out.values.tolist() == [0, 1, 0]
    assert (found.point > 0).values.tolist() == [False, True, False]


@pytest.mark.parametrize("importance", [1, 3])
def test_crossings_balance_and_follow_the_closed_form(importance, agrees):
    geometry = [ball("w", "murky", 3), ball("core", "murky", 1, importance=importance)]
    crossings = {"score": "crossings"}
    tallies = {
        "out": crossings | {"from": "core", "into": "w"},
        "back": crossings | {"into": "core"},
        "first": crossings | {"from": "core", "uncollided": True},
        "gone": {"score": "absorption", "body": "core"},
    }
    found = simulate_geometry(geometry, tallies)
    agrees(found, "first", np.exp(-1))
    assert found.back > 0.02
    balance = found.out - found.back + found.gone
    assert balance == pytest.approx(
        1, abs=1e-12 if importance == 1 else 4 * found.back_std_error.item()
    )


def test_crossings_of_a_lattice_leave_out_its_own_walls():
    cells = {"P": ball("pin", "void", 0.3)}
    lattice = body("core", "lattice", "void", x=[-2, 2], y=[-0.5, 0.5], map="PPPP", cells=cells)
    tallies = {name: {"score": "crossings", "into": name} for name in ("w", "core", "pin")}
    tallies["inner"] = {"score": "crossings", "from": "pin", "into": "core"}
    source = {"position": [-9, 0, 0], "direction": [1, 0, 0]}
    found = simulate_geometry([box("w", "void", 3), lattice], tallies, 1, source=source)
    assert [found[name] for name in tallies] == [2, 1, 4, 4]


def test_crossings_into_a_name_that_other_lattices_share():
    def row(name, letters, y):
        cells = {letter: ball("pin", "void", 0.3) for letter in letters}
        return body(
            name, "lattice", "void", x=[-2, 2], y=[y - 0.5, y + 0.5], map=letters, cells=cells
        )

    tallies = {"t": {"score": "crossings", "from": "near", "into": "pin"}}
    source = {"position": [-9, 0, 0], "direction": [1, 0, 0]}
    geometry = [box("w", "void", 3), row("near", "PP", 0), row("far", "ABCD", 2)]
    assert simulate_geometry(geometry, tallies, 1, source=source).t == 2


def test_fission_by_track_length(agrees):
    tallies = {"t": {"score": "fission", "material": "fuel"}}
    agrees(
        simulate_geometry([box("w", "fuel", 1)], tallies, boundary="reflecting"),
        "t",
        0.1 / (0.4 - 0.2),
    )


@pytest.mark.parametrize(("material", "energy"), [("water", 0.06), ("gold", 0.1), ("bone", 8)])
def test_kerma_equals_dose_in_the_mean(material, energy, agrees):
    tallies = {name: {"score": name} for name in ("kerma", "dose")}
    radius = 0.02 if material == "gold" else 5
    found = simulate_geometry(
        [ball("w", material, radius)], tallies, 50_000, "photon", source={"energy": energy}
    )
    agrees(found, "kerma", found.dose, found.dose_std_error)
    assert found.kerma.units == "Gy"
    assert found.kerma_std_error < found.dose_std_error


@pytest.mark.parametrize(
    ("response", "energy", "expected"),
    [
        ("air_kerma", 0.03, 0.03 * 0.1537 * GRAY),  # NIST's energy absorption in dry air
        ("air_kerma", 0.1, 0.1 * 0.02325 * GRAY),
        ("air_kerma", 1, 4.47e-12),  # ICRP 74, table A.1
        ("ambient_dose", 1, 5.20e-12),
        ("ambient_dose", 0.662, 1.20 * 0.662 * 0.02931 * GRAY),  # ISO 4037's 1.20 Sv/Gy for caesium
        ({"file": "table.csv"}, 0.2, 4),
        ({"file": "table.csv", "interpolation": "linear"}, 0.2, 12),
    ],
)
def test_responses(response, energy, expected, project):
    project.write("table.csv", "energy (MeV),reading\n0.1,1\n1,100\n")
    tallies = {"point": {"score": "point_flux", "at": [0, 0, 2], "response": response}}
    tallies["ball"] = {"score": "fluence", "response": response}
    found = simulate_geometry(
        [ball("w", "void", 3)], tallies, 1, "photon", source={"energy": energy}
    )
    np.testing.assert_allclose([16 * found.point, 12 * found.ball], expected / np.pi, rtol=0.01)
    assert "weights the fluence by" in found.case_notes.item()


def test_a_response_tables_headings_give_its_order_and_its_unit(project):
    project.write("t.csv", "dose (pSv cm2);Energy [keV]\n1;100\n100;1000\n")
    tallies = {"t": {"score": "fluence", "response": {"file": "t.csv"}, "volume": 1}}
    found = simulate_geometry([ball("w", "void", 1)], tallies, 1, "photon", source={"energy": 0.2})
    assert found.t == pytest.approx(4, rel=1e-4)


def test_moments_that_no_density_has_are_dropped_with_a_warning():
    materials = {"m": {"scatter": 1, "legendre": [0.9, -0.4]}}
    found = simulate_geometry([ball("w", "m", 1)], {"t": PATH}, 10, materials=materials)
    assert "from group 1 to 1, those above P1" in found.case_warnings.item()


def test_a_response_for_each_group():
    materials = {"m": {"capture": [0, 0, 0]}}
    tallies = {"t": {"score": "fluence", "response": [1, 2, 7], "volume": 1}}
    assert simulate_geometry(
        [ball("w", "m", 1)], tallies, 1, materials=materials, source={"group": 3}
    ).t == pytest.approx(7)


def phantom(indices, materials, densities=None, **more):
    np.save("indices.npy", indices)
    spec = box("w", None, 4) | {"shape": "voxels", "file": "indices.npy", "materials": materials}
    if densities is not None:
        np.save("densities.npy", densities)
        spec["densities"] = "densities.npy"
    return spec | more


DEPTH_DOSE = {"dose": {"score": "dose", "mesh": {"z": 4}}, "whole": {"score": "dose"}}
DEPTH_DOSE |= {"fluence": {"score": "fluence"}, "out": {"score": "escape", "face": "z_min"}}
KERMA = {"kerma": {"score": "kerma", "mesh": {"z": 4}}}  # which makes flights step through voxels
X_RAYS = BEAM | {"position": [0, 0, -9], "field": {"x": 4, "y": 4, "at": 5}, "energy": 0.06}


def test_a_uniform_phantom_equals_its_box(project, agrees):
    voxels = phantom(np.zeros((9, 8, 7), int), ["water"])
    tallies = DEPTH_DOSE | KERMA
    plain, stepped = (
        simulate_geometry([world], tallies, physics="photon", source=X_RAYS)
        for world in (box("w", "water", 4), voxels)
    )
    delta_tracked = simulate_geometry([voxels], DEPTH_DOSE, physics="photon", source=X_RAYS)
    for found, names in ((stepped, tallies), (delta_tracked, DEPTH_DOSE)):
        for name in names:
            agrees(found, name, plain[name], plain[f"{name}_std_error"])


@pytest.mark.parametrize("dense", ["bone", "gold"])
def test_an_uneven_phantom_equals_its_slabs(dense, project, agrees):
    layers, densities = np.repeat([0, 1, 0, 2], 11), np.repeat([0.3, 0.9, 1.4, 1], 11)
    voxels = phantom(
        np.tile(layers, (41, 40, 1)), ["water", dense, "void"], np.tile(densities, (41, 40, 1))
    )
    materials = PHOTONS | {"light": PHOTONS["water"] | {"density": 0.3}}
    materials |= {
        "heavy": PHOTONS["water"] | {"density": 1.4},
        "dense": PHOTONS[dense] | {"density": 0.9},
    }
    slabs = [
        body(m, "slab", m, z=[2 * i - 4, 4])
        for i, m in enumerate(["light", "dense", "heavy", "void"])
    ]
    tallies = {k: DEPTH_DOSE[k] for k in ("dose", "out")}
    tallies["dose"] = tallies["dose"] | {"mesh": {"z": [-4, -2, 0, 2]}}
    common = {"physics": "photon", "materials": materials, "source": X_RAYS | {"energy": 0.1}}
    plain = simulate_geometry([box("w", "void", 4), *slabs], tallies, 50_000, **common)
    whole = {"whole": {"score": "dose"}, "stated": {"score": "dose", "volume": 512}}
    for more in ({}, KERMA):
        found = simulate_geometry([voxels], tallies | more | whole, **common)
        for name in tallies:
            agrees(found, name, plain[name], plain[f"{name}_std_error"])
        by_mass = np.average(found.dose, weights=[0.3, 0.9, 1.4]) / 64
        np.testing.assert_allclose([found.whole, found.stated], by_mass, rtol=1e-6)


def test_a_turned_world_reflects_as_an_infinite_medium(agrees):
    turn = {"rotate": {"axis": [1, 2, 3], "angle": 40}}
    for world in (box("w", "murky", 1), body("w", "cone", "murky", radius=[1, 0.2], x=[-1, 1])):
        found = simulate_geometry(
            [world | turn], {"t": PATH}, boundary="reflecting", source={"body": "w"}
        )
        agrees(found, "t", 2.5)
        assert found.lost_particles == 0


def test_radial_layers_reach_fifteen_mean_free_paths(agrees):
    centre, out = [3, 0, 1], {"out": {"score": "escape"}}
    biasing = {"layers": {"radial": True}}
    world, source = [ball("w", "black", 15, center=centre)], {"position": centre}
    found = simulate_geometry(world, out, source=source, biasing=biasing)
    agrees(found, "out", np.exp(-15))
    assert found.out_rel_error < 0.02
    plain = simulate_geometry([ball("w", "murky", 6)], out, 100_000)
    agrees(
        simulate_geometry([ball("w", "murky", 6)], out, biasing=biasing),
        "out",
        plain.out,
        plain.out_std_error,
    )


@pytest.mark.parametrize("g", [0.2, 0.6, -0.7, 0.95])
@pytest.mark.parametrize("order", [1, 3, 7])
def test_an_angular_distribution_is_a_density_with_the_given_moments(g, order):
    (lobe,), kept = fit_angular_distributions(g ** np.arange(1.0, order + 1)[None])
    assert kept == order
    mu, weights = special.roots_legendre(5001)
    density = np.maximum(legendre.legval(mu, lobe["series"]), 0)
    found = (weights * density) @ legendre.legvander(mu, order)
    np.testing.assert_allclose(found, g ** np.arange(order + 1), atol=3e-5)
    assert (density <= lobe["ceilings"][((mu + 1) * 16).astype(int)]).all()


@pytest.mark.parametrize(
    ("mean", "cdf"),
    [(0.25, lambda mu: (mu + 1) / 2 + 0.1875 * (mu * mu - 1)), (2 / 3, stats.triang(1).cdf)],
)
def test_the_cosine_of_one_scattering(mean, cdf, agrees):
    """The second series dips below zero, and becomes the ramp from 0 to 1."""
    materials = {"m": {"scatter": [[0, 1], [0, 0]], "legendre": [[[0, mean], [0, 0]]]}}
    edges = np.linspace(-1, 1, 9)
    tallies = {"t": {"score": "escape", "angle_bins": edges}}
    tallies["point"] = {"score": "point_flux", "at": [0, 6e5, 8e5]}
    found = simulate_geometry([ball("w", "m", 40)], tallies, materials=materials, source=BEAM)
    possible = np.diff(cdf(edges)) > 0
    agrees(found.isel(cosine=possible), "t", np.diff(cdf(edges))[possible])
    assert found.t[~possible].sum() < 1e-4
    density = (cdf(0.8001) - cdf(0.7999)) / 2e-4
    np.testing.assert_allclose(found.point, density / (2e12 * np.pi), rtol=1e-3)


@pytest.mark.parametrize(
    ("tally", "params", "message"),
    [
        ({"score": "crossings"}, {}, "t.into: is missing"),
        ({"score": "crossings", "from": "x"}, {}, "t.from: no body is named 'x'"),
        (PATH | {"from": "w"}, {}, "t.from: does not apply"),
        (PATH | {"mesh": {"radius": 3, "z": 2}}, {}, "mesh.radius: makes spherical shells"),
        ({"score": "fluence", "response": "air_kerma"}, {}, "a value for each group"),
        ({"score": "fluence", "response": [1, 2]}, {}, "groups 1 to 1"),
        (PATH | {"time_bins": [0, 1]}, {"materials": {"murky": GROUPS["murky"]}}, "murky.speed"),
        (PATH, {"source": [{}, {"body": "x"}]}, r"source\[1\].body: no body"),
        (PATH, {"source": [{}, {"field": {"x": 1, "y": 1, "at": 1}}]}, r"source\[1\].field: needs"),
        (PATH, {"source": []}, "needs a source"),
        (PATH, {"materials": {"murky": {"scatter": 1, "legendre": 1.5}}}, r"factor 2l \+ 1"),
    ],
)
def test_mistakes(tally, params, message):
    with pytest.raises(StudyError, match=message):
        simulate_geometry([ball("w", "murky", 1)], {"t": tally}, **params)


def test_a_response_must_reach_the_sources_energy():
    tallies = {"t": {"score": "fluence", "response": "ambient_dose"}}
    with pytest.raises(StudyError, match="ends at 10 MeV, but the particles reach 15"):
        simulate_geometry([ball("w", "void", 1)], tallies, physics="photon", source={"energy": 15})
