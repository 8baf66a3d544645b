"""The steps that the sequencer chooses among.

In a phase the lanes may sweep the particles while the covariance unit runs that phase's routine,
which stages the coefficients of the next sweep. Unstalled, a phase takes a fixed number of cycles.
"""

from enum import IntEnum, auto
from typing import NamedTuple

from .config import Config
from .lane import Op, Tally


class Phase(IntEnum):
    BOOT = 0
    ABANDON = auto()
    IGNORE = auto()
    # Waiting for tilt and a first position.
    LEVEL = auto()
    PLACE = auto()
    NOTE_POSITION = auto()
    NOTE_ATTITUDE = auto()
    NOTE_RANGE = auto()
    # Starting.
    BEGIN = auto()
    LAUNCH = auto()
    FAN = auto()
    AIM_SCATTER = auto()
    SCATTER = auto()
    SETTLE = auto()
    # Advancing in time.
    PREPARE = auto()
    PREDICT = auto()
    BRIDGE = auto()
    # Refreshing the sigmas.
    SURVEY = auto()
    SURVEY_ATTITUDE = auto()
    SURVEY_VELOCITY = auto()
    SURVEY_POSITION = auto()
    SURVEY_END = auto()
    # Weighing a measurement.
    AIM_POSITION = auto()
    COMPARE_POSITION = auto()
    JUDGE_POSITION = auto()
    AIM_ATTITUDE = auto()
    COMPARE_ATTITUDE = auto()
    JUDGE_ATTITUDE = auto()
    WEIGH = auto()
    AIM_RANGE = auto()
    COMPARE_RANGE = auto()
    SPREAD = auto()
    WEIGH_RANGE = auto()
    JUDGE_RANGE = auto()
    # Accepting it.
    UPDATE = auto()
    CORRECT_VELOCITY = auto()
    CORRECT_POSITION = auto()
    CORRECT_ATTITUDE = auto()
    CORRECT_GYRO_BIAS = auto()
    CORRECT_ACCEL_BIAS = auto()
    COUNT = auto()
    CONCLUDE = auto()
    RESAMPLE = auto()
    # Refusing it, and giving way.
    REFUSE = auto()
    RESTART_POSITION = auto()
    PLACE_POSITION = auto()
    RESTART_ATTITUDE = auto()
    PLACE_ATTITUDE = auto()
    RESTART_RANGE = auto()
    PIN = auto()
    RELOCATE = auto()
    RELOCATED = auto()


_ONLY_WITH = {
    "inertial": "CORRECT_ATTITUDE CORRECT_GYRO_BIAS CORRECT_ACCEL_BIAS",
    "classic": "AIM_SCATTER SCATTER COUNT",
    "position": "NOTE_POSITION AIM_POSITION COMPARE_POSITION JUDGE_POSITION RESTART_POSITION",
    "attitude": "NOTE_ATTITUDE AIM_ATTITUDE COMPARE_ATTITUDE JUDGE_ATTITUDE RESTART_ATTITUDE "
    "PLACE_ATTITUDE IGNORE",
    "range": "NOTE_RANGE AIM_RANGE COMPARE_RANGE SPREAD WEIGH_RANGE JUDGE_RANGE RESTART_RANGE "
    "PIN RELOCATE RELOCATED",
}


def phases_of(config: Config) -> list[Phase]:
    """The phases that a core has."""
    has = (config.model, *config.sensors)
    lacks = " ".join(names for feature, names in _ONLY_WITH.items() if feature not in has).split()
    return [phase for phase in Phase if phase.name not in lacks]


class Sweep(NamedTuple):
    op: Op
    tally: Tally | None = None
    emits: bool = False
    """The means leave as an estimate, and the next phase does not wait for them."""


SWEEPS = {
    Phase.PLACE: Sweep(Op.PLACE, Tally.POSE, emits=True),
    Phase.LAUNCH: Sweep(Op.LAUNCH),
    Phase.FAN: Sweep(Op.FAN),
    Phase.SCATTER: Sweep(Op.SCATTER),
    Phase.SETTLE: Sweep(Op.HOLD, Tally.POSE),
    Phase.PREDICT: Sweep(Op.PREDICT, Tally.POSE, emits=True),
    Phase.BRIDGE: Sweep(Op.PREDICT),
    Phase.SURVEY_ATTITUDE: Sweep(Op.ANGLE, Tally.PROBE),
    Phase.SURVEY_VELOCITY: Sweep(Op.DEVIATE_VELOCITY, Tally.PROBE),
    Phase.SURVEY_POSITION: Sweep(Op.DEVIATE_POSITION, Tally.PROBE),
    Phase.COMPARE_POSITION: Sweep(Op.OFFSET),
    Phase.COMPARE_ATTITUDE: Sweep(Op.ANGLE),
    Phase.WEIGH: Sweep(Op.WEIGH, Tally.PROBE),
    Phase.COMPARE_RANGE: Sweep(Op.OFFSET),
    Phase.SPREAD: Sweep(Op.SPREAD),
    Phase.WEIGH_RANGE: Sweep(Op.WEIGH_RANGE, Tally.PROBE),
    Phase.CORRECT_VELOCITY: Sweep(Op.CORRECT_VELOCITY),
    Phase.CORRECT_POSITION: Sweep(Op.CORRECT_POSITION),
    Phase.CORRECT_ATTITUDE: Sweep(Op.CORRECT_ATTITUDE, Tally.PROBE),
    Phase.CORRECT_GYRO_BIAS: Sweep(Op.CORRECT_GYRO_BIAS),
    Phase.CORRECT_ACCEL_BIAS: Sweep(Op.CORRECT_ACCEL_BIAS, Tally.BIASES),
    Phase.COUNT: Sweep(Op.HOLD, Tally.BIASES),
    Phase.PLACE_POSITION: Sweep(Op.PLACE_POSITION),
    Phase.PLACE_ATTITUDE: Sweep(Op.PLACE_ATTITUDE),
    Phase.RESTART_RANGE: Sweep(Op.HOLD, Tally.POSE),
}

DRAWING = (Phase.LEVEL, Phase.PREPARE, Phase.SCATTER, Phase.WEIGH, Phase.WEIGH_RANGE)
"""Each of these starts a new epoch of noise."""

OVERLAPPING = (Phase.PREPARE, Phase.PREDICT, Phase.BRIDGE)
"""These may start while an estimate is on its way out. All others wait until it is taken."""

VERDICTS = (
    "ready",  # tilt and position are known well enough to start
    "oriented",  # and so is heading
    "usable",  # a measured quaternion is near unit length
    "accepted",
    "give_way",
    "lost",  # giving way has not helped
    "relocating",  # ranges are moving a restarting position
    "depleted",  # the effective sample size is below half
    "sigmas_due",
)
"""What routines tell the sequencer. Each holds until a routine changes it."""
