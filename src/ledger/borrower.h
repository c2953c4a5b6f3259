/* Other shards' keys at the home of transactions that need them.
 *
 * Home asks once for all who have claimed a key, in the name of the oldest. With a lock to write,
 * the key's value lives here. It goes back once no claim is left that is older than the grant, and
 * older than the transaction that the owner has recalled it for.
 *
 * A key that transactions have only read is *shared* instead: home keeps a copy, and the owner may
 * give out more. A copy stays until a writer recalls it, or it has not been read for COPY_MS. */
#pragma once

#include "ledger/ledger.h"
#include "ledger/locks.h"

enum {
    COPY_MS = 1000,
    MAX_COPY_BYTES = 4 * MIB, /* of those that no claim keeps */
};

/* Zeroed, it is empty and ready. */
typedef struct {
    lock_table locks;
    list copies; /* the longest unread first */
    size_t copy_bytes;
    size_t written_bytes; /* in this block */
} borrowed_keys;

/* Finds or adds the lock on a key of `owner`. One whose slot has moved is asked for anew. */
lock *borrower_lock(ledger *l, bytes key, uint32_t owner);

/* These need the access. The value is empty if the key is absent, and lasts until it is written. */
bytes borrower_value(const lock *k);
void borrower_write(ledger *l, lock *k, bytes value);
/* A transaction that has ended read the key, and did not write it. */
void borrower_note_read(ledger *l, lock *k);

/* These read the rest of a message from `owner`. */
void borrower_on_grant(ledger *l, uint32_t owner, decoder *d);
void borrower_on_recall(ledger *l, uint32_t owner, decoder *d);
void borrower_on_moved(ledger *l, uint32_t owner, decoder *d);

/* The table of slots has changed: those that wait for a former owner run again. */
void borrower_follow_slots(ledger *l);

/* Asks for keys and gives them back, until the block has sent `limit_bytes` in all. */
void borrower_end_block(ledger *l, size_t limit_bytes);
/* When the next copy runs out, or NEVER. */
uint64_t borrower_due_ms(const borrowed_keys *borrowed);

void borrower_free(borrowed_keys *borrowed);
void borrower_save(const borrowed_keys *borrowed, buffer *out);
void borrower_load(ledger *l, decoder *d);
