"""Flies a scenario, and records what its sensors read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rbpf.sim.flights.flight import TICK, TRUTH_COLUMNS, Flight
from rbpf.sim.flights.series import NANOSECONDS, Floats, Integers, Series
from rbpf.spec.errors import RbpfError
from rbpf.spec.formats import SECOND
from rbpf.spec.packets import ALL_FIELDS, Kind

from .hills import Terrain
from .sensors import Sensor
from .trajectory import Route, Trajectory, plan

SHORTEST, LONGEST = 0.1, 4 * 3600.0  # s
_GUESS_SIGMA = 0.55  # of the longest half-axis


@dataclass(frozen=True, kw_only=True)
class Guess:
    """The flight's settings give a wrong start, for the particles to search from."""

    within: tuple[float, float, float]  # m, the half-axes of the ellipsoid that it is drawn from
    position_cap: float

    def settings(self, start: Floats, random: np.random.Generator) -> dict[str, Any]:
        while np.linalg.norm(offset := random.uniform(-1, 1, 3)) > 1:
            pass
        guess = (start + offset * self.within).tolist()
        return {
            "start": {"position": guess, "position_sigma": _GUESS_SIGMA * max(self.within)},
            "filter": {"position_cap": self.position_cap},
        }


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """With `told_start`, the flight's settings give the true starting state."""

    route: Route
    sensors: tuple[Sensor, ...]
    seconds: float
    told_start: bool = False
    guess: Guess | None = None


def fly(scenario: Scenario, seed: int) -> Flight:
    """The path and each sensor have a random stream of their own, so none changes another."""
    if seed < 0:
        raise RbpfError(f"seed: {seed} is negative")
    if not SHORTEST <= scenario.seconds <= LONGEST:
        raise RbpfError(f"seconds: {scenario.seconds:g} is outside {SHORTEST:g} to {LONGEST:g}")
    trajectory = plan(scenario.route, scenario.seconds, np.random.default_rng([seed, 0]))
    sensors: dict[Kind, Series] = {}
    settings: dict[str, Any] = {}
    for sensor in scenario.sensors:
        name = sensor.kind.name.lower()
        if sensor.kind in sensors:
            raise RbpfError(f"the scenario has two {name} sensors; mark one as `second`")
        sensors[sensor.kind] = _recording(sensor, trajectory, scenario.seconds, seed)
        settings[name] = sensor.settings()
    if Kind.IMU not in sensors:
        raise RbpfError("the scenario has no IMU")

    times = sensors[Kind.IMU].times
    state = {
        "position": trajectory.position(times / NANOSECONDS),
        "attitude": trajectory.attitude(times / NANOSECONDS),
        "velocity": trajectory.velocity(times / NANOSECONDS),
    }
    if scenario.told_start:
        settings["start"] = {name: values[:, 0].tolist() for name, values in state.items()}
        settings["start"] |= {f"{name}_sigma": 0.0 for name in state}
    if scenario.guess:
        settings |= scenario.guess.settings(
            state["position"][:, 0], np.random.default_rng([seed, 2])
        )
    maps = [sensor.hills.map() for sensor in scenario.sensors if isinstance(sensor, Terrain)]
    truth = Series("truth", times, TRUTH_COLUMNS, np.vstack(list(state.values())).T)
    return Flight(sensors, settings, truth, terrain_map=maps[0] if maps else None)


def _recording(sensor: Sensor, trajectory: Trajectory, seconds: float, seed: int) -> Series:
    times = _times(sensor.rate, seconds)
    for start, end in sensor.dropouts:
        times = times[(times < start * NANOSECONDS) | (times >= end * NANOSECONDS)]
    random = np.random.default_rng([seed, 1, sensor.kind])
    channels = sensor.record(trajectory, times / NANOSECONDS, random)
    columns = tuple(name for name in ALL_FIELDS[sensor.kind] if name in channels)
    values = np.column_stack([channels[name] for name in columns])
    return Series(sensor.kind.name.lower(), times, columns, values)


def _times(rate: float, seconds: float) -> Integers:
    return np.rint(np.arange(int(seconds * rate) + 1) * SECOND / rate).astype(np.int64) * TICK
