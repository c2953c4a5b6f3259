#include "cli/bench/accounts.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "format/placement.h"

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
    free(a->cumulative_weights);
}

static uint32_t pick_one(bench_accounts *a)
{
    if (!a->cumulative_weights) return (uint32_t)rng_below(&a->random, a->count);
    uint32_t low = 0;
    uint32_t high = a->count - 1;
    double point = (double)(rng_next(&a->random) >> 11) * 0x1p-53 * a->cumulative_weights[high];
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
