"""Routines that apply an accepted measurement."""

import numpy as np

from rbpf.spec import floating, formats
from rbpf.spec.formats import WORD_BITS, Format
from rbpf.spec.lane import BOOST_BITS, INNOVATION_BITS, WHOLE_WINDOW
from rbpf.spec.packets import SUMMARY_FIELDS

from .algebra import (
    dot,
    inverse_root,
    less,
    maximum,
    minimum,
    root,
    rotation,
    span,
    square,
    trace,
    vector,
)
from .covariance import follow_turn
from .routine import BLOCKS, STATES, Routine

_PROBE = Format(WORD_BITS, WORD_BITS - 1)


def update(r: Routine) -> None:
    """P ← P − K Λ Kᵀ, then the split of heading."""
    for block in BLOCKS if r.config.inertial else ("velocity", "position"):
        most = r.reach(r.formats.of(block))
        limits = floating.TURN_SPANS if block == "attitude" else (most * 2.0**-31, most)
        widest = root(trace(r.doubt(block))) * floating.CORRECTION_SIGMAS
        size, r[f"per_{block}"] = span(widest, limits)
        if block == "attitude":
            r["turn_span"] = size

    kalman, learned = r.recall_rows("kalman", 3), r.recall("learned", 9).reshape(3, 3)
    weighted = [[dot(row, column) for column in learned] for row in kalman]
    matrix, states = r.covariance, range(STATES)
    r.covariance = np.array(
        [[less(matrix[i, j], weighted[i], kalman[j]) for j in states] for i in states]
    )
    if r.config.inertial:
        _split_heading(r)
    aim(r, "velocity")


def _split_heading(r: Routine) -> None:
    """Take heading variance above the cap out of the covariance, for the particles to draw."""
    up, matrix = rotation(r.leader)[2], r.covariance
    reach = vector(dot(row, up) for row in matrix[:, BLOCKS["attitude"]])
    cap = square(r.setting("filter.heading_cap"))
    variance = maximum(dot(reach[BLOCKS["attitude"]], up), cap)
    column = reach * (root(minimum(variance - cap, cap)) * square(inverse_root(variance)))
    r.keep_rows("split", column[:, None])
    r.covariance = matrix - np.outer(column, column)


def aim(r: Routine, block: str) -> None:
    per_span, part = r[f"per_{block}"], BLOCKS[block]
    scale = per_span * 2.0 ** (INNOVATION_BITS - BOOST_BITS)
    split = r.recall_rows("split", 1)[part] if r.config.inertial else vector([0, 0, 0])
    r.store(
        gain=r.recall_rows("kalman", 3)[part] * scale,
        column=split * scale,
        window=2.0**WHOLE_WINDOW,
    )
    if block == "attitude":
        r.store(reach=r.reach(r.formats.mantissa), turn=per_span * 4)
    else:
        r.store(reach=per_span * r.reach(r.formats.of(block)))


def follow_correction(r: Routine) -> None:
    follow_turn(r, r.load_vector("means", _PROBE, first=1) * (r["turn_span"] * 0.5))
    aim(r, "accel_bias")


def conclude(r: Routine) -> None:
    if r.config.inertial:
        r.keep("gyro_bias", r.load_vector("means", formats.GYRO_BIAS, first=4))
        r.keep("accel_bias", r.load_vector("means", formats.ACCEL_BIAS, first=7))
        biases = [*r.recall("gyro_bias"), *r.recall("accel_bias")]
        r.store(**dict(zip(SUMMARY_FIELDS, biases, strict=False)))
    per_weight = square(inverse_root(r.load("means0", _PROBE.fraction)))
    size = r.load("total", r.formats.weight.width) * per_weight
    r.store(ess=size, depleted=size < r.config.particles / 2)


def count_all(r: Routine) -> None:
    r.store(ess=r.config.particles)
