#include "cli/bench/timeline.h"

#include <stdlib.h>

#include "base/memory.h"

static void extend(timeline *t, size_t step_count)
{
    if (step_count > t->capacity) {
        t->capacity = 2 * step_count;
        t->counts = memory_resize(t->counts, t->capacity, sizeof *t->counts);
    }
    while (t->step_count < step_count) t->counts[t->step_count++] = 0;
}

static void end_shard_gap(timeline *t, uint32_t home, uint64_t at_ms)
{
    if (t->has_committed[home])
        t->longest_shard_gap_ms = MAX_OF(t->longest_shard_gap_ms, at_ms - t->shard_last_ms[home]);
    t->shard_last_ms[home] = at_ms;
}

static void end_gap(timeline *t, uint64_t at_ms)
{
    t->longest_gap_ms = MAX_OF(t->longest_gap_ms, at_ms - t->last_ms);
    t->last_ms = at_ms;
}

void timeline_add(timeline *t, uint32_t home, uint64_t at_ms, uint32_t committed)
{
    if (committed == 0) return;
    extend(t, at_ms / TIMELINE_STEP_MS + 1);
    t->counts[at_ms / TIMELINE_STEP_MS] += committed;
    end_gap(t, at_ms);
    end_shard_gap(t, home, at_ms);
    t->has_committed[home] = true;
}

void timeline_end(timeline *t, uint64_t at_ms)
{
    extend(t, (at_ms + TIMELINE_STEP_MS - 1) / TIMELINE_STEP_MS);
    end_gap(t, at_ms);
    for (uint32_t home = 0; home < MAX_SHARDS; home++) end_shard_gap(t, home, at_ms);
}

void timeline_free(timeline *t)
{
    free(t->counts);
    *t = (timeline){0};
}
