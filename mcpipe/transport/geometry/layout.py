"""Building the kernel's tables from the bodies, and looking up what lies where.

Space is divided into cells. Each body's own material is a cell, and so is each material of a body
of voxels. A body in a lattice is one cell, however many elements repeat it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mcpipe.errors import KeyPath, StudyError, shown, suggest, within
from mcpipe.kernels.compiled import OFF, ON
from mcpipe.transport.geometry import solids
from mcpipe.transport.geometry.bodies import VOID, Body, holder_of, walk
from mcpipe.transport.geometry.solids import Box
from mcpipe.transport.geometry.tree import Tree, new_grid
from mcpipe.transport.geometry.voxels import read_voxels
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.navigation import trace
from mcpipe.transport.kernel.uncompiled import for_kernels

_FEW = 8  # up to this many plain bodies, testing them all is faster than a tree
_COLUMNS = ("ray", "cell", "scale", "start", "stop")
STRETCH = for_kernels(np.dtype([(name, "f8") for name in _COLUMNS]))


@dataclass
class Universe:
    """What one letter of a lattice's map puts into an element of the lattice."""

    members: np.ndarray
    count: int  # how often the letter occurs in the map


@dataclass
class Grid:
    """A lattice, or a body of voxels."""

    record: r.Record
    number: int = -1  # its index among the kernel's grids
    universes: list[Universe] = field(default_factory=list)
    indices: np.ndarray = field(default_factory=lambda: np.zeros(0, np.uint16))  # of voxels
    scales: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))

    def element_box(self, body: r.Record) -> Box:
        """The box of one element, about its centre. `body` is the grid's body, perhaps trimmed."""
        divided, middle = self.record["count"] > 1, self.record["middle"]
        half = self.record["pitch"] / 2
        return (
            np.where(divided, -half, body["low"] - middle),
            np.where(divided, half, body["high"] - middle),
        )


class Geometry:
    low: np.ndarray  # with `high`, a box round all of each cell's copies
    high: np.ndarray

    def __init__(
        self, bodies: Sequence[Body], densities: Mapping[str, float], in_grams: bool = False
    ) -> None:
        """`densities` maps each material to its density, in the order of the cross sections."""
        self._paths, self.bodies = zip(*walk(bodies), strict=True)
        self._numbers = {path: i for i, path in enumerate(self._paths)}
        self.material_names = [VOID, *densities]
        self._densities, self._in_grams = densities, in_grams
        self.table = np.zeros(len(self.bodies), r.BODY)
        for body, record in zip(self.bodies, self.table, strict=True):
            body.fill(record)
        self._half_spaces = self._cut_bodies()
        self.table["content"] = ~np.arange(len(self.table))
        self.top = np.array([self._numbers[i,] for i in range(len(bodies))])
        self.grids: dict[int, Grid] = {}
        self._lay_out_cells()
        self._tree = Tree(self.table)
        for i in reversed(range(len(self.bodies))):  # a lattice's contents are built before it
            if self.bodies[i].shape in ("lattice", "voxels"):
                with within(*self._paths[i]):
                    self._add_grid(i)
        self._mark_convex()
        world = solids.box_of(self.table[0])
        self.low, self.high = solids.common((self.low, self.high), world)
        cut_short = np.isinf(self.sizes) & np.isfinite(self.high - self.low)
        self.middles[cut_short] = (self.low[cut_short] + self.high[cut_short]) / 2
        self.space = self._space(self._tree.over(self.top[1:], self.table["content"][0], world))

    def _cut_bodies(self) -> np.ndarray:
        """Give each body its cuts, and return the half spaces of all the bodies."""
        found: list[tuple[np.ndarray, float]] = []
        for body, record in zip(self.bodies, self.table, strict=True):
            record["first_cut"], record["cuts"] = len(found), len(body.cut)
            found += body.half_spaces
            # A grid's ends must stay where they are, since they place its elements.
            if body.cut and not (body.map or body.file):
                solids.shrink_to_cuts(record, np.array(body.half_spaces, r.HALF_SPACE))
        return np.array(found, r.HALF_SPACE)

    def _lay_out_cells(self) -> None:
        fillings = [(i, body.material) for i, body in enumerate(self.bodies)]
        fillings += [(i, name) for i, b in enumerate(self.bodies) for name in b.materials or ()]
        self.body_of = np.array([i for i, _ in fillings])
        self.cells = np.zeros(len(fillings), r.CELL)
        numbers = {name: i for i, name in enumerate(self._densities, start=1)}
        importance: dict[KeyPath, float] = {(): 1.0}
        for path, body in zip(self._paths, self.bodies, strict=True):
            importance[path] = body.importance * importance[holder_of(path)]
        for cell, (i, name) in zip(self.cells, fillings, strict=True):
            cell["material"] = numbers.get(name or VOID, 0)
            cell["density"] = self._densities.get(name or VOID, 1.0)
            cell["importance"] = importance[self._paths[i]]
        self.cells["grid"] = -1
        self.low, self.high = solids.box_of(self.table[self.body_of])
        centres = self.table["centre"][self.body_of]
        # The middle and the size of one copy.
        self.middles = np.mean(solids.finite((self.low, self.high), centres, 1.0), axis=0)
        self.sizes = self.high - self.low

    def _mark_convex(self) -> None:
        """Mark the cells that are a whole convex body, among the last few plain bodies.

        Such a body must lie inside the world, and no later body may overlap it.
        """
        bodies = self.table[self.top]
        plain = _is_plain(bodies) & (bodies["content"] < 0)
        plain &= solids.contains(bodies[0], bodies) | (self.top == 0)
        for k in np.flatnonzero(plain)[-_FEW:]:
            self.cells["convex"][self.top[k]] = (solids.gaps(bodies[k], bodies[k + 1 :]) >= 0).all()

    def _add_grid(self, i: int) -> None:
        body, solid = self.bodies[i], self.table[i]
        if body.file:
            indices, densities = read_voxels(body, self._in_grams)
        else:
            indices, densities = body.letters, None
        widths = solid["high"] - solid["low"]
        bounded = np.isfinite(widths)
        corner = np.where(bounded, solid["low"], solid["centre"])
        record = new_grid(corner, np.where(bounded, widths, 0), np.array(indices.shape))
        record["body"], grid = i, Grid(record)
        if body.file:
            self._fill_voxels(grid, indices, densities)
            node = self._tree.add_grid(r.VOXELS, record)
        else:
            node = self._tree.add_grid(r.LATTICE, record, self._fill_lattice(grid, indices))
        self.table["content"][i] = node
        grid.number = len(self._tree.grids) - 1
        self.grids[i] = grid

    def _fill_voxels(self, grid: Grid, indices: np.ndarray, densities: np.ndarray | None) -> None:
        record, others = grid.record, self.grids.values()
        record["first_cell"] = first = np.flatnonzero(self.body_of == record["body"])[1]
        record["first"], record["first_scale"] = sum(g.indices.size for g in others), -1
        grid.indices = indices.ravel()
        if densities is not None:
            record["first_scale"] = sum(g.scales.size for g in others)
            usual = self.cells["density"][first:].astype(np.float32)
            grid.scales = (densities.astype(np.float32) / usual[indices]).ravel()

    def _fill_lattice(self, grid: Grid, letters: np.ndarray) -> list[int]:
        """Build the lattice's universes, and return the tree node of each element."""
        i, nodes = int(grid.record["body"]), []
        box = grid.element_box(self.table[i])
        for k, (letter, inner) in enumerate((self.bodies[i].cells or {}).items()):
            path = (*self._paths[i], "cells", letter)
            members = np.array([self._numbers[*path, j] for j in range(len(inner))], int)
            places = np.argwhere(letters == k)
            grid.universes.append(Universe(members, len(places)))
            nodes.append(self._tree.over(members, ~i, box))
            self._spread(grid, self._depths(members) > 0, places)
        return np.array(nodes)[letters.ravel()].tolist()

    def _spread(self, grid: Grid, cells: np.ndarray, places: np.ndarray) -> None:
        """Transform the cells' boxes from an element's coordinates to the lattice's."""
        solid = self.table[grid.record["body"]]
        low, high = solids.common((self.low[cells], self.high[cells]), grid.element_box(solid))
        self.sizes[cells] = np.minimum(self.sizes[cells], high - low)
        if not len(places):
            self.low[cells], self.high[cells] = np.nan, np.nan
            return
        centres = grid.record["middle"] + places * grid.record["pitch"]
        box = low + centres.min(axis=0), high + centres.max(axis=0)
        self.low[cells], self.high[cells] = solids.turn_out(box, solid)
        central = np.argmin(np.linalg.norm(centres - centres.mean(axis=0), axis=1))
        middles = np.clip(self.middles[cells], low, high) + centres[central]
        self.middles[cells] = solids.turn_out((middles, middles), solid)[0]

    def _space(self, root: int) -> r.Space:
        nodes, members, height = self._tree.finish(root)
        grids, table = list(self.grids.values()), self.table
        plain = not grids and len(table) <= _FEW and _is_plain(table).all()
        return r.Space(
            nested=OFF if plain else ON,
            bodies=self._without_seams(),
            cells=self.cells,
            nodes=nodes,
            members=members,
            grids=np.array(self._tree.grids, r.GRID),
            elements=np.array(self._tree.elements, np.int32),
            voxels=_joined([grid.indices for grid in grids], np.uint16),
            scales=_joined([grid.scales for grid in grids], np.float32),
            rays=np.zeros(height + 1, r.RAY),
            frames=np.zeros(height + 1, r.FRAME),
            half_spaces=self._half_spaces,
        )

    def _without_seams(self) -> np.ndarray:
        """The bodies, with each face that lies on a lattice element's wall moved just beyond it.

        The element clips the body anyway, and rounding could leave a gap for a ray along the wall.
        """
        table = self.table.copy()
        for i, grid in self.grids.items():
            members = np.concatenate(
                [np.zeros(0, int), *(universe.members for universe in grid.universes)]
            )
            members = members[table["turned"][members] == 0]
            margin = 1e-9 * grid.record["pitch"]
            low, high = grid.element_box(self.table[i])
            for end, sign, wall in (("low", -1, low), ("high", 1, high)):
                faces = table[end][members]
                on_wall = (wall - margin <= faces) & (faces <= wall + margin)
                table[end][members] = np.where(on_wall, wall + sign * margin, faces)
        return table

    def _depths(self, bodies: np.ndarray) -> np.ndarray:
        """For each cell, the nesting depth of the innermost of `bodies` that holds it, or 0."""
        depths = np.zeros(len(self.bodies), int)
        depths[bodies] = [len(self._paths[i]) for i in bodies]
        for i in sorted(self.grids):
            for universe in self.grids[i].universes:
                depths[universe.members] = np.maximum(depths[universe.members], depths[i])
        return depths[self.body_of]

    def depths_of(self, name: str) -> np.ndarray:
        names = [body.name for body in self.bodies]
        if name not in names:
            raise StudyError(f"no body is named {shown(name)}; {suggest(name, names)}")
        return self._depths(np.flatnonzero(np.array(names) == name))

    def named(self, name: str) -> np.ndarray:
        """A mask of the cells that a body's name stands for."""
        return self.depths_of(name) > 0

    def made_of(self, *names: str) -> np.ndarray:
        for name in names:
            if name not in self.material_names:
                hint = suggest(name, self.material_names)
                raise StudyError(f"no material is named {shown(name)}; {hint}")
        return np.isin(self.cells["material"], list(map(self.material_names.index, names)))

    def chosen(self, body: str | None, material: str | None) -> np.ndarray:
        """A mask of the cells that the keys `body` and `material` of a tally or a source select."""
        cells = np.ones(len(self.cells), bool)
        for key, name, find in (("body", body, self.named), ("material", material, self.made_of)):
            if name:
                with within(key):
                    cells &= find(name)
        return cells

    def box(self, cells: np.ndarray | None = None) -> Box:
        """The bounding box of some cells, clipped to the world; by default, that of the world.

        The box is empty if none of the cells lies in the world.
        """
        cells = np.arange(len(self.cells)) == 0 if cells is None else cells
        cells = cells & (self.low <= self.high).all(axis=1)
        return self.low[cells].min(axis=0, initial=np.inf), self.high[cells].max(0, initial=-np.inf)

    def cutoffs(self, usual: np.ndarray) -> np.ndarray:
        """The cutoff energies, by (cell, kind of particle)."""
        found: dict[KeyPath, np.ndarray] = {(): usual}
        for path, body in zip(self._paths, self.bodies, strict=True):
            around = found[holder_of(path)]
            found[path] = body.cutoffs.over(around) if body.cutoffs else around
        return np.array([found[path] for path in self._paths])[self.body_of]

    def centre_of(self, cells: np.ndarray | None) -> np.ndarray:
        """The `center` of the first body with those cells, or of the lattice that holds it."""
        body = 0 if cells is None else self.body_of[cells][0]
        return self.table["centre"][self._numbers[self._paths[body][:1]]]

    def uniform_along(self, axis: int) -> bool:
        """Whether nothing changes along an axis."""
        straight = (abs(self.table["axes"][:, axis, axis]) == 1).all()
        straight &= not self._half_spaces["normal"][:, axis].any()
        low, high = solids.own_box(self.table)
        return bool(straight and np.isinf([low[:, axis], high[:, axis]]).all())

    def trace(self, origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Trace (n, 3) rays through the world, and return a STRETCH for each cell crossed."""
        lines = np.empty(len(origins), r.LINE)
        lines["position"], lines["direction"] = origins, directions
        found = np.empty((len(lines), len(_COLUMNS)))
        count = trace(self.space, lines, found)
        if count > len(found):
            found = np.empty((count, len(_COLUMNS)))
            trace(self.space, lines, found)
        return found[:count].view(STRETCH)[:, 0]

    def owner(self, points: np.ndarray) -> np.ndarray:
        """The cell at each of (3, n) points, or -1 outside the world."""
        found, stretches = np.full(points.shape[1], -1), self.trace(points.T, np.zeros(3))
        found[stretches["ray"].astype(int)] = stretches["cell"]
        return found


def _is_plain(bodies: np.ndarray) -> np.ndarray:
    return bodies["turned"] + bodies["tapered"] + bodies["cuts"] == 0


def _joined(arrays: list[np.ndarray], dtype: type) -> np.ndarray:
    """Concatenate arrays, but do not copy one that is alone, since it may be large."""
    arrays = [array for array in arrays if array.size] or [np.zeros(0, dtype)]
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
