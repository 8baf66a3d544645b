"""The weigher, the weight normalizer and the resampler, in integers."""

from typing import NamedTuple

import numpy as np

from rbpf.spec import tables
from rbpf.spec.config import Config
from rbpf.spec.lane import INNOVATION_BITS, ROOT_BITS, SIGMA_BITS, Op, lane_formats
from rbpf.spec.tables import COMB_BITS, COST, COST_INDEX, ROOT_INDEX_BITS
from rbpf.spec.tuning import temper_bits

from .integers import Integers, clamp, cut, narrow


class Weigher:
    """`level` is the sweep's coefficient, and `t` three mantissas for each particle."""

    def __init__(self, config: Config) -> None:
        self._formats, self._temper = lane_formats(config), temper_bits(config)
        self._fraction = self._formats.energy.fraction
        self._roots = np.array(tables.inverse_roots(self._formats.factor.fraction))

    def _against(self, t: Integers, level: int) -> tuple[Integers, int]:
        formats = self._formats
        energy = narrow((t * t).sum(0), 2 * formats.mantissa.fraction, formats.energy)
        return energy, level << self._fraction - formats.coefficients["level"][0].fraction

    def gate(
        self, op: Op, t: Integers, innovation: Integers, level: int
    ) -> tuple[Integers, Integers, Integers]:
        """The innovation, the penalty, and who is inside the gate."""
        energy, level = self._against(t, level)
        inside = (energy < level).astype(np.int64)
        drop = self._fraction - 2 * SIGMA_BITS + 1 + self._temper - COST.fraction
        penalty = clamp(cut(np.minimum(energy, level), drop), COST)
        whole = 1 << self._formats.factor.fraction + SIGMA_BITS - INNOVATION_BITS
        return inside * (innovation if op is Op.WEIGH_RANGE else whole), penalty, inside

    def residual(self, t: Integers, level: int, zoom: int) -> Integers:
        energy, level = self._against(t, level)
        factor = self._formats.factor
        drop = self._fraction + SIGMA_BITS - 1 - factor.fraction
        return clamp(cut(level - energy << zoom, drop), factor)

    def whiten(self, t: Integers, innovation: Integers, level: int) -> tuple[Integers, Integers]:
        """The innovation in its own sigmas, and the root that took it there."""
        energy, level = self._against(t, level)
        factor, width = self._formats.factor, self._fraction + 4
        spread = np.clip(4 * energy + level, 0, (1 << width) - 1)
        # Pairs of bits by which the spread exceeds the least, 4**-ROOT_BITS.
        least = width - 2 * (ROOT_BITS + 2)
        pairs = np.maximum(np.frexp(spread)[1] - 1 - least >> 1, 0)
        root = self._roots[spread >> least + 2 - ROOT_INDEX_BITS + 2 * pairs] >> pairs
        return narrow(root * innovation, 2 * factor.fraction - ROOT_BITS, factor), root


class Normalized(NamedTuple):
    cost: Integers
    weight: Integers
    leads: Integers


class Normalizer:
    def __init__(self, config: Config) -> None:
        self._table = np.array(tables.weights(config.widths.weight))
        self._least = 0

    def sweep(self, cost: Integers, penalty: Integers) -> Normalized:
        rebased = np.maximum(cost - self._least, 0)
        index = np.minimum(rebased >> COST.fraction - COST_INDEX.fraction, COST_INDEX.most)
        cost = np.minimum(rebased + penalty, COST.most)
        self._least = int(cost.min())
        return Normalized(cost, self._table[index], rebased == 0)


def faults(saturated: Integers, weight: Integers) -> Integers:
    """The overflows that could show in an estimate."""
    return saturated * (weight > 0)


def parents(weight: Integers, comb: int) -> Integers:
    """Child j comes from the first particle whose running sum exceeds (j + comb / 256) W / N."""
    count = len(weight)
    teeth = ((np.arange(count) << COMB_BITS) + comb) * weight.sum()
    return np.searchsorted(weight.cumsum()[:-1] * count << COMB_BITS, teeth, side="right")
