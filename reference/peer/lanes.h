// One number for each of WIDTH particles, so that one source is both scalar and vectorized.
#pragma once

#include <stdint.h>

#if !VECTORIZED

#define WIDTH 1
#define LANE(x, lane) (x)
typedef float Lanes;
typedef uint32_t Words;

static inline Lanes if_less(Lanes a, Lanes b, Lanes then, Lanes otherwise) {
    return a < b ? then : otherwise;
}

#else

#if defined(__AVX512F__)
#define WIDTH 16
#elif defined(__AVX__)
#define WIDTH 8
#else
#define WIDTH 4
#endif
#define LANE(x, lane) (x)[lane]
typedef float Lanes __attribute__((vector_size(4 * WIDTH)));
typedef uint32_t Words __attribute__((vector_size(4 * WIDTH)));

static inline Lanes if_less(Lanes a, Lanes b, Lanes then, Lanes otherwise) {
    const Words less = (Words)(a < b);
    return (Lanes)(((Words)then & less) | ((Words)otherwise & ~less));
}

#endif

#define EACH_LANE(lane) for (int lane = 0; lane < WIDTH; lane++)

static inline Lanes splat(float x) { return x - (Lanes){0}; }
static inline Lanes least(Lanes a, Lanes b) { return if_less(a, b, a, b); }
static inline Lanes most(Lanes a, Lanes b) { return if_less(a, b, b, a); }
static inline Lanes sign(Lanes x) { return if_less(x, splat(0), splat(-1), splat(1)); }

static inline float total(Lanes x) {
    float sum = 0;
    EACH_LANE(lane) sum += LANE(x, lane);
    return sum;
}

static inline Lanes inverse_root(Lanes x) {
    EACH_LANE(lane) LANE(x, lane) = 1 / __builtin_sqrtf(LANE(x, lane));
    return x;
}

// exp(-x) for x from 0 to 30: a series for exp(-x / 64), squared six times.
static inline Lanes decay(Lanes x) {
    Lanes y = splat(1);
    for (int term = 6; term; term--) y = 1 - x * y * (1.0f / 64 / term);
    for (int squaring = 0; squaring < 6; squaring++) y *= y;
    return y;
}
