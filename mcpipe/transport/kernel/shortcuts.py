"""Two ways to end a flight without finding every surface that it crosses."""

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel, only_if
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.cross_sections import macroscopic
from mcpipe.transport.kernel.navigation import cell_of_voxel, scale_of_voxel
from mcpipe.transport.kernel.particles import cross_section
from mcpipe.transport.kernel.rays import Vector, holds_plain
from mcpipe.transport.kernel.records import Numbers, Physics, Record, Space, World, unsigned


@inline_kernel
def length_inside(world: World, p: Record, depth: float) -> float:
    """The length of a flight that begins and ends in the same convex cell, or -1 for any other."""
    if p.cell == r.NOWHERE or (world.extras and world.run[0].splitting):
        return -1.0
    if not world.space.cells[unsigned(p.cell)].convex:
        return -1.0
    t, x, u = depth / macroscopic(world.physics, p.material, p, r.TOTAL), p.position, p.direction
    end = x[0] + t * u[0], x[1] + t * u[1], x[2] + t * u[2]
    return t if holds_plain(world.space.bodies[unsigned(p.cell)], end) else -1.0


@only_if("delta_tracking", (0.0, 0, 1.0))
def delta_track(
    space: Space, physics: Physics, grid: Record, p: Record, t: float, stop: float, numbers: Numbers
) -> tuple[float, int, float]:
    """Delta (Woodcock) tracking through voxels: the length, cell and scale of the next collision.

    Trial collisions occur at the majorant's rate, and each is real with the probability of its
    voxel's rate over the majorant. The cell is NOWHERE if there is no collision before `stop`. Most
    trials are rejected by their coarse block alone. The blocks fit in the CPU's cache, whereas a
    large phantom's voxels do not.
    """
    ray, most = space.rays[unsigned(grid.level)], cross_section(physics, grid.majorant, p, r.TOTAL)
    free_path, bits = 1 / most, grid.block_bits
    x, y, z = _in_voxels(grid, ray, 0), _in_voxels(grid, ray, 1), _in_voxels(grid, ray, 2)
    while True:
        t += draw(numbers.depths) * free_path
        if not t < stop:
            return stop, r.NOWHERE, 1.0
        i, j, k, u = _index(x, t), _index(y, t), _index(z, t), draw(numbers.uniforms)
        coarse = (
            (i >> bits) * grid.block_stride[0] + (j >> bits) * grid.block_stride[1] + (k >> bits)
        )
        block = space.blocks[unsigned(grid.first_block + coarse)]
        if u * r.WHOLE_RATE < block.rate:
            flat, cell = i * grid.stride[0] + j * grid.stride[1] + k, grid.first_cell + block.index
            scale = scale_of_voxel(space, grid, flat)
            if block.index == r.MIXED:
                cell = cell_of_voxel(space, grid, flat)
            material = space.cells[unsigned(cell)].material
            if u * most < scale * cross_section(physics, material, p, r.TOTAL):
                return t, cell, scale


@inline_kernel
def _in_voxels(grid: Record, ray: Record, k: int) -> Vector:
    """The ray's origin and direction along an axis in units of voxels, and the last index."""
    per_cm = 1 / grid.pitch[k]
    return (ray.base[k] - grid.corner[k]) * per_cm, ray.direction[k] * per_cm, grid.count[k] - 1.0


@inline_kernel
def _index(axis: Vector, t: float) -> int:
    return int(min(max(axis[0] + t * axis[1], 0.0), axis[2]))
