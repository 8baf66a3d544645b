"""Look-up tables, and the constants of the noise source."""

import hashlib
import math
from functools import cache
from statistics import NormalDist

from .formats import Format

COST = Format(16, 10, signed=False)
"""A particle's negative log-weight."""
COST_INDEX = Format(10, 6, signed=False)

NORMAL = Format(10, 6)
"""A draw of unit variance."""
NOISE_HALF_BITS = 24
NOISE_ROUNDS = 8
NOISE_ROTATIONS = (8, 3)
INDEX_BITS = 12
EPOCH_BITS = 32
COMB_BITS = 8
COMB_STRIDE = 157  # near the golden section, so that successive combs start far apart

SEED_INDEX_BITS = 7
SEED_BITS = 8
ROOT_INDEX_BITS = 10


@cache
def weights(bits: int) -> tuple[int, ...]:
    """exp(-cost), indexed by the cost cut to `COST_INDEX`."""
    heaviest = (1 << bits) - 1
    costs = (index * COST_INDEX.step for index in range(COST_INDEX.most + 1))
    return tuple(round(heaviest * math.exp(-cost)) for cost in costs)


@cache
def half_normal() -> tuple[int, ...]:
    """Quantiles of |x|, scaled so that the sum of two signed entries is a `NORMAL` draw."""
    quantiles = [NormalDist().inv_cdf(0.5 + (index + 0.5) / 256) for index in range(128)]
    spread = math.sqrt(2 * math.fsum(x * x for x in quantiles) / len(quantiles))
    return tuple(round(x / spread / NORMAL.step) for x in quantiles)


@cache
def noise_keys(seed: int) -> tuple[int, ...]:
    """One key for each add-rotate-xor round of the hash that turns (epoch, index) into noise."""
    digest = hashlib.sha256(seed.to_bytes(4, "little")).digest()
    return tuple(int.from_bytes(digest[3 * n : 3 * n + 3], "little") for n in range(NOISE_ROUNDS))


@cache
def inverse_roots(fraction: int) -> tuple[int, ...]:
    """1 / (2 sqrt x) for x in [1/4, 1), by x's top bits; smaller x read as 1/4.

    Each entry is the least in its interval: a gain that errs low keeps the covariance positive.
    """
    size = 1 << ROOT_INDEX_BITS
    return tuple(
        math.isqrt((size << 2 * fraction - 2) // (max(index, size // 4) + 1))
        for index in range(size)
    )


@cache
def root_seeds() -> tuple[int, ...]:
    """First guesses of 1 / sqrt x for x in [1, 4), as the fraction bits of twice the guess.

    The index is the top six fraction bits of x, and above them whether x is 2 or more.
    """
    half = 1 << SEED_INDEX_BITS - 1
    middles = ((1 + (n % half + 0.5) / half) * (1 + n // half) for n in range(2 * half))
    return tuple(round((2 / math.sqrt(x) - 1) * (1 << SEED_BITS)) for x in middles)
