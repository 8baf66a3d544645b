"""From a census to each family's resources.

Multipliers and memories follow Yosys's own rules. The LUTs that a bit of logic takes were fitted
to its syntheses; a test holds the whole estimate to the stored builds.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from ..families import RESOURCES, Family
from ..flow.netlist import Area
from .census import Census, Ram

LINK = {"luts": 1250, "flip_flops": 920, "multipliers": 0, "block_rams": 1}
"""What a board adds to the core."""


class _Fabric(NamedTuple):
    luts_a_bit: Mapping[str, float]
    multiplier: tuple[int, int]
    """The operands' widths."""
    block_shapes: tuple[tuple[int, int], ...]
    """Each depth and width that a block RAM can take."""
    block_cost: float
    """In the units of Yosys's memory mapper, where a bit of flip-flops costs 1."""
    small_ram: tuple[int, int, int, int] | None
    """The depth, width, LUTs and cost of a RAM made from LUTs."""


_18_KBIT = ((512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1))
_4_KBIT = ((256, 16), (512, 8), (1024, 4), (2048, 2))
_FABRICS = {
    "ecp5": _Fabric(
        {"sums": 1.0, "muxes": 0.8, "gates": 0.3, "tests": 0.2, "shifts": 0.7},
        multiplier=(18, 18),
        block_shapes=_18_KBIT,
        block_cost=128,
        small_ram=(16, 4, 6, 4),
    ),
    "ice40": _Fabric(
        {"sums": 1.0, "muxes": 0.8, "gates": 0.3, "tests": 0.2, "shifts": 0.7},
        multiplier=(16, 16),
        block_shapes=_4_KBIT,
        block_cost=64,
        small_ram=None,
    ),
    "xc7": _Fabric(
        {"sums": 1.0, "muxes": 0.8, "gates": 0.3, "tests": 0.2, "shifts": 0.7},
        multiplier=(25, 18),
        block_shapes=_18_KBIT,
        block_cost=129,
        small_ram=(32, 6, 4, 8),
    ),
}
_ROM_BITS_A_LUT = 16


def _multipliers(widths: tuple[int, int], fabric: _Fabric) -> int:
    """A wide operand is cut in parts, and all but the top one lose a bit to the sign."""
    pairs = zip(sorted(widths, reverse=True), fabric.multiplier, strict=True)
    return math.prod(
        1 + math.ceil(max(width - most, 0) / (min(fabric.multiplier) - 1)) for width, most in pairs
    )


def _memory(ram: Ram, fabric: _Fabric) -> Counter[str]:
    """The cheapest of block RAM, LUTs as RAM and plain logic. Each reader has its own copy."""
    blocks = ram.readers * min(
        math.ceil(ram.width * math.ceil(ram.depth / depth) / width)
        for depth, width in fabric.block_shapes
    )
    options = [(blocks * fabric.block_cost, Counter(block_rams=blocks))]
    bits, outputs = ram.depth * ram.width, ram.readers * ram.width
    if not ram.written:
        luts = ram.readers * bits // _ROM_BITS_A_LUT
        options.append((luts, Counter(luts=luts, flip_flops=outputs)))
    elif fabric.small_ram:
        depth, width, luts, cost = fabric.small_ram
        rows = math.ceil(ram.depth / depth)
        cells = ram.readers * rows * math.ceil(ram.width / width)
        used = Counter(luts=cells * luts + outputs * (rows // 2), flip_flops=outputs)
        options.append((cells * cost + outputs * (rows - 1) / 2, used))
    else:
        options.append((bits, Counter(luts=ram.readers * bits, flip_flops=bits + outputs)))
    return options[0][1] if ram.forced_block else min(options, key=lambda option: option[0])[1]


def estimate_area(census: Census, family: Family) -> Area:
    fabric = _FABRICS[family.name]
    area = Counter(
        luts=round(sum(census.bits[kind] * luts for kind, luts in fabric.luts_a_bit.items())),
        flip_flops=census.bits["flip_flops"],
        multipliers=sum(_multipliers(widths, fabric) for widths in census.products),
    )
    for ram in census.rams:
        area += _memory(ram, fabric)
    return {resource: area[resource] for resource in RESOURCES}
