"""The phases that a sample sets off."""

from collections.abc import Iterator, Mapping

from rbpf.spec.config import Config
from rbpf.spec.packets import Kind, Sample
from rbpf.spec.phases import Phase
from rbpf.spec.tuning import FAN_TURNS

from ..timeline import Timeline

Phases = Iterator[Phase]


class Sequencer:
    """Whoever runs a phase must bring `verdicts` up to date before asking for the next."""

    def __init__(self, config: Config, verdicts: Mapping[str, bool]) -> None:
        self._inertial, self._verdicts = config.inertial, verdicts
        self.timeline = Timeline(config)
        self.status = self.timeline.status
        self.microseconds = 0

    def phases(self, sample: Sample) -> Phases:
        if not self.timeline.admit(sample):
            return
        if sample.kind == Kind.IMU:
            if self.timeline.jumped:
                yield from self._abandon()
            yield from self._fly() if self.status.started else self._level()
            return
        sensor = Kind(sample.kind).name
        if not self.status.started:
            yield Phase[f"NOTE_{sensor}"]
            if sensor == "ATTITUDE" and not self._verdicts["usable"]:
                yield from self._ignore()
            return
        for self.microseconds in self.timeline.steps():  # noqa: B020 - each phase reads it
            yield from (Phase.PREPARE, Phase.BRIDGE)
        if sensor == "RANGE" and self._verdicts["relocating"]:
            yield Phase.RELOCATE
            if not self._verdicts["relocating"]:
                yield from (Phase.RELOCATED, Phase.PLACE_POSITION, Phase.SETTLE, *_SURVEY)
        else:
            yield from self._fuse(sensor)

    def _abandon(self) -> Phases:
        self.status.restarts += 1
        self.status.started = False
        yield Phase.ABANDON

    def _ignore(self) -> Phases:
        self.status.ignored += 1
        yield Phase.IGNORE

    def _level(self) -> Phases:
        self.microseconds = self.timeline.step()
        yield from (Phase.LEVEL, Phase.PLACE)
        if self._verdicts["ready"]:
            self.status.started = True
            yield from (Phase.BEGIN, Phase.LAUNCH)
            yield from [Phase.FAN] * (0 if self._verdicts["oriented"] else FAN_TURNS)
            yield from self._scatter()

    def _scatter(self) -> Phases:
        if not self._inertial:
            yield Phase.AIM_SCATTER
            self.timeline.draw()
            yield Phase.SCATTER
        yield from (Phase.SETTLE, *_SURVEY)

    def _fly(self) -> Phases:
        while True:
            self.microseconds = self.timeline.step()
            yield Phase.PREPARE
            if not self.timeline.behind:
                break
            yield Phase.BRIDGE
        yield Phase.PREDICT
        if self._verdicts["sigmas_due"]:
            yield from _SURVEY

    def _fuse(self, sensor: str) -> Phases:
        verdicts = self._verdicts
        yield Phase[f"AIM_{sensor}"]
        if sensor == "ATTITUDE" and not verdicts["usable"]:
            yield from self._ignore()
            return
        yield Phase[f"COMPARE_{sensor}"]
        if sensor == "RANGE":
            yield Phase.SPREAD
        self.timeline.draw()
        yield Phase.WEIGH_RANGE if sensor == "RANGE" else Phase.WEIGH
        yield Phase[f"JUDGE_{sensor}"]
        if verdicts["accepted"]:
            yield from (Phase.UPDATE, Phase.CORRECT_VELOCITY, Phase.CORRECT_POSITION)
            yield from _INERTIAL_CORRECTIONS if self._inertial else [Phase.COUNT]
            yield Phase.CONCLUDE
            if verdicts["depleted"]:
                self.timeline.turn_comb()
                yield Phase.RESAMPLE
            return
        self.status.refused += 1
        yield Phase.REFUSE
        if verdicts["give_way"]:
            yield from self._abandon() if verdicts["lost"] else self._give_way(sensor)

    def _give_way(self, sensor: str) -> Phases:
        self.status.restarts += 1
        yield Phase[f"RESTART_{sensor}"]
        if sensor == "RANGE":
            yield Phase.PIN
        elif sensor == "POSITION":
            yield from (Phase.PLACE_POSITION, Phase.SETTLE, *_SURVEY)
        else:
            yield Phase.PLACE_ATTITUDE
            yield from self._scatter()


_SURVEY = (
    Phase.SURVEY,
    Phase.SURVEY_ATTITUDE,
    Phase.SURVEY_VELOCITY,
    Phase.SURVEY_POSITION,
    Phase.SURVEY_END,
)
_INERTIAL_CORRECTIONS = (Phase.CORRECT_ATTITUDE, Phase.CORRECT_GYRO_BIAS, Phase.CORRECT_ACCEL_BIAS)
