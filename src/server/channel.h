/* One connection between two nodes. It carries one class of traffic, from the node that dialled.
 *
 *     TLS handshake ──▶ a hello each way ──▶ messages
 *
 *     frame   = length: 4 bytes, big-endian; then that many bytes
 *     hello   = [1, "hello", network, traffic class]
 *     message = shard: 1 byte; then the node's own bytes */
#pragma once

#include <event2/event.h>

#include "node/node.h"
#include "server/tls.h"

enum {
    FRAME_HEAD_BYTES = 4,
    SHARD_BYTES = 1,
    CHANNEL_READ_BYTES = 256 * KIB,
};

_Static_assert(MAX_SHARDS == 1 << 8 * SHARD_BYTES, "every prefix names a shard");

typedef struct channel channel;

/* What all of a node's channels borrow. */
typedef struct {
    struct event_base *base;
    tls_identity *identity;
    const roster *known;
    digest network;
    uint8_t received[CHANNEL_READ_BYTES];
} channel_commons;

/* Each is called from the event loop. Only `closed` may destroy the channel, and it must. */
typedef struct {
    void (*opened)(void *owner, channel *c);
    void (*message)(void *owner, channel *c, bytes message); /* on accepted channels */
    void (*drained)(void *owner, channel *c); /* on dialled ones: all that was held up has left */
    void (*closed)(void *owner, channel *c, const problem *why);
} channel_events;

/* Both take the socket, which does not block and may still be connecting. A channel that has not
 * opened within a few seconds closes. */
channel *channel_dial(channel_commons *commons, int socket, uint32_t peer, traffic_class traffic,
                      const channel_events *events, void *owner);
channel *channel_accept(channel_commons *commons, int socket, const channel_events *events,
                        void *owner);
void channel_destroy(channel *c);
/* Takes nothing more from the channel, and reports it closed. */
void channel_refuse(channel *c, const problem *why);

bool channel_is_open(const channel *c);
uint32_t channel_peer(const channel *c);
traffic_class channel_traffic(const channel *c);

/* Encrypts part of the stream of frames on an open channel, to leave by channel_flush. */
void channel_write(channel *c, bytes frames);
void channel_flush(channel *c);
size_t channel_unsent_bytes(const channel *c);

/* Releases the buffers that are empty. */
void channel_trim(channel *c);
