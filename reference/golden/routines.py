"""The covariance unit: what it computes in each phase."""

from collections.abc import Callable

from rbpf.spec.config import Config
from rbpf.spec.packets import family
from rbpf.spec.phases import Phase, parts, sensor_of
from rbpf.spec.sensors import INTEGRATING, among, is_sighted, traits

from . import fixes, heights, motion
from .fusion import Fusion
from .machine import Machine
from .odometry import Odometry
from .patience import Patience
from .sighting import Sighting
from .soundness import is_sound
from .start import Start
from .survey import Survey

_OWN = {phase: parts(phase) for phase in Phase if sensor_of(phase)}
_SIGHTS = {phase for phase in Phase if parts(phase)[0] == "sight"}


class Routines(Machine):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._start, self._fusion, self._survey = Start(self), Fusion(self), Survey(self)
        self._patience, self._odometry = Patience(self), Odometry(self)
        self._integrates = bool(among(config, INTEGRATING))

    def run(self, phase: Phase) -> None:
        start, fusion, survey = self._start, self._fusion, self._survey
        match phase:
            case Phase.PREPARE:
                motion.prepare(self)
            case Phase.PREDICT | Phase.BRIDGE:
                self._propagate()
            case _ if phase in _OWN:
                self._run_own(*_OWN[phase])
            case Phase.ABANDON:
                start.wait()
                survey.forget()
            case Phase.LEVEL:
                start.level()
            case Phase.BEGIN:
                start.begin()
                survey.start(start.unsown)
                self._patience, self._odometry = Patience(self), Odometry(self)
            case Phase.LAUNCH:
                start.aim_fan()
            case Phase.AIM_SCATTER:
                start.aim_scatter()
            case Phase.AIM_SOW:
                start.aim_sow(start.unsown, start.unsown)
            case Phase.GAUGE_JUMP:
                survey.gauge_jump()
            case Phase.SURVEY:
                survey.begin(self._patience, self._odometry.on_ground)
            case Phase.SURVEY_ATTITUDE:
                self.verdicts["unsound"] = not is_sound(self.covariance)
                survey.aim("velocity")
            case Phase.SURVEY_VELOCITY:
                survey.report("attitude")
                survey.aim("position")
            case Phase.SURVEY_POSITION:
                survey.report("velocity")
            case Phase.SURVEY_END:
                survey.report("position", self._patience.lasting)
            case Phase.COMPARE_POSITION | Phase.COMPARE_ATTITUDE:
                fusion.whiten()
            case _ if phase in _SIGHTS:
                fusion.whiten()
                self.stage(origin=self.aim.expected)
            case Phase.COMPARE_RANGE:
                fusion.aim_spread()
            case Phase.SPREAD:
                fusion.aim_range_gate()
            case Phase.AIM_BIAS:
                self._odometry.gyro_bias(Sighting(self))
            case Phase.JUDGE_BIAS:
                self._patience.judge_bias()
            case Phase.UPDATE:
                fusion.update()
                fusion.aim("velocity")
            case Phase.CORRECT_VELOCITY if self.config.chooses_height:
                fusion.aim_offsets()
            case Phase.CORRECT_VELOCITY | Phase.CORRECT_OFFSETS:
                fusion.aim("position")
            case Phase.CORRECT_POSITION:
                if self.config.chooses_height:
                    fusion.move_offsets()
                if self.config.inertial:
                    fusion.aim("attitude")
            case Phase.CORRECT_ATTITUDE:
                fusion.aim("gyro_bias")
            case Phase.CORRECT_GYRO_BIAS:
                fusion.follow_correction()
                fusion.aim("accel_bias")
            case Phase.CONCLUDE:
                fusion.conclude()
            case Phase.RESAMPLE:
                self.report_full_count()
                if self.config.position_search:
                    start.aim_jitter(survey.spreads)
            case Phase.PIN:
                self._patience.strikes += 1
                start.pin()
            case Phase.RELOCATED:
                start.relocated()

    def _propagate(self) -> None:
        gyro, force, dt = *motion.felt(self), motion.seconds(self)
        if self._integrates:
            self._odometry.integrate(gyro, force, dt, self._patience.silence)
        motion.propagate(self, gyro, force, dt, self._patience.imu_distrust)
        self._survey.grow_older(dt, force)
        self._patience.wait(dt)
        self.verdicts["clipped"] = self._survey.imu.stuck or motion.is_clipped(self)

    def _run_own(self, verb: str, sensor: str) -> None:
        start, fusion = self._start, self._fusion
        match verb, family(sensor):
            case "note", _:
                start.note(sensor)
            case "aim", _:
                fresh = self._patience.hear(sensor)
                self._aim(sensor)
                self.verdicts["usable"] &= fresh
            case "judge", _:
                self._patience.judge(sensor)
                if traits(sensor).view is None:
                    fusion.learn_range()
            case "restart", "position":
                self._patience.strikes += 1
                start.restart_position(sensor, self._patience.distrust(sensor))
            case "restart", "attitude":
                start.restart_attitude(sensor)
            case "relocate", _:
                start.relocate(sensor)

    def _sightings(self) -> dict[str, Callable[[Sighting, str], None]]:
        return {
            "position": fixes.position,
            "attitude": fixes.attitude,
            "velocity": fixes.velocity,
            "bearing": fixes.bearing,
            "magnetometer": fixes.magnetometer,
            "barometer": heights.barometer,
            "rangefinder": heights.rangefinder,
            "terrain": heights.terrain,
            "flow": self._odometry.flow,
            "body_velocity": self._odometry.body_velocity,
            "relative_pose": self._odometry.relative_pose,
            "landed": self._odometry.landed,
        }

    def _aim(self, sensor: str) -> None:
        if is_sighted(self.config, sensor):
            self._sightings()[family(sensor)](Sighting(self), sensor)
        elif sensor == "position":
            self._fusion.aim_position()
        elif sensor == "attitude":
            self._fusion.aim_attitude()
        else:
            self._fusion.aim_range(sensor)
