// Runs a Start and its Steps from standard input, and writes each step's Pose, then its seconds.
//
// usage: peer STEPS ROUNDS
//
// Reading the clock costs a tenth of a fast step, so a stretch of steps of one kind is timed as a
// whole. Its least time over the rounds leaves out other programs' interruptions.

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "filter.h"

static int64_t nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

int main(int argc, char** argv) {
    if (argc != 3) return 2;
    const size_t count = atol(argv[1]);
    static Start start;
    Step* steps = calloc(count, sizeof *steps);
    Pose* poses = calloc(count, sizeof *poses);
    float* seconds = calloc(count, sizeof *seconds);
    if (!steps || !poses || !seconds) return 1;
    if (!fread(&start, sizeof start, 1, stdin)) return 1;
    if (fread(steps, sizeof *steps, count, stdin) != count) return 1;

    for (int round = 0; round < atoi(argv[2]); round++) {
        filter_start(&start);
        for (size_t first = 0, end = 0; first < count; first = end) {
            const int64_t began = nanoseconds();
            for (; end < count && steps[end].kind == steps[first].kind; end++) {
                filter_step(&steps[end], &poses[end]);
            }
            const float each = (nanoseconds() - began) * 1e-9f / (end - first);
            for (size_t n = first; n < end; n++) {
                if (!round || each < seconds[n]) seconds[n] = each;
            }
        }
    }
    fwrite(poses, sizeof *poses, count, stdout);
    fwrite(seconds, sizeof *seconds, count, stdout);
    return 0;
}
