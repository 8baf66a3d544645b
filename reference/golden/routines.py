"""The covariance unit: what it computes in each phase."""

from rbpf.spec import tuning
from rbpf.spec.config import SENSORS, Config
from rbpf.spec.formats import ATTITUDE
from rbpf.spec.phases import Phase

from . import motion
from .binary32 import F32, ZERO, larger, smaller
from .fusion import Fusion
from .machine import Machine
from .start import Start
from .survey import Survey


class Patience:
    """How often each sensor has been refused of late, and how often giving way has not helped."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._refusals = dict.fromkeys(SENSORS, ZERO)
        self.silence = F32.of([0] * len(SENSORS))
        self.strikes = ZERO

    def judge(self, sensor: str) -> None:
        share, place = self._refusals[sensor], SENSORS.index(sensor)
        accepted = self._machine.means(ATTITUDE, 0)[0] > tuning.ACCEPTED_SHARE
        give_way = not accepted and share > tuning.REFUSAL_LIMIT
        step = smaller(self.silence[place] * (1 / tuning.REFUSAL_TIME), tuning.REFUSAL_STEP)
        self._refusals[sensor] = ZERO if give_way else share + step * (float(not accepted) - share)
        self.silence[place] = 0
        placing = sensor != "attitude"
        lost = placing and give_way and self.strikes > tuning.STRIKE_LIMIT
        if placing and accepted:
            self.strikes = larger(self.strikes - tuning.STRIKE_PARDON, 0)
        self._machine.verdicts |= {"accepted": accepted, "give_way": give_way, "lost": lost}


class Routines(Machine):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._start, self._fusion, self._survey = Start(self), Fusion(self), Survey(self)
        self._patience = Patience(self)

    def run(self, phase: Phase) -> None:
        start, fusion, survey = self._start, self._fusion, self._survey
        match phase:
            case Phase.PREPARE:
                motion.prepare(self)
            case Phase.PREDICT | Phase.BRIDGE:
                motion.propagate(self)
                dt = motion.seconds(self)
                survey.grow_older(dt)
                self._patience.silence += dt
            case Phase.ABANDON:
                start.wait()
                survey.forget()
            case Phase.LEVEL:
                start.level()
            case Phase.NOTE_POSITION:
                start.note_position()
            case Phase.NOTE_ATTITUDE:
                start.note_attitude()
            case Phase.NOTE_RANGE:
                start.note_range()
            case Phase.BEGIN:
                start.begin()
                self._patience = Patience(self)
            case Phase.LAUNCH:
                start.aim_fan()
            case Phase.AIM_SCATTER:
                start.aim_scatter()
            case Phase.SURVEY:
                survey.begin()
            case Phase.SURVEY_ATTITUDE:
                survey.aim("velocity")
            case Phase.SURVEY_VELOCITY:
                survey.report("attitude")
                survey.aim("position")
            case Phase.SURVEY_POSITION:
                survey.report("velocity")
            case Phase.SURVEY_END:
                survey.report("position")
            case Phase.AIM_POSITION:
                fusion.aim_position()
            case Phase.COMPARE_POSITION:
                fusion.whiten("position")
            case Phase.JUDGE_POSITION:
                self._patience.judge("position")
            case Phase.AIM_ATTITUDE:
                fusion.aim_attitude()
            case Phase.COMPARE_ATTITUDE:
                fusion.whiten("attitude")
            case Phase.JUDGE_ATTITUDE:
                self._patience.judge("attitude")
            case Phase.AIM_RANGE:
                fusion.aim_range()
            case Phase.COMPARE_RANGE:
                fusion.aim_spread()
            case Phase.SPREAD:
                fusion.aim_range_gate()
            case Phase.JUDGE_RANGE:
                self._patience.judge("range")
                fusion.learn_range()
            case Phase.UPDATE:
                fusion.update()
                fusion.aim("velocity")
            case Phase.CORRECT_VELOCITY:
                fusion.aim("position")
            case Phase.CORRECT_POSITION if self.config.inertial:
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
            case Phase.RESTART_POSITION:
                self._patience.strikes += 1
                start.restart_position()
            case Phase.RESTART_ATTITUDE:
                start.restart_attitude()
            case Phase.PIN:
                self._patience.strikes += 1
                start.pin()
            case Phase.RELOCATE:
                start.relocate()
            case Phase.RELOCATED:
                start.relocated()
