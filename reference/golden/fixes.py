"""Calibrated fixes, velocity in the world, bearings and the compass."""

import math

import numpy as np

from rbpf.spec import tuning

from . import samples
from .binary32 import F32, ZERO, inverse_root, root, smaller, squared, total
from .fusion import ANGLE_SPAN, aim_angle
from .matrices import EYE, LAST, NEXT, apply, crossing, cyclic, length_squared, outer, trace, unit
from .sighting import Sighting


def _noise(seen: Sighting, sensor: str, given: F32, correlations: F32 | None = None) -> F32:
    sigmas = samples.sigmas(seen.machine, sensor, given)
    shared = sigmas[NEXT] * sigmas[LAST] * (correlations or ZERO)
    world = cyclic(squared(sigmas), shared[LAST], shared[NEXT])
    return seen.noise_in_body(world) * seen.machine.aim.distrust


def _of_direction(direction: F32, variance: F32) -> F32:
    return EYE * variance + outer(direction * tuning.REVERSAL_SIGMA**2, direction)


def position(seen: Sighting, sensor: str) -> None:
    machine, given = seen.machine, samples.values(seen.machine, sensor)
    fix, arm = F32(given.value[:3].copy()), machine.vector_setting(f"{sensor}.lever_arm")
    jacobian = seen.jacobian("position", arm)
    if machine.config.chooses_height and not samples.sets_height(machine, "position"):
        fix[2] = seen.position[2] + total(seen.up * arm)
        jacobian = seen.across(seen.up, jacobian)
    machine.aim.fix = fix
    widest = seen.spread(jacobian, _noise(seen, sensor, given[3:6], given[6:]))
    seen.point("position", fix, arm, widest)


def attitude(seen: Sighting, sensor: str) -> None:
    noise = _noise(seen, sensor, samples.values(seen.machine, sensor)[4:])
    seen.zoom(seen.spread(seen.jacobian("attitude"), noise), ANGLE_SPAN)
    aim_angle(seen.machine, samples.attitude(seen.machine, sensor), in_body=True)


def velocity(seen: Sighting, sensor: str) -> None:
    given = samples.values(seen.machine, sensor)
    seen.machine.aim.miss = length_squared(given[:3] - seen.velocity)
    widest = seen.spread(seen.jacobian("velocity"), _noise(seen, sensor, given[3:]))
    seen.point("velocity", given[:3], None, widest)


def bearing(seen: Sighting, sensor: str) -> None:
    machine, given = seen.machine, samples.values(seen.machine, sensor)
    beacon, direction = given[:3], unit(given[3:])
    square = length_squared(beacon - seen.position) + trace(machine.covariance.block("position"))
    expected = direction * root(square)
    machine.aim.miss = length_squared(seen.in_body(beacon - seen.position) - expected)
    variance = squared(machine.settings["bearing.sigma"]) * machine.aim.distrust
    jacobian = seen.across(direction, seen.jacobian("position", expected))
    widest = seen.spread(jacobian, _of_direction(direction, variance) * square)
    seen.point("position", beacon, expected, widest)


def magnetometer(seen: Sighting, sensor: str) -> None:
    machine, settings, up = seen.machine, seen.machine.settings, seen.up
    field = samples.values(machine, sensor) - machine.vector_setting("magnetometer.hard_iron")
    excess = root(length_squared(field)) - settings["magnetometer.strength"]
    if not squared(excess) < squared(settings["magnetometer.tolerance"]):
        machine.aim.gate = ZERO
    level = field - up * total(field * up)
    per_level = inverse_root(length_squared(level))
    north = level * per_level
    jacobian = seen.jacobian(None)
    jacobian[:, :3] = outer(apply(crossing(up), north), up)
    variance = squared(settings["magnetometer.sigma"] * per_level) * machine.aim.distrust
    widest = seen.spread(jacobian, _of_direction(north, smaller(variance, 1)))

    eighth = settings["magnetometer.declination_degrees"] * math.radians(1 / 8)
    square = squared(eighth)
    sine = eighth * (1 - square * (1 / 6 - square * (1 / 120)))
    cosine = 1 - square * (1 / 2 - square * (1 / 24))
    for _ in range(3):
        sine, cosine = sine * cosine * 2, squared(cosine) - squared(sine)
    seen.point("direction", F32(np.array([sine.value, cosine.value, 0])), north, widest)
