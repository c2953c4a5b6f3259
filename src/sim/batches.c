#include "sim/batches.h"

#include "base/memory.h"
#include "ledger/message.h"
#include "sim/agreement.h"
#include "sim/turncoats.h"

/* Stops at the first message that is not about a lock. */
static void count_lock_messages(world *w, bytes packet)
{
    static const uint8_t ITEMS_AFTER_KEY[] = {
        [MESSAGE_LOCK] = 3, [MESSAGE_RELEASE] = 1, [MESSAGE_GRANT] = 1, [MESSAGE_RECALL] = 3};
    for (decoder d = decoder_of(packet); d.rest.size > 0;) {
        message_kind kind = decode_below(&d, COUNT_OF(ITEMS_AFTER_KEY));
        decode_bytes(&d);
        if (d.fault) return;
        if (kind == MESSAGE_RECALL) world_count(w, COUNT_RECALL);
        if (kind == MESSAGE_SHARE) world_count(w, COUNT_SHARE);
        if (kind == MESSAGE_DROP) world_count(w, COUNT_COPY_DROPPED);
        if (kind == MESSAGE_GRANT && !decode_bool(&d)) world_count(w, COUNT_COPY_GRANTED);
        for (uint8_t left = ITEMS_AFTER_KEY[kind]; left > 0; left--) decode_token(&d);
    }
}

void batches_note(machine *m, uint32_t shard, bytes encoded)
{
    world *w = m->world;
    stream_batch batch;
    result_header header;
    problem why;
    bool decoded = stream_batch_decode(encoded, &w->genesis.network, &batch, &why);
    if (decoded && !turncoats_note_batch(w, shard, &batch)) return;
    if (!decoded || !certified_header_decode(batch.certified, &w->genesis.network, &header, &why) ||
        !agreement_note_certified(w->agreement, &header, &why)) {
        world_violate(w, "proofs", "%s executed a stream batch: %s", m->name, why.message);
        return;
    }
    for (decoder packets = decoder_of(batch.packets); packets.rest.size > 0 && !packets.fault;)
        count_lock_messages(w, decode_bytes(&packets));
}
