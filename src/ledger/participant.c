#include "ledger/participant.h"

#include "ledger/coordinator.h"
#include "ledger/layout.h"
#include "ledger/shard.h"

/* A vote's values go in several messages when they would not fit in a packet. */
enum {
    VOTE_PART_BYTES = MAX_PACKET_BYTES / 2
};

_Static_assert(MAX_TRANSACTION_WRITE_BYTES + 8 * MAX_HELD_KEYS < MAX_PACKET_BYTES,
               "a commit fits in one packet");

static void send_moved(ledger *l, const priority *owner, uint64_t attempt, bytes key)
{
    encode_bytes(shard_compose_about(l, MESSAGE_MOVED, owner->serial, attempt), key);
    shard_send(l, owner->home);
}

static bool may_lock(const ledger *l, bytes key)
{
    return !shard_has_seen_growth(l) || (l->directory.owners[layout_slot(key)] == l->shard &&
                                         !handoff_has_frozen(&l->handoff, key));
}

void participant_on_prepare(ledger *l, uint32_t home, decoder *d)
{
    bytes keys[MAX_TRANSACTION_KEYS];
    lock_request request = {.owner.home = home, .keys = keys};
    request.owner.serial = decode_uint(d);
    request.attempt = decode_uint(d);
    request.owner.time_ms = decode_uint(d);
    request.empty_handed = decode_bool(d);
    request.count = (uint32_t)decode_array(d, MAX_TRANSACTION_KEYS);
    for (uint32_t i = 0; i < request.count; i++) {
        keys[i] = decode_bytes(d);
        if (!layout_is_data_key(keys[i])) decoder_fail(d, "a key that is no contract's");
    }
    if (d->fault) return;
    for (uint32_t i = 0; i < request.count; i++) {
        if (may_lock(l, keys[i])) continue;
        send_moved(l, &request.owner, request.attempt, keys[i]);
        return;
    }
    lock_table_acquire(&l->locks, &request);
}

/* NULL when there is none, as for an abort that crossed this shard's refusal. */
static lock_claim *decided_claim(ledger *l, uint32_t home, decoder *d)
{
    lock_claim *claim = lock_table_claim(&l->locks, home, decode_uint(d));
    uint64_t attempt = decode_uint(d);
    return claim && claim->attempt == attempt && !d->fault ? claim : NULL;
}

void participant_on_commit(ledger *l, uint32_t home, decoder *d)
{
    lock_claim *claim = decided_claim(l, home, d);
    bytes values[MAX_HELD_KEYS];
    bool written[MAX_HELD_KEYS];
    size_t count = decode_array(d, MAX_HELD_KEYS);
    for (size_t i = 0; i < count; i++) {
        written[i] = !decode_null(d);
        values[i] = written[i] ? decode_bytes(d) : BYTES_EMPTY;
        if (values[i].size > MAX_VALUE_BYTES) decoder_fail(d, "a value that is too large");
    }
    if (d->fault || !claim || claim->count != count || claim->reported != count) return;

    for (size_t i = 0; i < count; i++)
        if (written[i]) shard_write(l, claimed_key_bytes(&claim->keys[i]), values[i]);
    lock_table_release(&l->locks, claim);
}

void participant_on_abort(ledger *l, uint32_t home, decoder *d)
{
    lock_claim *claim = decided_claim(l, home, d);
    if (claim) lock_table_release(&l->locks, claim);
}

/* Sends the values of the claim's keys from `next` on, or some of them. Returns where it got. */
static uint32_t send_values(ledger *l, const lock_claim *claim, uint32_t next)
{
    uint32_t first = next;
    for (l->scratch.size = 0; next < claim->count && l->scratch.size < VOTE_PART_BYTES; next++) {
        bytes value;
        bool found = state_get(l->state, claimed_key_bytes(&claim->keys[next]), &value);
        encode_bytes(&l->scratch, found ? value : BYTES_EMPTY);
    }
    buffer *out = shard_compose_about(l, MESSAGE_PREPARE_OK, claim->owner.serial, claim->attempt);
    encode_array(out, next - first);
    buffer_append(out, buffer_bytes(&l->scratch));
    shard_send(l, claim->owner.home);
    return next;
}

bool participant_vote_ok(ledger *l)
{
    uint32_t next;
    const lock_claim *claim = lock_table_next_granted(&l->locks, &next);
    if (!claim) return false;
    if (claim->owner.home == l->shard)
        coordinator_on_home_granted(l, claim->owner.serial);
    else
        while (next < claim->count) next = send_values(l, claim, next);
    return true;
}

bool participant_vote_not_ok(ledger *l)
{
    bytes key;
    lock_claim *claim = lock_table_next_refused(&l->locks, &key);
    if (!claim) return false;
    priority owner = claim->owner;
    uint64_t attempt = claim->attempt;
    /* `key` outlasts this, because another claim holds its lock. */
    lock_table_release(&l->locks, claim);
    if (owner.home == l->shard) {
        coordinator_on_home_refused(l, owner.serial, key);
    } else {
        encode_bytes(shard_compose_about(l, MESSAGE_PREPARE_NOT_OK, owner.serial, attempt), key);
        shard_send(l, owner.home);
    }
    return true;
}

/* Empty if there is none. */
static bytes frozen_key_awaited(const ledger *l, const lock_claim *claim)
{
    for (uint32_t i = 0; claim->waiting > 0 && i < claim->count; i++) {
        bytes key = claimed_key_bytes(&claim->keys[i]);
        if (claim->keys[i].granted_height == 0 && handoff_has_frozen(&l->handoff, key)) return key;
    }
    return BYTES_EMPTY;
}

void participant_turn_away_waiters(ledger *l)
{
    MAP_EACH (entry, &l->locks.claims) {
        lock_claim *claim = entry->value;
        bytes key = frozen_key_awaited(l, claim);
        if (key.size == 0) continue;
        if (claim->owner.home == l->shard) {
            coordinator_on_home_moved(l, claim->owner.serial);
        } else {
            send_moved(l, &claim->owner, claim->attempt, key);
            lock_table_release(&l->locks, claim);
        }
    }
}
