"""The filter in float64: the core's start-up, gating and recovery, without its rounding."""

import struct

import numpy as np

from rbpf.spec import tuning
from rbpf.spec.config import Config
from rbpf.spec.formats import SECOND
from rbpf.spec.packets import ALL_FIELDS, SAMPLE_FIELDS, Kind, Sample, family
from rbpf.spec.sensors import (
    HEIGHTS,
    INTEGRATING,
    PLACING,
    TURNING,
    among,
    is_sighted,
    searched_axes,
    traits,
)
from rbpf.spec.settings import SETTINGS
from rbpf.spec.tables import COMB_BITS, INDEX_BITS, NORMAL

from . import noise, quaternions
from .float_cloud import (
    ACCEL_BIAS,
    ANGLE,
    EYE,
    GYRO_BIAS,
    POSITION,
    VELOCITY,
    Cloud,
    Terms,
    Verdict,
)
from .float_health import Health
from .float_sightings import Sensors, Sighting
from .quaternions import UP, Floats
from .timeline import Timeline

_KEYS = {setting.address: key for key, setting in SETTINGS.items()}
_STEPS = {kind: np.array([f.step for f in fields.values()]) for kind, fields in ALL_FIELDS.items()}


def _in_si(kind: Kind, words: tuple[int, ...]) -> Floats:
    return _STEPS[kind] * (*words, 0, 0, 0)[: len(_STEPS[kind])]


class FloatFilter:
    """Takes the core's samples and draws the core's noise, so that only rounding parts them."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.settings = dict(config.settings)
        self.cloud = Cloud(config, self.settings)
        self._timeline = Timeline(config)
        self._status = self._timeline.status
        self._indices = np.arange(config.particles)
        self._health = Health(self.cloud)
        self._integrating = among(config, INTEGRATING)
        self._first_start, self._sigma_age = True, 0.0
        self._surveyed: tuple[Floats, Floats, Floats] | None = None
        self._wait()

    def write(self, address: int, word: int) -> None:
        if address in _KEYS and self.config.has_setting(_KEYS[address]):
            self.settings[_KEYS[address]] = struct.unpack("<f", word.to_bytes(4, "little"))[0]

    def push(self, sample: Sample) -> tuple[float, ...] | None:
        """An IMU sample gives an estimate: `ESTIMATE_FIELDS` in SI units, but `time` in µs."""
        if not self._timeline.admit(sample):
            return None
        if sample.kind == Kind.IMU:
            if self._timeline.jumped:
                self._start_afresh()
            return self._fly() if self._status.started else self._level()
        kind = Kind(sample.kind)
        sensor, values = kind.name.lower(), _in_si(kind, self._timeline.measured)
        if not self.config.calibrates(sensor):
            values[len(SAMPLE_FIELDS[kind]) :] = 0
        if self._status.started:
            for step in self._timeline.steps():
                self._predict(step)
        if family(sensor) == "attitude" and abs(values[:4] @ values[:4] - 1) > 0.5:
            self._status.ignored += 1
        elif not self._status.started:
            self._note(sensor, values)
        elif traits(sensor).view is None and self._relocating:
            self._relocate(sensor, values)
        else:
            self._fuse(sensor, values)
        return None

    def _estimate(self) -> tuple[float, ...]:
        cloud = self.cloud
        means = np.vstack([cloud.v, cloud.p, cloud.gyro_bias, cloud.accel_bias]) @ cloud.weight
        state = (*cloud.mean_attitude(), *means, *self._sigmas, cloud.effective_size)
        return (*map(float, state), *self._health.fields(), *self._status.fields())

    def _draws(self) -> Floats:
        draws = noise.normals(self.config.seed, self._timeline.epoch, self._indices)
        return draws.astype(np.float64) * NORMAL.step

    # Start-up

    def _wait(self) -> None:
        self._status.started = self._status.clipped = False
        self._sensors = Sensors(self.cloud, self.settings)
        self._health.begin()
        self._health.flags |= dict.fromkeys(("heading_known", "dead_reckoning", "still"), 0.0)
        self._jumped = not self._first_start
        self._widened: set[str] = set()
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
        if family(sensor) == "attitude":
            self._attitude, self._attitude_age = self._sensors.mounted(sensor, values), 0.0
        elif family(sensor) == "position":
            self._place, self._place_sigma = values[:3], self._fix_sigma(sensor, values)
            self._place_sigma *= np.sqrt(self._health.records[sensor].distrust)
            self._located, self._place_age = True, 0.0
        elif family(sensor) in PLACING:
            stride = np.inf if sensor == "range" else tuning.RELOCATION_STRIDE
            self._approach(sensor, values, share=1.0, stride=stride)
            self._place_sigma, self._place_age = tuning.LOCATED_SIGMA, 0.0
            self._located |= self._ranges >= tuning.LOCATING_RANGES

    def _fix_sigma(self, sensor: str, values: Floats) -> float:
        """Of the body's position, if all that is known is one fix."""
        lever_arm = self._sensors.vector(f"{sensor}.lever_arm")
        return float(
            np.sqrt(self._sensors.sigmas(sensor, values[3:6]).max() ** 2 + lever_arm @ lever_arm)
        )

    def _approach(self, sensor: str, values: Floats, share: float, stride: float) -> None:
        """Move the guessed position towards the sphere of one range."""
        place = self._sensors.vector("start.position") if self._place is None else self._place
        centre, radius, _ = self._sensors.sphere(sensor, values, place)
        move = np.clip(share * (radius - np.linalg.norm(place - centre)), -stride, stride)
        self._place = place + move * quaternions.unit(place - centre)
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
            attitude = quaternions.unit(self._sensors.vector("start.attitude", "wxyz"))
        else:
            attitude = self._attitude if measured else quaternions.levelled(self._force)
        position = self._place if self._located else self._sensors.vector("start.position")
        assert position is not None
        cloud.q[:], cloud.p[:] = attitude[:, None], position[:, None]
        cloud.v[:] = cloud.gyro_bias[:] = cloud.accel_bias[:] = 0
        cloud.flatten()
        estimate = self._estimate()
        placed = self._located or settings["start.knows_position"] >= 0.5
        if placed and (told or self._waited >= tuning.LEVELLING_TIME):
            self._begin(oriented=told or measured or settings["start.local_frame"] > 0.5)
        return estimate

    def _begin(self, oriented: bool) -> None:
        settings, cloud = self.settings, self.cloud
        tilt, speed = settings["start.attitude_sigma"], settings["start.velocity_sigma"]
        heading = tilt if oriented else settings["filter.heading_cap"]
        place = self._place_sigma**2 + (speed * self._place_age) ** 2
        up = quaternions.rotate(quaternions.conjugate(cloud.leader), UP)
        cloud.forget(ANGLE, tilt**2 * EYE + (heading**2 - tilt**2) * np.outer(up, up))
        cloud.forget(VELOCITY, speed**2)
        place = place if self._located else settings["start.position_sigma"] ** 2
        held = min(place, settings["filter.position_cap"] ** 2)
        cloud.forget(POSITION, held)
        cloud.forget(GYRO_BIAS, settings["imu.gyro_bias"] ** 2)
        cloud.forget(ACCEL_BIAS, settings["imu.accel_bias"] ** 2)
        if self._first_start:
            cloud.v[:] = self._sensors.vector("start.velocity")[:, None]
        if not oriented:
            widest = 2 * np.tan(np.pi / 2 / tuning.FAN_TURNS)
            ramp = noise.ramp(self._indices) / 2 ** (INDEX_BITS - 1)
            for _ in range(tuning.FAN_TURNS):
                cloud.turn(np.outer(up, ramp * widest))
        self._scatter(tilt)
        if self.config.position_search:
            self._sow(np.full(3, np.sqrt(place - held)))
        self._first_start, self._status.started = False, True
        self._health.begin()
        self._survey()

    def _sow(self, sigmas: Floats) -> None:
        self._timeline.draw()
        axes = searched_axes(self.config)
        self.cloud.p[:axes] += (self._draws() * sigmas[:, None])[:axes]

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
        cloud, health, flags = self.cloud, self._health, self._health.flags
        q, v, p = cloud.mean_attitude(), cloud.v @ cloud.weight, cloud.p @ cloud.weight
        if self._jumped and self._surveyed:
            last_q, last_v, last_p = self._surveyed
            flags["resets"] = (flags["resets"] + 1) % 256
            flags["reset_distance"] = float(np.linalg.norm(p - last_p - last_v * self._sigma_age))
            flags["reset_angle"] = float(2 * np.arccos(np.abs(q @ last_q).clip(max=1)))
        self._surveyed, self._jumped, self._sigmas = (q, v, p), False, cloud.sigmas()
        self._sigmas[6:] = np.sqrt(self._sigmas[6:] ** 2 + health.lasting)
        health.survey(self._sigma_age, float(np.linalg.norm(v)), self._sigmas[2])
        self._sigma_age = 0.0

    def _predict(self, microseconds: int) -> None:
        dt, reading = microseconds / SECOND, _in_si(Kind.IMU, self._timeline.reading)
        cloud, settings = self.cloud, self.settings
        draws = None if self.config.inertial else self._draws()
        for sensor in self._integrating:
            motion = self._sensors.motions[sensor]
            motion.turn += reading[:3] * dt
            if sensor == "relative_pose":
                gravity = quaternions.matrix(cloud.leader)[2] * settings["filter.gravity"]
                acceleration = reading[3:] - cloud.accel_bias @ cloud.weight - gravity
                motion.lag += acceleration * dt * (self._health.records[sensor].silence + dt / 2)
        cloud.predict(reading[:3], reading[3:], dt, draws)
        self._sigma_age += dt
        self._health.wait(dt, reading[3:] - cloud.accel_bias @ cloud.weight)
        raw = np.abs(_in_si(Kind.IMU, self._timeline.measured))
        self._status.clipped = bool(
            raw[:3].max() > settings["imu.gyro_range"]
            or raw[3:].max() > settings["imu.accel_range"]
        )

    def _fuse(self, sensor: str, values: Floats) -> None:
        cloud, sensors, health, sighting = self.cloud, self._sensors, self._health, None
        sigma = sensors.sigma(sensor, 0)
        if family(sensor) == "position":
            sigma = sensors.sigmas(sensor, values[3:6])[:2].max()
        if sensor == "landed":
            health.landed = bool(values[0] > 0)
        if (terms := health.hear(sensor, values, sigma)) is None:
            self._status.ignored += 1
            return
        if is_sighted(self.config, sensor):
            if (sighting := sensors.sight(sensor, values, health.interval)) is None:
                return
            verdict = self._fuse_sighting(terms, sighting)
        elif traits(sensor).view:
            self._timeline.draw()
            fix = values[:3] if sensor == "position" else sensors.mounted(sensor, values)
            verdict = cloud.fuse_fix(terms, sensor, fix, self._draws())
        else:
            self._timeline.draw()
            arm = quaternions.rotate(cloud.leader, sensors.vector(f"{sensor}.lever_arm"))
            centre, radius, sigma = sensors.sphere(sensor, values, cloud.p @ cloud.weight + arm)
            variance = sigma**2 * terms.distrust
            verdict = cloud.fuse_range(terms, centre - arm, radius, variance, self._draws())

        give_way = health.judge(sensor, verdict, not sighting or sighting.plausible)
        self._conclude(verdict)
        if give_way:
            self._give_way(sensor, values, sighting)
        elif verdict.accepted and self.config.inertial and sensor in TURNING:
            terms = terms._replace(distrust=1.0)
            self._conclude(self._fuse_sighting(terms, sensors.gyro_bias(sensor)))
        if verdict.accepted and sensor in self._widened:
            self._widened.remove(sensor)
            self._jumped = True
            self._survey()

    def _fuse_sighting(self, terms: Terms, sighting: Sighting) -> Verdict:
        self._timeline.draw()
        terms = terms._replace(gate=terms.gate * sighting.plausible)
        parts = (sighting.residual, sighting.jacobian, sighting.noise)
        return self.cloud.fuse_sighting(terms, *parts, self._draws())

    def _conclude(self, verdict: Verdict) -> None:
        if not verdict.accepted:
            self._status.refused += 1
            return
        if self.cloud.effective_size < self.config.particles / 2:
            self.cloud.resample(self._timeline.turn_comb() / 2**COMB_BITS)
            if self.config.position_search:
                cap = self.settings["filter.position_cap"]
                self._sow(np.minimum(tuning.JITTER * self._sigmas[6:], cap))

    # Recovery

    def _give_way(self, sensor: str, values: Floats, sighting: Sighting | None) -> None:
        cloud, kind = self.cloud, family(sensor)
        if kind == "terrain" or (kind in PLACING and self._health.strikes > tuning.STRIKE_LIMIT):
            self._start_afresh()
            return
        self._status.restarts += 1
        self._health.strikes += kind in PLACING
        if kind == "attitude":
            cloud.q[:] = self._sensors.mounted(sensor, values)[:, None]
            cloud.flatten()
            cloud.forget(ANGLE, tuning.RESTART_ATTITUDE_SIGMA**2)
            self._scatter(tuning.RESTART_ATTITUDE_SIGMA)
            self._jumped = True
            self._survey()
        elif kind == "position":
            fix = values[:3].copy()
            if self.config.chooses_height and not self._sensors.sets_height("position"):
                fix[2] = cloud.p[2] @ cloud.weight
            distrust = self._health.records[sensor].distrust
            self._restart_position(fix, self._fix_sigma(sensor, values) * np.sqrt(distrust))
        elif kind in PLACING:
            self._place, self._ranges, self._relocating = cloud.p @ cloud.weight, 0, True
        elif kind in HEIGHTS and not self._sensors.sets_height(kind):
            self._sensors.has_datum[kind] = False
        else:
            assert sighting is not None
            self._widened.add(sensor)
            self._widen(str(traits(sensor).view), sighting)

    def _widen(self, view: str, sighting: Sighting) -> None:
        """Grow so unsure of what the sensor observes that its next sample is believed."""
        cloud = self.cloud
        miss, up = (
            ((sighting.residual @ cloud.weight) ** 2).sum(),
            quaternions.matrix(cloud.leader)[2],
        )
        if view == "direction":
            cloud.inflate(ANGLE, np.outer(up, up) * tuning.RESTART_HEADING_SIGMA**2)
        elif view == "height":
            cloud.inflate(POSITION, np.outer(up, up) * miss)
            cloud.inflate(VELOCITY, np.outer(up, up) * tuning.RESTART_VELOCITY_SIGMA**2)
        else:
            cloud.inflate(VELOCITY if view == "velocity" else POSITION, miss)
            cloud.inflate(ANGLE, tuning.RESTART_ATTITUDE_SIGMA**2)

    def _relocate(self, sensor: str, values: Floats) -> None:
        self._approach(sensor, values, share=0.5, stride=tuning.RELOCATION_STRIDE)
        if self._ranges >= tuning.LOCATING_RANGES:
            assert self._place is not None
            self._restart_position(self._place, tuning.RELOCATED_SIGMA)

    def _restart_position(self, place: Floats, sigma: float) -> None:
        self._relocating, self._jumped = False, True
        self.cloud.p[:] = place[:, None]
        self.cloud.forget(VELOCITY, tuning.RESTART_VELOCITY_SIGMA**2)
        self.cloud.forget(POSITION, sigma**2)
        self.cloud.inflate(ANGLE, tuning.RESTART_ATTITUDE_SIGMA**2)
        self._survey()
