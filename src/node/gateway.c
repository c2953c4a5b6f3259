/* A client may ask any node. The gateway takes the request to its shard, and goes from member to
 * member until one replies. It believes a proof only after checking it, and a refusal only when
 * f + 1 members give the same reason. Its own replica it believes at once. When a handover takes
 * away the member that was asked, it asks another without delay. */
#include <stdlib.h>

#include "base/share.h"
#include "format/waiver.h"
#include "node/parts.h"

enum {
    MAX_ERRANDS = 65536,
    MAX_ERRAND_BYTES = 32 * MIB,
    MAX_RETRY_DOUBLINGS = 2,
};

typedef struct {
    uint64_t ticket;
    request_kind kind;
    uint32_t shard;
    uint32_t group;
    digest request_digest;
    public_key signer; /* of an envelope */
    uint64_t handover; /* of the committee that these seats are in */
    uint32_t member;   /* the one last asked, */
    uint32_t asked;    /* and its node, which is this one if its own replica was */
    unsigned tries;
    uint64_t retry_ms;
    uint8_t refused_by[MAX_COMMITTEE]; /* each member's problem_code */
    buffer message;
} errand;

struct gateway {
    node *node;
    uint64_t life;
    map errands; /* by ticket */
    size_t size;
    size_t group_sizes[CLIENT_GROUPS];
    uint64_t wake_ms;
    uint64_t atlas_revision; /* as last seen */
    buffer in_hand;
};

gateway *gateway_create(node *n)
{
    gateway *g = NEW(gateway);
    *g = (gateway){.node = n, .life = n->now.wall_ms, .wake_ms = NEVER};
    return g;
}

static void errand_free(void *value)
{
    errand *e = value;
    buffer_free(&e->message);
    free(e);
}

void gateway_destroy(gateway *g)
{
    if (!g) return;
    map_free(&g->errands, errand_free);
    buffer_free(&g->in_hand);
    free(g);
}

static bool forget(gateway *g, uint64_t ticket)
{
    errand *e = map_remove(&g->errands, bytes_of(&ticket, sizeof ticket));
    if (!e) return false;
    g->size -= e->message.size;
    g->group_sizes[e->group] -= e->message.size;
    errand_free(e);
    return true;
}

/* A refusal may rest on a read that failed, so a node that has stopped gives none. */
static void reply(node *n, uint64_t ticket, const problem *failure, bytes body)
{
    static const problem STOPPED = {PROBLEM_BUSY, "this node is stopping; send this to another"};
    n->host.reply(n->host.context, ticket, failure && node_failure(n) ? &STOPPED : failure, body);
}

void gateway_finish(gateway *g, uint64_t ticket, const problem *failure, bytes body)
{
    if (forget(g, ticket)) reply(g->node, ticket, failure, body);
}

void node_cancel(node *n, uint64_t ticket)
{
    forget(n->gateway, ticket);
}

static const problem OVERLOADED = {PROBLEM_BUSY, "this node has too many requests in hand; send "
                                                 "this one again in a moment"};

static const committee *committee_of(const node *n, errand *e)
{
    const committee *members = atlas_newest(n->atlas, e->shard);
    if (e->handover != members->handover) {
        e->handover = members->handover;
        e->member = node_contact_in(n, members);
        memset(e->refused_by, 0, sizeof e->refused_by);
    }
    return members;
}

/* A member that lacks a state can still say so. */
static bool is_local(const node *n, const errand *e)
{
    const replica *r = node_replica(n, e->shard);
    return r && (replica_serves(r) || (e->kind == REQUEST_STATUS && r->member >= 0));
}

/* May finish the errand. */
static void ask(gateway *g, errand *e)
{
    node *n = g->node;
    e->retry_ms = n->now.steady_ms + (n->timeout_ms << MIN_OF(e->tries, MAX_RETRY_DOUBLINGS));
    g->wake_ms = MIN_OF(g->wake_ms, e->retry_ms);
    if (!is_local(n, e)) {
        const committee *members = committee_of(n, e);
        if (members->members[e->member].node == n->self)
            e->member = (e->member + 1) % members->size;
        e->asked = members->members[e->member].node;
        node_send(n, e->asked, e->shard, TRAFFIC_REQUESTS, buffer_bytes(&e->message));
        return;
    }
    /* A reply releases the errand, and may come while the message is still being read. */
    uint64_t ticket = e->ticket;
    e->asked = n->self;
    buffer_set(&g->in_hand, buffer_bytes(&e->message));
    if (!inbox_offer(n->inbox, n->self, e->shard, buffer_bytes(&g->in_hand)))
        gateway_finish(g, ticket, &OVERLOADED, BYTES_EMPTY);
}

static void ask_next(gateway *g, errand *e)
{
    uint32_t size = committee_of(g->node, e)->size;
    do e->member = (e->member + 1) % size;
    while (e->refused_by[e->member]);
    ask(g, e);
}

/* This node may have missed a founding, so it never tells a payer for good that there is no shard.
 */
static bool check_shard(const node *n, request_kind kind, uint32_t shard, problem *why)
{
    const roster *known = atlas_roster(n->atlas);
    if (n->self == NO_NODE || known->standings[n->self] == STANDING_GONE)
        return FAIL(why, PROBLEM_BUSY, "this node is not in the network's roster; ask another");
    if (shard < MAX_SHARDS && atlas_newest(n->atlas, shard)) return true;
    bool is_final = kind == REQUEST_BLOCK || kind == REQUEST_WAIVER;
    return FAIL(why, is_final ? PROBLEM_INVALID : PROBLEM_BUSY,
                "there is no shard %u that this node knows of, only shards 0 to %u; if one is "
                "being added, try again in a moment",
                shard, known->shard_count - 1);
}

static bool route(node *n, const client_request *request, errand *e, problem *why)
{
    e->shard = request->shard;
    if (request->kind == REQUEST_WAIVER) {
        waiver w;
        claims left_to_the_shard = {0};
        bool whole =
            waiver_decode(request->body, &n->genesis->network, &w, &left_to_the_shard, why);
        claims_free(&left_to_the_shard);
        if (!whole) return false;
        e->shard = w.shard;
    } else if (request->kind != REQUEST_BLOCK && request->kind != REQUEST_STATUS) {
        block_item item = {request->kind == REQUEST_QUERY ? ITEM_QUERY : ITEM_ENVELOPE,
                           request->body};
        ordered_request decoded;
        if (!ordered_request_decode(item, &n->genesis->network, &decoded, why) ||
            !ordered_request_is_whole(&decoded, why))
            return false;
        e->shard = decoded.home;
        e->request_digest = decoded.digest;
        if (item.kind == ITEM_ENVELOPE) e->signer = decoded.envelope.signer;
    }
    return check_shard(n, e->kind, e->shard, why);
}

void node_request(node *n, uint64_t ticket, const client_request *request)
{
    gateway *g = n->gateway;
    errand routed = {
        .ticket = ticket, .kind = request->kind, .group = request->client % CLIENT_GROUPS};
    problem why = OVERLOADED;
    if (g->errands.count >= MAX_ERRANDS ||
        !share_has_room(g->group_sizes[routed.group], request->body.size, g->size,
                        MAX_ERRAND_BYTES) ||
        !route(n, request, &routed, &why)) {
        reply(n, ticket, &why, BYTES_EMPTY);
        return;
    }
    errand *e = memory_copy(&routed, sizeof routed);
    e->handover = UINT64_MAX;
    encode_uint(&e->message, WIRE_REQUEST);
    encode_uint(&e->message, g->life);
    encode_uint(&e->message, ticket);
    encode_uint(&e->message, e->group);
    encode_uint(&e->message, request->kind);
    encode_uint(&e->message, request->height);
    encode_bytes(&e->message, request->body);
    g->size += e->message.size;
    g->group_sizes[e->group] += e->message.size;
    map_entry *entry = map_insert(&g->errands, bytes_of(&ticket, sizeof ticket));
    INVARIANT(!entry->value);
    entry->value = e;
    ask(g, e);
}

static void take_refusal(gateway *g, errand *e, uint32_t member, problem_code code, bytes text)
{
    if (e->refused_by[member]) return;
    e->refused_by[member] = (uint8_t)code;
    const committee *members = committee_of(g->node, e);
    uint32_t refusals = 0;
    uint32_t alike = 0;
    for (uint32_t i = 0; i < members->size; i++) {
        refusals += e->refused_by[i] != PROBLEM_NONE;
        alike += e->refused_by[i] == code;
    }
    if (alike <= members->faults && refusals < members->size) {
        ask_next(g, e);
        return;
    }
    /* No liar's words may tell a client what to do about a payment. */
    bool is_envelope = e->kind == REQUEST_ENVELOPE || e->kind == REQUEST_ENVELOPE_NO_WAIT;
    problem why;
    if (alike <= members->faults || code == PROBLEM_BUSY)
        problem_set(&why, PROBLEM_BUSY, "shard %u cannot take this now; send it again in a moment",
                    e->shard);
    else if (is_envelope && code == PROBLEM_FORBIDDEN)
        service_refuse_stranger(&e->signer, &why);
    else if (is_envelope)
        problem_set(&why, code, "shard %u refuses the envelope as %s; check its key and signature",
                    e->shard, problem_code_name(code));
    else
        problem_set(&why, code, "%.*s", BYTES_PRINTF(text));
    gateway_finish(g, e->ticket, &why, BYTES_EMPTY);
}

static bool is_reply_sound(const node *n, const errand *e, bytes body, claims *needed, problem *why)
{
    proof proven;
    node_status status;
    block contents;
    switch (e->kind) {
    case REQUEST_WAIVER:
    case REQUEST_ENVELOPE_NO_WAIT: return body.size == 0;
    case REQUEST_BLOCK: return block_decode(body, &n->genesis->network, &contents, NULL);
    case REQUEST_STATUS: return node_status_decode(body, &status) && status.shard == e->shard;
    default: return proof_check(body, n->atlas, &e->request_digest, e->shard, &proven, needed, why);
    }
}

verdict gateway_on_reply(node *n, incoming *in)
{
    gateway *g = n->gateway;
    uint64_t life = decode_uint(&in->fields);
    uint64_t ticket = decode_uint(&in->fields);
    problem_code code = (problem_code)decode_below(&in->fields, PROBLEM_CODE_COUNT);
    bytes body = decode_bytes(&in->fields);
    if (!decoder_finished(&in->fields)) return VERDICT_INVALID;
    errand *e = life == g->life ? map_get(&g->errands, bytes_of(&ticket, sizeof ticket)) : NULL;
    if (!e) return VERDICT_DONE;
    /* A proof speaks for itself, and a node that has just left may still have one to give. */
    int member = committee_member_of_node(committee_of(n, e), in->peer);
    bool is_proof =
        code == PROBLEM_NONE && (e->kind == REQUEST_ENVELOPE || e->kind == REQUEST_QUERY);
    if (member < 0 && !is_proof) return VERDICT_DONE;

    if (code != PROBLEM_NONE) {
        take_refusal(g, e, (uint32_t)member, code, body);
        return VERDICT_DONE;
    }
    problem why = {.code = PROBLEM_INVALID};
    if (!is_reply_sound(n, e, body, in->needed, &why)) return node_judge_failure(n, &why);
    if (!claims_proven(in->needed)) return VERDICT_UNPROVEN;
    if (e->tries > 0 && member >= 0) n->contacts[e->shard] = in->peer;
    gateway_finish(g, ticket, NULL, body);
    return VERDICT_DONE;
}

static void follow_handovers(gateway *g)
{
    node *n = g->node;
    if (g->atlas_revision == atlas_revision(n->atlas)) return;
    g->atlas_revision = atlas_revision(n->atlas);
    MAP_EACH (entry, &g->errands) {
        errand *e = entry->value;
        if (committee_member_of_node(committee_of(n, e), e->asked) < 0) ask(g, e);
    }
}

uint64_t gateway_step(gateway *g)
{
    node *n = g->node;
    follow_handovers(g);
    if (g->errands.count == 0) g->wake_ms = NEVER;
    if (n->now.steady_ms < g->wake_ms) return g->wake_ms;

    g->wake_ms = NEVER;
    MAP_EACH (entry, &g->errands) {
        errand *e = entry->value;
        if (n->now.steady_ms < e->retry_ms) {
            g->wake_ms = MIN_OF(g->wake_ms, e->retry_ms);
            continue;
        }
        e->tries++;
        ask_next(g, e);
    }
    /* The list is walked at most a few times a timeout, however long it is. */
    return g->wake_ms = MAX_OF(g->wake_ms, n->now.steady_ms + n->timeout_ms / 8);
}
