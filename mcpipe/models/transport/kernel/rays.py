"""Where a ray meets the bodies.

Each body is convex, so a ray is inside it for one interval of its length. A flight is followed by
that length alone. Nothing is ever nudged across a surface, so touching faces, sources on a
surface and grazing rays need no special care.
"""

import math

import numpy as np

from mcpipe.compiled import inline_kernel
from mcpipe.models.transport.kernel.records import NO_FACE, SIDE, Record


@inline_kernel
def intersect(bodies: np.ndarray, p: Record) -> None:
    """Set each body's `enter`, `leave` and exit `face` for the particle's ray."""
    for i in range(bodies.size):
        body = bodies[i]
        enter, leave, face = -math.inf, math.inf, NO_FACE
        if body.radius > 0:
            a, b, c = 0.0, 0.0, -body.radius * body.radius  # a t^2 + 2 b t + c = 0
            for k in range(3):
                offset = (p.position[k] - body.centre[k]) * body.curved[k]
                a += p.direction[k] * p.direction[k] * body.curved[k]
                b += offset * p.direction[k]
                c += offset * offset
            discriminant = b * b - a * c
            if a > 0 and discriminant >= 0:
                root, scale = math.sqrt(discriminant), 1 / a
                enter, leave, face = (-b - root) * scale, (root - b) * scale, SIDE
            elif a > 0 or c > 0:
                enter, leave, face = math.inf, -math.inf, SIDE
        for k in range(3 * body.has_planes):
            x, u = p.position[k], p.direction[k]
            if u != 0:
                near, far = (body.low[k] - x) / u, (body.high[k] - x) / u
                enter, out = max(enter, min(near, far)), max(near, far)
                face = 2 * k + (u > 0) if out < leave else face
                leave = min(leave, out)
            elif not body.low[k] <= x <= body.high[k]:
                enter, leave = math.inf, -math.inf
        body.enter, body.leave, body.face = enter, leave, face


@inline_kernel
def locate(bodies: np.ndarray, t: float) -> tuple[int, float]:
    """The body that the ray is in at length t inside the world, and the length where that ends."""
    stop = bodies[0].leave
    for i in range(bodies.size - 1, 0, -1):
        body = bodies[i]
        if body.enter <= t:
            if t < body.leave:
                return i, min(stop, body.leave)
        elif body.enter < body.leave:
            stop = min(stop, body.enter)
    return 0, stop


@inline_kernel
def advance(p: Record, t: float) -> None:
    for k in range(3):
        p.position[k] += t * p.direction[k]


@inline_kernel
def along(a: np.ndarray, b: np.ndarray) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline_kernel
def reflect(world: Record, p: Record) -> bool:
    """Mirror the direction in the face that the particle is on. False if it only grazes it."""
    if world.face != SIDE:
        p.direction[world.face // 2] *= -1
        return True
    outward, squared = 0.0, 0.0
    for k in range(3):
        normal = (p.position[k] - world.centre[k]) * world.curved[k]
        outward += normal * p.direction[k]
        squared += normal * normal
    for k in range(3):
        p.direction[k] -= (
            2 * outward / squared * (p.position[k] - world.centre[k]) * world.curved[k]
        )
    return outward > 1e-7 * world.radius
