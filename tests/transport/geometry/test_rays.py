"""Rays and safety distances through random and degenerate geometries, against the oracle."""

import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mcpipe.kernels.compiled import kernel
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.safety import safety_distance
from tests.transport.geometry.oracle import WORLD, body, build, labels_of, oracle, random_body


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


def test_the_safety_distance_stops_at_a_cut():
    geometry = build(WORLD, body("dome", "sphere", radius=4, cut={"normal": [0, 0, -1]}))
    for height in (0.3, -0.2):
        line = np.array([([0, 0, height], [0, 0, 1])], r.LINE).view(np.recarray)[0]
        assert kernel(safety_distance)(geometry.space, line) == pytest.approx(abs(height))
