#include "ledger/locks.h"

#include <stdlib.h>

#include "base/memory.h"
#include "ledger/layout.h"

lock *lock_table_add(lock_table *locks, bytes key, size_t size, uint32_t owner, key_access access)
{
    map_entry *entry = map_insert_with_room(&locks->by_key, key, size);
    lock *k = entry->value;
    if (!k->entry) {
        k->table = locks;
        k->entry = entry;
        k->owner = owner;
        k->access = access;
    }
    lock_unsettle(k);
    return k;
}

void lock_remove(lock *k)
{
    INVARIANT(!k->is_unsettled && k->claims.count == 0);
    map_remove_entry(&k->table->by_key, k->entry);
}

void lock_table_free(lock_table *locks, void (*release)(lock *k))
{
    MAP_EACH (entry, &locks->by_key) {
        lock *k = entry->value;
        release(k);
        waiters_free(&k->claims);
        waiters_free(&k->firm);
        waiters_free(&k->parked);
    }
    map_free(&locks->by_key, NULL);
}

void lock_unsettle(lock *k)
{
    if (k->is_unsettled) return;
    k->is_unsettled = true;
    list_append(&k->table->unsettled, &k->link);
}

lock *lock_table_next_unsettled(lock_table *locks)
{
    lock *k = (lock *)locks->unsettled.first;
    if (!k) return NULL;
    list_remove(&locks->unsettled, &k->link);
    k->is_unsettled = false;
    return k;
}

lock_claim *lock_oldest_claim(const lock *k)
{
    waiter *first = waiters_first(&k->claims);
    return first ? HOLDER_OF(first, lock_claim, in_claims) : NULL;
}

lock_claim *lock_oldest_firm(const lock *k)
{
    waiter *first = waiters_first(&k->firm);
    return first ? HOLDER_OF(first, lock_claim, in_firm) : NULL;
}

lock_claim *lock_oldest_parked(const lock *k)
{
    waiter *first = waiters_first(&k->parked);
    return first ? HOLDER_OF(first, lock_claim, in_parked) : NULL;
}

static bool has_older(const waiter_heap *heap, const priority *p)
{
    const waiter *first = waiters_first(heap);
    return first && priority_is_older(first->priority, p);
}

bool lock_has_older_claim(const lock *k, const priority *rival)
{
    return has_older(&k->claims, rival);
}

key_access lock_access_for(const lock *k, const priority *p)
{
    return k->access == ACCESS_WRITE && has_older(&k->firm, p) ? ACCESS_READ : k->access;
}

void lock_charge_value(lock *k, size_t value_bytes, void (*charged)(void *context, claim_set *set),
                       void *context)
{
    if (value_bytes <= k->value_bytes) return;
    for (uint32_t i = 0; i < k->claims.count; i++) {
        claim_set *set = HOLDER_OF(k->claims.items[i], lock_claim, in_claims)->set;
        set->held_bytes += value_bytes - k->value_bytes;
        charged(context, set);
    }
    k->value_bytes = (uint32_t)value_bytes;
}

static size_t held_bytes_of(const lock *k)
{
    return CLAIM_BYTES + lock_key(k).size + k->value_bytes;
}

static lock_claim *insert_claim(claim_set *set, lock_claim **place, const priority *p, lock *k)
{
    lock_claim fresh = {.in_claims.priority = p,
                        .in_firm.priority = p,
                        .in_parked.priority = p,
                        .next = *place,
                        .lock = k,
                        .set = set};
    lock_claim *claim = set->built_in.lock ? memory_resize(NULL, 1, sizeof fresh) : &set->built_in;
    *claim = fresh;
    *place = claim;
    set->count++;
    set->held_bytes += held_bytes_of(k);
    waiters_add(&k->claims, &claim->in_claims);
    return claim;
}

lock_claim *claim_set_add(claim_set *set, const priority *p, lock *k)
{
    lock_unsettle(k);
    return insert_claim(set, &set->first, p, k);
}

static void raise_claim(lock_claim *claim, bool writes, bool is_firm)
{
    claim->lock->writers += writes && !claim->writes;
    if (is_firm && !claim->is_firm) waiters_add(&claim->lock->firm, &claim->in_firm);
    claim->writes |= writes;
    claim->is_firm |= is_firm;
}

void claim_strengthen(lock_claim *claim, bool writes, bool is_firm)
{
    if (writes && !claim->writes) lock_unsettle(claim->lock);
    raise_claim(claim, writes, is_firm);
}

static void free_claim(lock_claim *claim)
{
    if (claim == &claim->set->built_in)
        claim->lock = NULL;
    else
        free(claim);
}

void claim_set_remove(claim_set *set, lock_claim **place)
{
    lock_claim *claim = *place;
    lock *k = claim->lock;
    if (set->parked == claim) claim_set_park(set, NULL);
    waiters_remove(&k->claims, &claim->in_claims);
    if (claim->is_firm) waiters_remove(&k->firm, &claim->in_firm);
    k->writers -= claim->writes;
    lock_unsettle(k);
    set->count--;
    set->held_bytes -= held_bytes_of(k);
    *place = claim->next;
    free_claim(claim);
}

void claim_set_mark(const claim_set *set, bool marks)
{
    for (lock_claim *claim = set->first; claim; claim = claim->next)
        claim->lock->marked = marks ? claim : NULL;
}

void claim_set_park(claim_set *set, lock_claim *claim)
{
    if (set->parked) waiters_remove(&set->parked->lock->parked, &set->parked->in_parked);
    set->parked = claim;
    if (claim) waiters_add(&claim->lock->parked, &claim->in_parked);
}

void claim_set_free(claim_set *set)
{
    for (lock_claim *claim = set->first, *next; claim; claim = next) {
        next = claim->next;
        free_claim(claim);
    }
}

/* Firm claims take turns even to read, or each would run again whenever one of them wrote. */
bool claim_is_outranked(const lock_claim *claim)
{
    return (claim->writes || claim->is_firm) &&
           has_older(&claim->lock->firm, claim->in_claims.priority);
}

bool claim_is_met(const lock_claim *claim)
{
    return claim->lock->access >= (claim->writes ? ACCESS_WRITE : ACCESS_READ) &&
           !claim_is_outranked(claim);
}

void lock_table_save(const lock_table *locks, buffer *out,
                     void (*save_rest)(const lock *k, buffer *out))
{
    encode_array(out, locks->by_key.count);
    MAP_EACH (entry, &locks->by_key) {
        const lock *k = entry->value;
        encode_bytes(out, lock_key(k));
        save_rest(k, out);
        encode_uint(out, k->value_bytes);
    }
    encode_array(out, locks->unsettled.count);
    for (const list_link *item = locks->unsettled.first; item; item = item->next)
        encode_bytes(out, lock_key((const lock *)item));
}

static lock *decode_lock(const lock_table *locks, decoder *d)
{
    lock *k = lock_table_find(locks, decode_bytes(d));
    if (!k) decoder_fail(d, "a key that has no lock");
    return k;
}

void lock_table_load(lock_table *locks, decoder *d, void *context,
                     lock *(*load_rest)(void *context, bytes key, decoder *d))
{
    for (size_t left = decode_array(d, SIZE_MAX); left > 0 && !d->fault; left--) {
        bytes key = decode_bytes(d);
        if (!layout_is_data_key(key) || lock_table_find(locks, key)) {
            decoder_fail(d, "a lock that is there twice, or on no contract's key");
            break;
        }
        lock *k = load_rest(context, key, d);
        k->value_bytes = decode_below(d, MAX_VALUE_BYTES + 1);
        lock_table_next_unsettled(locks);
    }
    for (size_t left = decode_array(d, locks->by_key.count); left > 0; left--) {
        lock *k = decode_lock(locks, d);
        if (k) lock_unsettle(k);
    }
}

void claim_set_save(const claim_set *set, const lock_table *own, buffer *out)
{
    encode_array(out, set->count);
    for (const lock_claim *claim = set->first; claim; claim = claim->next) {
        encode_bool(out, claim->lock->table == own);
        encode_bytes(out, lock_key(claim->lock));
        encode_bool(out, claim->writes);
        encode_bool(out, claim->is_firm);
        encode_bool(out, claim == set->parked);
    }
}

void claim_set_load(claim_set *set, const priority *p, lock_table *own, lock_table *borrowed,
                    decoder *d)
{
    lock_claim **end = &set->first;
    for (size_t left = decode_array(d, MAX_CLAIMS); left > 0; left--) {
        lock *k = decode_lock(decode_bool(d) ? own : borrowed, d);
        if (k && k->marked) decoder_fail(d, "the same claim twice");
        if (!k || d->fault) break;
        lock_claim *claim = k->marked = insert_claim(set, end, p, k);
        end = &claim->next;
        bool writes = decode_bool(d);
        raise_claim(claim, writes, decode_bool(d));
        if (decode_bool(d)) claim_set_park(set, claim);
    }
    claim_set_mark(set, false);
}
