#include "ledger/slots.h"

#include "ledger/layout.h"
#include "ledger/shard.h"

void slots_encode(buffer *out, const slot_set *slots)
{
    encode_bytes(out, bytes_of(slots->bits, sizeof slots->bits));
}

slot_set slots_decode(decoder *d)
{
    slot_set slots = {0};
    decode_fixed(d, slots.bits, sizeof slots.bits);
    return slots;
}

uint32_t slots_owned(const ledger *l, slot_set *out)
{
    *out = (slot_set){0};
    uint32_t count = 0;
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++) {
        if (l->directory.owners[slot] != l->shard) continue;
        slot_set_put(out, slot, true);
        count++;
    }
    return count;
}

bool slots_is_moving(const ledger *l, bytes data_key)
{
    uint32_t slot = layout_slot(data_key);
    return slot_set_has(&l->roster.moving, slot) &&
           l->directory.owners[slot] + 1U < l->roster.shard_count;
}

static void store_table(ledger *l)
{
    directory_store_owners(&l->directory);
    backlog_wake(&l->backlog, QUEUE_MOVED);
    borrower_follow_slots(l);
}

uint32_t slots_pass(ledger *l, slot_set *slots, uint32_t from, uint32_t to)
{
    uint32_t count = 0;
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++) {
        if (l->directory.owners[slot] != from) slot_set_put(slots, slot, false);
        if (!slot_set_has(slots, slot)) continue;
        l->directory.owners[slot] = (uint8_t)to;
        count++;
    }
    if (count > 0) store_table(l);
    return count;
}

/* Slots only pass upward, so of two reports the higher owner is the later. */
static bool learn_owner(ledger *l, uint32_t slot, uint32_t owner)
{
    uint8_t *known = &l->directory.owners[slot];
    if (owner <= *known || *known == l->shard || owner == l->shard) return false;
    *known = (uint8_t)owner;
    return true;
}

void slots_follow_roster(ledger *l)
{
    bool has_changed = false;
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
        has_changed |= learn_owner(l, slot, l->roster.owners[slot]);
    if (has_changed) store_table(l);
    handoff_start(l);
}

static void check_sender(const ledger *l, uint32_t shard, decoder *d)
{
    if (l->shard < l->genesis->shard_count || shard > l->shard)
        decoder_fail(d, "slots for a shard that is not new");
}

void slots_on_keys(ledger *l, uint32_t shard, decoder *d)
{
    check_sender(l, shard, d);
    for (size_t left = decode_array(d, SIZE_MAX); left > 0 && !d->fault; left--) {
        decode_tuple(d, 2);
        bytes key = layout_decode_data_key(d);
        bytes value = layout_decode_value(d);
        if (!d->fault && l->directory.owners[layout_slot(key)] != shard)
            decoder_fail(d, "a key that is not the sender's");
        if (!d->fault) write_log_apply(&l->writes, key, value);
    }
}

void slots_on_hand_off(ledger *l, uint32_t shard, decoder *d)
{
    check_sender(l, shard, d);
    slot_set slots = slots_decode(d);
    if (d->fault || slots_pass(l, &slots, shard, l->shard) == 0) return;
    slots_encode(shard_compose(l, MESSAGE_ARRIVED), &slots);
    shard_send_to_all(l);
}

void slots_on_arrived(ledger *l, uint32_t shard, decoder *d)
{
    slot_set slots = slots_decode(d);
    if (d->fault || shard < l->genesis->shard_count) return;
    bool has_changed = false;
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
        if (slot_set_has(&slots, slot)) has_changed |= learn_owner(l, slot, shard);
    if (has_changed) store_table(l);
    growth_on_arrived(l, shard, &slots);
}
