"""How each sensor has fared of late, and what the estimate says of its own health, in float64."""

from collections.abc import Mapping
from dataclasses import dataclass

from rbpf.spec import tuning
from rbpf.spec.config import Config
from rbpf.spec.packets import HEALTH_FIELDS, SENSORS, family
from rbpf.spec.sensors import HOLDING, PLACING, rivals, traits

from .float_cloud import Verdict


@dataclass
class Record:
    silence: float = tuning.LONGEST_INTERVAL
    """Seconds since its last sample."""
    refusals: float = 0.0
    innovation: float = 0.0
    credit: float = 0.0
    """Seconds for which the filter will ride through its faults."""

    @property
    def agrees(self) -> bool:
        return self.credit > 0 and self.silence < tuning.LONGEST_INTERVAL


class Health:
    def __init__(self, config: Config, settings: Mapping[str, float]) -> None:
        self._config, self._settings = config, settings
        self.flags = dict.fromkeys(HEALTH_FIELDS, 0.0)
        self.begin()

    def begin(self) -> None:
        self.records = {sensor: Record() for sensor in self._config.sensors}
        self.strikes = self.unaided = 0.0

    def fields(self) -> list[float]:
        records = (self.records.get(sensor, Record()) for sensor in SENSORS)
        return [*self.flags.values(), *(x for r in records for x in (r.innovation, r.refusals))]

    def hear(self, sensor: str) -> float:
        """Returns the time since the sensor's last sample."""
        record = self.records[sensor]
        interval, record.silence = record.silence, 0.0
        return interval

    def judge(self, sensor: str, verdict: Verdict, interval: float, plausible: bool) -> bool:
        """Returns whether the filter should give way to the sensor."""
        record, accepted = self.records[sensor], verdict.accepted
        step = min(interval / tuning.REFUSAL_TIME, tuning.REFUSAL_STEP)
        if accepted:
            record.innovation += step * (verdict.chi2 / traits(sensor).axes - record.innovation)
        earned = min(interval, tuning.LONGEST_INTERVAL)
        if not accepted or record.innovation > tuning.AGREEING_INNOVATION:
            earned = -earned
        record.credit = min(max(record.credit + earned, 0), self._settings["filter.patience"])
        outvoted = any(self.records[rival].agrees for rival in rivals(self._config, sensor))
        locked_out = not accepted and record.refusals > tuning.REFUSAL_LIMIT
        give_way = plausible and locked_out and record.credit <= 0 and not outvoted
        record.refusals += step * ((not accepted) - record.refusals)
        if give_way:
            record.refusals = 0.0
        if accepted and family(sensor) in PLACING:
            self.strikes = max(self.strikes - tuning.STRIKE_PARDON, 0.0)
        if accepted and family(sensor) in HOLDING:
            self.unaided = 0.0
        return give_way
