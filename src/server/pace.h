/* Spreads long work over time, so that it does not hold up blocks where cores are short.
 *
 * Priorities alone do not do that: the kernel weighs them only within one session or control group.
 * So a task works in short spells with rests between. It rests for at most a third of the time that
 * its thread was idle before it, so a thread that has little time to spare does not fall behind. */
#pragma once

#include <stdint.h>

enum {
    PACE_FIRST_SPELL_MS = 5, /* so short tasks never rest */
    PACE_SPELL_MS = 1,
    PACE_REST_MS = 7,
    PACE_MAX_REST_MS = 2000, /* in one task */
};

typedef struct {
    uint64_t rest_left_ms;
    uint64_t spell_end_ns;
} pace;

pace pace_start(uint64_t idle_ns, uint64_t now_ns);
/* How long to rest now; mostly 0. */
uint64_t pace_rest_ms(pace *p, uint64_t now_ns);
