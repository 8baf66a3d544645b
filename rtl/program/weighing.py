"""Routines that set the lanes to weigh a measurement, and judge the outcome."""

import numpy as np

from rbpf.spec import floating, formats, tuning
from rbpf.spec.lane import BOOST_BITS, MOMENT, ROOT_BITS, SIGMA_BITS, WHOLE_WINDOW

from .algebra import (
    CYCLE,
    Cholesky,
    Reals,
    crossing,
    diagonal,
    inverse_root,
    maximum,
    minimum,
    root,
    span,
    square,
    trace,
    vector,
)
from .real import FALSE, Real, select
from .routine import BLOCKS, Routine
from .start import measured_attitude

ANGLE_SPAN = 4.0
"""What a mantissa of 1 stands for when the lanes compare attitudes, in radians."""


def aim_angle(r: Routine, q: Reals, twist: Reals) -> None:
    """Compare with q: in the body frame if `twist` is its vector part, else the world's."""
    gain = crossing(twist) + diagonal(-q[0])
    r.store(gain=gain, scale=q[0], column=q[1:], reach=r.reach(r.formats.mantissa))


def _span_fix(r: Routine, sensor: str) -> Real:
    predicted = trace(r.doubt(sensor))
    r["noise"] = maximum(square(r.setting(f"{sensor}.sigma")), predicted * tuning.VARIANCE_FLOOR)
    widest = root(predicted + r["noise"]) * floating.FIX_SIGMAS
    r["span"], _ = span(widest, floating.FIX_SPANS[sensor])
    return widest


def aim_position(r: Routine) -> None:
    length, r["per_length"] = span(_span_fix(r, "position"), floating.LENGTH_SPANS)
    fix = r.load_vector("measured", formats.POSITION)
    r.store(origin=fix, window=length, scale=-1, reach=r.reach(r.formats.mantissa))


def aim_attitude(r: Routine) -> None:
    _span_fix(r, "attitude")
    r["per_length"] = 1 / ANGLE_SPAN
    q, _ = measured_attitude(r)
    aim_angle(r, q, q[1:])


def _gate(r: Routine, sensor: str) -> Real:
    return r.setting(f"{sensor}.gate") * 4.0**-SIGMA_BITS


def whiten(r: Routine, sensor: str) -> None:
    """With S = L Lᵀ, the lanes take L⁻¹ r, and the gain on that is P Hᵀ L⁻ᵀ."""
    factor = Cholesky(r.doubt(sensor) + diagonal(r["noise"]), r["noise"])
    inverse = np.array([factor.solve(axis) for axis in diagonal(1)]).T
    r.store(
        gain=inverse * (r["span"] * 2.0 ** -(BOOST_BITS + SIGMA_BITS)),
        window=r["span"] * r["per_length"] * 2.0**WHOLE_WINDOW,
        level=_gate(r, sensor),
    )
    r.keep_rows("kalman", np.array([factor.solve(row) for row in r.covariance[:, BLOCKS[sensor]]]))
    r.keep("learned", diagonal(1).flat)


def aim_range(r: Routine) -> None:
    measured = r.load_vector("measured", formats.POSITION, count=4)
    distance = maximum(measured[3], 0)
    variance = trace(r.doubt("position")) + square(r.setting("range.sigma"))
    per_doubt = inverse_root(variance)
    length = maximum(maximum(distance, variance * per_doubt), tuning.LEAST_RANGE)
    doubled = minimum(length, tuning.MOST_RANGE) * 2
    per_doubled = square(inverse_root(doubled, least=None))
    window, _ = span(doubled, floating.LENGTH_SPANS)
    zoom, _ = span(doubled * per_doubt, (4, 2 * tuning.MOST_RANGE_ZOOM))
    r["per_sigma"] = zoom * 0.5 * per_doubled
    r.store(
        origin=measured[:3],
        window=window,
        scale=window * per_doubled,
        gain=diagonal(1),
        reach=r.reach(r.formats.mantissa),
        level=square(distance * per_doubled),
        zoom=zoom * 0.25,
    )


def aim_spread(r: Routine) -> None:
    """The lanes take H P Hᵀ as |Lᵀ Hᵀ|², where P = L Lᵀ."""
    per_variance = square(r["per_sigma"])
    factor = Cholesky(r.doubt("position") * per_variance, floating.LEAST_PIVOT)
    noise = maximum(square(r.setting("range.sigma")) * per_variance, tuning.VARIANCE_FLOOR)
    r.store(gain=factor.lower.T, window=2.0**WHOLE_WINDOW, level=noise)
    r.keep_rows("kalman", r.covariance[:, BLOCKS["position"]] * r["per_sigma"])


def aim_range_gate(r: Routine) -> None:
    r.store(column=vector([2.0 ** (1 - BOOST_BITS), 0, 0]), level=_gate(r, "range"))


def judge(r: Routine, sensor: str) -> None:
    accepted = r.load("means0", formats.WORD_BITS - 2) > tuning.ACCEPTED_SHARE
    share = r[f"{sensor}_refusals"]
    step = minimum(r[f"{sensor}_silence"] * (1 / tuning.REFUSAL_TIME), tuning.REFUSAL_STEP)
    give_way = select(accepted, FALSE, share > tuning.REFUSAL_LIMIT)
    share += step * (select(accepted, 0, 1) - share)
    r[f"{sensor}_refusals"], r[f"{sensor}_silence"] = select(give_way, 0, share), 0
    lost, strikes = FALSE, r["strikes"]
    if sensor != "attitude":
        lost = give_way & (strikes > tuning.STRIKE_LIMIT)
        r["strikes"] = select(accepted, maximum(strikes - tuning.STRIKE_PARDON, 0), strikes)
    r.store(accepted=accepted, give_way=give_way, lost=lost)

    if sensor == "range":
        scale = 4.0 ** (ROOT_BITS + 1) * floating.LEARNED_SHARE
        moments = r.load_vector("means", MOMENT, first=4, count=6) * scale
        learned = diagonal(0)
        for i, j, k in CYCLE:
            learned[i, i] = moments[i]
            learned[j, k] = learned[k, j] = moments[3 + i]
        r.keep("learned", learned.flat)
