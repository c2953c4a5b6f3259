#include "ledger/streams.h"

#include <stdlib.h>

#include "base/memory.h"
#include "crypto/merkle.h"
#include "ledger/layout.h"

enum {
    PACKET_KEY_BYTES = 11,
    KEPT_BUFFER_BYTES = 128 * KIB,
};

static bytes packet_key(uint8_t out[PACKET_KEY_BYTES], uint32_t peer, uint64_t number)
{
    out[0] = SPACE_PACKET;
    store_big_endian(out + 1, 2, peer);
    store_big_endian(out + 3, 8, number);
    return bytes_of(out, PACKET_KEY_BYTES);
}

void streams_open(stream_set *streams, state *s, uint32_t shard, uint32_t shard_count)
{
    *streams = (stream_set){.state = s, .shard = shard};
    streams->leaves = NEW_ARRAY(stream_leaf, MAX_SHARDS);
    streams->ends = NEW_ARRAY(stream_end, MAX_SHARDS);
    streams_grow(streams, shard_count);
}

void streams_grow(stream_set *streams, uint32_t shard_count)
{
    INVARIANT(shard_count <= MAX_SHARDS);
    for (; streams->count < shard_count; streams->count++)
        streams->leaves[streams->count].peer = streams->count;
}

void streams_close(stream_set *streams)
{
    for (uint32_t peer = 0; peer < streams->count; peer++) buffer_free(&streams->ends[peer].open);
    free(streams->leaves);
    free(streams->ends);
}

static void close_packet(stream_set *streams, uint32_t peer)
{
    buffer *open = &streams->ends[peer].open;
    stream_leaf *leaf = &streams->leaves[peer];
    uint8_t key[PACKET_KEY_BYTES];
    state_put(streams->state, packet_key(key, peer, ++leaf->sent), buffer_bytes(open));
    digest packet_hash = hash_of(bytes_after(buffer_bytes(open), DIGEST_BYTES));
    leaf->running_hash = stream_hash_next(&leaf->running_hash, &packet_hash);
    open->size = 0;
    if (open->capacity > KEPT_BUFFER_BYTES) buffer_free(open);
}

void streams_send(stream_set *streams, uint32_t peer, bytes message)
{
    INVARIANT(peer < streams->count && peer != streams->shard && message.size <= MAX_PACKET_BYTES);
    buffer *open = &streams->ends[peer].open;
    if (open->size + message.size > DIGEST_BYTES + MAX_PACKET_BYTES) close_packet(streams, peer);
    if (open->size == 0) buffer_append(open, digest_bytes(&streams->leaves[peer].running_hash));
    buffer_append(open, message);
    streams->sent_bytes += message.size;
}

void streams_send_to_all(stream_set *streams, bytes message)
{
    for (uint32_t peer = 0; peer < streams->count; peer++)
        if (peer != streams->shard) streams_send(streams, peer, message);
}

digest streams_seal(stream_set *streams)
{
    merkle_stream tree = {0};
    for (uint32_t peer = 0; peer < streams->count; peer++) {
        const stream_end *end = &streams->ends[peer];
        uint64_t held = streams->leaves[peer].sent - end->acknowledged;
        if (end->open.size > 0 && held < MAX_SMALL_PACKETS_HELD) close_packet(streams, peer);
        digest leaf_hash = stream_leaf_hash(&streams->leaves[peer]);
        merkle_stream_add(&tree, &leaf_hash);
    }
    streams->sent_bytes = streams->spared_bytes = 0;
    return merkle_stream_root(&tree);
}

static void take_acknowledgement(stream_set *streams, uint32_t peer, uint64_t received)
{
    if (received > streams->leaves[peer].sent) return;
    uint8_t key[PACKET_KEY_BYTES];
    for (stream_end *end = &streams->ends[peer]; end->acknowledged < received;) {
        uint64_t number = ++end->acknowledged;
        if (number > end->checkpointed)
            streams->spared_bytes += streams_packet(streams, peer, number, NULL).size;
        state_delete(streams->state, packet_key(key, peer, number));
    }
}

static bool leads_to_leaf(digest running_hash, const stream_batch *batch)
{
    for (bytes later = batch->later_hashes; later.size >= DIGEST_BYTES;
         later = bytes_after(later, DIGEST_BYTES)) {
        digest packet_hash;
        memcpy(packet_hash.data, later.data, DIGEST_BYTES);
        running_hash = stream_hash_next(&running_hash, &packet_hash);
    }
    return digest_equal(&running_hash, &batch->leaf.running_hash);
}

bytes streams_accept(stream_set *streams, const stream_batch *batch)
{
    uint32_t peer = batch->source;
    if (peer >= streams->count || peer == streams->shard || batch->leaf.peer != streams->shard)
        return BYTES_EMPTY;
    if (batch->handover < streams->ends[peer].handover) return BYTES_EMPTY;
    streams->ends[peer].handover = batch->handover;
    take_acknowledgement(streams, peer, batch->leaf.received);

    stream_leaf *leaf = &streams->leaves[peer];
    if (batch->first == 0 || batch->first > leaf->received + 1) return BYTES_EMPTY;
    uint64_t known = leaf->received + 1 - batch->first;
    if (known >= batch->packet_count) return BYTES_EMPTY;

    decoder packets = decoder_of(batch->packets);
    for (uint64_t i = 0; i < known; i++) decode_bytes(&packets);
    bytes fresh = packets.rest;
    digest running_hash = streams->ends[peer].received_hash;
    for (uint64_t i = known; i < batch->packet_count; i++) {
        digest packet_hash = hash_of(decode_bytes(&packets));
        running_hash = stream_hash_next(&running_hash, &packet_hash);
    }
    if (!decoder_finished(&packets) || !leads_to_leaf(running_hash, batch)) return BYTES_EMPTY;

    leaf->received += batch->packet_count - known;
    streams->ends[peer].received_hash = running_hash;
    return fresh;
}

bytes streams_packet(stream_set *streams, uint32_t peer, uint64_t number, digest *hash_before)
{
    uint8_t key[PACKET_KEY_BYTES];
    bytes record;
    if (!state_get(streams->state, packet_key(key, peer, number), &record) ||
        record.size < DIGEST_BYTES)
        return BYTES_EMPTY;
    if (hash_before) memcpy(hash_before->data, record.data, DIGEST_BYTES);
    return bytes_after(record, DIGEST_BYTES);
}

uint64_t streams_unacknowledged(const stream_set *streams)
{
    uint64_t total = 0;
    for (uint32_t peer = 0; peer < streams->count; peer++)
        total += streams->leaves[peer].sent - streams->ends[peer].acknowledged;
    return total;
}

void streams_note_checkpoint(stream_set *streams)
{
    for (uint32_t peer = 0; peer < streams->count; peer++)
        streams->ends[peer].checkpointed = streams->leaves[peer].sent;
}

void streams_save(const stream_set *streams, buffer *out)
{
    encode_uint(out, streams->count);
    for (uint32_t peer = 0; peer < streams->count; peer++) {
        encode_uint(out, streams->ends[peer].handover);
        encode_uint(out, streams->leaves[peer].sent);
        encode_digest(out, &streams->leaves[peer].running_hash);
        encode_uint(out, streams->ends[peer].acknowledged);
        encode_uint(out, streams->leaves[peer].received);
        encode_digest(out, &streams->ends[peer].received_hash);
        encode_bytes(out, buffer_bytes(&streams->ends[peer].open));
    }
}

void streams_load(stream_set *streams, decoder *d)
{
    streams_grow(streams, decode_below(d, MAX_SHARDS + 1));
    for (uint32_t peer = 0; peer < streams->count; peer++) {
        streams->ends[peer].handover = decode_uint(d);
        streams->leaves[peer].sent = decode_uint(d);
        streams->leaves[peer].running_hash = decode_digest(d);
        streams->ends[peer].acknowledged = decode_uint(d);
        streams->leaves[peer].received = decode_uint(d);
        streams->ends[peer].received_hash = decode_digest(d);
        buffer_set(&streams->ends[peer].open, decode_bytes(d));
    }
    streams_note_checkpoint(streams);
}
