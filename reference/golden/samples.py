"""A sample's values in binary32, with its sensor's calibration."""

import numpy as np

from rbpf.spec import tuning
from rbpf.spec.packets import ALL_FIELDS, Kind, family
from rbpf.spec.sensors import fields_of
from rbpf.spec.setting_table import HEIGHT_SOURCES

from .binary32 import F32, inverse_root, larger, root, squared, total
from .machine import Machine
from .matrices import LAST, NEXT, length_squared, unit

_STEPS = {k.name.lower(): np.array([f.step for f in ALL_FIELDS[k].values()]) for k in Kind}


def values(machine: Machine, sensor: str) -> F32:
    steps = _STEPS[sensor]
    read = len(fields_of(machine.config, Kind[sensor.upper()]))
    words = [*machine.inputs.measured[:read], *[0] * (len(steps) - read)]
    return F32((steps * words).astype(np.float32).astype(np.float64))


def sigma(machine: Machine, sensor: str, given: F32) -> F32:
    return given if given > 0 else machine.settings[f"{sensor}.sigma"]


def sigmas(machine: Machine, sensor: str, given: F32) -> F32:
    choices = zip(given, machine.vector_setting(f"{sensor}.sigmas"), strict=True)
    return F32.stack(own if own > 0 else sigma(machine, sensor, axis) for own, axis in choices)


def fix_sigma(machine: Machine, sensor: str) -> F32:
    if not machine.config.calibrates(sensor):
        return machine.settings[f"{sensor}.sigma"]
    widest = F32(sigmas(machine, sensor, values(machine, sensor)[3:6]).value.max())
    return root(squared(widest) + length_squared(machine.vector_setting(f"{sensor}.lever_arm")))


def level_sigma(machine: Machine, sensor: str) -> F32:
    if family(sensor) == "position" and machine.config.calibrates(sensor):
        return F32(sigmas(machine, sensor, values(machine, sensor)[3:6]).value[:2].max())
    return machine.settings[f"{sensor}.sigma"]


def normalized(q: F32) -> tuple[F32, bool]:
    length = length_squared(q)
    return q * inverse_root(length), length > 0.5 and length < 1.5


def attitude(machine: Machine, sensor: str) -> F32:
    q, machine.verdicts["usable"] = normalized(values(machine, sensor)[:4])
    if not machine.config.calibrates(sensor):
        return q
    mounting = unit(machine.vector_setting(f"{sensor}.mounting", "wxyz"))
    w, u, back = mounting[0], q[1:], -mounting[1:]
    scalar = total(F32.stack([q[0] * w, *(-u * back)]))
    return F32.stack([scalar, *(q[0] * back + u * w + u[NEXT] * back[LAST] - u[LAST] * back[NEXT])])


def sets_height(machine: Machine, sensor: str) -> bool:
    return squared(machine.settings["filter.height"] - HEIGHT_SOURCES.index(sensor)) < 0.25


def sphere(machine: Machine, sensor: str, place: F32) -> tuple[F32, F32, F32]:
    """Its centre, its radius, and that radius's sigma."""
    given = values(machine, sensor)
    if sensor == "range":
        radius = given[3] - given[4] - machine.settings["range.offset"]
        return given[:3], radius, sigma(machine, sensor, given[5])

    def towards(anchor: F32) -> tuple[F32, F32]:
        square = length_squared(place - anchor)
        return (place - anchor) * inverse_root(square), square * inverse_root(square)

    (from_a, a), (from_b, b) = towards(given[:3]), towards(given[3:6])
    gradient, far = from_b - from_a, a + b
    steepness = length_squared(gradient)
    stretch = inverse_root(larger(steepness, tuning.LEAST_STEEPNESS**2))
    return (
        place - gradient * (far * inverse_root(steepness)),
        far + (given[6] - given[7] - (b - a)) * stretch,
        machine.settings["tdoa.sigma"] * stretch,
    )
