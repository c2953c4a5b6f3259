#include "cli/bench/accounts.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "format/placement.h"

enum {
    MOST_WEIGHTED_DRAWS = 1000 /* for a partner; under a steep skew, one may never come up */
};

/* Every key of a workload has its account's number for a tag. */
static uint16_t slot_of_account(uint32_t account)
{
    char key[16];
    snprintf(key, sizeof key, "{%u}", account);
    return (uint16_t)slot_of_key(bytes_of_text(key));
}

void accounts_start(bench_accounts *a, uint32_t count, double zipf, int64_t opening, uint64_t seed)
{
    *a = (bench_accounts){
        .count = count,
        .slots = NEW_ARRAY(uint16_t, count),
        .books = NEW_ARRAY(int64_t, count),
        .cumulative_weights = zipf > 0 ? NEW_ARRAY(double, count) : NULL,
        .random = {seed},
    };
    double sum = 0;
    for (uint32_t i = 0; i < count; i++) {
        a->slots[i] = slot_of_account(i);
        a->books[i] = opening;
        if (a->cumulative_weights) a->cumulative_weights[i] = sum += pow(i + 1.0, -zipf);
    }
}

void accounts_free(bench_accounts *a)
{
    free(a->slots);
    free(a->books);
    free(a->shards);
    free(a->cumulative_weights);
}

/* From 0 up to, but not including, 1. */
static double draw_fraction(bench_accounts *a)
{
    return (double)(rng_next(&a->random) >> 11) * 0x1p-53;
}

static uint32_t pick_one(bench_accounts *a)
{
    if (!a->cumulative_weights) return (uint32_t)rng_below(&a->random, a->count);
    uint32_t low = 0;
    uint32_t high = a->count - 1;
    double point = draw_fraction(a) * a->cumulative_weights[high];
    while (low < high) {
        uint32_t middle = low + (high - low) / 2;
        if (a->cumulative_weights[middle] > point)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

void accounts_pick(bench_accounts *a, uint32_t *out, size_t count)
{
    INVARIANT(count <= a->count);
    for (size_t picked = 0; picked < count;) {
        out[picked] = pick_one(a);
        size_t first = 0;
        while (out[first] != out[picked]) first++;
        if (first == picked) picked++;
    }
}

bool accounts_set_cross_shard_share(bench_accounts *a, const uint8_t owners[SLOT_COUNT],
                                    double share, problem *why)
{
    uint32_t counts[MAX_SHARDS] = {0};
    for (uint32_t i = 0; i < a->count; i++) counts[owners[a->slots[i]]]++;
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++) {
        if (share > 0 && counts[shard] == a->count)
            return FAIL(why, PROBLEM_INVALID,
                        "no payment can cross shards, since shard %u has every account; use "
                        "--cross-shard 0, or more shards or accounts",
                        shard);
        if (share < 1 && counts[shard] == 1)
            return FAIL(
                why, PROBLEM_INVALID,
                "no payment can stay inside shard %u, which has one account; use more --accounts",
                shard);
    }
    a->cross_shard_share = share;
    a->shards = memory_resize(a->shards, a->count, sizeof *a->shards);
    for (uint32_t i = 0; i < a->count; i++) a->shards[i] = owners[a->slots[i]];
    return true;
}

void accounts_pick_pair(bench_accounts *a, uint32_t out[2])
{
    if (!a->shards) {
        accounts_pick(a, out, 2);
        return;
    }
    out[0] = pick_one(a);
    bool crosses = draw_fraction(a) < a->cross_shard_share;
    for (uint64_t draws = 0;; draws++) {
        out[1] =
            draws < MOST_WEIGHTED_DRAWS ? pick_one(a) : (uint32_t)rng_below(&a->random, a->count);
        if (out[1] != out[0] && (a->shards[out[1]] != a->shards[out[0]]) == crosses) return;
    }
}
