"""The intersection of a ray with one body.

Each body is convex, so a ray is inside it for a single interval of distance. A flight is followed
by that distance alone. No particle is ever nudged across a surface, so touching faces, sources on a
surface and grazing rays need no special care.
"""

import math

import numpy as np

from mcpipe.kernels.compiled import inline_kernel, leaf_kernel
from mcpipe.transport.kernel.records import NO_FACE, SIDE, Record

Vector = tuple[float, float, float]
Interval = tuple[float, float, int]  # enter, leave, and the face that it leaves by


@inline_kernel
def triple(a: np.ndarray) -> Vector:
    return a[0], a[1], a[2]


@inline_kernel
def along(a: np.ndarray | Vector, b: np.ndarray | Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline_kernel
def inverse_of(u: float) -> float:
    """1 / u, or 0 in place of infinity, so that a product with a distance of 0 is not NaN."""
    return 1 / u if abs(u) > 1e-300 else 0.0


@inline_kernel
def advance(p: Record, t: float) -> None:
    for k in range(3):
        p.position[k] += t * p.direction[k]


@inline_kernel
def meet_plain(body: Record, x: Vector, u: Vector, inverse: Vector) -> None:
    """Set the `enter`, `leave` and exit `face` of a body that is not turned, tapered or cut."""
    found = (-math.inf, math.inf, NO_FACE)
    if body.radius > 0:
        a, b, c = _quadric(body, x, u)
        found = _between_roots(a, b, c - body.radius * body.radius)
    if body.has_planes:
        found = _within_planes(body, x, u, inverse, found)
    body.enter, body.leave, body.face = found


@inline_kernel
def holds_plain(body: Record, x: Vector) -> bool:
    d = _masked(body.curved, _offset(body.centre, x))
    inside = along(d, d) <= body.radius * body.radius
    if body.has_planes:
        for k in range(3):
            inside &= (body.low[k] < x[k]) & (x[k] < body.high[k])
    return inside


@inline_kernel
def meet(body: Record, half_spaces: np.ndarray, ray: Record) -> None:
    if body.turned | body.tapered | body.cuts:
        _meet_any(body, half_spaces, ray)
    else:
        meet_plain(body, triple(ray.origin), triple(ray.direction), triple(ray.inverse))


@leaf_kernel
def _meet_any(body: Record, half_spaces: np.ndarray, ray: Record) -> None:
    x, u = own_point(body, triple(ray.origin)), own_vector(body, triple(ray.direction))
    inverse = inverse_of(u[0]), inverse_of(u[1]), inverse_of(u[2])
    if body.tapered:
        found = _within_planes(body, x, u, inverse, _within_cone(body, x, u))
        body.enter, body.leave, body.face = found
    else:
        meet_plain(body, x, u, inverse)
    for i in range(body.first_cut, body.first_cut + body.cuts):
        _keep_within(half_spaces[i], body, x, u)


@inline_kernel
def _keep_within(half_space: Record, body: Record, x: Vector, u: Vector) -> None:
    """Shorten the body's interval of the ray to what lies in the half space."""
    room, rate = half_space.offset - along(half_space.normal, x), along(half_space.normal, u)
    if rate > 0:
        body.leave = min(body.leave, room / rate)
    elif rate < 0:
        body.enter = max(body.enter, room / rate)
    elif room < 0:
        body.enter, body.leave = math.inf, -math.inf


@inline_kernel
def own_vector(body: Record, v: Vector) -> Vector:
    if not body.turned:
        return v
    return along(body.axes[0], v), along(body.axes[1], v), along(body.axes[2], v)


@inline_kernel
def own_point(body: Record, x: Vector) -> Vector:
    """The point in the body's own coordinates, with the body's rotation undone."""
    if not body.turned:
        return x
    d = own_vector(body, _offset(body.centre, x))
    return d[0] + body.centre[0], d[1] + body.centre[1], d[2] + body.centre[2]


@inline_kernel
def _offset(centre: np.ndarray | Vector, x: Vector) -> Vector:
    return x[0] - centre[0], x[1] - centre[1], x[2] - centre[2]


@inline_kernel
def _masked(curved: np.ndarray | Vector, v: Vector) -> Vector:
    return v[0] * curved[0], v[1] * curved[1], v[2] * curved[2]


@inline_kernel
def _quadric(body: Record, x: Vector, u: Vector) -> Vector:
    """The coefficients of the squared distance from the centre or axis, a t^2 + 2 b t + c."""
    d = _masked(body.curved, _offset(body.centre, x))
    return along(_masked(body.curved, u), u), along(d, u), along(d, d)


@inline_kernel
def _between_roots(a: float, b: float, c: float) -> Interval:
    discriminant = b * b - a * c
    if a > 0 and discriminant >= 0:
        root, scale = math.sqrt(discriminant), 1 / a
        return (-b - root) * scale, (root - b) * scale, SIDE
    if a > 0 or c > 0:
        return math.inf, -math.inf, SIDE
    return -math.inf, math.inf, NO_FACE


@inline_kernel
def _within_cone(body: Record, x: Vector, u: Vector) -> Interval:
    """The ray's interval in the cone. The planes later remove its mirror image beyond the apex."""
    radius, growth = body.radius + along(body.slope, _offset(body.centre, x)), along(body.slope, u)
    a, b, c = _quadric(body, x, u)
    a, b, c = a - growth * growth, b - growth * radius, c - radius * radius
    discriminant = b * b - a * c
    if (a > 0 and discriminant < 0) or (a == 0 and b == 0):
        return _between_roots(a, b, c)
    # This form keeps its digits as the ray turns parallel to the side, where a goes to 0.
    q = -b - math.copysign(math.sqrt(max(discriminant, 0.0)), b)
    one, other = (q / a, c / q) if q != 0 else (0.0, 0.0)
    low, high = min(one, other), max(one, other)
    if a >= 0:
        return low, high, SIDE
    return (high, math.inf, NO_FACE) if growth > 0 else (-math.inf, low, SIDE)


@inline_kernel
def _within_planes(
    body: Record, x: Vector, u: Vector, inverse: Vector, found: Interval
) -> Interval:
    found = _within_slab(body, 0, x[0], u[0], inverse[0], found)
    found = _within_slab(body, 1, x[1], u[1], inverse[1], found)
    return _within_slab(body, 2, x[2], u[2], inverse[2], found)


@inline_kernel
def _within_slab(
    body: Record, k: int, x: float, u: float, inverse: float, found: Interval
) -> Interval:
    enter, leave, face = found
    if inverse == 0:
        return found if body.low[k] <= x <= body.high[k] else (math.inf, -math.inf, face)
    near, far = (body.low[k] - x) * inverse, (body.high[k] - x) * inverse
    out = max(near, far)
    face = 2 * k + (u > 0) if out < leave else face
    return max(enter, min(near, far)), min(leave, out), face


@leaf_kernel
def reflect(world: Record, p: Record) -> bool:
    """Mirror the direction in the face that the particle is on. False if it only grazes it."""
    if world.face != SIDE:
        k = world.face // 2
        normal, least = (1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2)), -math.inf
    else:
        d = _offset(world.centre, own_point(world, triple(p.position)))
        radius, d = world.radius + along(world.slope, d), _masked(world.curved, d)
        normal = _offset(_masked(world.slope, (radius, radius, radius)), d)
        least = 1e-7 * radius
    outward, squared = along(normal, own_vector(world, triple(p.direction))), along(normal, normal)
    for k in range(3):
        p.direction[k] -= 2 * outward / squared * along(world.axes[:, k], normal)
    return outward > least and squared > 0


@inline_kernel
def approach(centre: np.ndarray, curved: np.ndarray | Vector, p: Record) -> Vector:
    """The ray's closest approach to a centre or an axis, as (closest, miss, rate).

    The squared distance at t is miss + rate (t - closest)^2.
    """
    d = _masked(curved, _offset(centre, triple(p.position)))
    u = _masked(curved, triple(p.direction))
    rate = along(u, u)
    closest = -along(d, u) / rate if rate > 0 else 0.0
    d = d[0] + closest * u[0], d[1] + closest * u[1], d[2] + closest * u[2]
    return closest, along(d, d), rate


@inline_kernel
def leave_shell(
    closest: float, miss: float, rate: float, inner: float, outer: float, t: float
) -> tuple[float, int]:
    """Where the ray next leaves the shell between two radii, and 1 if outwards or -1 if inwards."""
    if rate == 0:
        return math.inf, 1
    if t < closest and inner > 0 and inner * inner > miss:
        return closest - math.sqrt((inner * inner - miss) / rate), -1
    return closest + math.sqrt(max(outer * outer - miss, 0.0) / rate), 1
