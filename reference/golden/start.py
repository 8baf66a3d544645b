"""Start-up, and the restarts by which the filter gives way to a sensor."""

import math

import numpy as np

from rbpf.spec import floating, formats, tuning
from rbpf.spec.lane import SIGMA_BITS
from rbpf.spec.packets import family
from rbpf.spec.sensors import searched_axes

from . import samples
from .binary32 import F32, ZERO, inverse_root, larger, root, smaller, span, squared, total
from .machine import Machine
from .matrices import EYE, body_to_world, outer, unit
from .motion import seconds


class Start:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._first = True
        self._scatter = self.unsown = ZERO
        self.wait()

    def wait(self) -> None:
        machine = self._machine
        self._force = machine.gyro_bias = machine.accel_bias = F32(np.zeros(3))
        self._waited = self._place_age = self._place_sigma = ZERO
        self._place: F32 | None = None
        self._located, self._ranges = False, ZERO
        self._attitude, self._attitude_age = ZERO, F32.of(tuning.ATTITUDE_SHELF_LIFE)
        machine.summary = {k: x * k.startswith("reset") for k, x in machine.summary.items()}
        machine.report_full_count()
        machine.verdicts |= {"relocating": False, "clipped": False, "unsound": False}

    def note(self, sensor: str) -> None:
        machine = self._machine
        if family(sensor) == "attitude":
            q = samples.attitude(machine, sensor)
            if machine.verdicts["usable"]:
                self._attitude, self._attitude_age = q, ZERO
        elif family(sensor) == "position":
            self._place, self._located = samples.values(machine, sensor)[:3], True
            self._place_sigma, self._place_age = samples.fix_sigma(machine, sensor), ZERO
            if machine.config.inertial:
                self._place_sigma *= math.sqrt(tuning.FIRST_DISTRUST)
        else:
            stride = tuning.RELOCATION_STRIDE if sensor == "tdoa" else None
            self._located |= self._approach(sensor, 1.0, stride)
            self._place_sigma, self._place_age = F32.of(tuning.LOCATED_SIGMA), ZERO

    def _approach(self, sensor: str, share: float, stride: float | None) -> bool:
        """Returns whether enough ranges have been seen."""
        place = self._place or self._machine.vector_setting("start.position")
        centre, radius, _ = samples.sphere(self._machine, sensor, place)
        offset = place - centre
        square = total(squared(offset))
        inverse = inverse_root(square)
        move = (radius - square * inverse) * share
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
        local = machine.settings["start.local_frame"] > 0.5
        machine.verdicts["oriented"] = told or measured or local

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
        if machine.config.position_search:
            held = smaller(place, squared(settings["filter.position_cap"]))
            place, self.unsown = held, root(place - held)
        if machine.config.chooses_height:
            covariance.forget("offsets", ZERO)
            machine.offsets[:] = 0
            machine.has_datum.clear()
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

    def aim_sow(self, sigmas: F32, most: F32) -> None:
        machine, size = self._machine, span(most * floating.SOW_SIGMAS, floating.SOW_SPANS)
        searched = F32(np.diag(np.arange(3) < searched_axes(machine.config)).astype(float))
        reach = machine.reach(machine.formats.of("position"), size)
        machine.stage(gain=searched * (sigmas * (2**SIGMA_BITS / size)), reach=reach)

    def aim_jitter(self, spreads: F32) -> None:
        cap = self._machine.settings["filter.position_cap"]
        self.aim_sow(F32.stack(smaller(spread, cap) for spread in spreads * tuning.JITTER), cap)

    def restart_attitude(self, sensor: str) -> None:
        machine, q = self._machine, samples.attitude(self._machine, sensor)
        machine.covariance.forget("attitude", EYE * tuning.RESTART_ATTITUDE_SIGMA**2)
        machine.stage(scale=q[0], column=q[1:])
        machine.report_full_count()
        self._scatter = F32.of(tuning.RESTART_ATTITUDE_SIGMA)

    def restart_position(self, sensor: str, distrust: F32) -> None:
        machine, fix = self._machine, samples.values(self._machine, sensor)[:3]
        place = machine.aim.fix if machine.config.calibrates(sensor) else fix
        self._move(place, squared(samples.fix_sigma(machine, sensor)) * distrust)

    def pin(self) -> None:
        self._place, self._ranges = self._machine.means(formats.POSITION, 7), ZERO
        self._machine.verdicts["relocating"] = True

    def relocate(self, sensor: str) -> None:
        found = self._approach(sensor, 0.5, tuning.RELOCATION_STRIDE)
        self._machine.verdicts["relocating"] = not found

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
