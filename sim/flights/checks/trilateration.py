"""Positions from UWB alone, so that ranges can be compared with the IMU as fixes are."""

from typing import NamedTuple

import numpy as np

from ..series import Floats
from .windows import spikes

_FLATTEST = 0.08  # the anchors' least extent over their greatest; flatter ones have a mirror image
_FEWEST_SAMPLES = 10  # to an anchor
_SHORTEST_PERIOD = 0.05  # s
_ITERATIONS = 12
_MAD = 1.4826  # sigmas in a normal distribution's median absolute value


class Fixes(NamedTuple):
    times: Floats
    positions: Floats
    sigma: float
    """Of one sample: its scatter, or its misfit to the other anchors' if that is more."""


def trilaterate(times: Floats, anchors: Floats, readings: Floats) -> Fixes | None:
    """`anchors` has a row for each reading: one place for a range, or two for a difference."""
    streams, members, counts = np.unique(anchors, axis=0, return_inverse=True, return_counts=True)
    common = np.flatnonzero(counts >= _FEWEST_SAMPLES)
    ends = streams[common].reshape(len(common), anchors.shape[1] // 3, 3)
    places = np.unique(ends.reshape(-1, 3), axis=0)
    if len(common) < 4 or len(places) < 4:
        return None
    extents = np.linalg.svd(places - places.mean(axis=0), compute_uv=False)
    if extents[2] < _FLATTEST * extents[0]:
        return None

    own = [(times[members.ravel() == n], readings[members.ravel() == n]) for n in common]
    scatter = (
        _MAD * float(np.median(np.abs(np.concatenate([np.diff(r, 3) for _, r in own])))) / 20**0.5
    )
    period = max(float(np.median([np.median(np.diff(t)) for t, _ in own])), _SHORTEST_PERIOD)
    grid = np.arange(times[0], times[-1], period)
    columns = [_resampled(grid, period, *stream) for stream in own]
    measured = np.column_stack(columns)
    known = np.isfinite(measured)
    enough = known.sum(axis=1) >= 4
    if not enough.any():
        return None
    measured, known = np.nan_to_num(measured[enough]), known[enough]

    signs = np.array([1.0] if ends.shape[1] == 1 else [-1.0, 1.0])
    positions = np.tile(places.mean(axis=0), (len(measured), 1))
    for _ in range(_ITERATIONS):
        offsets = positions[:, None, None] - ends
        distances = np.maximum(np.linalg.norm(offsets, axis=3), 1e-6)
        misfits = (measured - distances @ signs) * known
        slopes = np.einsum("tsec,e->tsc", offsets / distances[..., None], signs) * known[..., None]
        normal = slopes.swapaxes(1, 2) @ slopes + 0.02 * np.eye(3)
        positions += np.linalg.solve(normal, slopes.swapaxes(1, 2) @ misfits[..., None])[..., 0]
    count = known.sum(axis=1).mean()
    misfit = _MAD * float(np.median(np.abs(misfits[known])) * (count / (count - 3)) ** 0.5)
    return Fixes(grid[enough], positions.T, max(scatter, misfit))


def _resampled(grid: Floats, period: float, times: Floats, readings: Floats) -> Floats:
    """NaN where the anchor was not heard."""
    good = ~spikes(times, readings[None])
    times, readings = times[good], readings[good]
    after = np.searchsorted(times, grid).clip(1, len(times) - 1)
    heard = (
        (times[after] - times[after - 1] < 5 * period) & (grid >= times[0]) & (grid <= times[-1])
    )
    return np.where(heard, np.interp(grid, times, readings), np.nan)
