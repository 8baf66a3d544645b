// The core's noise source, as in ../noise.py.
#pragma once

#include "geometry.h"
#include "parameters.h"

#define HALF_MASK ((1u << NOISE_HALF_BITS) - 1)

static inline Words rotate_left(Words word, int by) {
    return (word << by | word >> (NOISE_HALF_BITS - by)) & HALF_MASK;
}

static inline Lanes normal(Words x, Words y, int shift) {
    static const float quantiles[256] = {NOISE_QUANTILES};
    uint32_t xs[WIDTH], ys[WIDTH];  // through arrays, or the compiler would not gather
    float sums[WIDTH];
    Lanes draws;
    __builtin_memcpy(xs, &x, sizeof x), __builtin_memcpy(ys, &y, sizeof y);
#pragma GCC unroll 1
    EACH_LANE(n) sums[n] = quantiles[xs[n] >> shift & 0xFF] + quantiles[ys[n] >> shift & 0xFF];
    __builtin_memcpy(&draws, sums, sizeof draws);
    return draws;
}

// Three draws for each of the particles from `first` on.
static inline Vector normals(uint32_t epoch, uint32_t first) {
    static const uint32_t keys[] = {NOISE_KEYS};
    Words x, y = (Words){0} + (epoch & HALF_MASK);
    EACH_LANE(lane) LANE(x, lane) = lane;
    x = (x + first) | epoch >> NOISE_HALF_BITS << INDEX_BITS;
    for (unsigned round = 0; round < sizeof keys / sizeof *keys; round++) {
        x = ((rotate_left(x, NOISE_HALF_BITS - NOISE_RIGHT) + y) & HALF_MASK) ^ keys[round];
        y = rotate_left(y, NOISE_LEFT) ^ x;
    }
    return (Vector){normal(x, y, 0), normal(x, y, 8), normal(x, y, 16)};
}
