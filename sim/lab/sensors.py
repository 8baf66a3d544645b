"""Models of the sensors that the core takes. The ground is level, at z = 0."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from rbpf.reference import quaternions, rotation_vectors
from rbpf.reference.quaternions import UP, Floats
from rbpf.spec.errors import RbpfError
from rbpf.spec.packets import OPTIONAL_FIELDS, SAMPLE_FIELDS, Kind
from rbpf.spec.settings import SETTINGS

from .trajectory import Trajectory

Vector = tuple[float, float, float]
Channels = dict[str, Floats]

_ZERO = (0.0, 0.0, 0.0)
_AT_REST = 1e-9  # m/s


@dataclass(frozen=True, eq=False)
class Noise:
    """One sensor's random errors, with a column for each sample."""

    random: Generator
    wild: NDArray[np.bool_]
    wild_sigmas: float
    scales: Floats

    def white(self, sigma: ArrayLike, rows: int = 3) -> Floats:
        draws = self.random.standard_normal((rows, len(self.wild)))
        draws[:, self.wild] = self.wild_sigmas * quaternions.unit(draws[:, self.wild])
        return np.asarray(draws * np.reshape(sigma, (-1, 1)) * self.scales, np.float64)

    def walk(self, step: float, rows: int = 3) -> Floats:
        return self.random.normal(0, step, (rows, len(self.wild))).cumsum(axis=1)


@dataclass(frozen=True, kw_only=True)
class Sensor(ABC):
    """A field that has the name of one of the sensor's settings is that setting, in its unit."""

    family: ClassVar[Kind]
    rate: float  # Hz
    second: bool = False  # `position2` in place of `position`
    outliers: float = 0.0  # the share of samples that are `outlier_sigmas` off, in any direction
    outlier_sigmas: float = 30.0
    dropouts: tuple[tuple[float, float], ...] = ()  # s; no sample arrives from one to the other

    @property
    def kind(self) -> Kind:
        name = self.family.name + "2" * self.second
        if name not in Kind.__members__:
            raise RbpfError(f"the core takes only one {self.family.name.lower()} sensor")
        return Kind[name]

    def record(self, trajectory: Trajectory, times: Floats, random: Generator) -> Channels:
        """The columns of the samples that arrive at `times`."""
        noise = self._noise(random, np.ones(len(times)))
        return self._named(self.measure(trajectory, times, noise))

    @abstractmethod
    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        """A row for each of this kind's `SAMPLE_FIELDS`, and a column for each time."""

    def settings(self) -> dict[str, Any]:
        """The table that describes this sensor to the filter."""
        table: dict[str, Any] = {}
        for field in fields(self):
            key, value = f"{self.kind.name.lower()}.{field.name}", getattr(self, field.name)
            if key in SETTINGS:
                needless = value == SETTINGS[key].default == 0
            else:
                needless = f"{key}.x" not in SETTINGS or value == field.default
            if not needless:
                table[field.name] = list(value) if isinstance(value, tuple) else value
        return table

    def _noise(self, random: Generator, scales: Floats) -> Noise:
        # A stream apart, so that outliers leave the other samples as they were.
        wild = random.spawn(1)[0].random(len(scales)) < self.outliers
        return Noise(random, wild, self.outlier_sigmas, scales)

    def _named(self, values: Floats) -> Channels:
        return dict(zip(SAMPLE_FIELDS[self.kind], values, strict=True))


@dataclass(frozen=True, kw_only=True)
class Imu(Sensor):
    """White noise on a bias that starts at random and walks."""

    family = Kind.IMU
    gyro_noise: float
    accel_noise: float
    gyro_bias: float = 0.0
    accel_bias: float = 0.0
    gyro_bias_walk: float = 0.0
    accel_bias_walk: float = 0.0

    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        def error(density: float, bias: float, walk: float) -> Floats:
            drift = noise.walk(walk / self.rate**0.5)
            white = noise.white(density * self.rate**0.5)
            return noise.random.normal(0, bias, (3, 1)) + drift + white

        gyro = trajectory.body_rate(times, 1 / self.rate)
        accel = trajectory.in_body(times, trajectory.thrust(times))
        gyro += error(self.gyro_noise, self.gyro_bias, self.gyro_bias_walk)
        accel += error(self.accel_noise, self.accel_bias, self.accel_bias_walk)
        return np.vstack([gyro, accel])


@dataclass(frozen=True, kw_only=True)
class Aid(Sensor):
    sigma: float | Vector  # on each axis
    delay: float = 0.0
    sigma_spread: float = 1.0
    """Above 1, each sample has a sigma of its own, up to this many times `sigma`, and states it."""

    def record(self, trajectory: Trajectory, times: Floats, random: Generator) -> Channels:
        scales = self.sigma_spread ** random.spawn(1)[0].random(len(times))
        true_times = np.maximum(times - self.delay, 0)
        channels = self._named(self.measure(trajectory, true_times, self._noise(random, scales)))
        if self.sigma_spread != 1:
            names = [name for name in OPTIONAL_FIELDS[self.kind] if name.startswith("sigma")]
            if not names:
                raise RbpfError(f"a {self.kind.name.lower()} sample has no sigma of its own")
            sigmas = np.outer(np.broadcast_to(self.sigma, len(names)), scales)
            channels |= dict(zip(names, sigmas, strict=True))
        return channels


@dataclass(frozen=True, kw_only=True)
class Position(Aid):
    family = Kind.POSITION
    lever_arm: Vector = _ZERO

    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        return trajectory.point(times, self.lever_arm) + noise.white(self.sigma)


@dataclass(frozen=True, kw_only=True)
class Attitude(Aid):
    family = Kind.ATTITUDE
    mounting: tuple[float, float, float, float] = (1.0, 0.0, 0.0, 0.0)

    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        mounting = quaternions.unit(np.array(self.mounting, np.float64))
        sensor = quaternions.product(trajectory.attitude(times), mounting)
        return quaternions.product(sensor, rotation_vectors.exp(noise.white(self.sigma)))


class Velocity(Aid):
    family = Kind.VELOCITY

    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        return trajectory.velocity(times) + noise.white(self.sigma)


class BodyVelocity(Aid):
    family = Kind.BODY_VELOCITY

    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        return trajectory.in_body(times, trajectory.velocity(times)) + noise.white(self.sigma)


@dataclass(frozen=True, kw_only=True)
class RelativePose(Aid):
    """The first sample has none before it, and shows no motion."""

    family = Kind.RELATIVE_POSE
    angle_sigma: float

    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        before = np.concatenate([times[:1], times[:-1]])
        step = trajectory.in_body(before, trajectory.position(times) - trajectory.position(before))
        step += noise.white(self.sigma)
        back = quaternions.conjugate(trajectory.attitude(before))
        turn = quaternions.product(back, trajectory.attitude(times))
        error = rotation_vectors.exp(noise.white(self.angle_sigma))
        return np.vstack([step, quaternions.product(turn, error)])


@dataclass(frozen=True, kw_only=True)
class Range(Aid):
    """Ranges to each anchor in turn; `rate` counts them all."""

    family = Kind.RANGE
    anchors: tuple[Vector, ...]
    lever_arm: Vector = _ZERO
    lasting: float = 0.0  # the noise is white
    offset: float = 0.0
    anchor_offsets: tuple[float, ...] = ()  # m, one for each anchor; the samples state them

    def record(self, trajectory: Trajectory, times: Floats, random: Generator) -> Channels:
        channels = super().record(trajectory, times, random)
        if self.anchor_offsets:
            channels["offset"] = np.resize(np.array(self.anchor_offsets, np.float64), len(times))
            channels["range"] += channels["offset"]
        return channels

    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        anchors = _in_turn(self.anchors, len(times))
        distances = np.linalg.norm(trajectory.point(times, self.lever_arm) - anchors, axis=0)
        return np.vstack([anchors, distances + self.offset + noise.white(self.sigma, 1)])


@dataclass(frozen=True, kw_only=True)
class Tdoa(Aid):
    """Each anchor in turn is A, and the next is B."""

    family = Kind.TDOA
    anchors: tuple[Vector, ...]
    lever_arm: Vector = _ZERO
    lasting: float = 0.0  # the noise is white

    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        anchors = _in_turn(self.anchors, len(times) + 1)
        a, b = anchors[:, :-1], anchors[:, 1:]
        tag = trajectory.point(times, self.lever_arm)
        difference = np.linalg.norm(tag - b, axis=0) - np.linalg.norm(tag - a, axis=0)
        return np.vstack([a, b, difference + noise.white(self.sigma, 1)])


@dataclass(frozen=True, kw_only=True)
class Bearing(Aid):
    """The direction of each beacon in turn."""

    family = Kind.BEARING
    beacons: tuple[Vector, ...]

    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        beacons = _in_turn(self.beacons, len(times))
        towards = quaternions.unit(trajectory.in_body(times, beacons - trajectory.position(times)))
        error = rotation_vectors.exp(noise.white(self.sigma))
        return np.vstack([beacons, quaternions.rotate(error, towards)])


@dataclass(frozen=True, kw_only=True)
class Barometer(Aid):
    family = Kind.BAROMETER
    drift: float = 0.0
    datum: float = 0.0  # m, what it reads on the ground at the start

    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        offset = self.datum + noise.walk(self.drift / self.rate**0.5, 1)
        return trajectory.position(times)[2:] + offset + noise.white(self.sigma, 1)


@dataclass(frozen=True, kw_only=True)
class Rangefinder(Aid):
    family = Kind.RANGEFINDER
    drift: float = 0.0

    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        ground = noise.walk(self.drift / self.rate**0.5, 1)
        return _to_ground(trajectory, times, ground) + noise.white(self.sigma, 1)


class Flow(Aid):
    family = Kind.FLOW

    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        vx, vy, _ = trajectory.in_body(times, trajectory.velocity(times))
        since_last = np.maximum(times - 0.5 / self.rate, 0)  # a sensor sums the turn of a frame
        wx, wy, _ = trajectory.body_rate(since_last, 1 / self.rate)
        distance = _to_ground(trajectory, times)
        return np.array([vx / distance - wy, vy / distance + wx]) + noise.white(self.sigma, 2)


@dataclass(frozen=True, kw_only=True)
class Magnetometer(Aid):
    family = Kind.MAGNETOMETER
    strength: float = 48.0
    declination_degrees: float = 0.0
    inclination_degrees: float = 60.0  # below the horizon
    hard_iron: Vector = _ZERO

    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        east, dip = np.radians([self.declination_degrees, self.inclination_degrees])
        direction = np.cos(dip) * np.array([np.sin(east), np.cos(east), 0]) - np.sin(dip) * UP
        field = trajectory.in_body(times, self.strength * direction[:, None])
        return field + np.array(self.hard_iron)[:, None] + noise.white(self.sigma)


@dataclass(frozen=True, kw_only=True)
class Landed(Aid):
    """1 while the vehicle waits at its start. An outlier says the opposite."""

    family = Kind.LANDED
    sigma: float | Vector = SETTINGS["landed.sigma"].default

    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        resting = np.linalg.norm(trajectory.velocity(times), axis=0) < _AT_REST
        return np.array([resting ^ noise.wild], np.float64)


def _in_turn(points: tuple[Vector, ...], count: int) -> Floats:
    return np.array(points, np.float64)[np.arange(count) % len(points)].T


def _to_ground(trajectory: Trajectory, times: Floats, ground: Floats | float = 0.0) -> Floats:
    """The distance along the body's -z."""
    upright = trajectory.in_body(times, UP[:, None])[2]
    return np.asarray((trajectory.position(times)[2] - ground) / upright, np.float64)
