"""The safety distance: a lower bound on the distance to the cell's surface in any direction."""

import math

from mcpipe.kernels.compiled import inline_kernel, only_if
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.rays import Vector, along, own_point, triple
from mcpipe.transport.kernel.records import Record, Space, signed, unsigned


@inline_kernel
def safety_distance(space: Space, p: Record) -> float:
    x = triple(p.position)
    nearest = -_outside_by(space, space.bodies[0], x)
    if space.nested:
        return min(nearest, _in_tree(space, x))
    for i in range(space.bodies.size - 1, 0, -1):
        distance = _outside_by(space, space.bodies[unsigned(i)], x)
        nearest = min(nearest, abs(distance))
        if distance < 0:
            break
    return nearest


@inline_kernel
def _outside_by(space: Space, body: Record, x: Vector) -> float:
    """A signed distance to the body's surface, negative inside, and never too large in size."""
    x, distance = own_point(body, x), -math.inf
    if body.radius > 0 or body.tapered:
        d = x[0] - body.centre[0], x[1] - body.centre[1], x[2] - body.centre[2]
        distance = math.sqrt(along(body.curved, (d[0] ** 2, d[1] ** 2, d[2] ** 2))) - body.radius
        if body.tapered:
            slant = math.sqrt(1 + along(body.slope, body.slope))
            distance = (distance - along(body.slope, d)) / slant
    if body.has_planes:
        for k in range(3):
            distance = max(distance, body.low[k] - x[k], x[k] - body.high[k])
    if space.nested:
        for i in range(body.first_cut, body.first_cut + body.cuts):
            half_space = space.half_spaces[i]
            distance = max(distance, along(half_space.normal, x) - half_space.offset)
    return distance


@only_if("nested", 0.0)
def _in_tree(space: Space, x: Vector) -> float:
    """The least distance to any surface that is tested on the way down the tree."""
    node, nearest = space.nodes.size - 1, math.inf
    while node >= 0:
        branch = space.nodes[unsigned(node)]
        if branch.kind == r.PLANE:
            ahead = branch.position - x[branch.item]
            node, distance = signed(branch.inside if ahead > 0 else branch.outside), abs(ahead)
        elif branch.kind <= r.LIST:
            node, distance = _among_bodies(space, branch, x)
        else:
            node, distance, x = _in_grid(space, branch, x)
        nearest = min(nearest, distance)
    return nearest


@inline_kernel
def _among_bodies(space: Space, node: Record, x: Vector) -> tuple[int, float]:
    nearest = math.inf
    for i in range(unsigned(node.first), unsigned(node.last)):
        body = space.bodies[unsigned(space.members[i])]
        distance = _outside_by(space, body, x)
        nearest = min(nearest, abs(distance))
        if distance < 0:
            return signed(node.inside if node.kind == r.SURFACE else body.content), nearest
    return signed(node.outside), nearest


@inline_kernel
def _in_grid(space: Space, node: Record, x: Vector) -> tuple[int, float, Vector]:
    """The element's node, the distance to its walls, and the point in its coordinates."""
    grid = space.grids[unsigned(node.item)]
    if node.kind != r.ACCELERATION_GRID:
        x = own_point(space.bodies[unsigned(grid.body)], x)
    offset_x, wall_x, own_x = _along_axis(grid, x, 0)
    offset_y, wall_y, own_y = _along_axis(grid, x, 1)
    offset_z, wall_z, own_z = _along_axis(grid, x, 2)
    nearest = min(wall_x, wall_y, wall_z)
    if node.kind == r.VOXELS:
        return -1, nearest, x
    inner = signed(space.elements[unsigned(grid.first + offset_x + offset_y + offset_z)])
    if node.kind == r.LATTICE:
        return inner, nearest, (own_x, own_y, own_z)
    return inner, nearest, x


@inline_kernel
def _along_axis(grid: Record, x: Vector, k: int) -> tuple[int, float, float]:
    """The element's offset among the elements, its nearer inner wall, and x from its centre."""
    if grid.count[k] == 1:
        return 0, math.inf, x[k] - grid.middle[k]
    place = (x[k] - grid.corner[k]) / grid.pitch[k]
    element = int(min(max(place, 0.0), grid.count[k] - 1.0))
    below = place - element if element > 0 else math.inf
    above = element + 1 - place if element + 1 < grid.count[k] else math.inf
    centre = grid.middle[k] + element * grid.pitch[k]
    return element * grid.stride[k], min(below, above) * grid.pitch[k], x[k] - centre
