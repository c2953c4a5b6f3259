/* A benchmark's accounts, numbered from 0: where each lives, how often it is picked, and what the
 * benchmark's own books say it holds. */
#pragma once

#include <stddef.h>

#include "base/limits.h"
#include "base/problem.h"
#include "base/rng.h"

typedef struct {
    uint32_t count;
    uint16_t *slots;
    int64_t *books;
    double *cumulative_weights; /* NULL if all are picked equally often */
    rng random;
    uint8_t *shards; /* of each account; NULL unless a share of pairs is to cross */
    double cross_shard_share;
} bench_accounts;

/* Account i is picked in proportion to 1 / (i + 1)^zipf. The books start at `opening`. */
void accounts_start(bench_accounts *a, uint32_t count, double zipf, int64_t opening, uint64_t seed);
void accounts_free(bench_accounts *a);

/* Picks `count` different accounts. There must be that many. */
void accounts_pick(bench_accounts *a, uint32_t *out, size_t count);

/* From now on this share of pairs lies on two shards, and the rest on one. `owners` has each slot's
 * shard. Fails if some account would have no partner. */
bool accounts_set_cross_shard_share(bench_accounts *a, const uint8_t owners[SLOT_COUNT],
                                    double share, problem *why);
/* Picks two different accounts. The first is picked as ever, whatever the share. */
void accounts_pick_pair(bench_accounts *a, uint32_t out[2]);
