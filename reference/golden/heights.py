"""Barometer, rangefinder, and height above a map."""

import numpy as np

from rbpf.spec import tuning
from rbpf.spec.sensors import HEIGHTS

from . import samples
from .binary32 import F32, ZERO, squared, total
from .covariance import BLOCKS
from .machine import log2
from .matrices import apply, trace
from .sighting import Sighting

_Z = F32(np.array([0.0, 0.0, 1.0]))
_ZZ = F32(np.diag(_Z.value))


def _above(seen: Sighting, sensor: str, height: F32, reach: F32, sigma: F32, usable: bool) -> None:
    """`reach` is how far along the body's −z the point is whose height is read."""
    machine, index = seen.machine, HEIGHTS.index(sensor)
    covariance, state = machine.covariance, BLOCKS["offsets"].start + index
    own, excess = samples.sets_height(machine, sensor), height - seen.position[2]
    matrix = F32(covariance.matrix.value.copy())
    growth = squared(machine.settings[f"{sensor}.drift"]) * machine.aim.interval
    if usable and sensor not in machine.has_datum:
        machine.has_datum.add(sensor)
        machine.offsets[index] = ZERO if own and sensor == "rangefinder" else excess
        matrix[state] = matrix[:, state] = 0
        growth = (trace(covariance.block("position")) + squared(sigma)) * tuning.DATUM_DOUBT
    if not own:
        matrix[state, state] += growth
    covariance.set(matrix)

    jacobian = seen.vertical(seen.jacobian("position", _Z * -reach))
    jacobian[2, state] = 1
    machine.aim.miss = squared(excess - machine.offsets[index])
    widest = seen.spread(jacobian, _ZZ * (squared(sigma) * machine.aim.distrust), (2,))
    seen.point("height", _Z * (height - machine.offsets[index]), None, widest)


def barometer(seen: Sighting, sensor: str) -> None:
    (altitude,) = samples.values(seen.machine, sensor)
    _above(seen, sensor, altitude, ZERO, seen.machine.settings["barometer.sigma"], usable=True)


def rangefinder(seen: Sighting, sensor: str) -> None:
    distance, own_sigma = samples.values(seen.machine, sensor)
    usable = seen.machine.verdicts["usable"] = seen.up[2] > tuning.LEAST_UPRIGHT
    sigma = samples.sigma(seen.machine, sensor, own_sigma)
    _above(seen, sensor, distance * seen.up[2], distance, sigma, usable)


def terrain(seen: Sighting, sensor: str) -> None:
    machine, ground = seen.machine, seen.machine.config.terrain_map
    assert ground is not None
    (height,), doubt = samples.values(machine, sensor), machine.covariance.block("position")
    horizontal = trace(doubt) - total(apply(doubt, seen.up) * seen.up)
    variance = squared(machine.settings["terrain.sigma"]) + horizontal * ground.slope**2
    half = ground.half_width
    seen.zoom(seen.spread(-seen.vertical(seen.jacobian("position")), _ZZ * variance, (2,)), half)
    machine.stage(
        origin=F32.stack([ground.x + half, ground.y + half, height + ground.base]),
        window=log2(ground.window),
        scale=ground.window / half,
        reach=machine.reach(machine.formats.mantissa),
    )
