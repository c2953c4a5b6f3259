/* Keeps the atlas up to date. Nodes compare summaries, and whoever knows more sends news, which
 * proves itself.
 *
 *     summary ─▶ news, if the sender lacks something ─▶ summary again, if that taught anything
 *             ─▶ the receiver's own summary, if it lacks something
 *
 * A member that has certified a handover or a roster tells every node. Besides, each node compares
 * with one other every timeout, and with any whose message it cannot place. */
#include <stdlib.h>

#include "node/parts.h"

enum {
    COMPARISONS_PER_TIMEOUT = 8,     /* with one peer */
    FALSE_NEWS_COST_BYTES = 1 * MIB, /* its signatures are verified on the core's thread */
};

struct gossip {
    node *node;
    uint64_t revision;  /* of which stock has been taken */
    sparse compared_ms; /* a uint64_t by peer */
    bool has_tidings;
    uint32_t turn;
    uint64_t turn_ms;
    buffer scratch;
};

gossip *gossip_create(node *n, bytes saved_atlas)
{
    gossip *g = NEW(gossip);
    g->node = n;
    g->revision = UINT64_MAX;
    problem why;
    if (saved_atlas.size > 0 && !atlas_learn_news(n->atlas, saved_atlas, &why))
        node_report(n, LEVEL_WARNING, "the saved atlas is damaged (%s); asking the other nodes",
                    why.message);
    return g;
}

void gossip_destroy(gossip *g)
{
    sparse_free(&g->compared_ms, NULL);
    buffer_free(&g->scratch);
    free(g);
}

static void find_self(gossip *g)
{
    node *n = g->node;
    const roster *known = atlas_roster(n->atlas);
    for (uint32_t i = 0; n->self == NO_NODE && i < known->node_count; i++)
        if (public_key_equal(&known->nodes[i].identity, &n->identity.public)) g->turn = n->self = i;
}

/* A replica may have more to tell the atlas in its turn. */
void gossip_take_stock(gossip *g)
{
    node *n = g->node;
    while (g->revision != atlas_revision(n->atlas)) {
        g->revision = atlas_revision(n->atlas);
        find_self(g);
        n->stage++;
        n->host.learned(n->host.context, n->atlas);
        for (replica *r = n->replicas; r; r = r->next) standing_follow(r);
    }
}

static void encode_summary(gossip *g, bool is_reply)
{
    g->scratch.size = 0;
    atlas_summarise(g->node->atlas, &g->scratch);
    buffer *out = wire_start(g->node, DIRECTORY_SHARD, WIRE_SUMMARY);
    encode_bool(out, is_reply);
    encode_bytes(out, buffer_bytes(&g->scratch));
}

static void send_summary(gossip *g, uint32_t peer, bool is_reply)
{
    encode_summary(g, is_reply);
    wire_send(g->node, peer, TRAFFIC_CONSENSUS);
}

void gossip_compare(gossip *g, uint32_t peer)
{
    const node *n = g->node;
    uint64_t *last_ms = SPARSE_AT(&g->compared_ms, peer, uint64_t);
    if (*last_ms > 0 && n->now.steady_ms < *last_ms + n->timeout_ms / COMPARISONS_PER_TIMEOUT)
        return;
    *last_ms = n->now.steady_ms;
    send_summary(g, peer, false);
}

void gossip_spread(gossip *g)
{
    g->has_tidings = true;
}

verdict gossip_on_summary(node *n, incoming *in)
{
    gossip *g = n->gossip;
    bool is_reply = decode_bool(&in->fields);
    bytes summary = decode_bytes(&in->fields);
    atlas_gap gap;
    if (!decoder_finished(&in->fields) || !atlas_compare(n->atlas, summary, &gap))
        return VERDICT_INVALID;
    if (!node_may_favour(n, in->peer)) return VERDICT_DONE;
    if (gap.they_lack) {
        g->scratch.size = 0;
        atlas_tell(n->atlas, summary, &g->scratch);
        node_count_favour(n, in->peer, g->scratch.size);
        encode_bytes(wire_start(n, DIRECTORY_SHARD, WIRE_NEWS), buffer_bytes(&g->scratch));
        wire_send(n, in->peer, TRAFFIC_CONSENSUS);
    }
    if (gap.we_lack && !is_reply) {
        node_count_favour(n, in->peer, 0);
        send_summary(g, in->peer, true);
    }
    return VERDICT_DONE;
}

verdict gossip_on_news(node *n, incoming *in)
{
    bytes news = decode_bytes(&in->fields);
    if (!decoder_finished(&in->fields) || news.size > MAX_NEWS_BYTES) return VERDICT_INVALID;
    if (!node_may_favour(n, in->peer)) return VERDICT_DONE;
    uint64_t revision = atlas_revision(n->atlas);
    problem why;
    bool is_sound = atlas_learn_news(n->atlas, news, &why) || why.code == PROBLEM_NOT_FOUND;
    node_count_favour(n, in->peer, is_sound ? news.size : FALSE_NEWS_COST_BYTES);
    if (revision != atlas_revision(n->atlas)) {
        gossip_take_stock(n->gossip);
        send_summary(n->gossip, in->peer, true);
    }
    return is_sound ? VERDICT_DONE : VERDICT_INVALID;
}

uint64_t gossip_step(gossip *g)
{
    node *n = g->node;
    const roster *known = atlas_roster(n->atlas);
    if (g->has_tidings) {
        g->has_tidings = false;
        encode_summary(g, false);
        for (uint32_t peer = 0; peer < known->node_count; peer++)
            if (known->standings[peer] != STANDING_GONE) wire_send(n, peer, TRAFFIC_CONSENSUS);
    }
    if (known->node_count == 1 && n->self == 0) return NEVER;
    if (n->now.steady_ms < g->turn_ms) return g->turn_ms;
    for (uint32_t tries = 0; tries < known->node_count; tries++) {
        g->turn = (g->turn + 1) % known->node_count;
        if (g->turn == n->self || known->standings[g->turn] == STANDING_GONE) continue;
        gossip_compare(g, g->turn);
        break;
    }
    return g->turn_ms = n->now.steady_ms + n->timeout_ms;
}
