"""The height of the ground under the particles, in integers."""

from functools import lru_cache

import numpy as np

from rbpf.spec import terrain
from rbpf.spec.config import Config
from rbpf.spec.lane import lane_formats

from .integers import Integers, narrow


@lru_cache(maxsize=2)
def _table(ground: terrain.TerrainMap) -> Integers:
    return np.array(ground.table, np.int64)


def ground_height(config: Config, place: Integers) -> Integers:
    """Each blend starts from its even neighbour, and the table's last cell wraps."""
    ground, mantissa = config.terrain_map, lane_formats(config).mantissa
    assert ground is not None
    fine = mantissa.width - ground.bits
    cell, within = np.divmod(place - mantissa.least, 1 << fine)
    even, odd = (cell + cell % 2) % (1 << ground.bits), cell | 1
    share = np.where(cell % 2, (1 << fine) - 1 - within, within)

    def blend(start: Integers, end: Integers, axis: int) -> Integers:
        return narrow(
            (start << fine) + (end - start) * share[axis], mantissa.fraction + fine, mantissa
        )

    def point(i: Integers, j: Integers) -> Integers:
        return _table(ground)[j, i] << mantissa.fraction - terrain.FRACTION

    rows = (blend(point(even[0], j), point(odd[0], j), 0) for j in (even[1], odd[1]))
    return blend(next(rows), next(rows), 1)
