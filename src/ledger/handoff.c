#include "ledger/handoff.h"

#include "ledger/participant.h"
#include "ledger/shard.h"
#include "ledger/slots.h"

/* A new shard that is down must not make forwarded writes pile up for ever. With this many packets
 * held for it, the slots freeze before the copy is done. */
enum {
    MAX_PACKETS_BEHIND = MAX_SMALL_PACKETS_HELD + 64
};

void handoff_start(ledger *l)
{
    handoff *h = &l->handoff;
    const roster *r = &l->roster;
    uint32_t destination = r->shard_count - 1;
    if (r->growth != GROWTH_MOVING || destination == l->shard || destination <= h->destination ||
        h->leaving_count > 0)
        return;
    *h = (handoff){.destination = destination, .is_sweeping = h->is_sweeping, .swept = h->swept};
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++) {
        bool leaves = slot_set_has(&r->moving, slot) && l->directory.owners[slot] == l->shard;
        slot_set_put(&h->leaving, slot, leaves);
        h->leaving_count += leaves;
    }
    h->is_copying = h->leaving_count > 0;
    /* It may have handed over since its last report. So the copy always has a message, too. */
    shard_compose(l, MESSAGE_HELLO);
    shard_send(l, destination);
    pacer_note_sent(&h->pace, &l->streams, destination);
}

static bool is_leaving(const void *context, bytes key)
{
    const handoff *h = context;
    return !layout_is_system_key(key) && slot_set_has(&h->leaving, layout_slot(key));
}

void handoff_forward(ledger *l, bytes key, bytes value)
{
    const handoff *h = &l->handoff;
    if (!cursor_has_passed(&h->copied, key) || !is_leaving(h, key)) return;
    buffer *out = shard_compose(l, MESSAGE_KEYS);
    encode_array(out, 1);
    encode_array(out, 2);
    encode_bytes(out, key);
    encode_bytes(out, value);
    shard_send(l, h->destination);
}

static bool may_copy(const ledger *l)
{
    const handoff *h = &l->handoff;
    return h->is_copying && pacer_has_room(&h->pace, &l->streams, h->destination);
}

static void copy_piece(ledger *l)
{
    handoff *h = &l->handoff;
    record_piece keys = {0};
    h->is_copying = !cursor_advance(&h->copied, l->state, SPACE_DATA, is_leaving, h, &keys);
    if (keys.count == 0) return;
    piece_move_to(shard_compose(l, MESSAGE_KEYS), &keys);
    shard_send(l, h->destination);
    pacer_note_sent(&h->pace, &l->streams, h->destination);
}

static bool is_time_to_freeze(const ledger *l)
{
    const handoff *h = &l->handoff;
    if (h->leaving_count == 0 || h->is_frozen) return false;
    uint32_t to = h->destination;
    return (!h->is_copying && pacer_is_drained(&h->pace, &l->streams, to)) ||
           l->streams.leaves[to].sent - l->streams.ends[to].acknowledged > MAX_PACKETS_BEHIND;
}

bool handoff_freeze_if_due(ledger *l)
{
    if (!is_time_to_freeze(l)) return false;
    l->handoff.is_frozen = true;
    participant_on_freeze(l);
    return true;
}

static void hand_off_unlocked(ledger *l)
{
    handoff *h = &l->handoff;
    slot_set unlocked = h->leaving;
    MAP_EACH (entry, &l->own.by_key)
        slot_set_put(&unlocked, layout_slot(map_entry_key(entry)), false);
    uint32_t count = slots_pass(l, &unlocked, l->shard, h->destination);
    if (count == 0) return;
    slots_encode(shard_compose(l, MESSAGE_HAND_OFF), &unlocked);
    shard_send(l, h->destination);

    for (size_t i = 0; i < sizeof unlocked.bits; i++) h->leaving.bits[i] ^= unlocked.bits[i];
    h->leaving_count -= count;
    if (h->leaving_count > 0) return;
    *h = (handoff){.destination = h->destination, .is_sweeping = true};
}

/* Slots only pass upward, so the keys of a slot that is still to arrive are left alone. */
static bool has_gone(const void *context, bytes key)
{
    const ledger *l = context;
    return !layout_is_system_key(key) && l->directory.owners[layout_slot(key)] > l->shard;
}

static void sweep(ledger *l)
{
    handoff *h = &l->handoff;
    record_piece doomed = {0};
    h->is_sweeping = !cursor_advance(&h->swept, l->state, SPACE_DATA, has_gone, l, &doomed);
    for (decoder d = decoder_of(buffer_bytes(&doomed.pairs)); d.rest.size > 0;) {
        decode_tuple(&d, 2);
        write_log_apply(&l->writes, decode_bytes(&d), BYTES_EMPTY);
        decode_bytes(&d);
    }
    buffer_free(&doomed.pairs);
}

void handoff_end_block(ledger *l)
{
    const handoff *h = &l->handoff;
    if (h->is_sweeping) sweep(l);
    if (may_copy(l)) copy_piece(l);
    if (h->is_frozen && !h->is_copying) hand_off_unlocked(l);
}

bool handoff_is_due(const ledger *l)
{
    return l->handoff.is_sweeping || may_copy(l) || is_time_to_freeze(l);
}

void handoff_save(const handoff *h, buffer *out)
{
    encode_uint(out, h->destination);
    if (h->destination == 0) return;
    slots_encode(out, &h->leaving);
    encode_bool(out, h->is_copying);
    encode_bool(out, h->is_frozen);
    cursor_save(&h->copied, out);
    pacer_save(&h->pace, out);
    encode_bool(out, h->is_sweeping);
    cursor_save(&h->swept, out);
}

void handoff_load(handoff *h, decoder *d, uint32_t shard_count)
{
    h->destination = decode_below(d, shard_count);
    if (h->destination == 0) return;
    h->leaving = slots_decode(d);
    h->leaving_count = slot_set_count(&h->leaving);
    h->is_copying = decode_bool(d);
    h->is_frozen = decode_bool(d);
    cursor_load(&h->copied, d);
    pacer_load(&h->pace, d);
    h->is_sweeping = decode_bool(d);
    cursor_load(&h->swept, d);
}
