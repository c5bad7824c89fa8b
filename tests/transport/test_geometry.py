"""Rays, volumes and slices, against an oracle that only asks which body holds a point."""

import itertools

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

from mcpipe import StudyError, limits
from mcpipe.fields import validate
from mcpipe.kernels.compiled import kernel
from mcpipe.transport.geometry.bodies import Body, check_bodies
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.geometry.slices import Sections, choose_slices
from mcpipe.transport.geometry.volumes import amount_of, exists
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.safety import safety_distance

MATERIALS = {"a": 1.0, "b": 2.0, "c": 4.0}
WORLD = {"name": "world", "shape": "box", "material": "a"} | dict.fromkeys("xyz", [-8, 8])


def build(*bodies):
    specs = validate(list[Body], bodies)
    check_bodies(specs, MATERIALS)
    return Geometry(specs, MATERIALS, in_grams=True)


def body(name, shape, material="b", **more):
    return {"name": name, "shape": shape, "material": material} | more


def own_points(spec, points):
    points = points - spec.get("center", 0)
    if turn := spec.get("rotate"):
        vector = np.divide(turn["axis"], np.linalg.norm(turn["axis"])) * turn["angle"]
        points = Rotation.from_rotvec(vector, degrees=True).inv().apply(points)
    return points


def holds(spec, points):
    inside, along = np.ones(len(points), bool), 2
    for k, axis in enumerate("xyz"):
        if axis in spec:
            inside &= (spec[axis][0] <= points[:, k]) & (points[:, k] <= spec[axis][1])
            along = k
    for cut in spec.get("cut", ()):
        inside &= (points - cut.get("at", 0)) @ cut["normal"] <= 0
    if "radius" not in spec:
        return inside
    radius = spec["radius"]
    if spec["shape"] == "cone":
        radii = radius if isinstance(radius, list) else [radius, 0]
        radius = np.interp(points[:, along], spec["xyz"[along]], radii)
    across = points if spec["shape"] == "sphere" else np.delete(points, along, axis=1)
    return inside & (np.linalg.norm(across, axis=1) <= radius)


def cells_of(spec, points, count):
    """Each point's cell, and its place about the centre of that."""
    ranges = [spec.get(axis, [-1e6, 1e6]) for axis in "xyz"]
    low, high = np.transpose(ranges)
    cells = np.clip(((points - low) / (high - low) * count).astype(int), 0, np.array(count) - 1)
    return cells, points - (low + (cells + 0.5) * (high - low) / count)


def fill(bodies, points, found):
    for spec in bodies:
        own = own_points(spec, points)
        inside = np.flatnonzero(holds(spec, own))
        labels = np.full(len(inside), f"{spec['name']} {spec.get('material')}", object)
        if spec["shape"] == "voxels":
            indices = np.load(spec["file"])
            cells, _ = cells_of(spec, own[inside], indices.shape)
            labels[:] = [f"{spec['name']} {spec['materials'][i]}" for i in indices[*cells.T]]
        elif spec["shape"] == "lattice":
            layers = spec["map"]
            count = len(layers[0][0]), len(layers[0]), len(layers)
            cells, local = cells_of(spec, own[inside], count)
            letters = np.array([layers[-1 - k][-1 - j][i] for i, j, k in cells], str)
            for letter, inner in spec["cells"].items():
                here = letters == letter
                labels[here] = fill(inner, local[here], labels[here])
        found[inside] = labels
    return found


def oracle(bodies, points):
    found = fill(bodies, points, np.full(len(points), "outside", object))
    return np.where(holds(bodies[0], own_points(bodies[0], points)), found, "outside")


def labels_of(geometry):
    materials = np.array(geometry.material_names)[geometry.cells["material"]]
    names = [geometry.bodies[i].name for i in geometry.body_of]
    return np.array([*map("{} {}".format, names, materials), "outside"], object)


def along_rays(geometry, origins, directions, rng, count=30):
    """Points on the rays, with what the stretches say is there; at least one in each stretch."""
    found = geometry.trace(origins, directions)
    rays, same = found["ray"].astype(int), np.diff(found["ray"]) == 0
    assert (found["start"] < found["stop"]).all()
    assert (found["stop"][:-1][same] == found["start"][1:][same]).all()  # no gap and no overlap
    long = found["stop"] - found["start"] > 1e-6
    # Not the middle, which is where a ray along a cell's wall touches a ball.
    within = (found["start"] + 0.37 * np.minimum(found["stop"] - found["start"], 40))[long]
    chosen = np.append(np.repeat(np.arange(len(origins)), count), rays[long])
    lengths = np.append(rng.uniform(0, 25, len(origins) * count), within)
    i = np.searchsorted(rays * 1e4 + found["start"], chosen * 1e4 + lengths, side="right") - 1
    inside = (rays[i] == chosen) & (found["start"][i] <= lengths) & (lengths < found["stop"][i])
    cells = np.where(inside, found["cell"][i], -1).astype(int)
    return origins[chosen] + lengths[:, None] * directions[chosen], labels_of(geometry)[cells]


def random_body(rng, name, size, spread, depth=0, turns=0.4):
    shapes = ["box", "sphere", "cylinder", "cone", "slab", "lattice", "voxels"]
    shape = rng.choice(shapes[: 7 if depth else 4])
    spec = body(name, str(shape), str(rng.choice(["a", "b", "c", "void"])))
    spec["center"] = rng.uniform(-spread, spread, 3).tolist()
    axes = {"sphere": "", "lattice": "xyz"[: rng.integers(2, 4)]}.get(shape, "xyz")
    for axis in rng.choice(list("xyz"), 1) if shape in ("cylinder", "cone", "slab") else axes:
        spec[str(axis)] = (size * rng.uniform(0.2, 1, 2) * [-1, 1]).tolist()
    if shape in ("sphere", "cylinder", "cone"):
        spec["radius"] = (size * rng.uniform(0.1, 1, 2)).tolist()
        spec["radius"] = (
            spec["radius"][0] if shape != "cone" or rng.random() < 0.5 else spec["radius"]
        )
    if rng.random() < turns:
        spec["rotate"] = {"axis": rng.normal(size=3).tolist(), "angle": rng.uniform(-180, 180)}
    if shape == "voxels":
        np.save(file := f"{name}.npy", rng.integers(3, size=rng.integers(1, 6, 3)))
        spec |= {"file": file, "materials": ["c", "void", "a"]}
    if shape == "lattice":
        letters = rng.choice(list("PQ."), [rng.integers(1, 4) if "z" in spec else 1, 3, 4])
        spec["map"] = [["".join(row) for row in layer] for layer in letters]
        spec["cells"] = {".": []} | {
            k: [random_body(rng, f"{name}{k}{i}", size / 4, size / 8, depth - 1) for i in range(n)]
            for k, n in (("P", 1), ("Q", 6))
        }
    return spec


def with_cuts(spec, rng, size):
    """One to three planes through the body, and through each body that it holds."""
    planes = [(rng.normal(size=3), rng.uniform(0, size / 4)) for _ in range(rng.integers(1, 4))]
    cuts = [{"normal": n.tolist(), "at": (n * away).tolist()} for n, away in planes]
    for inner in spec.get("cells", {}).values():
        inner[:] = [with_cuts(each, rng, size / 4) for each in inner]
    return spec | {"cut": cuts}


def geometries(kind, rng):
    if kind.startswith("cut "):
        world, *bodies = geometries(kind.removeprefix("cut "), rng)
        return [world, *(with_cuts(each, rng, 2) for each in bodies)]
    if kind == "nested":
        return [WORLD, *(random_body(rng, f"n{i}", 6, 4, depth=2) for i in range(7))]
    if kind == "few":
        return [WORLD, *(random_body(rng, f"n{i}", 6, 4, turns=0) for i in range(3))]
    if kind == "crowd":
        large = [random_body(rng, f"large{i}", 7, 3) for i in range(4)]
        small = [random_body(rng, f"n{i}", 0.6, 8) for i in range(300)]
        return [WORLD, *large[:2], *small[:200], *large[2:], *small[200:]]
    if kind == "shells":
        radii = np.sort(rng.uniform(0, 9, 60))[::-1]
        shapes = rng.choice(["sphere", "cylinder"], 60, p=[0.9, 0.1]).tolist()
        shells = [body(f"n{i}", shapes[i], radius=radii[i]) for i in range(60)]
        return [WORLD, *shells, *(random_body(rng, f"m{i}", 1, 5) for i in range(10))]
    turn = {"axis": rng.normal(size=3).tolist(), "angle": 50}
    rod = {"radius": 0.15, "z": [-9, 9], "rotate": turn}
    rods = [body(f"n{i}", "cylinder", center=rng.uniform(-6, 6, 3), **rod) for i in range(60)]
    return [body("world", "cone", "a", radius=[9, 5], y=[-7, 7], rotate=turn), *rods]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "kind", ["nested", "few", "crowd", "shells", "rods", "cut nested", "cut few", "cut shells"]
)
def test_random_rays_agree_with_the_oracle(kind, seed, project):
    rng = np.random.default_rng(seed)
    geometry = build(*(bodies := geometries(kind, rng)))
    directions = Rotation.random(300, rng).apply([0, 0, 1])
    directions[:60] = np.tile(np.vstack([np.eye(3), -np.eye(3)]), (10, 1))
    points, ours = along_rays(geometry, rng.uniform(-10, 10, (300, 3)), directions, rng)
    truth = oracle(bodies, points)
    assert len(set(truth)) >= 3
    assert (ours == truth).all()
    assert (labels_of(geometry)[geometry.owner(points.T)] == truth).all()


def aligned(kind, step):
    """Cells of that size that fill [-4, 4]^3 steps, with faces on every plane between them."""
    rng, ranges = np.random.default_rng(1), dict.fromkeys("xyz", [-4 * step, 4 * step])
    cube, ball = dict.fromkeys("xyz", [-step / 2, step / 2]), {"radius": step / 2}
    if kind == "voxels":
        np.save("v.npy", rng.integers(3, size=(8, 8, 8)))
        return [body("v", "voxels", file="v.npy", materials=list("abc"), **ranges)]
    if kind == "list":
        places = np.array(list(itertools.product(np.arange(-3.5, 4), repeat=3))) * step
        return [body(f"n{i}", "box", center=places[i], **cube) for i in rng.permutation(512)[:400]]
    cells = {"P": [body("cube", "box", "c", **cube)], "Q": [body("ball", "sphere", "a", **ball)]}
    inner = body("inner", "lattice", map=[["PQ", "QQ"], ["QP", "PP"]], cells=cells)
    inner |= dict.fromkeys("xyz", [-step, step])
    layers = [["".join(row) for row in layer] for layer in rng.choice(list("II."), (4, 4, 4))]
    return [body("outer", "lattice", "void", map=layers, cells={"I": [inner], ".": []}, **ranges)]


@pytest.mark.parametrize("step", [1, 1.26, 0.1])
@pytest.mark.parametrize("kind", ["lattice", "voxels", "list"])
def test_rays_along_edges_and_through_corners(kind, step, project):
    """On a surface either side is right, but no length may be lost or counted twice."""
    rng, world = np.random.default_rng(2), WORLD | dict.fromkeys("xyz", [-4 * step, 4 * step])
    geometry = build(*(bodies := [world, *aligned(kind, step)]))
    steps = [d for d in itertools.product([-1, 0, 1], repeat=3) if any(d)] + [(1, 2, 0), (3, 1, 1)]
    directions = np.repeat(steps / np.linalg.norm(steps, axis=1)[:, None], 5, axis=0)
    origins = rng.integers(-4, 5, (len(directions), 3)) * step
    points, ours = along_rays(geometry, origins, directions, rng, count=5)
    nudges = 1e-8 * np.array(list(itertools.product([-1, 1], repeat=3)))
    assert np.any([ours == oracle(bodies, points + nudge) for nudge in nudges], axis=0).all()
    found = geometry.trace(origins, directions)
    lengths = np.bincount(found["ray"].astype(int), found["stop"] - found["start"], len(origins))
    with np.errstate(all="ignore"):
        exits = np.where(
            directions, (np.sign(directions) * 4 * step - origins) / directions, np.inf
        )
    np.testing.assert_allclose(lengths, exits.min(axis=1), atol=1e-12)


def test_a_ray_in_a_shared_face_belongs_to_the_later_body():
    slabs = [body(f"s{i}", "box", x=[i - 6, i - 5], y=[-1, 1], z=[-1, 1]) for i in range(12)]
    geometry = build(WORLD, *slabs)
    points = np.array([np.arange(-5, 6), np.zeros(11), np.zeros(11)])
    assert geometry.owner(points).tolist() == list(range(2, 13))


@pytest.mark.parametrize("kind", ["crowd", "shells", "rods"])
def test_no_list_in_the_tree_is_long(kind):
    nodes = build(*geometries(kind, np.random.default_rng(0))).space.nodes
    along = nodes["along"][nodes["kind"] == r.PLANE]  # which almost no ray meets
    sizes = np.delete(nodes["last"] - nodes["first"], along[along >= 0])
    assert sizes[sizes > 0].mean() < 6


def test_exact_volumes_and_masses(project):
    np.save("v.npy", np.arange(8).reshape(2, 2, 2) % 2)
    np.save("d.npy", np.arange(8.0).reshape(2, 2, 2))
    pin = [body("clad", "cylinder", radius=0.5), body("fuel", "cylinder", "c", radius=0.4)]
    turn = {"axis": [1, 1, 0], "angle": 30}
    geometry = build(
        WORLD,
        body("core", "lattice", "a", x=[0, 3], y=[0, 2], map="PP.\nP.P", cells={"P": pin, ".": []}),
        body("cone", "cone", radius=[1, 2], z=[-1, 1], center=[-4, -4, 0], rotate=turn),
        body("ball", "sphere", radius=2, center=[-4, 4, 0]),
        body("rod", "cylinder", "void", radius=0.5, z=[-1, 1], center=[-3, 4, 0]),
        body("v", "voxels", x=[4, 6], y=[4, 6], z=[0, 2], file="v.npy", densities="d.npy")
        | {"materials": ["a", "c"]},
    )
    fuel, clad = 4 * 16 * np.pi * np.array([0.16, 0.09])
    expected = {
        "fuel": (fuel, 4 * fuel),
        "core": (96, 96 + 3 * fuel + clad),
        "cone": (14 * np.pi / 3, 28 * np.pi / 3),
        "ball": (61 * np.pi / 6, 61 * np.pi / 3),
        "v": (8, 28),
        "world": (4096 - 96 - 46 * np.pi / 3 - 8,) * 2,
    }
    for name, (volume, mass) in expected.items():
        assert amount_of(geometry, geometry.named(name)) == pytest.approx((volume, mass, 0)), name


def test_cut_bodies_have_their_volumes_and_leave_their_neighbours():
    mitres = [{"normal": [1, 0, 1], "at": [0, 0, 2]}, {"normal": [0, 1, -1], "at": [0, 0, -2]}]
    geometry = build(
        WORLD,
        body("table", "box", "c", x=[-3, 3], y=[-3, 3], z=[0, 1]),
        body("dome", "sphere", radius=2, center=[0, 0, 1], cut={"normal": [0, 0, -1]}),
        body("pipe", "cylinder", radius=1, center=[6, 6, 0], cut=mitres),
        body("wedge", "box", x=[4, 6], y=[-6, -4], z=[0, 3], cut={"normal": [1, 1, 0]}),
    )
    for name, volume in {
        "table": 36,
        "dome": 16 * np.pi / 3,
        "pipe": 4 * np.pi,
        "wedge": 6,
    }.items():
        assert amount_of(geometry, geometry.named(name)).volume == pytest.approx(volume, rel=1e-3)
    low, high = geometry.box(geometry.named("pipe"))
    assert (low[2], high[2]) == pytest.approx((-3, 3), abs=1e-4)


def test_the_safety_distance_stops_at_a_cut():
    geometry = build(WORLD, body("dome", "sphere", radius=4, cut={"normal": [0, 0, -1]}))
    for height in (0.3, -0.2):
        line = np.array([([0, 0, height], [0, 0, 1])], r.LINE).view(np.recarray)[0]
        assert kernel(safety_distance)(geometry.space, line) == pytest.approx(abs(height))


def test_the_world_cannot_be_cut():
    with pytest.raises(StudyError, match="the world cannot be cut"):
        build(WORLD | {"cut": {"normal": [0, 0, 1]}})


@pytest.mark.parametrize("seed", range(12))
def test_volumes_of_random_bodies_agree_with_the_oracle(seed, project):
    rng = np.random.default_rng(seed)
    bodies = [WORLD, *(random_body(rng, f"n{i}", 3, 5, depth=seed % 2) for i in range(4))]
    geometry, n = build(*bodies), 100_000
    truth = oracle(bodies, rng.uniform(-8, 8, (n, 3)))
    for name in ("world", "n0"):
        volume, _, error = amount_of(geometry, geometry.named(name))
        hits = sum(label.startswith(name) for label in truth)
        assert abs(volume / 4096 * n - hits) < 4 * (hits * (1 - hits / n) + 1) ** 0.5
        assert error < 3e-3


def test_the_volume_in_an_endless_lattice_that_is_partly_covered():
    cells = {"P": body("ball", "sphere", radius=1)}
    lattice = body("l", "lattice", x=[-4, 4], y=[-4, 4], map=[["P", "P"], ["P", "P"]], cells=cells)
    cover = body("cover", "box", x=[0, 3.9], y=[-3.9, 3.9], z=[-2, 2])
    geometry = build(body("w", "cylinder", radius=20), lattice, cover)
    assert amount_of(geometry, geometry.named("ball")).volume == pytest.approx(8 * np.pi / 3, 1e-3)


def test_a_thin_shell_exists_and_a_covered_body_does_not():
    halves = [
        body(f"h{i}", "box", x=x, y=[-2, 2], z=[-2, 2]) for i, x in enumerate([[2, 5], [5, 7]])
    ]
    geometry = build(
        WORLD,
        body("covered", "sphere", radius=1, center=[5, 0, 0]),
        body("foil", "sphere", radius=3),
        body("inside", "sphere", radius=3 - 1e-7),
        *halves,
    )
    assert exists(geometry, geometry.named("foil"))
    assert not exists(geometry, geometry.named("covered"))


def test_slices_find_a_small_tallied_body_and_match_the_oracle():
    bodies = [WORLD, body("ball", "sphere", radius=3), body("chip", "sphere", "c", radius=0.05)]
    bodies[2]["center"] = [5, 6, 7]
    geometry = build(*bodies)
    sections = choose_slices(geometry, np.zeros(3), np.zeros((0, 7)), [geometry.named("chip")], 50)
    whole, close = Sections.unpack(sections.pack()).slices
    assert close.about == "chip"
    assert (close.cells == 2).mean() > 0.05
    for view in (whole, close):
        (left, right, bottom, top), (rows, columns) = view.extent, view.cells.shape
        up, across = (np.indices((rows, columns)).reshape(2, -1) + 0.5) / [[rows], [columns]]
        points = np.full((rows * columns, 3), view.at, float)
        points[:, view.plane[0]] = left + across * (right - left)
        points[:, view.plane[1]] = bottom + up * (top - bottom)
        assert (labels_of(geometry)[view.cells.ravel()] == oracle(bodies, points)).all()


def test_a_foil_shows_in_a_slice_whichever_way_it_lies():
    foils = [body(axis, "slab", **{axis: [3, 3.0001]}) for axis in "xyz"]
    view = choose_slices(build(WORLD, *foils), np.zeros(3), np.zeros((0, 7)), pixels=50).slices[0]
    for axis in view.plane[:2]:
        assert (view.cells == 1 + axis).sum() > 40


def test_a_beaker_round_a_detector_is_cut_along_its_axis():
    beaker = body("beaker", "cylinder", radius=6, z=[-7, 4])
    well = body("well", "cylinder", "a", radius=4, z=[-7, 0])
    crystal = body("crystal", "cylinder", "c", radius=3, z=[-6, -0.5])
    geometry, source = build(WORLD, beaker, well, crystal), np.array([0, 0, -1.5])
    view = choose_slices(geometry, source, np.zeros((0, 7)), pixels=50).slices[0]
    assert 2 in view.plane[:2]


def test_a_netcdf_phantom_is_read_by_the_names_and_the_order_of_its_axes(project):
    indices = np.random.default_rng(0).integers(3, size=(2, 3, 4))
    np.save("v.npy", indices)
    arrays = {"organ": (list("xyz"), indices), "density": (list("xyz"), indices + 0.5)}
    data = xr.Dataset(arrays, {"y": [0, 1, 2]}).isel(y=[2, 1, 0]).transpose("z", "y", "x")
    data.to_netcdf("v.nc")
    spec = WORLD | {"shape": "voxels", "materials": list("abc")}
    plain, named = (
        build(spec | {"file": "v.npy"}),
        build(spec | {"file": "v.nc", "densities": "v.nc"}),
    )
    assert (named.space.voxels == plain.space.voxels).all()
    assert (named.space.scales == ((indices + 0.5) / 2.0**indices).ravel()).all()


LATTICE = body("l", "lattice", x=[0, 2], y=[0, 2], cells={"P": [], "Q": []})
VOXELS = WORLD | {"shape": "voxels", "file": "v.npy", "materials": ["a", "b"]}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (LATTICE | {"map": "PQ\nP\nQQ"}, r"\[0\].map: row 2 has 1 letters, but others have 2"),
        (LATTICE | {"map": "PQ\nPx"}, "map: row 2, column 2 has the letter 'x'"),
        (LATTICE | {"map": "PQ\nPP\n\nQQ"}, "layer 2 has 1 rows"),
        (LATTICE | {"map": "PQ\n\nQQ"}, r"\[0\].z: a lattice needs two finite ends"),
        (LATTICE | {"map": ["P" * 1001] * 1000}, "1,001,000 cells, over the limit"),
        (LATTICE | {"map": "P", "cells": {"P": body("p", "sphere", "d", radius=1)}}, r"P\[0\].mat"),
        (VOXELS | {"file": "high.npy"}, r"file: high.npy: voxel \[1, 0, 1\] has 2, .* 0 to 1"),
        (VOXELS | {"file": "flat.npy"}, r"three dimensions.*\(2, 2\)"),
        (VOXELS | {"file": "huge.npy"}, "voxels, over the limit"),
        (VOXELS | {"file": "text.npy"}, "text.npy is not a whole .npy or netCDF file"),
        (VOXELS | {"densities": "ct.npy"}, r"densities: ct.npy: voxel \[0, 0, 0\] has -1000"),
        (body("c", "cone", radius=1, z=[0, "inf"]), "z: a cone needs two finite ends"),
        (body("c", "sphere", radius=[1, 2]), "radius: only a cone has two"),
    ],
)
def test_a_mistake_is_named_with_its_place(spec, message, project):
    np.save("v.npy", zeros := np.zeros((2, 2, 2), int))
    np.save("high.npy", 2 * (np.arange(8).reshape(2, 2, 2) == 5))
    np.save("flat.npy", zeros[0])
    np.save("ct.npy", zeros - 1000)
    np.lib.format.open_memmap("huge.npy", "w+", np.uint8, (limits.VOXELS + 1, 1, 1))
    project.write("text.npy", "0 1 1 0")
    with pytest.raises(StudyError, match=message):
        build(spec)


def test_lattices_nest_only_to_the_limit():
    spec = body("pin", "sphere", radius=1)
    for _ in range(limits.LATTICE_DEPTH):
        spec = LATTICE | {"map": "P", "cells": {"P": [spec]}, "x": [-2, 2], "y": [-2, 2]}
    assert build(spec).owner(np.zeros((3, 1))) == limits.LATTICE_DEPTH
    with pytest.raises(StudyError, match="limit of 10 nested lattices"):
        build(LATTICE | {"map": "P", "cells": {"P": [spec]}})
