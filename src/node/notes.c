#include "node/notes.h"

#include "format/domain.h"

enum {
    POSITION_BYTES = 8
};

digest notes_owner(const digest *network, uint32_t shard, const public_key *identity)
{
    buffer name = {0};
    domain_encode(&name, "replica", network, 2);
    encode_uint(&name, shard);
    encode_public_key(&name, identity);
    digest owner = hash_of(buffer_bytes(&name));
    buffer_free(&name);
    return owner;
}

bool notes_get_block(state *s, uint64_t height, block_note *out)
{
    const size_t positions_size = (size_t)2 * POSITION_BYTES;
    note_key key = note_key_of(NOTE_BLOCK, height);
    bytes note;
    if (!state_get(s, NOTE_KEY(key), &note) || note.size <= positions_size) return false;
    *out = (block_note){load_big_endian(note.data, POSITION_BYTES),
                        load_big_endian(note.data + POSITION_BYTES, POSITION_BYTES),
                        bytes_after(note, positions_size)};
    return true;
}

void notes_put_block(state *s, uint64_t height, const block_note *note)
{
    buffer encoded = {0};
    buffer_append_big_endian(&encoded, POSITION_BYTES, note->block_at);
    buffer_append_big_endian(&encoded, POSITION_BYTES, note->decision_at);
    buffer_append(&encoded, note->header);
    note_key key = note_key_of(NOTE_BLOCK, height);
    state_put(s, NOTE_KEY(key), buffer_bytes(&encoded));
    buffer_free(&encoded);
}

bool notes_get_checkpoint(state *s, uint64_t height, checkpoint *out)
{
    note_key key = note_key_of(NOTE_CHECKPOINT, height);
    bytes note;
    if (!state_get(s, NOTE_KEY(key), &note)) return false;
    decoder d = decoder_of(note);
    *out = checkpoint_decode(&d);
    return decoder_finished(&d) && out->height == height;
}

bool anchor_decode(bytes encoded, anchor *out, problem *why)
{
    decoder d = decoder_of(encoded);
    out->height = decode_uint(&d);
    out->position = decode_uint(&d);
    out->oldest = decode_uint(&d);
    out->jumped = decode_bool(&d);
    out->summary = decode_bytes(&d);
    return decoder_finished(&d) ||
           FAIL(why, PROBLEM_DAMAGED, "a checkpoint's note has %s", d.fault);
}

void checkpoint_encode(buffer *out, const checkpoint *named)
{
    encode_uint(out, named->height);
    encode_uint(out, named->handover);
    encode_digest(out, &named->header_hash);
    encode_digest(out, &named->root);
}

checkpoint checkpoint_decode(decoder *d)
{
    checkpoint named = {.height = decode_uint(d)};
    named.handover = decode_uint(d);
    named.header_hash = decode_digest(d);
    named.root = decode_digest(d);
    return named;
}

bool checkpoint_equal(const checkpoint *a, const checkpoint *b)
{
    return a->height == b->height && a->handover == b->handover &&
           digest_equal(&a->header_hash, &b->header_hash) && digest_equal(&a->root, &b->root);
}

bytes checkpoint_statement(buffer *out, const digest *network, uint32_t shard,
                           const checkpoint *named)
{
    out->size = 0;
    domain_encode(out, "checkpoint", network, 5);
    encode_uint(out, shard);
    checkpoint_encode(out, named);
    return buffer_bytes(out);
}

bool checkpoint_check_by(bytes encoded, const digest *network, const committee *signers,
                         checkpoint *out, claims *needed)
{
    decoder d = decoder_of(encoded);
    *out = checkpoint_decode(&d);
    endorsement list[MAX_COMMITTEE];
    uint32_t count = endorsements_decode(&d, signers->size, list);
    bool is_sound =
        decoder_finished(&d) && count == signers->faults + 1 && out->handover == signers->handover;
    buffer statement = {0};
    checkpoint_statement(&statement, network, signers->shard, out);
    for (uint32_t i = 0; is_sound && i < count; i++) {
        const public_key *key = &signers->members[list[i].member].result_key;
        is_sound = !public_key_is_blank(key);
        claims_add(needed, key, buffer_bytes(&statement), &list[i].signed_as);
    }
    buffer_free(&statement);
    return is_sound;
}

bool checkpoint_check(bytes encoded, const atlas *known, uint32_t shard, checkpoint *out,
                      claims *needed)
{
    decoder d = decoder_of(encoded);
    *out = checkpoint_decode(&d);
    committee signers;
    return atlas_committee(known, shard, out->handover, &signers) &&
           checkpoint_check_by(encoded, &atlas_genesis(known)->network, &signers, out, needed);
}
