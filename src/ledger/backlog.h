/* The transactions that began here and have not ended, each in the queue of what it waits for.
 *
 * A transaction takes credit for its calls on entering, and *room*, which is credit too, for the
 * most keys and values that it has held. While the room is used up, one that needs more gives up
 * all that it holds and waits its turn, so that nobody waits for it in the meantime.
 *
 * A queue whose first transaction has waited long is stalled: its credit does
 * not count toward saturation, so that a shard that is down does not shut out everyone else. */
#pragma once

#include "base/instant.h"
#include "ledger/locks.h"
#include "ledger/outcomes.h"
#include "ledger/signers.h"

enum {
    CREDIT_BYTES = 512, /* a transaction takes one credit, and one more for each of these */
    SATURATION_CREDIT = 16 * 1024,
    ROOM_CREDIT = SATURATION_CREDIT,
    MAX_CREDIT = 128 * 1024,
    STALL_MS = 2000,
    MAX_LAPSES = 32, /* that double a transaction's patience */
};

/* Queues below MAX_SHARDS wait for a key of that shard, which may be this one. */
enum {
    QUEUE_UPGRADE = MAX_SHARDS, /* for a contract to switch versions */
    QUEUE_DEPLOY,               /* deployments; the first is under way */
    QUEUE_MEMBERS,              /* for every shard to take a change of the enrolled clients */
    QUEUE_MOVED,                /* for a slot to reach its new owner */
    QUEUE_ROOM,                 /* for others to end and leave room */
    QUEUE_RUN,                  /* its transactions stand in their signers' shares */
    QUEUE_COUNT,
};

typedef struct {
    list_link link;
    uint32_t queue;
    uint64_t queued_ms;

    open_envelope *envelope;
    signer_share *share;
    uint32_t index;
    bytes calls;
    priority priority;
    uint32_t room; /* in credits; in QUEUE_ROOM, what it waits for */
    claim_set claims;
    bool claims_all; /* it has met a conflict, and claims every key that it touches */
    uint32_t strays; /* its runs that stopped without touching all that it had claimed */
    uint32_t lapses;
    priority patience;   /* when its other claims lapse, while it is in `impatient` */
    waiter in_impatient; /* its `priority` is NULL while it is not */
    /* In QUEUE_DEPLOY the approved call, and in QUEUE_MEMBERS its result. */
    buffer strings;
} transaction;

typedef struct {
    list transactions;
    uint64_t credit;
} transaction_queue;

/* A zeroed backlog is empty and ready. */
typedef struct {
    size_t count;
    transaction_queue queues[QUEUE_COUNT];
    signer_table signers;
    waiter_heap impatient; /* those with a claim that they are not parked on */
    uint64_t credit;
    uint64_t room; /* the part of `credit` that is */
    uint64_t next_serial;
    uint64_t now_ms; /* the block's time; the caller sets it */
} backlog;

/* Copies a transaction that has no claims, with its calls, to the end of QUEUE_RUN. */
transaction *backlog_add(backlog *b, const transaction *fresh);
/* It keeps its place if it is in that queue already. */
void backlog_move(backlog *b, transaction *t, uint32_t queue);
/* Moves all of that queue to QUEUE_RUN. */
void backlog_wake(backlog *b, uint32_t queue);
/* Passes its room on to those that wait for some, which go to QUEUE_RUN. */
void backlog_remove(backlog *b, transaction *t);
void backlog_free(backlog *b);

/* Whether the transaction may hold this many bytes of keys and values now. */
bool backlog_has_room(const backlog *b, const transaction *t, size_t held_bytes);
/* Raises its room to that, if it is less. */
void backlog_take_room(backlog *b, transaction *t, size_t held_bytes);

/* NULL when there is none. */
transaction *backlog_first(const backlog *b, uint32_t queue);

bool backlog_is_stalled(const backlog *b, uint32_t queue);
uint64_t backlog_stalled_credit(const backlog *b);
/* When the next queue will stall if nothing moves, or NEVER. */
uint64_t backlog_next_stall_ms(const backlog *b);

/* Takes a transaction whose patience has run out, and doubles that. NULL if there is none. */
transaction *backlog_take_impatient(backlog *b);
/* NEVER if none is waiting. */
uint64_t backlog_next_impatience_ms(const backlog *b);

void backlog_save(const backlog *b, const lock_table *own, buffer *out);
void backlog_load(backlog *b, decoder *d, const outcome_book *book, lock_table *own,
                  lock_table *borrowed);
