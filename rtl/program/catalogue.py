"""Which routine runs in which phase."""

from collections.abc import Callable
from functools import partial

from rbpf.spec.config import Config
from rbpf.spec.phases import Phase, phases_of

from . import correction, prediction, recovery, start, survey, weighing
from .routine import Routine

Writer = Callable[[Routine], None]


def _nothing(r: Routine) -> None:
    pass


_WRITERS: dict[Phase, Writer] = {
    Phase.BOOT: start.boot,
    Phase.ABANDON: start.wait,
    Phase.LEVEL: start.level,
    Phase.NOTE_POSITION: start.note_position,
    Phase.NOTE_ATTITUDE: start.note_attitude,
    Phase.NOTE_RANGE: start.note_range,
    Phase.BEGIN: start.begin,
    Phase.LAUNCH: start.aim_fan,
    Phase.AIM_SCATTER: start.aim_scatter,
    Phase.PREPARE: prediction.prepare,
    Phase.PREDICT: prediction.propagate,
    Phase.BRIDGE: prediction.propagate,
    Phase.SURVEY: survey.begin,
    Phase.SURVEY_ATTITUDE: survey.during_attitude,
    Phase.SURVEY_VELOCITY: survey.during_velocity,
    Phase.SURVEY_POSITION: partial(survey.close, block="velocity"),
    Phase.SURVEY_END: partial(survey.close, block="position"),
    Phase.AIM_POSITION: weighing.aim_position,
    Phase.COMPARE_POSITION: partial(weighing.whiten, sensor="position"),
    Phase.JUDGE_POSITION: partial(weighing.judge, sensor="position"),
    Phase.AIM_ATTITUDE: weighing.aim_attitude,
    Phase.COMPARE_ATTITUDE: partial(weighing.whiten, sensor="attitude"),
    Phase.JUDGE_ATTITUDE: partial(weighing.judge, sensor="attitude"),
    Phase.AIM_RANGE: weighing.aim_range,
    Phase.COMPARE_RANGE: weighing.aim_spread,
    Phase.SPREAD: weighing.aim_range_gate,
    Phase.JUDGE_RANGE: partial(weighing.judge, sensor="range"),
    Phase.UPDATE: correction.update,
    Phase.CORRECT_VELOCITY: partial(correction.aim, block="position"),
    Phase.CORRECT_POSITION: partial(correction.aim, block="attitude"),
    Phase.CORRECT_ATTITUDE: partial(correction.aim, block="gyro_bias"),
    Phase.CORRECT_GYRO_BIAS: correction.follow_correction,
    Phase.CONCLUDE: correction.conclude,
    Phase.RESAMPLE: correction.count_all,
    Phase.RESTART_POSITION: recovery.restart_position,
    Phase.RESTART_ATTITUDE: recovery.restart_attitude,
    Phase.PIN: recovery.pin,
    Phase.RELOCATE: recovery.relocate,
    Phase.RELOCATED: recovery.relocated,
}


def writers(config: Config) -> dict[Phase, Writer]:
    """A routine stages the coefficients of the sweep that follows its phase."""
    chosen = {phase: _WRITERS.get(phase, _nothing) for phase in phases_of(config)}
    return chosen if config.inertial else chosen | {Phase.CORRECT_POSITION: _nothing}
