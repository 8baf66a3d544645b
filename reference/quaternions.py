"""Hamilton quaternions (w, x, y, z) in float64. Components run along the first axis."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

UP = np.array([0.0, 0.0, 1.0])


def cross(a: Floats, b: Floats) -> Floats:
    return np.array([a[j] * b[k] - a[k] * b[j] for j, k in ((1, 2), (2, 0), (0, 1))])


def conjugate(q: Floats) -> Floats:
    return np.concatenate([q[:1], -q[1:]])


def product(a: Floats, b: Floats) -> Floats:
    aw, ax, ay, az = a
    bw, bx, by, bz = b
    return np.array(
        [
            aw * bw - ax * bx - ay * by - az * bz,
            aw * bx + ax * bw + ay * bz - az * by,
            aw * by + ay * bw + az * bx - ax * bz,
            aw * bz + az * bw + ax * by - ay * bx,
        ]
    )


def unit(vector: Floats) -> Floats:
    return vector / np.sqrt(np.maximum((vector * vector).sum(0), 1e-30))


def turn(angles: Floats) -> Floats:
    """The quaternion along (1, angles / 2): the core's stand-in for the exponential."""
    return unit(np.concatenate([np.ones_like(angles[:1]), angles / 2]))


def rotate(q: Floats, vector: Floats) -> Floats:
    twist = 2 * cross(q[1:], vector)
    return vector + q[0] * twist + cross(q[1:], twist)


def matrix(q: Floats) -> Floats:
    return rotate(q[:, None], np.eye(3))


def levelled(force: Floats) -> Floats:
    """An attitude under which a measured specific force points up."""
    x, y, z = unit(force)
    return unit(np.array([1 + z, y, -x, 0.0] if z > -0.9999 else [0.0, 1.0, 0.0, 0.0]))
