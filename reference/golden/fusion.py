"""A measurement's coefficients, and its change to the covariance."""

import numpy as np

from rbpf.spec import floating, formats, tuning
from rbpf.spec.formats import WORD_BITS, Format
from rbpf.spec.lane import BOOST_BITS, INNOVATION_BITS, MOMENT, ROOT_BITS, SIGMA_BITS, WHOLE_WINDOW
from rbpf.spec.sensors import searched_axes

from . import samples
from .binary32 import (
    F32,
    ZERO,
    inverse_root,
    larger,
    plus_products,
    root,
    smaller,
    span,
    squared,
    total,
)
from .covariance import BLOCKS
from .machine import Machine, log2
from .matrices import EYE, LAST, NEXT, apply, body_to_world, cholesky, cyclic, outer, solve, trace

ANGLE_SPAN = 4.0
_PROBE = Format(WORD_BITS, WORD_BITS - 1)


def aim_angle(machine: Machine, q: F32, in_body: bool) -> None:
    v = q[1:] if in_body else -q[1:]
    gain = cyclic(-q[0], -v[LAST], v[NEXT])
    machine.stage(
        gain=gain, scale=q[0], column=q[1:], reach=machine.reach(machine.formats.mantissa)
    )


class Fusion:
    def __init__(self, machine: Machine) -> None:
        self._machine, self._covariance = machine, machine.covariance
        self._whole = machine.reach(machine.formats.mantissa)
        self._per_sigma = self._kalman = self._learned = ZERO
        self._split = F32(np.zeros(machine.covariance.size))
        self._spans: dict[str, float] = {}

    # Fixes

    def _size_up(self, sensor: str) -> F32:
        aim, block = self._machine.aim, self._covariance.block(sensor)
        predicted, variance = trace(block), squared(self._machine.settings[f"{sensor}.sigma"])
        aim.noise = larger(variance * aim.distrust, predicted * tuning.VARIANCE_FLOOR)
        aim.column, aim.spread = self._covariance.columns(sensor), block + EYE * aim.noise
        widest = root(predicted + aim.noise) * floating.FIX_SIGMAS
        aim.span = F32(span(widest, floating.FIX_SPANS[sensor]))
        return widest

    def aim_position(self) -> None:
        machine, length = self._machine, span(self._size_up("position"), floating.LENGTH_SPANS)
        machine.aim.zoom = machine.aim.span.value / length
        fix = samples.values(machine, "position")[:3]
        machine.stage(origin=fix, window=log2(length), scale=-1, reach=self._whole)

    def aim_attitude(self) -> None:
        machine = self._machine
        self._size_up("attitude")
        machine.aim.zoom = machine.aim.span.value / ANGLE_SPAN
        aim_angle(machine, samples.attitude(machine, "attitude"), in_body=True)

    def whiten(self) -> None:
        aim = self._machine.aim
        factor = cholesky(aim.spread, aim.noise)
        self._machine.stage(
            gain=solve(*factor, EYE) * (aim.span * 2.0 ** -(BOOST_BITS + SIGMA_BITS)),
            window=WHOLE_WINDOW + log2(aim.zoom),
            level=aim.gate,
        )
        self._kalman, self._learned = solve(*factor, aim.column.T).T, EYE

    # Ranges

    def aim_range(self, sensor: str) -> None:
        machine, aim = self._machine, self._machine.aim
        arm = antenna = ZERO
        if machine.config.calibrates(sensor):
            arm = apply(
                body_to_world(machine.leader), machine.vector_setting(f"{sensor}.lever_arm")
            )
            antenna = machine.means(formats.POSITION, 7) + arm
        centre, radius, sigma = samples.sphere(machine, sensor, antenna)
        aim.noise = squared(sigma) * aim.distrust
        distance = larger(radius, 0)
        variance = trace(self._covariance.block("position")) + aim.noise
        per_doubt = inverse_root(variance)
        length = larger(larger(distance, variance * per_doubt), tuning.LEAST_RANGE)
        doubled = smaller(length, tuning.MOST_RANGE) * 2
        inverse = squared(inverse_root(doubled))
        window = span(doubled, floating.LENGTH_SPANS)
        zoom = span(doubled * per_doubt, (4, 2 * tuning.MOST_RANGE_ZOOM)) / 2
        self._per_sigma = inverse * zoom
        self._machine.stage(
            origin=centre - arm,
            window=log2(window),
            scale=inverse * window,
            gain=EYE,
            reach=self._whole,
            level=squared(distance * inverse),
            zoom=log2(zoom) - 1,
        )

    def aim_spread(self) -> None:
        per_variance = squared(self._per_sigma)
        lower, _ = cholesky(self._covariance.block("position") * per_variance, floating.LEAST_PIVOT)
        noise = larger(self._machine.aim.noise * per_variance, tuning.VARIANCE_FLOOR)
        self._machine.stage(gain=lower.T, window=WHOLE_WINDOW, level=noise)
        self._kalman = self._covariance.columns("position") * self._per_sigma

    def aim_range_gate(self) -> None:
        self._machine.stage(column=[2.0 ** (1 - BOOST_BITS), 0, 0], level=self._machine.aim.gate)

    def learn_range(self) -> None:
        scale = 4.0 ** (ROOT_BITS + 1) * floating.LEARNED_SHARE
        moments = self._machine.means(MOMENT, 4, 6) * scale
        self._learned = cyclic(moments[:3], moments[3 + LAST], moments[3 + NEXT])

    # Corrections

    def update(self) -> None:
        machine, covariance = self._machine, self._covariance
        for name in BLOCKS.keys() & machine.formats.particle.keys():
            most = 2.0 ** machine.reach(machine.formats.of(name))
            limits = floating.TURN_SPANS if name == "attitude" else (most / 2**31, most)
            widest = root(trace(covariance.block(name))) * floating.CORRECTION_SIGMAS
            self._spans[name] = span(widest, limits)
        if machine.config.chooses_height:
            widest = root(trace(covariance.block("offsets"))) * floating.CORRECTION_SIGMAS
            self._spans["offsets"] = span(widest, floating.OFFSET_SPANS)

        kalman = self._kalman.T
        weighted = total(kalman[:, None] * self._learned[:, :, None])
        covariance.set(plus_products(covariance.matrix, -weighted[:, :, None], kalman[:, None]))
        if machine.config.inertial:
            reach, variance, cap = self._most_doubtful()
            variance = larger(variance, cap)
            share = root(smaller(variance - cap, cap)) * squared(inverse_root(variance))
            self._split = reach * share
            covariance.set(covariance.matrix - outer(self._split, self._split))

    def _most_doubtful(self) -> tuple[F32, F32, F32]:
        """Heading or an axis of position: its covariance with each state, its own, and its cap."""
        machine, axes = self._machine, body_to_world(self._machine.leader)

        def doubt(name: str, axis: F32, key: str) -> tuple[F32, F32, F32]:
            reach = apply(self._covariance.columns(name), axis)
            return reach, total(reach[BLOCKS[name]] * axis), squared(machine.settings[key])

        most = doubt("attitude", axes[2], "filter.heading_cap")
        for axis in axes[: searched_axes(machine.config)]:
            other = doubt("position", axis, "filter.position_cap")
            most = other if other[1] * most[2] > most[1] * other[2] else most
        return most

    def aim(self, name: str) -> None:
        machine, size, part = self._machine, self._spans[name], BLOCKS[name]
        scale = 2.0 ** (INNOVATION_BITS - BOOST_BITS) / size
        gain, column = self._kalman[part] * scale, self._split[part] * scale
        machine.stage(gain=gain, column=column, window=WHOLE_WINDOW)
        if name == "attitude":
            machine.stage(reach=self._whole, turn=2 - log2(size))
        else:
            machine.stage(reach=machine.reach(machine.formats.of(name), size))

    def aim_offsets(self) -> None:
        scale = 2.0 ** (INNOVATION_BITS - BOOST_BITS) / self._spans["offsets"]
        gain = F32(np.zeros((3, 3)))
        gain[:2] = self._kalman[BLOCKS["offsets"]] * scale
        self._machine.stage(gain=gain, column=[0, 0, 0], reach=self._whole)

    def move_offsets(self) -> None:
        self._machine.offsets += self._machine.means(_PROBE, 1, 2) * self._spans["offsets"]

    def follow_correction(self) -> None:
        self._covariance.turn(self._machine.means(_PROBE, 1) * (self._spans["attitude"] / 2))

    def conclude(self) -> None:
        machine = self._machine
        if machine.config.inertial:
            machine.gyro_bias = machine.means(formats.GYRO_BIAS, 4)
            machine.accel_bias = machine.means(formats.ACCEL_BIAS, 7)
            machine.report("bgx bgy bgz", machine.gyro_bias)
            machine.report("bax bay baz", machine.accel_bias)
        weight = F32.of(machine.inputs.total / 2**machine.formats.weight.width)
        size = weight * squared(inverse_root(machine.means(_PROBE, 0)[0]))
        machine.report("ess", F32.stack([size]))
        machine.verdicts["depleted"] = size < machine.config.particles / 2
