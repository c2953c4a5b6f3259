/* Opening and closing a node, handing each message to its part, and the order of a step. */
#include <stdlib.h>

#include "node/repair.h"

node *node_open(const node_options *options, const node_host *host, instant now, problem *why)
{
    node *n = NEW(node);
    n->genesis = options->genesis;
    n->host = *host;
    n->identity = options->identity;
    n->self = NO_NODE;
    n->entropy = options->entropy;
    n->log_segment_bytes = options->log_segment_bytes;
    n->log_keep_bytes = options->log_keep_bytes;
    n->verifier_count = options->verifier_count;
    n->verifies_in_step = options->verifies_in_step;
    n->now = now;
    n->timeout_ms = n->genesis->settings.view_timeout_ms;
    n->atlas = atlas_create(n->genesis);
    n->inbox = inbox_create(n);
    n->gateway = gateway_create(n);
    n->lottery = lottery_create(n);
    n->gossip = gossip_create(n, options->saved_atlas);
    gossip_take_stock(n->gossip);

    problem cause;
    if (!hosting_open(n, options, &cause)) {
        if (why) *why = cause;
        node_close(n);
        return NULL;
    }
    gossip_take_stock(n->gossip);
    if (n->self == NO_NODE)
        node_report(n, LEVEL_WARNING,
                    "the roster lists no node with this identity key, as far as this node knows; "
                    "it waits until the admins have added it with `sherd admin node add`");
    return n;
}

void node_close(node *n)
{
    if (!n) return;
    hosting_close(n);
    gossip_destroy(n->gossip);
    lottery_destroy(n->lottery);
    gateway_destroy(n->gateway);
    inbox_destroy(n->inbox);
    atlas_destroy(n->atlas);
    buffer_free(&n->outgoing);
    key_pair_erase(&n->identity);
    sparse_free(&n->favours, NULL);
    free(n);
}

const atlas *node_atlas(const node *n)
{
    return n->atlas;
}

uint32_t node_number(const node *n)
{
    return n->self;
}

bool node_flush(node *n)
{
    bool has_more = false;
    for (replica *r = n->replicas; r && !node_failure(n); r = r->next) {
        if (log_lack_of_room(r->log)) continue;
        log_sync(r->log);
        has_more |= !log_is_all_durable(r->log);
    }
    return has_more;
}

void node_set_time(node *n, instant now)
{
    n->now = now;
    for (replica *r = n->replicas; r; r = r->next) {
        if (!replica_is_adrift(r)) {
            consensus_set_time(r->consensus, now);
            if (r->ran_slow_block) consensus_excuse_leader(r->consensus);
        }
        r->ran_slow_block = false;
    }
}

const problem *node_failure(const node *n)
{
    if (n->failure.code != PROBLEM_NONE) return &n->failure;
    const problem *found = NULL;
    for (const replica *r = n->replicas; r && !found; r = r->next) found = replica_failure(r);
    return found;
}

/* Only a hint: whoever is named is passed over as soon as it fails to help. */
static verdict on_leader(node *n, incoming *in)
{
    uint32_t leader = decode_below(&in->fields, MAX_NODES);
    if (!decoder_finished(&in->fields)) return VERDICT_INVALID;
    const committee *members = atlas_newest(n->atlas, in->shard);
    if (members && committee_member_of_node(members, in->peer) >= 0)
        n->contacts[in->shard] = leader;
    return VERDICT_DONE;
}

typedef enum {
    FOR_THE_NODE,
    FOR_A_MEMBER,   /* from any node */
    FOR_A_REPLICA,  /* from its associates, */
    FOR_A_LIVE_ONE, /* and only while it is not held */
} addressee;

static const struct {
    wire_handler *handle;
    addressee is;
} ROUTES[WIRE_TYPE_COUNT] = {
    [WIRE_REQUEST] = {service_on_request, FOR_A_MEMBER},
    [WIRE_REPLY] = {gateway_on_reply, FOR_THE_NODE},
    [WIRE_STREAM] = {arrivals_on_stream, FOR_A_MEMBER},
    [WIRE_LEADER] = {on_leader, FOR_THE_NODE},
    [WIRE_BULLETIN] = {board_on_bulletin, FOR_A_MEMBER},
    [WIRE_SUMMARY] = {gossip_on_summary, FOR_THE_NODE},
    [WIRE_NEWS] = {gossip_on_news, FOR_THE_NODE},
    [WIRE_FORWARD] = {pool_on_forward, FOR_A_REPLICA},
    [WIRE_RESULT] = {certifier_on_signature, FOR_A_REPLICA},
    [WIRE_RESULT_WANT] = {certifier_on_want, FOR_A_REPLICA},
    [WIRE_CHECKPOINT] = {checkpoints_on_signature, FOR_A_LIVE_ONE},
    [WIRE_OFFER_WANT] = {loans_on_offer_want, FOR_A_LIVE_ONE},
    [WIRE_OFFER] = {transfer_on_offer, FOR_A_REPLICA},
    [WIRE_PIECES_WANT] = {loans_on_pieces_want, FOR_A_REPLICA},
    [WIRE_PIECES] = {transfer_on_pieces, FOR_A_REPLICA},
};

/* One of the two nodes has an old idea of who keeps the shard. */
static verdict misdirected(node *n, verdict given)
{
    n->is_puzzled = true;
    return given;
}

static verdict route(node *n, incoming *in, bytes message)
{
    uint32_t type = decode_below(&in->fields, WIRE_TYPE_COUNT);
    if (in->fields.fault) return VERDICT_INVALID;
    /* A node that is gone must still be able to learn so, for it has keys to erase. */
    if (atlas_roster(n->atlas)->standings[in->peer] == STANDING_GONE && type != WIRE_SUMMARY)
        return misdirected(n, VERDICT_DONE);

    addressee is = type < CONSENSUS_MESSAGE_TYPES ? FOR_A_LIVE_ONE : ROUTES[type].is;
    if (is == FOR_THE_NODE) return ROUTES[type].handle(n, in);
    replica *r = in->replica = node_replica(n, in->shard);
    if (!r || (is >= FOR_A_REPLICA && !replica_associates_with(r, in->peer)))
        return misdirected(n, VERDICT_DONE);
    if (is == FOR_A_LIVE_ONE && replica_is_held(r)) return VERDICT_DONE;
    if (is == FOR_A_MEMBER && r->member < 0) {
        const committee *newest = atlas_newest(n->atlas, r->shard);
        bool is_due = newest && committee_member_of_node(newest, n->self) >= 0;
        return misdirected(n, is_due && !replica_is_held(r) ? VERDICT_EARLY : VERDICT_DONE);
    }
    if (type < CONSENSUS_MESSAGE_TYPES)
        return consensus_on_message(r->consensus, in->peer, message, in->needed);
    return ROUTES[type].handle(n, in);
}

verdict node_dispatch(node *n, uint32_t peer, uint32_t shard, bytes message, claims *needed)
{
    if (node_failure(n)) return VERDICT_DONE;
    n->is_puzzled = false;
    incoming in = {.peer = peer, .shard = shard, .fields = decoder_of(message), .needed = needed};
    verdict given = route(n, &in, message);
    if (n->is_puzzled) gossip_compare(n->gossip, peer);
    return given;
}

static bool is_peer(const node *n, uint32_t peer)
{
    return peer < atlas_roster(n->atlas)->node_count && peer != n->self;
}

void node_on_message(node *n, uint32_t peer, uint32_t shard, bytes message)
{
    if (is_peer(n, peer) && shard < MAX_SHARDS) inbox_offer(n->inbox, peer, shard, message);
}

void node_on_connected(node *n, uint32_t peer)
{
    if (!is_peer(n, peer)) return;
    gossip_compare(n->gossip, peer);
    for (replica *r = n->replicas; r; r = r->next)
        if (replica_associates_with(r, peer) && !replica_is_held(r))
            consensus_on_connected(r->consensus, peer);
}

uint64_t node_step(node *n)
{
    if (node_failure(n)) return NEVER;
    gossip_take_stock(n->gossip);
    uint64_t revision = atlas_revision(n->atlas);
    uint64_t wake_ms = hosting_step(n);
    lower(&wake_ms, gateway_step(n->gateway));
    lower(&wake_ms, lottery_step(n->lottery));
    inbox_take_loop_backs(n->inbox);
    if (n->verifies_in_step) inbox_check_brief(n->inbox);
    do
        for (replica *r = n->replicas; r && !node_failure(n); r = r->next) replica_order(r);
    while (inbox_retry_early(n->inbox));

    for (replica *r = n->replicas; r && !node_failure(n); r = r->next)
        lower(&wake_ms, replica_step(r));
    if (node_failure(n)) return NEVER;
    gossip_take_stock(n->gossip);
    lower(&wake_ms, gossip_step(n->gossip));
    inbox_submit_checks(n->inbox);
    bool has_more = revision != atlas_revision(n->atlas) || inbox_has_loop_backs(n->inbox);
    return has_more ? n->now.steady_ms : wake_ms;
}
