"""The weighted means of a sweep, in integers."""

import math

import numpy as np

from rbpf.spec.formats import ATTITUDE, WORD_BITS
from rbpf.spec.lane import MOMENT, NARROW_MEANS, UNIT, LaneFormats, Tally
from rbpf.spec.tables import COST

from .attitude import operand
from .integers import Integers, cut, narrow
from .lane import Particles


def means(
    formats: LaneFormats,
    tally: Tally,
    particles: Particles,
    probe: Integers,
    accepted: Integers,
    penalty: Integers,
    weight: Integers,
) -> list[int]:
    """Ten left-aligned words, each rounded down."""
    width = formats.mantissa.width

    def words(*names: str) -> list[Integers]:
        return [cut(particles[name], formats.of(name).width - WORD_BITS) for name in names]

    if tally is Tally.POSE:
        values = [operand(formats, particles["attitude"]), *words("velocity", "position")]
    elif tally in (Tally.PROBE, Tally.VERDICT):
        products = probe[[0, 1, 2, 1, 2, 0]] * probe[[0, 1, 2, 2, 0, 1]]
        moments = narrow(products, 2 * formats.mantissa.fraction, MOMENT)
        first = probe[0] if tally is Tally.PROBE else cut(penalty, COST.width + 1 - width)
        values = [accepted[None] << width - 2, first[None], probe[1:], moments]
    else:
        nothing = np.zeros_like(probe)
        biases = (
            words("gyro_bias", "accel_bias") if "gyro_bias" in particles else [nothing, nothing]
        )
        values = [weight[None] << width - 1 - formats.weight.width, nothing, *biases]
    sums = np.concatenate(values) @ weight
    sums[:NARROW_MEANS] <<= WORD_BITS - width
    result: list[int] = (sums // weight.sum()).tolist()
    if tally is Tally.POSE:
        q = [word >> WORD_BITS - UNIT.width for word in result[:4]]
        length = math.isqrt(sum(x * x for x in q)) + 1
        result[:4] = [(x << ATTITUDE.fraction) // length for x in q]
    return result
