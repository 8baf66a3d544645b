"""Between quaternions and rotation vectors, exactly. Components run along the first axis."""

import numpy as np

from .quaternions import Floats, conjugate, product


def exp(angles: Floats) -> Floats:
    half = np.sqrt((angles * angles).sum(0, keepdims=True)) / 2
    return np.concatenate([np.cos(half), angles / 2 * np.sinc(half / np.pi)])


def log(q: Floats) -> Floats:
    """The shorter of the two rotations that `q` stands for. Its length does not matter."""
    sine = np.maximum(np.sqrt((q[1:] * q[1:]).sum(0)), 1e-150)
    return q[1:] * np.copysign(2 * np.arctan2(sine, np.abs(q[0])) / sine, q[0])


def between(start: Floats, end: Floats) -> Floats:
    """The rotation from one attitude to another, about the body's axes."""
    return log(product(conjugate(start), end))
