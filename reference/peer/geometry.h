// Vectors and Hamilton quaternions, for WIDTH particles at once.
#pragma once

#include "lanes.h"

typedef struct {
    Lanes x, y, z;
} Vector;

typedef struct {
    Lanes w;
    Vector v;
} Quaternion;

static inline Vector broadcast(const float a[3]) {
    return (Vector){splat(a[0]), splat(a[1]), splat(a[2])};
}

static inline void store_totals(float sum[3], Vector a) {
    sum[0] = total(a.x), sum[1] = total(a.y), sum[2] = total(a.z);
}

static inline Vector add(Vector a, Vector b) { return (Vector){a.x + b.x, a.y + b.y, a.z + b.z}; }
static inline Vector sub(Vector a, Vector b) { return (Vector){a.x - b.x, a.y - b.y, a.z - b.z}; }
static inline Vector scale(Vector a, Lanes k) { return (Vector){a.x * k, a.y * k, a.z * k}; }
static inline Vector add_scaled(Vector a, Vector b, Lanes k) { return add(a, scale(b, k)); }
static inline Lanes dot(Vector a, Vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }

static inline Vector cross(Vector a, Vector b) {
    return (Vector){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

static inline Vector times(const float m[3][3], Vector a) {
    return (Vector){dot(broadcast(m[0]), a), dot(broadcast(m[1]), a), dot(broadcast(m[2]), a)};
}

static inline Lanes overlap(Quaternion a, Quaternion b) { return a.w * b.w + dot(a.v, b.v); }
static inline Quaternion inverse(Quaternion q) { return (Quaternion){q.w, scale(q.v, splat(-1))}; }

static inline Quaternion stretch(Quaternion q, Lanes k) {
    return (Quaternion){q.w * k, scale(q.v, k)};
}

static inline Quaternion product(Quaternion a, Quaternion b) {
    const Vector v = add_scaled(add_scaled(cross(a.v, b.v), b.v, a.w), a.v, b.w);
    return (Quaternion){a.w * b.w - dot(a.v, b.v), v};
}

static inline Vector rotate(Quaternion q, Vector a) {
    const Vector twist = cross(q.v, a);
    return add_scaled(a, add_scaled(cross(q.v, twist), twist, q.w), splat(2));
}
