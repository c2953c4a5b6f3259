/* This shard's ends of its streams. Messages gather into one packet for each block and peer, and
 * packets stay in the state until the peer's own header says that it has received them. */
#pragma once

#include "format/stream.h"
#include "store/state.h"

/* A batch must have room for a hash of each packet held. So once this many are held for a peer,
 * the next stays open from block to block, until it is full or an acknowledgement comes. */
enum {
    MAX_SMALL_PACKETS_HELD = 4096
};

typedef struct {
    uint64_t acknowledged;
    uint64_t checkpointed; /* the packets sent up to the last checkpoint */
    uint64_t handover;     /* of the peer's newest committee that is known here */
    digest received_hash;  /* the running hash of the packets received */
    buffer open;           /* the state record of the packet that is being filled */
} stream_end;

typedef struct {
    state *state; /* borrowed */
    uint32_t shard;
    uint32_t count;
    stream_leaf *leaves; /* these two are by shard, for all MAX_SHARDS */
    stream_end *ends;
    size_t sent_bytes;   /* in this block */
    size_t spared_bytes; /* likewise, of packets acknowledged before any checkpoint had them */
} stream_set;

void streams_open(stream_set *streams, state *s, uint32_t shard, uint32_t shard_count);
void streams_close(stream_set *streams);
/* Does nothing if it has that many shards already. */
void streams_grow(stream_set *streams, uint32_t shard_count);

/* Copies a message of at most MAX_PACKET_BYTES. A message is never split between packets. */
void streams_send(stream_set *streams, uint32_t peer, bytes message);
void streams_send_to_all(stream_set *streams, bytes message);
/* Closes this block's packets, and returns the streams root. */
digest streams_seal(stream_set *streams);

/* Takes the batch's acknowledgement, and counts as received the packets in it that come next.
 * Returns those, as CBOR byte strings end to end: none after a gap, if they do not continue
 * what was received before, or if a newer committee has replaced the batch's. */
bytes streams_accept(stream_set *streams, const stream_batch *batch);

/* Empty unless the packet is held. */
bytes streams_packet(stream_set *streams, uint32_t peer, uint64_t number, digest *hash_before);
uint64_t streams_unacknowledged(const stream_set *streams);

void streams_note_checkpoint(stream_set *streams);
void streams_save(const stream_set *streams, buffer *out);
void streams_load(stream_set *streams, decoder *d);
