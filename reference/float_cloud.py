"""The mathematics of the filter in float64: many Kalman means, and one covariance for all."""

from collections.abc import Mapping

import numpy as np

from rbpf.spec import tuning
from rbpf.spec.config import Config

from . import quaternions
from .quaternions import UP, Floats, conjugate, product, rotate

# The error state, in the body frame. `classic` keeps all but velocity and position at zero.
ANGLE, VELOCITY, POSITION, GYRO_BIAS, ACCEL_BIAS = (slice(n, n + 3) for n in range(0, 15, 3))
EYE = np.eye(3)


class Cloud:
    """Particles lie along the last axis of every array."""

    def __init__(self, config: Config, settings: Mapping[str, float]) -> None:
        self.config, self.settings = config, settings
        self.q = np.zeros((4, config.particles))
        self.v, self.p, self.gyro_bias, self.accel_bias = np.zeros((4, 3, config.particles))
        self.weight = np.empty(config.particles)
        self.covariance = np.zeros((15, 15))
        self.flatten()

    def flatten(self) -> None:
        self.weight[:] = 1 / self.config.particles

    @property
    def leader(self) -> Floats:
        """The heaviest particle's attitude."""
        return self.q[:, np.argmax(self.weight)]

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weight @ self.weight))

    def mean_attitude(self) -> Floats:
        return quaternions.unit(self.q @ np.copysign(self.weight, self.leader @ self.q))

    def predict(self, rate: Floats, force: Floats, dt: float, draws: Floats | None) -> None:
        settings = self.settings
        dv = rotate(self.q, force[:, None] - self.accel_bias) * dt
        dv[2] -= settings["filter.gravity"] * dt
        self.p += (self.v + dv / 2) * dt
        self.v += dv
        angles = (rate[:, None] - self.gyro_bias) * dt
        if draws is not None:
            angles += draws * settings["imu.gyro_noise"] * np.sqrt(dt)
        self.turn(angles)

        mean_force = force - self.accel_bias @ self.weight
        step = np.eye(15)
        step[ANGLE, GYRO_BIAS] = step[VELOCITY, ACCEL_BIAS] = -dt * EYE
        step[VELOCITY, ANGLE] = -dt * quaternions.cross(mean_force[:, None], EYE)
        step[POSITION, VELOCITY] = dt * EYE
        self.covariance = step @ self.covariance @ step.T
        self._turn_covariance((rate - self.gyro_bias @ self.weight) * dt)
        self.inflate(VELOCITY, settings["imu.accel_noise"] ** 2 * dt)
        self.inflate(ANGLE, settings["imu.gyro_noise"] ** 2 * dt)
        self.inflate(GYRO_BIAS, settings["imu.gyro_bias_walk"] ** 2 * dt)
        self.inflate(ACCEL_BIAS, settings["imu.accel_bias_walk"] ** 2 * dt)

    def turn(self, angles: Floats) -> None:
        self.q = quaternions.unit(product(self.q, quaternions.turn(angles)))

    def inflate(self, block: slice, variance: float | Floats) -> None:
        if self.config.inertial or block in (VELOCITY, POSITION):
            self.covariance[block, block] += variance if np.ndim(variance) else variance * EYE

    def forget(self, block: slice, variance: float | Floats) -> None:
        self.covariance[block] = self.covariance[:, block] = 0
        self.inflate(block, variance)

    def fuse_position(self, fix: Floats, draws: Floats) -> bool:
        residual = rotate(conjugate(self.q), fix[:, None] - self.p)
        return self._fuse_fix("position", POSITION, residual, draws)

    def fuse_attitude(self, fix: Floats, draws: Floats) -> bool:
        difference = product(conjugate(self.q), fix[:, None])
        residual = np.copysign(2, difference[0]) * difference[1:]
        return self._fuse_fix("attitude", ANGLE, residual, draws)

    def _fuse_fix(self, sensor: str, block: slice, residual: Floats, draws: Floats) -> bool:
        predicted = self.covariance[block, block]
        floor = tuning.VARIANCE_FLOOR * predicted.trace()
        noise = max(self.settings[f"{sensor}.sigma"] ** 2, floor)
        information = np.linalg.inv(predicted + noise * EYE)
        pull = information @ residual
        return self._fuse(sensor, block, pull, (pull * residual).sum(0), information, draws)

    def fuse_range(self, anchor: Floats, measured: float, draws: Floats) -> bool:
        """The range is squared, which makes it linear enough and spares each particle a root."""
        predicted = self.covariance[POSITION, POSITION]
        variance = self.settings["range.sigma"] ** 2
        doubt = np.sqrt(predicted.trace() + variance)
        length = min(max(measured, doubt, tuning.LEAST_RANGE), tuning.MOST_RANGE)
        zoom = np.clip(2 ** np.floor(np.log2(2 * length / doubt)), 2, tuning.MOST_RANGE_ZOOM)
        noise = max(variance, tuning.VARIANCE_FLOOR * (2 * length / zoom) ** 2)

        offset = self.p - anchor[:, None]
        residual = (max(measured, 0) ** 2 - (offset * offset).sum(0)) / (2 * length)
        jacobian = rotate(conjugate(self.q), offset) / length
        spread = (jacobian * (predicted @ jacobian)).sum(0) + noise
        learned = (jacobian * self.weight / spread) @ jacobian.T
        pull = jacobian * residual / spread
        return self._fuse("range", POSITION, pull, residual**2 / spread, learned, draws)

    def _fuse(
        self, sensor: str, block: slice, pull: Floats, chi2: Floats, learned: Floats, draws: Floats
    ) -> bool:
        """`pull` is Hᵀ S⁻¹ r for each particle, and `learned` the mean of Hᵀ S⁻¹ H."""
        gate = self.settings[f"{sensor}.gate"]
        inside = chi2 < gate
        accepted = self.weight @ inside >= tuning.ACCEPTED_SHARE
        cost = np.minimum(chi2, gate) / 2 ** (1 + tuning.temper_bits(self.config))
        self.weight *= np.exp(cost.min() - cost)
        self.weight /= self.weight.sum()
        if not accepted:
            return False

        column = self.covariance[:, block].copy()
        self.covariance -= column @ learned @ column.T
        self.covariance = (self.covariance + self.covariance.T) / 2
        correction = column @ (pull * inside) + np.outer(self._split_heading(), draws[0])
        self.v += rotate(self.q, correction[VELOCITY])
        self.p += rotate(self.q, correction[POSITION])
        self.turn(correction[ANGLE].clip(-1, 1))
        self.gyro_bias += correction[GYRO_BIAS]
        self.accel_bias += correction[ACCEL_BIAS]
        self._turn_covariance(correction[ANGLE].clip(-1, 1) @ self.weight)
        return True

    def _split_heading(self) -> Floats:
        """Take heading variance above the cap out of the covariance, for the particles to draw."""
        up = rotate(conjugate(self.leader), UP)
        reach = self.covariance[:, ANGLE] @ up
        cap = self.settings["filter.heading_cap"] ** 2
        variance = max(float(up @ reach[ANGLE]), cap)
        column = reach * np.sqrt(min(variance - cap, cap)) / variance
        self.covariance -= np.outer(column, column)
        return column

    def _turn_covariance(self, angles: Floats) -> None:
        """Follow the body frame as it turns."""
        change = np.eye(15)
        back = quaternions.matrix(quaternions.turn(-angles))
        for block in (ANGLE, VELOCITY, POSITION):
            change[block, block] = back
        self.covariance = change @ self.covariance @ change.T

    def resample(self, offset: float) -> None:
        count = self.config.particles
        comb = (np.arange(count) + offset) / count
        parents = np.searchsorted(self.weight.cumsum()[:-1], comb, side="right")
        self.q, self.v, self.p = self.q[:, parents], self.v[:, parents], self.p[:, parents]
        self.gyro_bias, self.accel_bias = self.gyro_bias[:, parents], self.accel_bias[:, parents]
        self.flatten()

    def sigmas(self) -> Floats:
        """Of attitude, velocity and position on the world's axes, with the particles' spread."""
        mean = self.mean_attitude()
        body = quaternions.matrix(mean)
        deviations = (
            (ANGLE, 2 * product(self.q, conjugate(mean)[:, None])[1:]),
            (VELOCITY, self.v - (self.v @ self.weight)[:, None]),
            (POSITION, self.p - (self.p @ self.weight)[:, None]),
        )
        variances = [
            (body @ self.covariance[block, block] @ body.T).diagonal() + deviation**2 @ self.weight
            for block, deviation in deviations
        ]
        return np.sqrt(np.maximum(np.concatenate(variances), 0))
