"""Models of the sensors that the core takes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from rbpf.reference import quaternions, rotation_vectors
from rbpf.reference.quaternions import Floats
from rbpf.spec.packets import Kind

from .trajectory import Trajectory


@dataclass(frozen=True, kw_only=True)
class Sensor(ABC):
    kind: ClassVar[Kind]
    rate: float  # Hz

    @abstractmethod
    def measure(self, trajectory: Trajectory, times: Floats, random: Generator) -> Floats:
        """A row for each of this kind's `SAMPLE_FIELDS`, and a column for each time."""

    @abstractmethod
    def settings(self) -> dict[str, float]:
        """The table that describes this sensor to the filter."""


@dataclass(frozen=True, kw_only=True)
class Imu(Sensor):
    """White noise on a bias that starts at random and walks. Units are those of the settings."""

    kind = Kind.IMU
    gyro_noise: float
    accel_noise: float
    gyro_bias: float = 0.0
    accel_bias: float = 0.0
    gyro_bias_walk: float = 0.0
    accel_bias_walk: float = 0.0

    def measure(self, trajectory: Trajectory, times: Floats, random: Generator) -> Floats:
        def error(noise: float, bias: float, walk: float) -> Floats:
            shape = (3, len(times))
            drift = random.normal(0, walk / self.rate**0.5, shape).cumsum(axis=1)
            white = random.normal(0, noise * self.rate**0.5, shape)
            return random.normal(0, bias, (3, 1)) + drift + white

        to_body = quaternions.conjugate(trajectory.attitude(times))
        gyro = trajectory.body_rate(times, 1 / self.rate)
        accel = quaternions.rotate(to_body, trajectory.thrust(times))
        gyro += error(self.gyro_noise, self.gyro_bias, self.gyro_bias_walk)
        accel += error(self.accel_noise, self.accel_bias, self.accel_bias_walk)
        return np.vstack([gyro, accel])

    def settings(self) -> dict[str, float]:
        return {key: value for key, value in vars(self).items() if key != "rate"}


@dataclass(frozen=True, kw_only=True)
class Aid(Sensor):
    sigma: float  # on each axis

    def settings(self) -> dict[str, float]:
        return {"sigma": self.sigma}


class Position(Aid):
    kind = Kind.POSITION

    def measure(self, trajectory: Trajectory, times: Floats, random: Generator) -> Floats:
        return random.normal(trajectory.position(times), self.sigma)


class Attitude(Aid):
    kind = Kind.ATTITUDE

    def measure(self, trajectory: Trajectory, times: Floats, random: Generator) -> Floats:
        error = rotation_vectors.exp(random.normal(0, self.sigma, (3, len(times))))
        return quaternions.product(trajectory.attitude(times), error)


@dataclass(frozen=True, kw_only=True)
class Range(Aid):
    """Ranges to each anchor in turn; `rate` counts them all."""

    kind = Kind.RANGE
    anchors: tuple[tuple[float, float, float], ...]

    def measure(self, trajectory: Trajectory, times: Floats, random: Generator) -> Floats:
        anchors = np.array(self.anchors)[np.arange(len(times)) % len(self.anchors)].T
        distances = np.linalg.norm(trajectory.position(times) - anchors, axis=0)
        return np.vstack([anchors, random.normal(distances, self.sigma)])
