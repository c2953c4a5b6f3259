#include "server/peers.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/allowance.h"
#include "base/map.h"
#include "os/clock.h"
#include "server/channel.h"
#include "server/events.h"
#include "server/host_port.h"
#include "server/journal.h"
#include "server/outbox.h"

enum {
    ADDRESS_GROUPS = 1024,
    PERIODS_PER_SECOND = 1000 / ALLOWANCE_PERIOD_MS,
};

typedef struct {
    outbox *outgoing[TRAFFIC_CLASS_COUNT]; /* made when first needed */
    channel *incoming[TRAFFIC_CLASS_COUNT];
    bool unflushed[TRAFFIC_CLASS_COUNT];
    allowance openings;
} peer_state;

struct peers {
    peers_setup setup;
    struct evconnlistener *listener;
    roster known;                             /* only its nodes follow the atlas */
    peer_state *by_node;                      /* MAX_NODES of them */
    uint32_t *unflushed[TRAFFIC_CLASS_COUNT]; /* the peers sent to since the last flush */
    uint32_t unflushed_count[TRAFFIC_CLASS_COUNT];
    channel *handshakes[MAX_HANDSHAKES]; /* a ring: a newcomer displaces the oldest */
    size_t next_handshake;
    unsigned accepted_count;
    allowance accepts[ADDRESS_GROUPS]; /* by a hash of the address */
    uint64_t next_warning_ms;
    channel_commons commons;
};

static void forget_handshake(peers *p, const channel *c)
{
    for (size_t i = 0; i < MAX_HANDSHAKES; i++)
        if (p->handshakes[i] == c) p->handshakes[i] = NULL;
}

/* Counts one more in this second, unless that would pass the limit. */
static bool is_within_rate(allowance *a, uint64_t per_second)
{
    if (!allowance_is_left(a, clock_now().steady_ms / PERIODS_PER_SECOND, per_second)) return false;
    a->spent++;
    return true;
}

static void on_opened(void *owner, channel *c)
{
    peers *p = owner;
    static const problem TOO_OFTEN = {PROBLEM_BUSY, "it reconnects too often; see its log"};
    peer_state *from = &p->by_node[channel_peer(c)];
    if (!is_within_rate(&from->openings, MAX_OPENINGS_PER_SECOND)) {
        channel_refuse(c, &TOO_OFTEN);
        return;
    }
    forget_handshake(p, c);
    channel_destroy(from->incoming[channel_traffic(c)]);
    from->incoming[channel_traffic(c)] = c;
    for (traffic_class traffic = 0; traffic < TRAFFIC_CLASS_COUNT; traffic++)
        if (from->outgoing[traffic]) outbox_hurry(from->outgoing[traffic]);
    p->setup.connected(p->setup.context, channel_peer(c));
}

static void on_message(void *owner, channel *c, bytes message)
{
    peers *p = owner;
    static const problem NO_SHARD = {PROBLEM_INVALID, "its message names no shard"};
    if (message.size < SHARD_BYTES)
        channel_refuse(c, &NO_SHARD);
    else
        p->setup.message(p->setup.context, channel_peer(c),
                         (uint32_t)load_big_endian(message.data, SHARD_BYTES),
                         bytes_after(message, SHARD_BYTES));
}

static void on_closed(void *owner, channel *c, const problem *why)
{
    peers *p = owner;
    uint32_t from = channel_peer(c);
    if (channel_is_open(c) && p->by_node[from].incoming[channel_traffic(c)] == c)
        p->by_node[from].incoming[channel_traffic(c)] = NULL;
    else
        forget_handshake(p, c);
    if (why->code != PROBLEM_UNREACHABLE && journal_allows(&p->next_warning_ms))
        journal_write(LEVEL_WARNING, "refused a peer connection from %s: %s",
                      from == ANY_PEER ? "a stranger" : p->known.nodes[from].name, why->message);
    channel_destroy(c);
}

static void on_accepted(struct evconnlistener *listener, int socket, struct sockaddr *from,
                        int from_size, void *context)
{
    (void)from_size;
    static const channel_events EVENTS = {
        .opened = on_opened, .message = on_message, .closed = on_closed};
    peers *p = context;
    listener_pace(listener, ++p->accepted_count);
    allowance *accepts = &p->accepts[map_hash(address_owner(from)) % ADDRESS_GROUPS];
    if (!is_within_rate(accepts, MAX_ACCEPTS_PER_SECOND)) {
        close(socket);
        return;
    }
    for (size_t i = 0; i < MAX_HANDSHAKES && p->handshakes[p->next_handshake]; i++)
        p->next_handshake = (p->next_handshake + 1) % MAX_HANDSHAKES;
    channel_destroy(p->handshakes[p->next_handshake]);
    p->handshakes[p->next_handshake] = channel_accept(&p->commons, socket, &EVENTS, p);
    p->next_handshake = (p->next_handshake + 1) % MAX_HANDSHAKES;
}

void peers_follow(peers *p, const roster *newest)
{
    while (p->known.node_count < newest->node_count)
        roster_add_node(&p->known, &newest->nodes[p->known.node_count]);
}

peers *peers_open(const peers_setup *setup, problem *why)
{
    const genesis *g = setup->genesis;
    peers *p = NEW(peers);
    p->setup = *setup;
    roster_at_genesis(g, &p->known);
    p->by_node = NEW_ARRAY(peer_state, MAX_NODES);
    for (traffic_class traffic = 0; traffic < TRAFFIC_CLASS_COUNT; traffic++)
        p->unflushed[traffic] = NEW_ARRAY(uint32_t, MAX_NODES);
    p->commons.base = setup->base;
    p->commons.known = &p->known;
    p->commons.network = g->network;
    p->commons.identity = tls_identity_create(&p->known, setup->identity, why);
    if (p->commons.identity)
        p->listener = listener_open(setup->base, setup->listen_address, on_accepted, p, why);
    if (p->listener) return p;
    peers_close(p);
    return NULL;
}

void peers_close(peers *p)
{
    if (!p) return;
    if (p->listener) evconnlistener_free(p->listener);
    for (size_t i = 0; i < MAX_HANDSHAKES; i++) channel_destroy(p->handshakes[i]);
    for (traffic_class traffic = 0; traffic < TRAFFIC_CLASS_COUNT; traffic++) {
        for (uint32_t i = 0; i < p->known.node_count; i++) {
            outbox_destroy(p->by_node[i].outgoing[traffic]);
            channel_destroy(p->by_node[i].incoming[traffic]);
        }
        free(p->unflushed[traffic]);
    }
    tls_identity_destroy(p->commons.identity);
    roster_free(&p->known);
    free(p->by_node);
    free(p);
}

void peers_send(peers *p, uint32_t peer, uint32_t shard, traffic_class traffic, bytes message)
{
    INVARIANT(shard < MAX_SHARDS && message.size <= MAX_PEER_MESSAGE_BYTES);
    if (peer >= p->known.node_count) return;
    peer_state *to = &p->by_node[peer];
    if (!to->outgoing[traffic])
        to->outgoing[traffic] = outbox_create(&p->setup, &p->commons, peer, traffic);
    outbox_add(to->outgoing[traffic], shard, message);
    if (!to->unflushed[traffic]) p->unflushed[traffic][p->unflushed_count[traffic]++] = peer;
    to->unflushed[traffic] = true;
}

void peers_flush(peers *p)
{
    for (traffic_class traffic = 0; traffic < TRAFFIC_CLASS_COUNT; traffic++) {
        for (uint32_t i = 0; i < p->unflushed_count[traffic]; i++) {
            peer_state *to = &p->by_node[p->unflushed[traffic][i]];
            to->unflushed[traffic] = false;
            outbox_flush(to->outgoing[traffic]);
        }
        p->unflushed_count[traffic] = 0;
    }
}

void peers_trim(peers *p)
{
    for (uint32_t i = 0; i < p->known.node_count; i++) {
        for (traffic_class traffic = 0; traffic < TRAFFIC_CLASS_COUNT; traffic++) {
            outbox_trim(p->by_node[i].outgoing[traffic]);
            channel_trim(p->by_node[i].incoming[traffic]);
        }
    }
}
