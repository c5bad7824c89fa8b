"""Volumes and masses of cells, against exact values and the oracle."""

import numpy as np
import pytest

from mcpipe.transport.geometry.volumes import amount_of, exists
from tests.transport.geometry.oracle import WORLD, body, build, oracle, random_body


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
