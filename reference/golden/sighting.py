"""A measurement whose Jacobian is the same for all particles."""

import numpy as np

from rbpf.spec import floating, formats, tuning
from rbpf.spec.lane import WHOLE_WINDOW, WINDOW_BITS

from .binary32 import F32, root, span, total
from .covariance import BLOCKS
from .machine import Machine, log2
from .matrices import EYE, apply, body_to_world, crossing, length_squared, outer, times, trace

_FRACTIONS = {"velocity": formats.VELOCITY.fraction, "bias": formats.GYRO_BIAS.fraction}


class Sighting:
    """A sensor reads the mean pose from here, and leaves its result in `machine.aim`."""

    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        self.to_world = body_to_world(machine.leader)
        self.up = self.to_world[2]
        self.velocity = machine.means(formats.VELOCITY, 4)
        self.position = machine.means(formats.POSITION, 7)

    def in_body(self, vector: F32) -> F32:
        return apply(self.to_world.T, vector)

    def noise_in_body(self, noise: F32) -> F32:
        return times(times(self.to_world.T, noise), self.to_world)

    def jacobian(self, block: str | None, expected: F32 | None = None) -> F32:
        rows = F32(np.zeros((3, self.machine.covariance.size)))
        if block:
            rows[:, BLOCKS[block]] = EYE
        if expected is not None:
            rows[:, :3] = -crossing(expected)
        return rows

    def across(self, direction: F32, jacobian: F32) -> F32:
        return jacobian - outer(direction, apply(jacobian.T, direction))

    def vertical(self, jacobian: F32) -> F32:
        rows = self.jacobian(None)
        rows[2] = apply(jacobian.T, self.up)
        return rows

    def spread(self, jacobian: F32, noise: F32, axes: tuple[int, ...] = (0, 1, 2)) -> F32:
        """Returns the widest residual that can pass the gate."""
        aim = self.machine.aim
        aim.column = times(self.machine.covariance.matrix, jacobian.T)
        predicted = times(jacobian, aim.column)
        aim.noise = (trace(predicted) + trace(noise) * tuning.NOISE_FLOOR) * tuning.VARIANCE_FLOOR
        aim.spread = predicted + noise + EYE * aim.noise
        seen = total(aim.spread[axes, axes])
        unseen = [n for n in range(3) if n not in axes]
        aim.spread[unseen, unseen] = floating.UNSEEN_VARIANCE
        return root(seen) * floating.FIX_SIGMAS

    def zoom(self, widest: F32, length: float) -> None:
        aim = self.machine.aim
        aim.zoom = span(widest * (1 / length), floating.ZOOM_SPANS)
        aim.span, aim.expected = F32(aim.zoom) * length, F32(np.zeros(3))

    def point(self, view: str, origin: F32, expected: F32 | None, widest: F32) -> None:
        machine = self.machine
        finer = _FRACTIONS.get(view, formats.POSITION.fraction) - WINDOW_BITS
        longest = widest if expected is None else widest + root(length_squared(expected))
        least, most = floating.LENGTH_SPANS
        length = span(longest, (least / 2**finer, most / 2**finer))
        self.zoom(widest, length)
        if expected is not None:
            machine.aim.expected = expected * (2**WHOLE_WINDOW / length)
        whole = machine.reach(machine.formats.mantissa)
        machine.stage(
            origin=origin * 2.0**finer, window=log2(length) + finer, scale=-1, reach=whole
        )
