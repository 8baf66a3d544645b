"""Start-up, and the restarts by which the filter gives way to a sensor."""

import math

import numpy as np

from rbpf.spec import formats, tuning

from .binary32 import F32, ZERO, inverse_root, larger, smaller, squared, total
from .machine import Machine
from .matrices import EYE, body_to_world, outer, unit
from .motion import seconds


def measured_attitude(machine: Machine) -> F32:
    q = machine.measured(formats.ATTITUDE, 4)
    length = total(squared(q))
    machine.verdicts["usable"] = length > 0.5 and length < 1.5
    return q * inverse_root(length)


class Start:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._first = True
        self._scatter = ZERO
        self.wait()

    def wait(self) -> None:
        machine = self._machine
        self._force = machine.gyro_bias = machine.accel_bias = F32(np.zeros(3))
        self._waited = self._place_age = self._place_sigma = ZERO
        self._place: F32 | None = None
        self._located, self._ranges = False, ZERO
        self._attitude, self._attitude_age = ZERO, F32.of(tuning.ATTITUDE_SHELF_LIFE)
        machine.summary = dict.fromkeys(machine.summary, 0)
        machine.report_full_count()
        machine.verdicts["relocating"] = False

    def note_position(self) -> None:
        self._place, self._located = self._machine.measured(formats.POSITION), True
        self._place_sigma, self._place_age = self._machine.settings["position.sigma"], ZERO

    def note_attitude(self) -> None:
        q = measured_attitude(self._machine)
        if self._machine.verdicts["usable"]:
            self._attitude, self._attitude_age = q, ZERO

    def note_range(self) -> None:
        self._located |= self._approach(1.0, None)
        self._place_sigma, self._place_age = F32.of(tuning.LOCATED_SIGMA), ZERO

    def _approach(self, share: float, stride: float | None) -> bool:
        """Returns whether enough ranges have been seen."""
        place = self._place or self._machine.vector_setting("start.position")
        measured = self._machine.measured(formats.POSITION, 4)
        offset = place - measured[:3]
        square = total(squared(offset))
        inverse = inverse_root(square)
        move = (measured[3] - square * inverse) * share
        if stride is not None:
            move = smaller(larger(move, -stride), stride)
        self._place = place + offset * (move * inverse)
        self._ranges += 1
        return not self._ranges < tuning.LOCATING_RANGES

    def level(self) -> None:
        machine, dt = self._machine, seconds(self._machine)
        force = F32.from_fixed(machine.inputs.reading[3:], formats.FORCE)
        self._force = force + self._force * (1 - dt * (1 / tuning.LEVELLING_TIME))
        self._waited += dt
        self._place_age += dt
        self._attitude_age += dt

        told = self._first and machine.settings["start.knows_attitude"] > 0.5
        measured = self._attitude_age < tuning.ATTITUDE_SHELF_LIFE
        x, y, z = unit(self._force)
        if told:
            q = machine.vector_setting("start.attitude", "wxyz")
        elif measured:
            q = self._attitude
        else:
            q = F32.stack([z + 1, y, -x, 0] if z > -0.9999 else [0, 1, 0, 0])
        q = unit(q)
        position = self._place if self._located else machine.vector_setting("start.position")
        machine.stage(scale=q[0], column=q[1:], origin=position)
        placed = self._located or machine.settings["start.knows_position"] > 0.5
        machine.verdicts["ready"] = placed and (told or self._waited > tuning.LEVELLING_TIME)
        machine.verdicts["oriented"] = told or measured

    def begin(self) -> None:
        machine = self._machine
        settings, covariance = machine.settings, machine.covariance
        tilt, speed = settings["start.attitude_sigma"], settings["start.velocity_sigma"]
        heading = tilt if machine.verdicts["oriented"] else settings["filter.heading_cap"]
        up = body_to_world(machine.leader)[2]
        extra = outer(up * (squared(heading) - squared(tilt)), up)
        place = squared(settings["start.position_sigma"])
        if self._located:
            place = squared(self._place_sigma) + squared(speed * self._place_age)
        covariance.forget("attitude", EYE * squared(tilt) + extra)
        covariance.forget("velocity", EYE * squared(speed))
        covariance.forget("position", EYE * place)
        covariance.forget("gyro_bias", EYE * squared(settings["imu.gyro_bias"]))
        covariance.forget("accel_bias", EYE * squared(settings["imu.accel_bias"]))

        limit = formats.VELOCITY.limit
        velocity = machine.vector_setting("start.velocity") * (self._first / limit)
        machine.stage(
            column=velocity, reach=machine.reach(machine.formats.of("velocity"), 2 * limit)
        )
        self._first, self._scatter = False, tilt

    def aim_fan(self) -> None:
        up = body_to_world(self._machine.leader)[2]
        self._machine.stage(column=up * math.tan(math.pi / 2 / tuning.FAN_TURNS), turn=1)

    def aim_scatter(self) -> None:
        self._machine.stage(gain=EYE * (self._scatter * 4), turn=1)

    def restart_attitude(self) -> None:
        machine, q = self._machine, measured_attitude(self._machine)
        machine.covariance.forget("attitude", EYE * tuning.RESTART_ATTITUDE_SIGMA**2)
        machine.stage(scale=q[0], column=q[1:])
        machine.report_full_count()
        self._scatter = F32.of(tuning.RESTART_ATTITUDE_SIGMA)

    def restart_position(self) -> None:
        machine = self._machine
        self._move(machine.measured(formats.POSITION), squared(machine.settings["position.sigma"]))

    def pin(self) -> None:
        self._place, self._ranges = self._machine.means(formats.POSITION, 7), ZERO
        self._machine.verdicts["relocating"] = True

    def relocate(self) -> None:
        self._machine.verdicts["relocating"] = not self._approach(0.5, tuning.RELOCATION_STRIDE)

    def relocated(self) -> None:
        assert self._place is not None
        self._move(self._place, tuning.RELOCATED_SIGMA**2)

    def _move(self, place: F32, variance: F32 | float) -> None:
        covariance = self._machine.covariance
        covariance.forget("velocity", EYE * tuning.RESTART_VELOCITY_SIGMA**2)
        covariance.forget("position", EYE * variance)
        covariance.inflate(F32.of([tuning.RESTART_ATTITUDE_SIGMA**2, 0, 0, 0, 0]))
        self._machine.stage(origin=place)
        self._machine.verdicts["relocating"] = False
