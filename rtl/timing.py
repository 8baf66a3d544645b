# amaranth: UnusedElaboratable=no
"""Cycle counts, unstalled. The core's testbench holds the RTL to every one of them."""

from functools import lru_cache

from rbpf.spec.config import Config
from rbpf.spec.lane import Tally
from rbpf.spec.phases import SWEEPS, Phase, phases_of

from .estimator import Estimator, dividing_cycles
from .horizon.timing import with_horizon
from .lanes import LaneArray
from .program.assembler import assemble
from .program.instructions import FETCH_LATENCY
from .resampler import resampling_cycles
from .sequencer import ADMISSION_CYCLES
from .store import READ_LATENCY, copy_latency

_HANDOVER = 2  # cycles from the end of a phase to the start of the next
_SURVEY = "SURVEY SURVEY_ATTITUDE SURVEY_VELOCITY SURVEY_POSITION SURVEY_END"
_WEIGHING = {
    "position": "AIM_POSITION COMPARE_POSITION WEIGH JUDGE_POSITION",
    "attitude": "AIM_ATTITUDE COMPARE_ATTITUDE WEIGH JUDGE_ATTITUDE",
    "range": "AIM_RANGE COMPARE_RANGE SPREAD WEIGH_RANGE JUDGE_RANGE",
}
_CORRECTING = (
    "UPDATE CORRECT_VELOCITY CORRECT_POSITION CORRECT_ATTITUDE CORRECT_GYRO_BIAS "
    "CORRECT_ACCEL_BIAS COUNT CONCLUDE"
)
_GIVING_WAY = {
    "position": f"REFUSE RESTART_POSITION PLACE_POSITION SETTLE {_SURVEY}",
    "attitude": f"REFUSE RESTART_ATTITUDE PLACE_ATTITUDE AIM_SCATTER SCATTER SETTLE {_SURVEY}",
    "range": "REFUSE RESTART_RANGE PIN",
}
_STARTING = f"ABANDON LEVEL PLACE BEGIN LAUNCH FAN FAN FAN FAN AIM_SCATTER SCATTER SETTLE {_SURVEY}"


def routine_cycles(config: Config) -> dict[int, int]:
    """For each phase, from the covariance unit's taking it until that is ready again."""
    return {phase: FETCH_LATENCY + cycles for phase, cycles in assemble(config).cycles.items()}


@lru_cache(maxsize=8)
def _phase_cycles(config: Config) -> dict[str, int]:
    routines, summing = routine_cycles(config), Estimator(config).latency
    last_row = READ_LATENCY + (config.rows - 1) * config.fold + LaneArray(config).latency
    cycles = {}
    for phase in phases_of(config):
        end = routines[phase]
        if sweep := SWEEPS.get(phase):
            end = max(end, last_row + 1)
            if sweep.tally is not None:
                end = max(end + 1, last_row + summing)
                end += 0 if sweep.emits else dividing_cycles(sweep.tally)
        if phase is Phase.RESAMPLE:
            end = max(end, resampling_cycles(config) + copy_latency(config) + 1)
        cycles[phase.name.lower()] = end + _HANDOVER
    return cycles


def phase_cycles(config: Config) -> dict[str, int]:
    """From the start of each phase to the start of the next."""
    return dict(_phase_cycles(config))


def cycle_counts(config: Config) -> dict[str, int]:
    """A step runs from one accepted sample to the first cycle in which the next is accepted."""
    counts = filter_cycle_counts(config)
    return with_horizon(config, counts) if config.imu_buffer else counts


def filter_cycle_counts(config: Config) -> dict[str, int]:
    """Without the shell for late measurements."""
    phases = _phase_cycles(config)

    def total(names: str) -> int:
        return sum(phases.get(name, 0) for name in names.lower().split())

    leaving = dividing_cycles(Tally.POSE)
    imu = ADMISSION_CYCLES + total("PREPARE PREDICT")
    advancing = ADMISSION_CYCLES + total("PREPARE BRIDGE")
    counts = {
        "imu_step_cycles": imu,
        "estimate_latency_cycles": imu - 1 + leaving,
        "survey_cycles": leaving - 1 + total(_SURVEY),
        "resample_cycles": total("RESAMPLE"),
        "start_cycles": ADMISSION_CYCLES + 2 * leaving + total(_STARTING),
    }
    worst = imu + counts["survey_cycles"]
    for sensor in config.sensors:
        weighing = advancing + total(_WEIGHING[sensor])
        counts[f"{sensor}_step_cycles"] = weighing + total(_CORRECTING)
        ending = max(total(f"{_CORRECTING} RESAMPLE"), total(_GIVING_WAY[sensor]))
        worst = max(worst, weighing + ending)
    return counts | {"worst_step_cycles": worst}
