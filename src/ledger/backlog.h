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
#include "base/map.h"
#include "ledger/locks.h"
#include "ledger/outcomes.h"
#include "ledger/signers.h"

enum {
    CREDIT_BYTES = 512, /* a transaction takes one credit, and one more for each of these */
    SATURATION_CREDIT = 16 * 1024,
    ROOM_CREDIT = SATURATION_CREDIT,
    HELD_KEY_BYTES = 16, /* what a held key counts for, besides its own bytes */
    MAX_CREDIT = 128 * 1024,
    STALL_MS = 2000,
};

/* Queues below MAX_SHARDS wait for locks on that shard, which may be this one. */
enum {
    QUEUE_UPGRADE = MAX_SHARDS, /* for a contract to switch versions */
    QUEUE_DEPLOY,               /* deployments; the first is under way */
    QUEUE_MEMBERS,              /* for every shard to take a change of the enrolled clients */
    QUEUE_MOVED,                /* for a slot to reach its new owner */
    QUEUE_ROOM,                 /* for others to end and leave room */
    QUEUE_RUN,                  /* its transactions stand in their signers' shares */
    QUEUE_COUNT,
};

/* A key that another shard owns, and that this attempt has asked for. */
typedef struct {
    uint32_t shard;
    bool granted;
    span key;   /* these two lie in the transaction's `strings` */
    span value; /* empty if the key is absent */
} remote_key;

typedef struct {
    list_link link;
    map_entry *entry; /* NULL during a first run outside the backlog */
    uint32_t queue;
    uint64_t queued_ms;

    open_envelope *envelope;
    signer_share *share;
    uint32_t index;
    bytes calls;
    priority priority;
    uint64_t attempt;
    uint32_t conflicts;
    uint32_t room;    /* in credits; in QUEUE_ROOM, what it waits for */
    bool locks_home;  /* it locks every key that it touches here too */
    bool awaits_home; /* its request to this shard's own lock table is open */
    uint32_t key_count;
    remote_key *keys; /* for each shard, in the order of that shard's claim */
    /* Or, holding no keys: in QUEUE_DEPLOY the approved call, and in QUEUE_MEMBERS its result. */
    buffer strings;
} transaction;

typedef struct {
    list transactions;
    uint64_t credit;
} transaction_queue;

/* A zeroed backlog is empty and ready. */
typedef struct {
    map by_serial;
    transaction_queue queues[QUEUE_COUNT];
    signer_table signers;
    uint64_t credit;
    uint64_t room; /* the part of `credit` that is */
    uint64_t next_serial;
    uint64_t now_ms; /* the block's time; the caller sets it */
} backlog;

/* Copies a transaction that has asked for no keys, with its calls, to the end of QUEUE_RUN. */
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

/* Both are NULL when there is none. */
transaction *backlog_find(const backlog *b, uint64_t serial);
transaction *backlog_first(const backlog *b, uint32_t queue);

bool backlog_is_stalled(const backlog *b, uint32_t queue);
uint64_t backlog_stalled_credit(const backlog *b);
/* When the next queue will stall if nothing moves, or NEVER. */
uint64_t backlog_next_stall_ms(const backlog *b);

/* Of the keys and values of other shards. */
size_t transaction_held_bytes(const transaction *t);
void transaction_add_key(transaction *t, uint32_t shard, bytes key);
void transaction_grant_key(transaction *t, remote_key *key, bytes value);

void backlog_save(const backlog *b, buffer *out);
void backlog_load(backlog *b, decoder *d, const outcome_book *book, uint32_t shard_count);
