"""Each sensor's recent record, and the choice to give way to it."""

from dataclasses import dataclass

from rbpf.spec import tuning
from rbpf.spec.formats import ATTITUDE
from rbpf.spec.lane import SIGMA_BITS
from rbpf.spec.packets import family
from rbpf.spec.phases import widens
from rbpf.spec.sensors import HEIGHTS, HOLDING, PLACING, TURNING, rivals, traits
from rbpf.spec.tables import COST

from .binary32 import F32, ZERO, larger, smaller
from .machine import Machine
from .matrices import EYE, body_to_world, outer
from .samples import sets_height

_MEAN_COST = ATTITUDE.with_fraction(31 - COST.width + COST.fraction)


@dataclass
class _Record:
    refusals: F32 = ZERO
    innovation: F32 = ZERO
    credit: F32 = ZERO
    widened: bool = False


class Patience:
    def __init__(self, machine: Machine) -> None:
        self._machine, self._sensors = machine, machine.config.sensors
        self._records = {sensor: _Record() for sensor in self._sensors}
        self._silence = F32.of([tuning.LONGEST_INTERVAL] * len(self._sensors))
        self.strikes = self.unaided = ZERO

    @property
    def silences(self) -> dict[str, F32]:
        return dict(zip(self._sensors, self._silence, strict=True))

    def wait(self, dt: F32) -> None:
        self._silence += dt

    def hear(self, sensor: str) -> None:
        aim, place = self._machine.aim, self._sensors.index(sensor)
        aim.interval = self._silence[place]
        aim.gate = self._machine.settings[f"{sensor}.gate"] * 4.0**-SIGMA_BITS
        self._silence[place] = 0

    def _accepted(self) -> bool:
        return self._machine.means(ATTITUDE, 0, 1)[0] > tuning.ACCEPTED_SHARE

    def _outvoted(self, sensor: str) -> bool:
        return any(
            self._records[rival].credit > 0 and self.silences[rival] < tuning.LONGEST_INTERVAL
            for rival in rivals(self._machine.config, sensor)
        )

    def judge(self, sensor: str) -> None:
        machine, record, kind = self._machine, self._records[sensor], family(sensor)
        accepted, interval = self._accepted(), machine.aim.interval
        step = smaller(interval * (1 / tuning.REFUSAL_TIME), tuning.REFUSAL_STEP)
        if accepted:
            chi2 = machine.means(_MEAN_COST, 1, 1)[0] * (2 << tuning.temper_bits(machine.config))
            record.innovation += step * (chi2 * (1 / traits(sensor).axes) - record.innovation)
        stake = smaller(interval, tuning.LONGEST_INTERVAL)
        agrees = accepted and record.innovation < tuning.AGREEING_INNOVATION
        credit = larger(record.credit + (stake if agrees else -stake), 0)
        record.credit = smaller(credit, machine.settings["filter.patience"])

        give_way = not accepted and record.refusals > tuning.REFUSAL_LIMIT
        give_way = give_way and not record.credit > 0 and not self._outvoted(sensor)
        if kind == "magnetometer":
            give_way = give_way and machine.aim.gate > 0
        record.refusals += step * (float(not accepted) - record.refusals)
        if give_way:
            record.refusals = ZERO
        shown = F32.stack([record.innovation, record.refusals])
        machine.report(f"{sensor}_innovation {sensor}_refusals", shown)

        struck_out = kind in PLACING and self.strikes > tuning.STRIKE_LIMIT
        lost = give_way and (struck_out or kind == "terrain")
        machine.verdicts |= {"accepted": accepted, "give_way": give_way, "lost": lost}
        if accepted and kind in PLACING:
            self.strikes = larger(self.strikes - tuning.STRIKE_PARDON, 0)
        if accepted and kind in HOLDING:
            self.unaided = ZERO
        if widens(sensor):
            machine.verdicts["jumped"] = accepted and record.widened
            record.widened = not accepted and ((give_way and self._widen(sensor)) or record.widened)
        if kind in TURNING and machine.config.inertial:
            machine.verdicts["turning"] = accepted

    def _widen(self, sensor: str) -> bool:
        """Returns whether the estimate will jump."""
        machine, view = self._machine, str(traits(sensor).view)
        if sensor in HEIGHTS:
            if not sets_height(machine, sensor):
                machine.has_datum.discard(sensor)
                return False
            machine.has_datum.add(sensor)
        up, add = body_to_world(machine.leader)[2], machine.covariance.add
        if view == "direction":
            add("attitude", outer(up * tuning.RESTART_HEADING_SIGMA**2, up))
        elif view == "height":
            add("position", outer(up * machine.aim.miss, up))
            add("velocity", outer(up * tuning.RESTART_VELOCITY_SIGMA**2, up))
        else:
            add(view, EYE * machine.aim.miss)
            add("attitude", EYE * tuning.RESTART_ATTITUDE_SIGMA**2)
        return True

    def judge_bias(self) -> None:
        self._machine.verdicts |= {
            "accepted": self._accepted(),
            "give_way": False,
            "turning": False,
        }
