"""Which phase follows which."""

from collections.abc import Mapping
from typing import NamedTuple

from amaranth import Const, Mux, Value
from amaranth.lib import data

from rbpf.spec.config import Config
from rbpf.spec.packets import Kind
from rbpf.spec.phases import Phase

END = int(Phase.BOOT)
"""No phase leads back to the first, so its number marks the end of a sample's work."""
Next = Value | int


class Facts(NamedTuple):
    is_kind: Mapping[Kind, Value]
    started: Value
    behind: Value
    """The filter has not reached the sample's time."""
    fanned: Value
    verdicts: data.View


class Flow:
    def __init__(self, config: Config, facts: Facts) -> None:
        self._config, self._facts = config, facts

    def _by_sensor(self, position: Next, attitude: Next, range_: Next) -> Value:
        chosen: Value = Const(END)
        for kind, phase in zip(list(Kind)[1:], (position, attitude, range_), strict=True):
            if kind in self._facts.is_kind:
                chosen = Mux(self._facts.is_kind[kind], phase, chosen)
        return chosen

    def _aim(self) -> Value:
        ranging = Mux(self._facts.verdicts.relocating, Phase.RELOCATE, Phase.AIM_RANGE)
        return self._by_sensor(Phase.AIM_POSITION, Phase.AIM_ATTITUDE, ranging)

    def first(self, behind: Value) -> Value:
        imu = self._facts.is_kind[Kind.IMU]
        note = self._by_sensor(Phase.NOTE_POSITION, Phase.NOTE_ATTITUDE, Phase.NOTE_RANGE)
        flying = Mux(imu | behind, Phase.PREPARE, self._aim())
        return Mux(self._facts.started, flying, Mux(imu, Phase.LEVEL, note))

    def after(self, phase: Phase) -> Next:
        facts, inertial = self._facts, self._config.inertial
        verdicts, imu = facts.verdicts, facts.is_kind[Kind.IMU]
        scatter = Phase.SETTLE if inertial else Phase.AIM_SCATTER
        match phase:
            case Phase.ABANDON:
                return Mux(imu, Phase.LEVEL, END)
            case Phase.PLACE:
                return Mux(verdicts.ready, Phase.BEGIN, END)
            case Phase.NOTE_ATTITUDE:
                return Mux(verdicts.usable, END, Phase.IGNORE)
            case Phase.LAUNCH | Phase.FAN:
                return Mux(verdicts.oriented | facts.fanned, scatter, Phase.FAN)
            case Phase.PLACE_ATTITUDE:
                return scatter
            case Phase.PLACE_POSITION:
                return Phase.SETTLE
            case Phase.SETTLE:
                return Phase.SURVEY
            case Phase.PREPARE:
                return Mux(imu & ~facts.behind, Phase.PREDICT, Phase.BRIDGE)
            case Phase.PREDICT:
                return Mux(verdicts.sigmas_due, Phase.SURVEY, END)
            case Phase.BRIDGE:
                return Mux(facts.behind, Phase.PREPARE, self._aim())
            case Phase.AIM_ATTITUDE:
                return Mux(verdicts.usable, Phase.COMPARE_ATTITUDE, Phase.IGNORE)
            case Phase.COMPARE_POSITION | Phase.COMPARE_ATTITUDE:
                return Phase.WEIGH
            case Phase.WEIGH:
                return self._by_sensor(Phase.JUDGE_POSITION, Phase.JUDGE_ATTITUDE, END)
            case Phase.JUDGE_POSITION | Phase.JUDGE_ATTITUDE | Phase.JUDGE_RANGE:
                return Mux(verdicts.accepted, Phase.UPDATE, Phase.REFUSE)
            case Phase.CORRECT_POSITION:
                return Phase.CORRECT_ATTITUDE if inertial else Phase.COUNT
            case Phase.CORRECT_ACCEL_BIAS:
                return Phase.CONCLUDE
            case Phase.CONCLUDE:
                return Mux(verdicts.depleted, Phase.RESAMPLE, END)
            case Phase.REFUSE:
                restarts = (Phase.RESTART_POSITION, Phase.RESTART_ATTITUDE, Phase.RESTART_RANGE)
                giving_way = Mux(verdicts.lost, Phase.ABANDON, self._by_sensor(*restarts))
                return Mux(verdicts.give_way, giving_way, END)
            case Phase.RELOCATE:
                return Mux(verdicts.relocating, END, Phase.RELOCATED)
            case Phase.RELOCATED:
                return Phase.PLACE_POSITION
            case Phase.BOOT | Phase.IGNORE | Phase.NOTE_POSITION | Phase.NOTE_RANGE:
                return END
            case Phase.SURVEY_END | Phase.RESAMPLE | Phase.PIN:
                return END
            case _:
                return Phase(phase + 1)
