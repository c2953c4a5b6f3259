#include "consensus/history.h"

bool block_entry_decode(bytes entry, uint64_t *sequence, bytes *encoded)
{
    decoder d = decoder_of(entry);
    *sequence = decode_uint(&d);
    *encoded = decode_bytes(&d);
    return decoder_finished(&d);
}

/* Genesis lists no incarnations, so with enclaves generation 0 starts with a recovery. A founded
 * shard's charter lists them. */
void opening_at_start(const genesis *g, const charter *first, opening *out)
{
    *out = (opening){.generation = first->committee.shard >= g->shard_count, .charter = *first};
    for (uint32_t i = 0; out->generation == 0 && !g->attested && i < first->committee.size; i++)
        out->charter.voting_keys[i] = first->committee.members[i].result_key;
}

void opening_reopen(opening *o, uint64_t height, const charter *next)
{
    public_key keys[MAX_COMMITTEE] = {0};
    for (uint32_t member = 0; member < next->committee.size; member++) {
        int before =
            committee_member_of_node(&o->charter.committee, next->committee.members[member].node);
        bool keeps_key = before >= 0 && public_key_is_blank(&next->voting_keys[member]);
        keys[member] = keeps_key ? o->charter.voting_keys[before] : next->voting_keys[member];
    }
    bool hands_over = next->committee.handover != o->charter.committee.handover;
    o->generation = hands_over ? generation_after_handover(height) : o->generation + 1;
    o->base = height;
    o->charter = *next;
    memcpy(o->charter.voting_keys, keys, sizeof keys);
}

generation generation_of(const genesis *g, const opening *o)
{
    return (generation){.genesis = g,
                        .charter = &o->charter,
                        .committee = &o->charter.committee,
                        .generation = o->generation,
                        .base = o->base,
                        .opening_keys = o->charter.voting_keys};
}

void opening_encode(buffer *out, const opening *o)
{
    encode_array(out, 3);
    encode_uint(out, o->generation);
    encode_uint(out, o->base);
    charter_encode(out, &o->charter);
}

bool opening_decode(bytes described, const genesis *g, opening *out)
{
    *out = (opening){0};
    decoder d = decoder_of(described);
    decode_tuple(&d, 3);
    out->generation = decode_uint(&d);
    out->base = decode_uint(&d);
    charter_decode(&d, g->attested, &out->charter);
    return decoder_finished(&d);
}
