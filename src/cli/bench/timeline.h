/* When transactions committed, counted from the start of the measured time. Zeroed, it is empty. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/limits.h"

enum {
    TIMELINE_STEP_MS = 100
};

typedef struct {
    uint64_t start_ms; /* by the wall clock; the caller sets it */
    uint32_t *counts;  /* one for each step */
    size_t step_count;
    size_t capacity;

    uint64_t longest_gap_ms;       /* with no commit at all, the first and the last included */
    uint64_t longest_shard_gap_ms; /* with none at one home, from its first on */
    uint64_t last_ms;
    uint64_t shard_last_ms[MAX_SHARDS];
    bool has_committed[MAX_SHARDS];
} timeline;

/* Times never fall. */
void timeline_add(timeline *t, uint32_t home, uint64_t at_ms, uint32_t committed);
void timeline_end(timeline *t, uint64_t at_ms);
void timeline_free(timeline *t);
