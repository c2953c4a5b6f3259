/* Messages between nodes. Each class of traffic has its own connection to each peer, in each
 * direction, so requests never queue ahead of votes. Delivery is best effort, and the queues are
 * bounded: what does not fit, or waits on a dial that fails, is dropped. */
#pragma once

#include <event2/event.h>

#include "node/node.h"
#include "server/workers.h"

enum {
    MAX_PEER_QUEUE_BYTES = 2 * MAX_PEER_MESSAGE_BYTES, /* for one peer and class */
    MAX_HANDSHAKES = 128,                              /* accepted, and not yet finished */
    MAX_ACCEPTS_PER_SECOND = 256, /* from one address; each may cost a handshake */
    MAX_OPENINGS_PER_SECOND = 16, /* by one peer; each makes the node send things again */
};

typedef struct peers peers;

/* The callbacks come from the event loop, never from the functions below, and may send. */
typedef struct {
    struct event_base *base;
    workers *workers; /* destroy them first */
    const genesis *genesis;
    const key_pair *identity;
    const char *listen_address;
    void *context;
    void (*message)(void *context, uint32_t peer, uint32_t shard, bytes message);
    void (*connected)(void *context, uint32_t peer); /* as node_on_connected */
} peers_setup;

/* Borrows the base, the workers and genesis. */
peers *peers_open(const peers_setup *setup, problem *why);
void peers_close(peers *p);

/* The peers are genesis's nodes until this gives more. A callback may call it. A node that is gone
 * stays a peer, so that it can learn as much: the core ignores all else that it says. */
void peers_follow(peers *p, const roster *newest);

/* Copies the message. It leaves, or its peer is dialled, at the next peers_flush. One for a node
 * that is not a peer is dropped. */
void peers_send(peers *p, uint32_t peer, uint32_t shard, traffic_class traffic, bytes message);
void peers_flush(peers *p);

/* Releases the buffers that are empty. */
void peers_trim(peers *p);
