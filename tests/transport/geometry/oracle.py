"""Builders of test geometries, and an oracle that tests each body in turn to locate a point."""

import numpy as np
from scipy.spatial.transform import Rotation

from mcpipe.fields import validate
from mcpipe.transport.geometry.bodies import Body, check_bodies
from mcpipe.transport.geometry.layout import Geometry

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
