"""The IMU step's coefficients, and its change to the covariance."""

from functools import reduce
from operator import or_

from rbpf.spec import floating, formats
from rbpf.spec.lane import SIGMA_BITS, STRIDE_BITS, WINDOW_BITS

from .binary32 import F32, ZERO, inverse_root, root, span, squared
from .machine import Machine, log2
from .matrices import EYE

_NOISES = ("gyro_noise", "accel_noise", None, "gyro_bias_walk", "accel_bias_walk")


def seconds(machine: Machine) -> F32:
    return F32(float(machine.inputs.microseconds)) * (1 / formats.SECOND)


def bound(words: tuple[int, ...]) -> int:
    sizes = reduce(or_, (~word if word < 0 else word for word in words))
    return sizes >> floating.BOUND_SHIFT << floating.BOUND_SHIFT


def prepare(machine: Machine) -> None:
    rates, forces = machine.inputs.reading[:3], machine.inputs.reading[3:]
    microseconds, dt = F32(float(machine.inputs.microseconds)), seconds(machine)
    ticks = span(microseconds, floating.STEP_SPANS)
    step = ticks * 2.0**-20
    fill = microseconds * (2**20 / formats.SECOND) * (1 / ticks)

    fastest, sigma = F32(bound(rates) * formats.RATE.step), machine.settings["imu.gyro_noise"]
    if not machine.config.inertial:
        fastest += sigma * floating.RATE_SIGMAS * inverse_root(dt)
    rate = span(fastest, floating.RATE_SPANS)
    force = 2 * span(F32(bound(forces) * formats.FORCE.step), floating.FORCE_SPANS)
    if machine.config.inertial:
        gain = fill * (-0.5 / rate)
    else:
        gain = sigma * root(dt) * (2**SIGMA_BITS / (2 * rate * step))
    machine.stage(
        origin=F32.from_fixed(forces, formats.POSITION),
        window=log2(force) + formats.FORCE.fraction - WINDOW_BITS,
        scale=-fill,
        gain=F32(EYE.value * gain.value),
        column=F32.from_fixed(rates, formats.RATE) * F32(fill.value / rate),
        reach=machine.reach(machine.formats.of("velocity"), force * step),
        turn=1 - log2(rate * step),
        stride=-STRIDE_BITS - log2(step),
        fall=-dt * machine.settings["filter.gravity"],
    )


def felt(machine: Machine) -> tuple[F32, F32]:
    """The gyro's reading, and the accelerometer's less its bias."""
    reading = machine.inputs.reading
    force = F32.from_fixed(reading[3:], formats.FORCE) - machine.accel_bias
    return F32.from_fixed(reading[:3], formats.RATE), force


def is_clipped(machine: Machine) -> bool:
    words, settings = machine.inputs.measured, machine.settings
    for part, number, key in (
        (words[:3], formats.RATE, "imu.gyro_range"),
        (words[3:6], formats.FORCE, "imu.accel_range"),
    ):
        largest, limit = max(map(abs, part)) * number.step, settings[key]
        near = largest > abs(limit.value) / 2  # which spares most samples the exact test
        if near and squared(F32.of(largest)) > squared(limit):
            return True
    return False


def propagate(machine: Machine, gyro: F32, force: F32, dt: F32, distrust: F32) -> None:
    covariance, rate = machine.covariance, gyro - machine.gyro_bias
    covariance.shear(dt, force * dt)
    covariance.turn(rate * (dt * 0.5))
    noises = F32.stack(machine.settings[f"imu.{name}"] if name else ZERO for name in _NOISES)
    covariance.inflate(squared(noises) * F32.stack([dt * distrust] * 3 + [dt] * 2))
