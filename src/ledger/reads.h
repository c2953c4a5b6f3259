/* Answers one query from committed values, if that is linearizable now.
 *
 * A transaction takes effect when its home commits it, which may be before its writes arrive
 * here. Until then that shard holds the locks on them. So a read waits for the locks to write that
 * were granted before it was ordered. Later ones hide nothing that it must see. */
#pragma once

#include "ledger/ledger.h"
#include "ledger/locks.h"

typedef struct {
    bool answered;
    const lock *obstacle; /* if not; NULL when it waits for a deployment */
    size_t cost_bytes;
} read_result;

read_result read_try(ledger *l, const query *q, uint64_t ordered_height);
/* Whether the lock on this data key is still an obstacle. */
bool read_must_wait_for(const ledger *l, bytes key, uint64_t ordered_height);
