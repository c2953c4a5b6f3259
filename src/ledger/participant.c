#include "ledger/participant.h"

#include <stdlib.h>

#include "base/memory.h"
#include "ledger/layout.h"
#include "ledger/shard.h"
#include "ledger/waiting.h"

/* Another shard that has the key, or wants it, or both. */
typedef struct {
    priority asked_for;    /* the oldest transaction that it has named; `home` is always set */
    priority recalled_for; /* the oldest that it has been told of since its grant */
    key_access held;
    key_access wanted; /* ACCESS_READ may be granted as ACCESS_WRITE */
    bool is_recalled;
} party;

typedef struct {
    lock lock;
    uint64_t lent_height;
    party *parties;
    uint32_t party_count;
    party only; /* most never have a second, and `parties` then points here */
} own_lock;

static const priority BEFORE_ALL = {0};

lock *participant_lock(ledger *l, bytes key)
{
    return lock_table_add(&l->own, key, sizeof(own_lock), l->shard, ACCESS_WRITE);
}

uint64_t participant_lent_height(const lock *k)
{
    return k->access == ACCESS_NONE ? ((const own_lock *)k)->lent_height : 0;
}

#define EACH_PARTY(p, own)                                                                         \
    for (party * (p) = (own)->parties; (p) && (p) < (own)->parties + (own)->party_count; (p)++)

static party *find_party(const own_lock *own, uint32_t home)
{
    EACH_PARTY (p, own)
        if (p->asked_for.home == home) return p;
    return NULL;
}

static party *add_party(own_lock *own, uint32_t home)
{
    if (!own->parties) {
        own->parties = &own->only;
    } else {
        if (own->parties == &own->only) own->parties = memory_copy(&own->only, sizeof own->only);
        own->parties = memory_resize(own->parties, own->party_count + 1, sizeof *own->parties);
    }
    own->parties[own->party_count] = (party){.asked_for.home = home};
    return &own->parties[own->party_count++];
}

/* What the others leave to this shard. */
static key_access access_left(const own_lock *own)
{
    key_access left = ACCESS_WRITE;
    EACH_PARTY (p, own) {
        if (p->held == ACCESS_WRITE) return ACCESS_NONE;
        if (p->held == ACCESS_READ) left = ACCESS_READ;
    }
    return left;
}

static void send_moved(ledger *l, uint32_t home, bytes key)
{
    shard_compose_about(l, MESSAGE_MOVED, key);
    shard_send(l, home);
}

static bool may_lock(const ledger *l, bytes key)
{
    return !shard_has_seen_growth(l) || (l->directory.owners[layout_slot(key)] == l->shard &&
                                         !handoff_has_frozen(&l->handoff, key));
}

void participant_on_lock(ledger *l, uint32_t home, decoder *d)
{
    bytes key = layout_decode_data_key(d);
    priority asked_for = {.home = home};
    asked_for.time_ms = decode_uint(d);
    asked_for.serial = decode_uint(d);
    key_access wanted = decode_bool(d) ? ACCESS_WRITE : ACCESS_READ;
    if (d->fault) return;
    if (!may_lock(l, key)) {
        send_moved(l, home, key);
        return;
    }
    own_lock *own = (own_lock *)participant_lock(l, key);
    party *p = find_party(own, home);
    if (!p) p = add_party(own, home);
    /* It has crossed the grant, after which home asks again for what it still lacks. */
    if (p->held >= wanted) return;
    if (p->wanted == ACCESS_NONE || priority_is_older(&asked_for, &p->asked_for))
        p->asked_for = asked_for;
    p->wanted = MAX_OF(p->wanted, wanted);
}

/* Lowers what `home` holds from `held` to `kept`. False if it does not hold that. */
static bool take_back(ledger *l, uint32_t home, bytes key, key_access held, key_access kept)
{
    own_lock *own = (own_lock *)lock_table_find(&l->own, key);
    party *p = own ? find_party(own, home) : NULL;
    if (!p || p->held != held) return false;
    p->held = kept;
    p->is_recalled = false;
    lock_unsettle(&own->lock);
    key_access left = access_left(own);
    if (left > own->lock.access) waiting_on_access(l, &own->lock, left);
    return true;
}

void participant_on_release(ledger *l, uint32_t home, decoder *d)
{
    bytes key = layout_decode_data_key(d);
    bool is_written = !decode_null(d);
    bytes value = is_written ? layout_decode_value(d) : BYTES_EMPTY;
    if (!d->fault && take_back(l, home, key, ACCESS_WRITE, ACCESS_NONE) && is_written)
        shard_write(l, key, value);
}

void participant_on_share(ledger *l, uint32_t home, decoder *d)
{
    bytes key = layout_decode_data_key(d);
    if (!d->fault) take_back(l, home, key, ACCESS_WRITE, ACCESS_READ);
}

/* One that has crossed a grant to write is ignored: home has the key again. */
void participant_on_drop(ledger *l, uint32_t home, decoder *d)
{
    bytes key = layout_decode_data_key(d);
    if (!d->fault) take_back(l, home, key, ACCESS_READ, ACCESS_NONE);
}

static void grant(ledger *l, own_lock *own, party *p, key_access access)
{
    bytes key = lock_key(&own->lock);
    bytes value;
    if (!state_get(l->state, key, &value)) value = BYTES_EMPTY;
    buffer *out = shard_compose_about(l, MESSAGE_GRANT, key);
    encode_bool(out, access == ACCESS_WRITE);
    encode_bytes(out, value);
    shard_send(l, p->asked_for.home);
    *p = (party){.asked_for.home = p->asked_for.home, .held = access};
    own->lock.access = access_left(own);
    own->lent_height = l->height;
}

/* Tells each shard that holds `least` or more of a transaction that needs the key back, unless
 * that is its own, or it knows of an older one. */
static void recall(ledger *l, own_lock *own, key_access least, const priority *rival)
{
    EACH_PARTY (p, own) {
        if (p->held < least || &p->asked_for == rival ||
            (p->is_recalled && !priority_is_older(rival, &p->recalled_for)))
            continue;
        p->is_recalled = true;
        p->recalled_for = *rival;
        priority_encode(shard_compose_about(l, MESSAGE_RECALL, lock_key(&own->lock)), rival);
        shard_send(l, p->asked_for.home);
    }
}

static party *oldest_asker(const own_lock *own)
{
    party *oldest = NULL;
    EACH_PARTY (p, own)
        if (p->wanted != ACCESS_NONE &&
            (!oldest || priority_is_older(&p->asked_for, &oldest->asked_for)))
            oldest = p;
    return oldest;
}

static bool is_held_by_another(const own_lock *own, const party *asker)
{
    EACH_PARTY (p, own)
        if (p != asker && p->held != ACCESS_NONE) return true;
    return false;
}

/* A transaction may write what it has read, so a key is granted for reading only where others
 * share it already. ACCESS_NONE if the asker must wait. */
static key_access access_to_grant(const own_lock *own, const party *asker)
{
    const lock *k = &own->lock;
    bool is_outranked = lock_has_older_claim(k, &asker->asked_for);
    if (k->access == ACCESS_READ && asker->wanted == ACCESS_READ)
        return is_outranked && k->writers > 0 ? ACCESS_NONE : ACCESS_READ;
    return is_outranked || is_held_by_another(own, asker) ? ACCESS_NONE : ACCESS_WRITE;
}

/* Serves the oldest first. A shard's claims on a key count as one, as old as the oldest. */
static void serve(ledger *l, own_lock *own)
{
    party *asker;
    for (key_access access; (asker = oldest_asker(own)) && (access = access_to_grant(own, asker));)
        grant(l, own, asker, access);

    const lock_claim *claim = lock_oldest_claim(&own->lock);
    if (claim)
        recall(l, own, own->lock.writers > 0 ? ACCESS_READ : ACCESS_WRITE,
               claim->in_claims.priority);
    if (asker)
        recall(l, own, asker->wanted == ACCESS_WRITE ? ACCESS_READ : ACCESS_WRITE,
               &asker->asked_for);
}

static void turn_away_askers(ledger *l, own_lock *own)
{
    EACH_PARTY (p, own) {
        if (p->wanted != ACCESS_NONE) send_moved(l, p->asked_for.home, lock_key(&own->lock));
        p->wanted = ACCESS_NONE;
    }
}

static void release_own(lock *k)
{
    own_lock *own = (own_lock *)k;
    if (own->parties != &own->only) free(own->parties);
}

static void forget_the_idle(own_lock *own)
{
    uint32_t kept = 0;
    EACH_PARTY (p, own)
        if (p->held != ACCESS_NONE || p->wanted != ACCESS_NONE) own->parties[kept++] = *p;
    own->party_count = kept;
    if (kept > 0 || own->lock.claims.count > 0) return;
    release_own(&own->lock);
    lock_remove(&own->lock);
}

void participant_end_block(ledger *l, size_t limit_bytes)
{
    for (lock *k;
         l->streams.sent_bytes < limit_bytes && (k = lock_table_next_unsettled(&l->own));) {
        own_lock *own = (own_lock *)k;
        if (handoff_has_frozen(&l->handoff, lock_key(k))) {
            turn_away_askers(l, own);
            recall(l, own, ACCESS_READ, &BEFORE_ALL);
        } else {
            serve(l, own);
        }
        forget_the_idle(own);
    }
}

void participant_on_freeze(ledger *l)
{
    MAP_EACH (entry, &l->own.by_key) {
        if (!handoff_has_frozen(&l->handoff, map_entry_key(entry))) continue;
        waiting_turn_away(l, entry->value, QUEUE_MOVED);
        lock_unsettle(entry->value);
    }
}

void participant_free(lock_table *own)
{
    lock_table_free(own, release_own);
}

static void save_own(const lock *k, buffer *out)
{
    const own_lock *own = (const own_lock *)k;
    encode_uint(out, own->lent_height);
    encode_array(out, own->party_count);
    EACH_PARTY (p, own) {
        priority_encode(out, &p->asked_for);
        encode_uint(out, p->held);
        encode_uint(out, p->wanted);
        encode_bool(out, p->is_recalled);
        if (p->is_recalled) priority_encode(out, &p->recalled_for);
    }
}

void participant_save(const lock_table *own, buffer *out)
{
    lock_table_save(own, out, save_own);
}

static lock *load_own(void *context, bytes key, decoder *d)
{
    ledger *l = context;
    own_lock *own = (own_lock *)participant_lock(l, key);
    own->lent_height = decode_uint(d);
    for (size_t left = decode_array(d, MAX_SHARDS); left > 0 && !d->fault; left--) {
        priority asked_for = priority_decode(d);
        if (!shard_is_peer(l, asked_for.home) || find_party(own, asked_for.home))
            decoder_fail(d, "a lock of no other shard, or of one twice");
        party *p = add_party(own, asked_for.home);
        p->asked_for = asked_for;
        p->held = decode_below(d, ACCESS_COUNT);
        p->wanted = decode_below(d, ACCESS_COUNT);
        p->is_recalled = decode_bool(d);
        if (p->is_recalled) p->recalled_for = priority_decode(d);
    }
    own->lock.access = access_left(own);
    return &own->lock;
}

void participant_load(ledger *l, decoder *d)
{
    lock_table_load(&l->own, d, l, load_own);
}
