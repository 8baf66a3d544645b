"""Each sensor's recent record, and the choice to give way to it."""

from dataclasses import dataclass

from rbpf.spec import tuning
from rbpf.spec.formats import ATTITUDE
from rbpf.spec.lane import SIGMA_BITS
from rbpf.spec.packets import family
from rbpf.spec.phases import widens
from rbpf.spec.sensors import (
    COMPASSES,
    HEIGHTS,
    HOLDING,
    PATIENT,
    PLACING,
    STARTING,
    TURNING,
    WATCHING,
    among,
    can_freeze,
    rivals,
    traits,
    weighs_at_rest,
)
from rbpf.spec.tables import COST

from . import samples
from .binary32 import F32, ONE, ZERO, larger, smaller, squared, total
from .machine import Machine
from .matrices import EYE, body_to_world, outer

_MEAN_COST = ATTITUDE.with_fraction(31 - COST.width + COST.fraction)


@dataclass
class _Record:
    distrust: F32
    refusals: F32 = ZERO
    innovation: F32 = ONE
    checksum: F32 = ZERO
    widened: bool = False
    strays: int = 0


class Patience:
    def __init__(self, machine: Machine) -> None:
        self._machine, self._sensors = machine, machine.config.sensors
        first = smaller(F32(tuning.FIRST_DISTRUST), machine.settings["filter.most_distrust"])
        self._records = {
            sensor: _Record(
                first if machine.config.inertial and family(sensor) in STARTING else ONE
            )
            for sensor in self._sensors
        }
        self._silence = F32.of([tuning.LONGEST_INTERVAL] * len(self._sensors))
        self.strikes = self.unaided = self.lasting = self.age = self._variance = ZERO
        self.imu_distrust, self.still = ONE, False

    def silence(self, sensor: str) -> F32:
        return self._silence[self._sensors.index(sensor)]

    def distrust(self, sensor: str) -> F32:
        return self._records[sensor].distrust

    def wait(self, dt: F32) -> None:
        self._silence += dt

    def hear(self, sensor: str) -> bool:
        """Returns whether the sample is not a frozen one."""
        machine, place, kind = self._machine, self._sensors.index(sensor), family(sensor)
        aim, record, inertial = machine.aim, self._records[sensor], machine.config.inertial
        aim.interval, aim.distrust = self._silence[place], record.distrust
        aim.gate = machine.settings[f"{sensor}.gate"] * 4.0**-SIGMA_BITS
        if kind in PLACING:
            self._variance = squared(samples.level_sigma(machine, sensor)) * record.distrust
        if kind in STARTING and aim.interval > tuning.OUTAGE:
            self.age = ZERO
        wary = inertial and self._is_coarse(kind) and record.refusals > tuning.WARY_SHARE
        if wary:
            aim.gate *= tuning.WARY_GATE
        blind = self.still and not weighs_at_rest(machine.config, sensor)
        machine.stage(frozen=float(wary or (blind and record.strays < tuning.STRAY_SAMPLES)))

        fresh = True
        if can_freeze(machine.config, sensor):
            count = 3 + (kind == "attitude")
            checksum = total(
                samples.values(machine, sensor)[:count] * F32.of(tuning.CHECKSUM[:count])
            )
            changed, record.checksum = squared(checksum - record.checksum) > 0, checksum
            fresh = machine.verdicts["usable"] = changed or self.still or self._is_learning()
        if fresh:
            self._silence[place] = 0
        return fresh

    def _is_learning(self) -> bool:
        return self.age < tuning.LEARNING_TIME

    def _is_coarse(self, kind: str) -> bool:
        return kind == "position" and self._variance > tuning.COARSE_VARIANCE

    def _share_inside(self) -> F32:
        return self._machine.means(ATTITUDE, 0, 1)[0]

    def _accepted(self) -> bool:
        return self._share_inside() > tuning.ACCEPTED_SHARE

    def _any_agrees(self, sensors: list[str]) -> bool:
        return any(
            self._records[sensor].refusals < tuning.AGREEING_SHARE
            and self.silence(sensor) < tuning.LONGEST_INTERVAL
            for sensor in sensors
        )

    def _step(self, time: float) -> F32:
        return smaller(self._machine.aim.interval * (1 / time), tuning.REFUSAL_STEP)

    def _learn(self, sensor: str, accepted: bool) -> None:
        machine, record, kind = self._machine, self._records[sensor], family(sensor)
        chi2 = machine.means(_MEAN_COST, 1, 1)[0] * (2 << tuning.temper_bits(machine.config))
        chi2, step = chi2 * (1 / traits(sensor).axes), self._step(tuning.INNOVATION_TIME)
        record.innovation += step * (smaller(chi2, tuning.INNOVATION_CLIP) - record.innovation)
        if not machine.config.inertial or kind == "terrain":
            return
        learning = self._is_learning()
        if accepted:
            pace = self._step(tuning.QUICK_DISTRUST_TIME if learning else tuning.DISTRUST_TIME)
            record.distrust *= pace * (smaller(chi2, tuning.DISTRUST_CLIP) - 1) + 1
        most = machine.settings["filter.most_distrust"]
        record.distrust = smaller(larger(record.distrust, 1), most)
        if kind in PLACING:
            self.imu_distrust = record.distrust
        suspect = kind in WATCHING and not learning and record.innovation > tuning.LOST_INNOVATION
        if suspect and not (
            self._is_coarse(kind) or self._any_agrees(among(machine.config, COMPASSES))
        ):
            up = body_to_world(machine.leader)[2]
            growth = step * (tuning.LOST_HEADING_WALK * tuning.INNOVATION_TIME)
            machine.covariance.add("attitude", outer(up * growth, up))

    def judge(self, sensor: str) -> None:
        machine, record, kind = self._machine, self._records[sensor], family(sensor)
        accepted = self._accepted()
        self._learn(sensor, accepted)
        strayed = accepted and self._share_inside() < 1 - tuning.STRAY_SHARE
        record.strays = record.strays + 1 if strayed else 0
        give_way = not accepted and record.refusals > tuning.REFUSAL_LIMIT
        give_way = give_way and not self._any_agrees(rivals(machine.config, sensor))
        if kind == "magnetometer":
            give_way = give_way and machine.aim.gate > 0
        patient = kind in PATIENT or self._is_coarse(kind)
        step = self._step(tuning.PATIENT_REFUSAL_TIME if patient else tuning.REFUSAL_TIME)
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
            self.lasting = squared(machine.settings[f"{sensor}.lasting"]) * self._variance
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
            if not samples.sets_height(machine, sensor):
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
