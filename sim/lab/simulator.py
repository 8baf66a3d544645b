"""Flies a scenario, and records what its sensors read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rbpf.sim.flights.flight import TICK, TRUTH_COLUMNS, Flight
from rbpf.sim.flights.series import NANOSECONDS, Integers, Series
from rbpf.spec.errors import RbpfError
from rbpf.spec.formats import SECOND
from rbpf.spec.packets import SAMPLE_FIELDS, Kind

from .sensors import Sensor
from .trajectory import Route, plan

SHORTEST, LONGEST = 0.1, 4 * 3600.0  # s


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """With `told_start`, the flight's settings give the true starting state."""

    route: Route
    sensors: tuple[Sensor, ...]
    seconds: float
    told_start: bool = False


def fly(scenario: Scenario, seed: int) -> Flight:
    """The path and each sensor have a random stream of their own, so none changes another."""
    if seed < 0:
        raise RbpfError(f"seed: {seed} is negative")
    if not SHORTEST <= scenario.seconds <= LONGEST:
        raise RbpfError(f"seconds: {scenario.seconds:g} is outside {SHORTEST:g} to {LONGEST:g}")
    trajectory = plan(scenario.route, scenario.seconds, np.random.default_rng([seed, 0]))
    sensors = {}
    settings: dict[str, Any] = {}
    for sensor in scenario.sensors:
        name, times = sensor.kind.name.lower(), _times(sensor.rate, scenario.seconds)
        random = np.random.default_rng([seed, 1, sensor.kind])
        values = sensor.measure(trajectory, times / NANOSECONDS, random)
        sensors[sensor.kind] = Series(name, times, tuple(SAMPLE_FIELDS[sensor.kind]), values.T)
        settings[name] = sensor.settings()

    times = sensors[Kind.IMU].times
    state = {
        "position": trajectory.position(times / NANOSECONDS),
        "attitude": trajectory.attitude(times / NANOSECONDS),
        "velocity": trajectory.velocity(times / NANOSECONDS),
    }
    if scenario.told_start:
        settings["start"] = {name: values[:, 0].tolist() for name, values in state.items()}
        settings["start"] |= {f"{name}_sigma": 0.0 for name in state}
    truth = Series("truth", times, TRUTH_COLUMNS, np.vstack(list(state.values())).T)
    return Flight(sensors, settings, truth)


def _times(rate: float, seconds: float) -> Integers:
    return np.rint(np.arange(int(seconds * rate) + 1) * SECOND / rate).astype(np.int64) * TICK
