#include "format/stream.h"

#include "crypto/merkle.h"
#include "format/domain.h"

enum {
    BATCH_ITEMS = 7,
    LEAF_ROOM_BYTES = 96 /* more than a leaf ever needs */
};

static const char WHAT[] = "stream batch";

digest stream_hash_next(const digest *running_hash, const digest *packet_hash)
{
    return hash_of_two(digest_bytes(running_hash), digest_bytes(packet_hash));
}

static void encode_leaf(buffer *out, const stream_leaf *leaf)
{
    encode_array(out, 4);
    encode_uint(out, leaf->peer);
    encode_uint(out, leaf->sent);
    encode_digest(out, &leaf->running_hash);
    encode_uint(out, leaf->received);
}

static void decode_leaf(decoder *d, stream_leaf *out)
{
    decode_tuple(d, 4);
    out->peer = decode_below(d, MAX_SHARDS);
    out->sent = decode_uint(d);
    out->running_hash = decode_digest(d);
    out->received = decode_uint(d);
}

digest stream_leaf_hash(const stream_leaf *leaf)
{
    uint8_t room[LEAF_ROOM_BYTES];
    buffer encoded = {room, 0, sizeof room}; /* never full, so never moved to the heap */
    encode_leaf(&encoded, leaf);
    return merkle_leaf(buffer_bytes(&encoded));
}

void stream_batch_encode(buffer *out, const stream_batch *batch)
{
    encode_array(out, BATCH_ITEMS);
    buffer_append(out, batch->certified);
    encode_leaf(out, &batch->leaf);
    encode_bytes(out, batch->path);
    encode_uint(out, batch->first);
    encode_digest(out, &batch->hash_before);
    encode_array(out, batch->packet_count);
    buffer_append(out, batch->packets);
    encode_bytes(out, batch->later_hashes);
}

static bool decode_shape(bytes encoded, stream_batch *out, problem *why)
{
    *out = (stream_batch){0};
    if (!format_fits(encoded, MAX_STREAM_BATCH_BYTES, WHAT, why)) return false;
    decoder d = decoder_of(encoded);
    decode_tuple(&d, BATCH_ITEMS);
    out->certified = certified_header_next(&d);
    decode_leaf(&d, &out->leaf);
    out->path = decode_bytes(&d);
    out->first = decode_uint(&d);
    out->hash_before = decode_digest(&d);

    out->packet_count = (uint32_t)decode_array(&d, UINT32_MAX);
    bytes start = d.rest;
    for (uint32_t i = 0; i < out->packet_count && !d.fault; i++)
        if (decode_bytes(&d).size > MAX_PACKET_BYTES)
            decoder_fail(&d, "a packet that is too large");
    out->packets = decoded_since(&d, start);

    out->later_hashes = decode_bytes(&d);
    if (out->later_hashes.size % DIGEST_BYTES != 0) decoder_fail(&d, "part of a hash");
    uint64_t covered = out->packet_count + out->later_hashes.size / DIGEST_BYTES;
    if (out->first == 0 || covered > out->leaf.sent || out->first - 1 != out->leaf.sent - covered)
        decoder_fail(&d, "packet numbers that do not end at the count sent");
    return format_finished(&d, WHAT, why);
}

bool stream_batch_decode(bytes encoded, const digest *network, stream_batch *out, problem *why)
{
    result_header header;
    if (!decode_shape(encoded, out, why) ||
        !certified_header_decode(out->certified, network, &header, why))
        return false;
    out->source = header.shard;
    out->handover = header.handover;
    return true;
}

static digest running_hash_after(const stream_batch *batch)
{
    digest running = batch->hash_before;
    decoder packets = decoder_of(batch->packets);
    for (uint32_t i = 0; i < batch->packet_count; i++) {
        digest packet_hash = hash_of(decode_bytes(&packets));
        running = stream_hash_next(&running, &packet_hash);
    }
    for (size_t offset = 0; offset < batch->later_hashes.size; offset += DIGEST_BYTES) {
        digest packet_hash;
        memcpy(packet_hash.data, batch->later_hashes.data + offset, DIGEST_BYTES);
        running = stream_hash_next(&running, &packet_hash);
    }
    return running;
}

bool stream_batch_check(bytes encoded, const atlas *known, uint32_t destination, stream_batch *out,
                        claims *needed, problem *why)
{
    result_header header;
    if (!decode_shape(encoded, out, why) ||
        !atlas_check_header(known, out->certified, &header, needed, why))
        return false;
    out->source = header.shard;
    out->handover = header.handover;
    if (out->leaf.peer != destination || out->source == destination)
        return FAIL(why, PROBLEM_INVALID,
                    "the batch goes from shard %u to shard %u, so it is not for shard %u",
                    out->source, out->leaf.peer, destination);

    digest leaf = stream_leaf_hash(&out->leaf);
    if (!merkle_path_holds(&leaf, destination, header.stream_count, out->path,
                           &header.streams_root))
        return FAIL(why, PROBLEM_UNVERIFIED, "the stream is not one that its header covers");
    digest reached = running_hash_after(out);
    return digest_equal(&reached, &out->leaf.running_hash) ||
           FAIL(why, PROBLEM_UNVERIFIED, "the packets are not those that shard %u sent",
                out->source);
}
