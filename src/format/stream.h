/* Streams carry packets from one shard to another, in order and exactly once.
 *
 * Packets are opaque here, and numbered from 1 for each destination. The running hash starts as
 * zeros, and takes each packet as SHA-256(running hash, SHA-256(packet)). A result header covers
 * one leaf for each shard, in order; the leaf for the header's own shard is all zeros but its
 * first item.
 *
 *     leaf  = [peer shard, packets sent to it, running hash, packets received from it]
 *     batch = [certified header, leaf, path: bytes, first packet's number, running hash before it,
 *              [* packet: bytes], hashes of the packets after those, up to `sent`: bytes]
 *
 * So the newest header certifies a whole backlog, however much of it one batch can hold, and it
 * acknowledges the stream that runs the other way. */
#pragma once

#include "format/atlas.h"

typedef struct {
    uint32_t peer;
    uint64_t sent;
    digest running_hash;
    uint64_t received;
} stream_leaf;

typedef struct {
    bytes certified;
    stream_leaf leaf;
    bytes path;
    uint64_t first; /* leaf.sent + 1 in a batch that only acknowledges */
    digest hash_before;
    uint32_t packet_count;
    bytes packets; /* CBOR byte strings end to end */
    bytes later_hashes;

    uint32_t source; /* these two are set when decoding, from the header */
    uint64_t handover;
} stream_batch;

digest stream_hash_next(const digest *running_hash, const digest *packet_hash);
digest stream_leaf_hash(const stream_leaf *leaf);

void stream_batch_encode(buffer *out, const stream_batch *batch);

/* Checks the shape alone, for a batch that has been through stream_batch_check before. */
bool stream_batch_decode(bytes encoded, const digest *network, stream_batch *out, problem *why);

/* Checks that another shard's header covers these packets for `destination`, and claims the
 * header's signatures. Fails with PROBLEM_NOT_FOUND only as atlas_check_header does. */
bool stream_batch_check(bytes encoded, const atlas *known, uint32_t destination, stream_batch *out,
                        claims *needed, problem *why);
