/* Sends this shard's streams, under its newest certified header.
 *
 * The leader sends each packet once, to the other shard's leader. If no acknowledgement is ordered
 * in time, every member sends the oldest that it holds, each time to another member there, so that
 * one honest member on each side is enough. Acknowledgements ride on packets that go the other way,
 * or follow alone after a moment. After a handover on either side the leader sends again at once.
 *
 * Every member of the other shard verifies a batch's header, however little the batch holds. So
 * among many shards, while a newer header is on its way, a few small packets wait to share one. */
#include <stdlib.h>

#include "crypto/merkle.h"
#include "node/parts.h"

enum {
    BATCH_PACKET_BYTES = 256 * KIB, /* a batch takes packets up to this, and always one */
    BATCHES_PER_STEP = 4,
    MAX_HEADERS_PER_BATCH = 4,
    WORTH_A_BATCH_BYTES = 8 * KIB,
};

typedef struct {
    uint64_t transmitted;  /* the last packet that the leader is taken to have sent */
    uint64_t acknowledged; /* as last seen */
    uint64_t resend_ms;    /* NEVER while nothing is outstanding */
    uint32_t resends;
    uint64_t told; /* the count of received packets that the other shard was last given */
    uint64_t tell_ms;
    uint64_t newer_headers; /* certified since the last packets were sent */
    uint64_t handovers;     /* the sum of the two shards' numbers, as last seen */
} route;

struct courier {
    replica *replica;
    uint32_t shard_count; /* that the certified header covers */
    route *routes;
    sparse reminded_ms; /* a uint64_t by peer, so that a liar cannot use up another's turn */
    buffer certified;
    stream_leaf *leaves;
    merkle_tree tree; /* over `leaves`; built when first needed */
    buffer packets;
    buffer later_hashes;
    buffer path;
    buffer batch;
};

courier *courier_create(replica *r)
{
    courier *c = NEW(courier);
    c->replica = r;
    return c;
}

void courier_destroy(courier *c)
{
    if (!c) return;
    buffer *buffers[] = {&c->certified, &c->packets, &c->later_hashes, &c->path, &c->batch};
    for (size_t i = 0; i < COUNT_OF(buffers); i++) buffer_free(buffers[i]);
    merkle_tree_free(&c->tree);
    free(c->leaves);
    free(c->routes);
    sparse_free(&c->reminded_ms, NULL);
    free(c);
}

void courier_certified(courier *c, bytes certified, const stream_leaf *leaves, uint32_t count)
{
    if (count > c->shard_count) {
        c->routes = memory_resize(c->routes, count, sizeof *c->routes);
        c->leaves = memory_resize(c->leaves, count, sizeof *c->leaves);
    }
    while (c->shard_count < count)
        c->routes[c->shard_count++] = (route){.resend_ms = NEVER, .tell_ms = NEVER};
    for (uint32_t shard = 0; shard < c->shard_count; shard++) c->routes[shard].newer_headers++;
    buffer_set(&c->certified, certified);
    memcpy(c->leaves, leaves, c->shard_count * sizeof *leaves);
    merkle_tree_free(&c->tree);
}

static bytes path_of(courier *c, uint32_t shard)
{
    if (c->tree.count == 0) {
        digest hashes[MAX_SHARDS];
        for (uint32_t i = 0; i < c->shard_count; i++) hashes[i] = stream_leaf_hash(&c->leaves[i]);
        merkle_tree_build(&c->tree, hashes, c->shard_count);
    }
    c->path.size = 0;
    merkle_tree_path(&c->tree, shard, &c->path);
    return buffer_bytes(&c->path);
}

/* Sends the packets from `first`, which may be none, and returns the number of the last. */
static uint64_t send_batch(courier *c, uint32_t shard, uint32_t peer, uint64_t first)
{
    node *n = c->replica->node;
    stream_batch batch = {.certified = buffer_bytes(&c->certified),
                          .leaf = c->leaves[shard],
                          .path = path_of(c, shard),
                          .first = first,
                          .hash_before = c->leaves[shard].running_hash};
    c->packets.size = c->later_hashes.size = 0;
    for (uint64_t number = first; number <= batch.leaf.sent; number++) {
        digest hash_before;
        bytes packet = ledger_packet(c->replica->ledger, shard, number, &hash_before);
        if (number == first) batch.hash_before = hash_before;
        if (number == first ||
            (c->later_hashes.size == 0 && c->packets.size + packet.size <= BATCH_PACKET_BYTES)) {
            encode_bytes(&c->packets, packet);
            batch.packet_count++;
        } else {
            digest packet_hash = hash_of(packet);
            buffer_append(&c->later_hashes, digest_bytes(&packet_hash));
        }
    }
    batch.packets = buffer_bytes(&c->packets);
    batch.later_hashes = buffer_bytes(&c->later_hashes);
    c->batch.size = 0;
    stream_batch_encode(&c->batch, &batch);
    encode_bytes(wire_start(n, shard, WIRE_STREAM), buffer_bytes(&c->batch));
    wire_deliver(n, peer, TRAFFIC_REQUESTS);
    c->routes[shard].told = batch.leaf.received;
    return first + batch.packet_count - 1;
}

void courier_acknowledge(courier *c, uint32_t shard, uint32_t peer)
{
    const node *n = c->replica->node;
    uint64_t *reminded_ms = SPARSE_AT(&c->reminded_ms, peer, uint64_t);
    if (shard >= c->shard_count || n->now.steady_ms < *reminded_ms + n->timeout_ms / 8) return;
    *reminded_ms = n->now.steady_ms;
    send_batch(c, shard, peer, c->leaves[shard].sent + 1);
}

static uint64_t send_to_contact(courier *c, uint32_t shard, uint64_t first)
{
    const node *n = c->replica->node;
    const committee *members = atlas_newest(n->atlas, shard);
    return send_batch(c, shard, members->members[node_contact_in(n, members)].node, first);
}

static void resend_backlog(courier *c, uint32_t shard, bool leads)
{
    node *n = c->replica->node;
    route *r = &c->routes[shard];
    uint64_t acknowledged = ledger_acknowledged(c->replica->ledger, shard);
    if (acknowledged != r->acknowledged || acknowledged >= c->leaves[shard].sent) {
        r->acknowledged = acknowledged;
        r->resend_ms = NEVER;
    }
    r->transmitted = MAX_OF(r->transmitted, acknowledged);
    if (acknowledged >= c->leaves[shard].sent) return;

    if (n->now.steady_ms >= r->resend_ms) {
        /* A counter of its own, and not the contact, picks the member: hints cannot steer it. */
        const committee *members = atlas_newest(n->atlas, shard);
        uint32_t member = ((uint32_t)c->replica->member + ++r->resends) % members->size;
        n->contacts[shard] = members->members[member].node;
        r->transmitted = send_to_contact(c, shard, acknowledged + 1);
        r->resend_ms = NEVER;
    }
    if (r->resend_ms == NEVER)
        r->resend_ms = n->now.steady_ms + (leads ? n->timeout_ms / 2 + 1 : n->timeout_ms);
}

static bool is_header_coming(const replica *r)
{
    return consensus_get_status(r->consensus).has_proposed_more ||
           certifier_height(r->certifier) < replica_height(r);
}

/* A header then costs about two batches, up to 8 shards. If the newer one never comes, the packets
 * go as a backlog does. */
static bool can_wait(const courier *c, uint32_t shard)
{
    const route *r = &c->routes[shard];
    if (r->newer_headers >= MIN_OF(c->shard_count / 2, MAX_HEADERS_PER_BATCH) ||
        r->newer_headers == 0 || !is_header_coming(c->replica))
        return false;
    size_t size = 0;
    for (uint64_t number = r->transmitted + 1;
         number <= c->leaves[shard].sent && size < WORTH_A_BATCH_BYTES; number++)
        size += ledger_packet(c->replica->ledger, shard, number, NULL).size;
    return size < WORTH_A_BATCH_BYTES;
}

static uint64_t send_news(courier *c, uint32_t shard)
{
    const node *n = c->replica->node;
    route *r = &c->routes[shard];
    const stream_leaf *leaf = &c->leaves[shard];
    if (r->transmitted < leaf->sent && can_wait(c, shard)) return NEVER;
    for (size_t sent = 0; r->transmitted < leaf->sent; sent++) {
        if (sent == BATCHES_PER_STEP) return n->now.steady_ms + n->timeout_ms / 64 + 1;
        r->transmitted = send_to_contact(c, shard, r->transmitted + 1);
        r->newer_headers = 0;
    }
    if (r->told < leaf->received && n->now.steady_ms >= r->tell_ms)
        send_to_contact(c, shard, leaf->sent + 1);
    uint64_t soon_ms = n->now.steady_ms + n->timeout_ms / 10;
    return r->tell_ms = r->told < leaf->received ? MIN_OF(r->tell_ms, soon_ms) : NEVER;
}

uint64_t courier_step(courier *c)
{
    if (c->replica->member < 0) return NEVER;
    bool leads = replica_leads(c->replica);
    uint64_t wake_ms = NEVER;
    for (uint32_t shard = 0; shard < c->shard_count; shard++) {
        route *r = &c->routes[shard];
        const committee *members = atlas_newest(c->replica->node->atlas, shard);
        if (!members) continue;
        uint64_t handovers = members->handover + c->replica->committee->handover;
        if (handovers != r->handovers) r->transmitted = r->told = 0;
        r->handovers = handovers;
        resend_backlog(c, shard, leads);
        wake_ms = MIN_OF(wake_ms, r->resend_ms);
        if (leads) {
            uint64_t news_ms = send_news(c, shard);
            wake_ms = MIN_OF(wake_ms, news_ms);
        } else {
            r->transmitted = MAX_OF(r->transmitted, c->leaves[shard].sent);
            r->told = c->leaves[shard].received;
        }
    }
    return wake_ms;
}
