/* What this shard may do with each key that is contested, and its transactions' claims on them.
 *
 * A lock is granted to a shard, not to a transaction. A run takes no time, so while a shard has a
 * key, any number of its transactions may use it one after another:
 *
 *       owner                     home
 *     own_lock   ◀── LOCK ───   borrowed_lock ◀── claim ── transaction
 *                ─── GRANT ─▶                 ◀── claim ── transaction
 *
 * A transaction that lacks a key makes a *claim* on it. That asks for the key, and then keeps it
 * here against younger transactions of other shards. A *firm* claim also keeps this shard's younger
 * transactions from changing it. */
#pragma once

#include "base/limits.h"
#include "base/map.h"
#include "ledger/list.h"
#include "ledger/waiters.h"

enum {
    /* Of one transaction. More than a run can touch, because runs may differ in their keys. */
    MAX_CLAIMS = 4 * MAX_TRANSACTION_KEYS,
    CLAIM_BYTES = 96, /* what a claim counts for, besides its key and value */
};

typedef enum {
    ACCESS_NONE,
    ACCESS_READ,
    ACCESS_WRITE,
    ACCESS_COUNT,
} key_access;

typedef struct lock_claim lock_claim;
typedef struct claim_set claim_set;

/* A zeroed table is empty and ready. */
typedef struct {
    map by_key;     /* in the order in which they were made */
    list unsettled; /* those that may have a message to send, or be of no more use */
} lock_table;

/* The first member of an own_lock or a borrowed_lock. It lasts at least until the block's end. */
typedef struct {
    list_link link; /* in `unsettled` */
    lock_table *table;
    map_entry *entry;
    uint32_t owner;
    key_access access;
    bool is_unsettled;
    uint32_t writers;     /* the claims that write */
    uint32_t value_bytes; /* what each claim is charged for the value */
    waiter_heap claims;
    waiter_heap firm;
    waiter_heap parked;
    lock_claim *marked; /* by claim_set_mark */
} lock;

/* Read-only outside this module. */
struct lock_claim {
    waiter in_claims;
    waiter in_firm;
    waiter in_parked;
    lock_claim *next;
    lock *lock;
    claim_set *set;
    bool writes;
    bool is_firm;
};

/* One transaction's claims. Zeroed, it has none. It must not move while it has any. */
struct claim_set {
    lock_claim *first;  /* the newest */
    lock_claim *parked; /* the one that it waits for, if any */
    uint32_t count;
    size_t held_bytes;
    lock_claim built_in; /* most need no other; unused while its `lock` is NULL */
};

static inline bytes lock_key(const lock *k)
{
    return map_entry_key(k->entry);
}

/* NULL when there is none. */
static inline lock *lock_table_find(const lock_table *locks, bytes key)
{
    return locks->by_key.count > 0 ? map_get(&locks->by_key, key) : NULL;
}

/* Finds the lock, or adds one as the start of `size` zeroed bytes. Either way it is unsettled. */
lock *lock_table_add(lock_table *locks, bytes key, size_t size, uint32_t owner, key_access access);
/* Frees one that is settled and has no claims. */
void lock_remove(lock *k);
/* `release` frees what follows each lock's own members. */
void lock_table_free(lock_table *locks, void (*release)(lock *k));

void lock_unsettle(lock *k);
/* Takes the next that is unsettled, or returns NULL. */
lock *lock_table_next_unsettled(lock_table *locks);

/* NULL when there is none. */
lock_claim *lock_oldest_claim(const lock *k);
lock_claim *lock_oldest_firm(const lock *k);
lock_claim *lock_oldest_parked(const lock *k);
/* Whether one of this shard's transactions has claimed it, and is older than `rival`. */
bool lock_has_older_claim(const lock *k, const priority *rival);
/* The shard's access, less writing if an older transaction has a firm claim. */
key_access lock_access_for(const lock *k, const priority *p);
/* Raises what each claim is charged for the value, and passes on each claim's set. */
void lock_charge_value(lock *k, size_t value_bytes, void (*charged)(void *context, claim_set *set),
                       void *context);

/* `p` must last as long as the claim. */
lock_claim *claim_set_add(claim_set *set, const priority *p, lock *k);
/* Neither is ever taken back. */
void claim_strengthen(lock_claim *claim, bool writes, bool is_firm);
/* Frees the claim that `*place`, a link of the set's list, points to. */
void claim_set_remove(claim_set *set, lock_claim **place);
/* Sets `marked` in the lock of each claim, or clears it. */
void claim_set_mark(const claim_set *set, bool marks);
/* `claim` may be NULL, to wait for none. */
void claim_set_park(claim_set *set, lock_claim *claim);
/* For closing, when the locks go too. */
void claim_set_free(claim_set *set);

/* Whether an older firm claim stands in its way. */
bool claim_is_outranked(const lock_claim *claim);
bool claim_is_met(const lock_claim *claim);

/* These two leave out what follows each lock's own members to `save_rest` and `load_rest`, which
 * must find or add the lock. */
void lock_table_save(const lock_table *locks, buffer *out,
                     void (*save_rest)(const lock *k, buffer *out));
void lock_table_load(lock_table *locks, decoder *d, void *context,
                     lock *(*load_rest)(void *context, bytes key, decoder *d));
/* A claim is on a lock of `own`, or else of `borrowed`. */
void claim_set_save(const claim_set *set, const lock_table *own, buffer *out);
void claim_set_load(claim_set *set, const priority *p, lock_table *own, lock_table *borrowed,
                    decoder *d);
