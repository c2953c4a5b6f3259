/* A benchmark's accounts, numbered from 0: where each lives, how often it is picked, and what the
 * benchmark's own books say it holds. */
#pragma once

#include <stddef.h>

#include "base/rng.h"

typedef struct {
    uint32_t count;
    uint16_t *slots;
    int64_t *books;
    double *cumulative_weights; /* NULL if all are picked equally often */
    rng random;
} bench_accounts;

/* Account i is picked in proportion to 1 / (i + 1)^zipf. The books start at `opening`. */
void accounts_start(bench_accounts *a, uint32_t count, double zipf, int64_t opening, uint64_t seed);
void accounts_free(bench_accounts *a);

/* Picks `count` different accounts. There must be that many. */
void accounts_pick(bench_accounts *a, uint32_t *out, size_t count);
