/* An owner's side of two-phase commit: it grants locks on its keys to other shards, calls them back
 * for whoever waits, and applies the writes that come back with them.
 *
 * A key is with one shard that may write it, or with any number that may only read it. It goes to
 * the oldest transaction that waits, here or elsewhere. */
#pragma once

#include "ledger/ledger.h"
#include "ledger/locks.h"

/* Finds or adds the lock on one of this shard's keys. */
lock *participant_lock(ledger *l, bytes key);
/* The height at which the key went to a shard that may write it and has it still, or else 0. */
uint64_t participant_lent_height(const lock *k);

/* These read the rest of a message from `home`. */
void participant_on_lock(ledger *l, uint32_t home, decoder *d);
void participant_on_release(ledger *l, uint32_t home, decoder *d);
void participant_on_share(ledger *l, uint32_t home, decoder *d);
void participant_on_drop(ledger *l, uint32_t home, decoder *d);

/* Turns away all who want a key of a frozen slot, and calls such keys back. */
void participant_on_freeze(ledger *l);
/* Grants and recalls, until the block has sent `limit_bytes` in all. */
void participant_end_block(ledger *l, size_t limit_bytes);

void participant_free(lock_table *own);
void participant_save(const lock_table *own, buffer *out);
void participant_load(ledger *l, decoder *d);
