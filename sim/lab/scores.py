"""How far estimates are from the truth."""

from dataclasses import dataclass

import numpy as np

from rbpf.reference import quaternions, rotation_vectors
from rbpf.sim.flights.flight import ATTITUDE_COLUMNS, POSITION_COLUMNS, VELOCITY_COLUMNS
from rbpf.sim.flights.series import NANOSECONDS, Floats, Series

ANGLE_COLUMNS = ("rx", "ry", "rz")
SETTLING_TIME = 20.0  # s

_WIDEST_BRACKET = NANOSECONDS // 10  # between estimates; the path across a wider gap is unknown


@dataclass(frozen=True, kw_only=True)
class Errors:
    """Errors against truth in SI units, from `since` seconds after the first IMU sample.

    The first three are root mean squares of the error's length, None where truth lacks them.
    """

    position: float
    velocity: float | None
    attitude: float | None
    worst_position: float
    within_3_sigma: float
    """The share of the time that position was within its reported 3σ on all three axes."""
    since: float


def deviations(estimates: Series, truth: Series) -> Series:
    """Estimate less truth at the truth's times, once the core has started, with its sigmas.

    Attitude errors are rotation vectors about the world's axes, as the core's sigmas are.
    """
    last = len(estimates) - 1
    before = (np.searchsorted(estimates.times, truth.times, side="right") - 1).clip(0, last)
    lead = truth.times - estimates.times[before]
    after = np.minimum(before + (lead > 0), last)
    span = estimates.times[after] - estimates.times[before]
    started = estimates.pick(["started"])[:, 0] > 0
    keep = (lead >= 0) & (lead <= span) & (span <= _WIDEST_BRACKET)
    keep &= started[before] & started[after]
    truth, before, after = truth.where(keep), before[keep], after[keep]
    share = (lead[keep] / np.maximum(span[keep], 1))[:, None]

    def blended(names: tuple[str, ...]) -> Floats:
        values = estimates.pick(names)
        start, end = values[before], values[after]
        if names == ATTITUDE_COLUMNS:
            end = end * np.where((start * end).sum(1, keepdims=True) < 0, -1, 1)
        return start + share * (end - start)

    parts: dict[tuple[str, ...], Floats] = {
        names: blended(names) - truth.pick(names)
        for names in (POSITION_COLUMNS, VELOCITY_COLUMNS)
        if truth.has(names)
    }
    if truth.has(ATTITUDE_COLUMNS):
        undo_truth = quaternions.conjugate(truth.pick(ATTITUDE_COLUMNS).T)
        turn = quaternions.product(blended(ATTITUDE_COLUMNS).T, undo_truth)
        parts[ANGLE_COLUMNS] = rotation_vectors.log(turn).T
    parts |= {sigmas_of(names): blended(sigmas_of(names)) for names in parts}
    columns = tuple(name for names in parts for name in names)
    return Series("deviations", truth.times, columns, np.hstack(list(parts.values())))


def sigmas_of(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"sigma_{name}" for name in names)


def score(estimates: Series, truth: Series, since: float | None = None) -> Errors | None:
    """None if no truth from `since` on meets a valid estimate.

    By default the filter has `SETTLING_TIME` to find its heading, or half of a shorter flight.
    """
    origin = estimates.times[0]
    if since is None:
        since = min(SETTLING_TIME, float(estimates.times[-1] - origin) / NANOSECONDS / 2)
    errors = deviations(estimates, truth.where((truth.times - origin) / NANOSECONDS >= since))
    if not len(errors):
        return None

    def rms(names: tuple[str, ...]) -> float:
        return float(np.sqrt((errors.pick(names) ** 2).sum(axis=1).mean()))

    position = errors.pick(POSITION_COLUMNS)
    inside = np.abs(position) <= 3 * errors.pick(sigmas_of(POSITION_COLUMNS))
    return Errors(
        position=rms(POSITION_COLUMNS),
        velocity=rms(VELOCITY_COLUMNS) if errors.has(VELOCITY_COLUMNS) else None,
        attitude=rms(ANGLE_COLUMNS) if errors.has(ANGLE_COLUMNS) else None,
        worst_position=float(np.linalg.norm(position, axis=1).max()),
        within_3_sigma=float(inside.all(axis=1).mean()),
        since=since,
    )
