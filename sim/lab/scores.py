"""How far estimates are from the truth."""

from dataclasses import dataclass, replace

import numpy as np

from rbpf.reference import quaternions, rotation_vectors
from rbpf.sim.flights.flight import ATTITUDE_COLUMNS, POSITION_COLUMNS, VELOCITY_COLUMNS
from rbpf.sim.flights.series import NANOSECONDS, Floats, Series

ANGLE_COLUMNS = ("rx", "ry", "rz")
SETTLING_TIME = 20.0  # s

_WIDEST_BRACKET = NANOSECONDS // 10  # between estimates; the path across a wider gap is unknown
_LEAST_TRAVEL = 0.1  # m RMS from its middle, for a path to tell a heading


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


@dataclass(frozen=True, kw_only=True)
class Alignment:
    """Takes a path into the estimates' frame: a turn about z in radians, then an offset in metres."""

    heading: float
    offset: tuple[float, float, float]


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


def scored_from(estimates: Series, since: float | None = None) -> float:
    """By default the filter has `SETTLING_TIME` to find its heading, or half a shorter flight."""
    seconds = float(estimates.times[-1] - estimates.times[0]) / NANOSECONDS
    return min(SETTLING_TIME, seconds / 2) if since is None else since


def _scored(estimates: Series, truth: Series, since: float) -> Series:
    return truth.where((truth.times - estimates.times[0]) / NANOSECONDS >= since)


def alignment(
    estimates: Series, truth: Series, since: float | None = None, *, turning: bool = True
) -> Alignment | None:
    """What brings truth nearest to the estimates over the scored time; None if they do not meet.

    The heading comes from the paths, or from the attitudes if the vehicle hardly moves.
    """
    errors = deviations(estimates, _scored(estimates, truth, scored_from(estimates, since)))
    if not len(errors):
        return None
    true = truth.pick(POSITION_COLUMNS)[truth.times.searchsorted(errors.times)]
    estimated = true + errors.pick(POSITION_COLUMNS)
    ours, theirs = ((path - path.mean(axis=0)) @ [1, 1j, 0] for path in (estimated, true))
    agreement = np.vdot(theirs, ours)
    if theirs.std() < _LEAST_TRAVEL and errors.has(ANGLE_COLUMNS):
        agreement = np.exp(1j * errors.pick(["rz"])).sum()
    heading = float(np.angle(agreement)) if turning else 0.0
    x, y, z = (estimated - _turned(true, heading)).mean(axis=0).tolist()
    return Alignment(heading=heading, offset=(x, y, z))


def moved(path: Series, by: Alignment) -> Series:
    """A path with truth's columns, in the frame that it was aligned to."""
    parts: dict[tuple[str, ...], Floats] = {
        POSITION_COLUMNS: _turned(path.pick(POSITION_COLUMNS), by.heading) + by.offset
    }
    if path.has(ATTITUDE_COLUMNS):
        turn = np.array([np.cos(by.heading / 2), 0.0, 0.0, np.sin(by.heading / 2)])
        turns = np.tile(turn, (len(path), 1))
        parts[ATTITUDE_COLUMNS] = quaternions.product(turns.T, path.pick(ATTITUDE_COLUMNS).T).T
    if path.has(VELOCITY_COLUMNS):
        parts[VELOCITY_COLUMNS] = _turned(path.pick(VELOCITY_COLUMNS), by.heading)
    columns = tuple(name for names in parts for name in names)
    return replace(path, columns=columns, values=np.hstack(list(parts.values())))


def _turned(vectors: Floats, heading: float) -> Floats:
    cosine, sine = np.cos(heading), np.sin(heading)
    return vectors @ np.array([[cosine, sine, 0.0], [-sine, cosine, 0.0], [0.0, 0.0, 1.0]])


def score(estimates: Series, truth: Series, since: float | None = None) -> Errors | None:
    """None if no truth from `since` on meets a valid estimate."""
    since = scored_from(estimates, since)
    errors = deviations(estimates, _scored(estimates, truth, since))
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
