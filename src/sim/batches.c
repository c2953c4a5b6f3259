#include "sim/batches.h"

#include "ledger/message.h"
#include "sim/agreement.h"
#include "sim/turncoats.h"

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
    for (decoder packets = decoder_of(batch.packets); packets.rest.size > 0 && !packets.fault;) {
        decoder head = decoder_of(decode_bytes(&packets));
        if (decode_uint(&head) == MESSAGE_PREPARE_NOT_OK) world_count(w, COUNT_WAIT_DIE);
    }
}
