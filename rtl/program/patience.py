"""Routines that judge each measurement, and keep the record of its sensor."""

import numpy as np

from rbpf.spec import formats, tuning
from rbpf.spec.lane import SIGMA_BITS
from rbpf.spec.packets import family
from rbpf.spec.phases import widens
from rbpf.spec.sensors import HEIGHTS, HOLDING, PLACING, TURNING, rivals, traits, views
from rbpf.spec.tables import COST

from .algebra import diagonal, maximum, minimum, rotation
from .covariance import inflate
from .real import FALSE, Real, select
from .routine import Routine
from .samples import sets_height


def begin(r: Routine) -> None:
    r["strikes"] = r["unaided"] = 0
    for sensor in r.config.sensors:
        r[f"{sensor}_silence"] = tuning.LONGEST_INTERVAL
        for name in ("refusals", "innovation", "credit", *["widened"] * widens(sensor)):
            r[f"{sensor}_{name}"] = 0


def hear(r: Routine, sensor: str) -> None:
    r["interval"], r[f"{sensor}_silence"] = r[f"{sensor}_silence"], 0
    r["gate"] = r.setting(f"{sensor}.gate") * 4.0**-SIGMA_BITS


def _accepted(r: Routine) -> Real:
    return r.load("means0", formats.WORD_BITS - 2) > tuning.ACCEPTED_SHARE


def _agrees(r: Routine, sensor: str) -> Real:
    return (r[f"{sensor}_credit"] > 0) & (r[f"{sensor}_silence"] < tuning.LONGEST_INTERVAL)


def judge(r: Routine, sensor: str) -> None:
    accepted, interval, kind = _accepted(r), r["interval"], family(sensor)
    step = minimum(interval * (1 / tuning.REFUSAL_TIME), tuning.REFUSAL_STEP)
    whole = formats.WORD_BITS - 1 - (COST.width - COST.fraction)
    chi2 = r.load("means1", whole - 1 - tuning.temper_bits(r.config))
    innovation = r[f"{sensor}_innovation"]
    innovation += select(accepted, step, 0) * (chi2 * (1 / traits(sensor).axes) - innovation)

    earned = minimum(interval, tuning.LONGEST_INTERVAL)
    earned = select(accepted & (innovation < tuning.AGREEING_INNOVATION), earned, -earned)
    credit = minimum(maximum(r[f"{sensor}_credit"] + earned, 0), r.setting("filter.patience"))
    share = r[f"{sensor}_refusals"]
    give_way = share > tuning.REFUSAL_LIMIT
    for reason in (
        accepted,
        credit > 0,
        *(_agrees(r, rival) for rival in rivals(r.config, sensor)),
    ):
        give_way = select(reason, FALSE, give_way)
    if kind == "magnetometer":
        give_way &= r["gate"] > 0
    share = select(give_way, 0, share + step * (select(accepted, 0, 1) - share))
    r[f"{sensor}_innovation"], r[f"{sensor}_credit"] = innovation, credit
    r[f"{sensor}_refusals"] = share
    r.store(**{f"{sensor}_innovation": innovation, f"{sensor}_refusals": share})

    lost, strikes = give_way if kind == "terrain" else FALSE, r["strikes"]
    if kind in PLACING:
        lost = give_way & (strikes > tuning.STRIKE_LIMIT)
        r["strikes"] = select(accepted, maximum(strikes - tuning.STRIKE_PARDON, 0), strikes)
    if kind in HOLDING:
        r["unaided"] = select(accepted, 0, r["unaided"])
    r.store(accepted=accepted, give_way=give_way, lost=lost)
    if widens(sensor):
        _widen(r, sensor, accepted, give_way)
    if kind in TURNING and "bias" in views(r.config):
        r.store(turning=accepted)


def _widen(r: Routine, sensor: str, accepted: Real, give_way: Real) -> None:
    """Grow so unsure of what the sensor observes that its next sample is believed."""
    if sensor in HEIGHTS:  # one that does not set the height takes a new offset instead
        own = sets_height(r, sensor)
        r[f"{sensor}_datum"] = select(give_way, own, r[f"{sensor}_datum"])
        give_way &= own
    r.store(jumped=accepted & r[f"{sensor}_widened"])
    r[f"{sensor}_widened"] = select(accepted, FALSE, give_way | r[f"{sensor}_widened"])

    on, view, up = select(give_way, 1, 0), traits(sensor).view, rotation(r.leader)[2]
    if view == "direction":
        inflate(r, "attitude", np.outer(up * (on * tuning.RESTART_HEADING_SIGMA**2), up))
    elif view == "height":
        inflate(r, "position", np.outer(up * (on * r["miss"]), up))
        inflate(r, "velocity", np.outer(up * (on * tuning.RESTART_VELOCITY_SIGMA**2), up))
    else:
        inflate(r, str(view), diagonal(on * r["miss"]))
        inflate(r, "attitude", diagonal(on * tuning.RESTART_ATTITUDE_SIGMA**2))


def judge_bias(r: Routine) -> None:
    r.store(accepted=_accepted(r), give_way=FALSE, turning=FALSE)
