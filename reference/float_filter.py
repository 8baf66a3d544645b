"""The filter in float64: the core's start-up, gating and recovery, without its rounding."""

import struct

import numpy as np

from rbpf.spec import tuning
from rbpf.spec.config import SENSORS, Config
from rbpf.spec.formats import SECOND
from rbpf.spec.packets import SAMPLE_FIELDS, STATISTICS_FIELDS, SUMMARY_FIELDS, Kind, Sample
from rbpf.spec.settings import SETTINGS
from rbpf.spec.tables import COMB_BITS, INDEX_BITS, NORMAL

from . import noise, quaternions
from .float_cloud import ACCEL_BIAS, ANGLE, EYE, GYRO_BIAS, POSITION, VELOCITY, Cloud
from .quaternions import UP, Floats
from .timeline import Timeline

_KEYS = {setting.address: key for key, setting in SETTINGS.items()}


def _in_si(kind: int, words: tuple[int, ...]) -> Floats:
    numbers = SAMPLE_FIELDS[Kind(kind)].values()
    return np.array([word * number.step for word, number in zip(words, numbers, strict=False)])


class FloatFilter:
    """Takes the core's samples and draws the core's noise, so that only rounding parts them."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.settings = dict(config.settings)
        self.cloud = Cloud(config, self.settings)
        self._timeline = Timeline(config)
        self._status = self._timeline.status
        self._indices = np.arange(config.particles)
        self._first_start = True
        self._wait()

    def write(self, address: int, word: int) -> None:
        if address in _KEYS:
            self.settings[_KEYS[address]] = struct.unpack("<f", word.to_bytes(4, "little"))[0]

    def push(self, sample: Sample) -> tuple[float, ...] | None:
        """An IMU sample gives an estimate: `ESTIMATE_FIELDS` in SI units, but `time` in µs."""
        if not self._timeline.admit(sample):
            return None
        if sample.kind == Kind.IMU:
            if self._timeline.jumped:
                self._start_afresh()
            return self._fly() if self._status.started else self._level()
        sensor, values = Kind(sample.kind).name.lower(), _in_si(sample.kind, sample.data)
        if self._status.started:
            for step in self._timeline.steps():
                self._predict(step)
        if sensor == "attitude":
            if abs(values @ values - 1) > 0.5:
                self._status.ignored += 1
                return None
            values = quaternions.unit(values)
        if not self._status.started:
            self._note(sensor, values)
        elif sensor == "range" and self._relocating:
            self._relocate(values)
        else:
            self._fuse(sensor, values)
        return None

    def _estimate(self) -> tuple[float, ...]:
        cloud = self.cloud
        means = np.vstack([cloud.v, cloud.p, cloud.gyro_bias, cloud.accel_bias]) @ cloud.weight
        state = (*cloud.mean_attitude(), *means, *self._sigmas, cloud.effective_size)
        blank = [0.0] * (len(SUMMARY_FIELDS) - len(STATISTICS_FIELDS))
        return (*map(float, state), *blank, *self._status.fields())

    def _draws(self) -> Floats:
        draws = noise.normals(self.config.seed, self._timeline.epoch, self._indices)
        return draws.astype(np.float64) * NORMAL.step

    def _vector(self, key: str, axes: str = "xyz") -> Floats:
        return np.array([self.settings[f"{key}.{axis}"] for axis in axes])

    # Start-up

    def _wait(self) -> None:
        self._status.started = False
        self._sigmas, self._force = np.zeros(9), np.zeros(3)
        self._waited = self._place_age = self._place_sigma = 0.0
        self._place: Floats | None = None
        self._located = self._relocating = False
        self._ranges = 0
        self._attitude, self._attitude_age = np.zeros(4), np.inf

    def _start_afresh(self) -> None:
        self._status.restarts += 1
        self._wait()

    def _note(self, sensor: str, values: Floats) -> None:
        if sensor == "attitude":
            self._attitude, self._attitude_age = values, 0.0
            return
        self._place_age = 0.0
        if sensor == "position":
            self._place, self._place_sigma = values, self.settings["position.sigma"]
            self._located = True
        else:
            self._approach(values, share=1.0, stride=np.inf)
            self._place_sigma = tuning.LOCATED_SIGMA
            self._located |= self._ranges >= tuning.LOCATING_RANGES

    def _approach(self, values: Floats, share: float, stride: float) -> None:
        """Move the guessed position towards the sphere of one range."""
        place = self._vector("start.position") if self._place is None else self._place
        offset = place - values[:3]
        move = np.clip(share * (values[3] - np.linalg.norm(offset)), -stride, stride)
        self._place = place + move * quaternions.unit(offset)
        self._ranges += 1

    def _level(self) -> tuple[float, ...]:
        settings, cloud = self.settings, self.cloud
        dt = self._timeline.step() / SECOND
        force = _in_si(Kind.IMU, self._timeline.reading)[3:]
        self._force = self._force * (1 - dt / tuning.LEVELLING_TIME) + force
        self._waited += dt
        self._place_age += dt
        self._attitude_age += dt

        told = self._first_start and settings["start.knows_attitude"] >= 0.5
        measured = self._attitude_age < tuning.ATTITUDE_SHELF_LIFE
        if told:
            attitude = quaternions.unit(self._vector("start.attitude", "wxyz"))
        else:
            attitude = self._attitude if measured else quaternions.levelled(self._force)
        position = self._place if self._located else self._vector("start.position")
        assert position is not None
        cloud.q[:], cloud.p[:] = attitude[:, None], position[:, None]
        cloud.v[:] = cloud.gyro_bias[:] = cloud.accel_bias[:] = 0
        cloud.flatten()
        estimate = self._estimate()
        placed = self._located or settings["start.knows_position"] >= 0.5
        if placed and (told or self._waited >= tuning.LEVELLING_TIME):
            self._begin(oriented=told or measured)
        return estimate

    def _begin(self, oriented: bool) -> None:
        settings, cloud = self.settings, self.cloud
        tilt, speed = settings["start.attitude_sigma"], settings["start.velocity_sigma"]
        heading = tilt if oriented else settings["filter.heading_cap"]
        place = self._place_sigma**2 + (speed * self._place_age) ** 2
        up = quaternions.rotate(quaternions.conjugate(cloud.leader), UP)
        cloud.forget(ANGLE, tilt**2 * EYE + (heading**2 - tilt**2) * np.outer(up, up))
        cloud.forget(VELOCITY, speed**2)
        cloud.forget(POSITION, place if self._located else settings["start.position_sigma"] ** 2)
        cloud.forget(GYRO_BIAS, settings["imu.gyro_bias"] ** 2)
        cloud.forget(ACCEL_BIAS, settings["imu.accel_bias"] ** 2)
        if self._first_start:
            cloud.v[:] = self._vector("start.velocity")[:, None]
        if not oriented:
            widest = 2 * np.tan(np.pi / 2 / tuning.FAN_TURNS)
            ramp = noise.ramp(self._indices) / 2 ** (INDEX_BITS - 1)
            for _ in range(tuning.FAN_TURNS):
                cloud.turn(np.outer(up, ramp * widest))
        self._scatter(tilt)
        self._first_start, self._status.started = False, True
        self._refusals = dict.fromkeys(SENSORS, 0.0)
        self._silence = dict.fromkeys(SENSORS, 0.0)
        self._strikes = 0.0
        self._survey()

    def _scatter(self, sigma: float) -> None:
        """`classic` has no attitude in its covariance, so its particles carry the doubt."""
        if not self.config.inertial:
            self._timeline.draw()
            self.cloud.turn(self._draws() * sigma)

    # Flight

    def _fly(self) -> tuple[float, ...]:
        for step in self._timeline.steps() if self._timeline.behind else [self._timeline.step()]:
            self._predict(step)
        estimate = self._estimate()
        if self._sigma_age >= self.settings["filter.sigma_period"]:
            self._survey()
        return estimate

    def _survey(self) -> None:
        self._sigmas, self._sigma_age = self.cloud.sigmas(), 0.0

    def _predict(self, microseconds: int) -> None:
        dt, reading = microseconds / SECOND, _in_si(Kind.IMU, self._timeline.reading)
        draws = None if self.config.inertial else self._draws()
        self.cloud.predict(reading[:3], reading[3:], dt, draws)
        self._sigma_age += dt
        for sensor in SENSORS:
            self._silence[sensor] += dt

    def _fuse(self, sensor: str, values: Floats) -> None:
        cloud = self.cloud
        self._timeline.draw()
        if sensor == "range":
            accepted = cloud.fuse_range(values[:3], values[3], self._draws())
        else:
            fuse = cloud.fuse_position if sensor == "position" else cloud.fuse_attitude
            accepted = fuse(values, self._draws())

        share = self._refusals[sensor]
        step = min(self._silence[sensor] / tuning.REFUSAL_TIME, tuning.REFUSAL_STEP)
        self._refusals[sensor] += step * ((not accepted) - share)
        self._silence[sensor] = 0.0
        if accepted:
            if sensor != "attitude":
                self._strikes = max(self._strikes - tuning.STRIKE_PARDON, 0.0)
            if cloud.effective_size < self.config.particles / 2:
                cloud.resample(self._timeline.turn_comb() / 2**COMB_BITS)
            return
        self._status.refused += 1
        if share > tuning.REFUSAL_LIMIT:
            self._refusals[sensor] = 0.0
            self._give_way(sensor, values)

    # Recovery

    def _give_way(self, sensor: str, values: Floats) -> None:
        cloud = self.cloud
        if sensor != "attitude" and self._strikes > tuning.STRIKE_LIMIT:
            self._start_afresh()
            return
        self._status.restarts += 1
        if sensor == "attitude":
            cloud.q[:] = values[:, None]
            cloud.flatten()
            cloud.forget(ANGLE, tuning.RESTART_ATTITUDE_SIGMA**2)
            self._scatter(tuning.RESTART_ATTITUDE_SIGMA)
            self._survey()
            return
        self._strikes += 1
        if sensor == "position":
            self._restart_position(values, self.settings["position.sigma"])
        else:
            self._place, self._ranges, self._relocating = cloud.p @ cloud.weight, 0, True

    def _relocate(self, values: Floats) -> None:
        self._approach(values, share=0.5, stride=tuning.RELOCATION_STRIDE)
        if self._ranges >= tuning.LOCATING_RANGES:
            assert self._place is not None
            self._restart_position(self._place, tuning.RELOCATED_SIGMA)

    def _restart_position(self, place: Floats, sigma: float) -> None:
        self._relocating = False
        self.cloud.p[:] = place[:, None]
        self.cloud.forget(VELOCITY, tuning.RESTART_VELOCITY_SIGMA**2)
        self.cloud.forget(POSITION, sigma**2)
        self.cloud.inflate(ANGLE, tuning.RESTART_ATTITUDE_SIGMA**2)
        self._survey()
