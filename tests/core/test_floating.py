# amaranth: UnusedElaboratable=no
"""The multiply-add unit against the golden arithmetic, where flights do not take it."""

import random

import numpy as np
from amaranth.sim import Simulator

from rbpf.reference.golden.binary32 import F32, inverse_root, plus_products
from rbpf.rtl.floating import MultiplyAdd
from rbpf.spec.floating import HUGE, TINY
from rbpf.spec.settings import binary32


def awkward(rng):
    fraction = rng.choice((0, 1, 1 << 22, (1 << 23) - 1, rng.getrandbits(23), rng.getrandbits(23)))
    exponent = rng.choice((0, 1, 2, 63, 64, 190, 191, 254, *rng.choices(range(110, 145), k=10)))
    return F32.from_word(rng.getrandbits(1) << 31 | exponent << 23 | fraction)


def cases(count):
    rng = random.Random(1)
    for _ in range(count):
        a, b = awkward(rng), awkward(rng)
        nearly_opposite = -(a * b) * (1 + rng.randint(-2, 2) * 2.0**-23)
        yield a, b, rng.choice((awkward(rng), awkward(rng), nearly_opposite))


def test_products_and_sums_round_flush_and_saturate_as_specified():
    unit, given, results = MultiplyAdd(), list(cases(3000)), []
    words = [[binary32(x.value) for x in case] for case in given] + [[0, 0, 0]] * unit.LATENCY

    async def drive(context):
        for (a, b, _), (*_, c) in zip(words, [[0], *words], strict=False):
            for port, word in ((unit.a, a), (unit.b, b), (unit.c, c)):
                context.set(port.as_value(), word)
            results.append(context.get(unit.result.as_value()))
            await context.tick()

    simulator = Simulator(unit)
    simulator.add_clock(1e-6)
    simulator.add_testbench(drive)
    simulator.run()
    expected = [(c + a * b).value for a, b, c in given]
    assert {0.0, HUGE, -HUGE, TINY} <= set(expected)
    assert results[unit.LATENCY :] == [binary32(x) for x in expected]


def test_arrays_round_like_single_numbers():
    for a, b, c in cases(3000):
        start, factors, expected = F32.stack([c]), F32.stack([a]), [(c + a * b).value]
        assert (start + factors * b).value == expected
        assert plus_products(start, factors[None], b).value == expected


def test_an_inverse_root_is_good_to_two_last_bits():
    for x in F32.of(np.geomspace(1e-29, HUGE, 2001)):
        assert abs(inverse_root(x).value * x.value**0.5 - 1) < 2.0**-22
