/* A replica's side of a request: admit it, and remember who waits for its proof.
 *
 * A gateway repeats its request for as long as it waits, and a waiter that is not heard from again
 * is forgotten. So nothing needs to be cancelled, and a gateway that dies leaves nothing behind. */
#include <stdlib.h>

#include "base/text.h"
#include "node/repair.h"

enum {
    MAX_WAITERS_PER_PEER = 65536,
    MAX_WAITERS_PER_REQUEST = 64,
    WAITER_TIMEOUTS = 16, /* how long one is kept after it was last heard from */
};

typedef struct waiter {
    struct waiter *next;
    origin from;
    uint64_t heard_ms;
} waiter;

struct service {
    map waiters;   /* lists, by request id */
    sparse counts; /* a uint32_t by peer */
    uint64_t swept_ms;
};

bool ordered_request_decode(block_item item, const digest *network, ordered_request *out,
                            problem *why)
{
    out->item = item;
    if (item.kind == ITEM_ENVELOPE) {
        if (!envelope_decode_outline(item.encoded, network, &out->envelope, why)) return false;
        out->id = out->envelope.id;
        out->digest = out->envelope.digest;
        out->weight = out->envelope.transaction_count;
    } else {
        if (!query_decode(item.encoded, network, &out->query, why)) return false;
        out->id = out->query.id;
        out->digest = out->query.digest;
        out->weight = 1;
    }
    out->home = request_id_home(&out->id);
    return true;
}

bool ordered_request_is_whole(const ordered_request *request, problem *why)
{
    return request->item.kind != ITEM_ENVELOPE ||
           envelope_check_transactions(&request->envelope, why);
}

bool service_refuse_stranger(const public_key *signer, problem *why)
{
    char key[2 * PUBLIC_KEY_BYTES + 1];
    hex_encode(public_key_bytes(signer), key);
    return FAIL(why, PROBLEM_FORBIDDEN,
                "the key %s is not enrolled in this network; sign with one that is, or ask the "
                "admins to enrol it",
                key);
}

/* A signer that has been revoked may still learn what became of its envelopes. */
bool service_may_write(replica *r, const ordered_request *request, problem *why)
{
    if (request->item.kind != ITEM_ENVELOPE ||
        ledger_is_enrolled(r->ledger, &request->envelope.signer) ||
        ledger_remembers(r->ledger, &request->id))
        return true;
    return service_refuse_stranger(&request->envelope.signer, why);
}

service *service_create(void)
{
    return NEW(service);
}

static uint32_t *count_of(service *s, uint32_t peer)
{
    return SPARSE_AT(&s->counts, peer, uint32_t);
}

static void waiters_free(void *value)
{
    for (waiter *w = value, *next; w; w = next) {
        next = w->next;
        free(w);
    }
}

void service_destroy(service *s)
{
    if (!s) return;
    map_free(&s->waiters, waiters_free);
    sparse_free(&s->counts, NULL);
    free(s);
}

static void reply_for(node *n, uint32_t shard, origin to, const problem *failure, bytes body)
{
    if (to.peer == n->self) {
        gateway_finish(n->gateway, to.ticket, failure, body);
        return;
    }
    buffer *out = wire_start(n, shard, WIRE_REPLY);
    encode_uint(out, to.life);
    encode_uint(out, to.ticket);
    encode_uint(out, failure ? failure->code : PROBLEM_NONE);
    encode_bytes(out, failure ? bytes_of_text(failure->message) : body);
    wire_send(n, to.peer, TRAFFIC_REQUESTS);
}

static void reply(replica *r, origin to, const problem *failure, bytes body)
{
    reply_for(r->node, r->shard, to, failure, body);
}

static origin origin_decode(decoder *d, uint32_t peer)
{
    origin from = {.peer = peer};
    from.life = decode_uint(d);
    from.ticket = decode_uint(d);
    from.group = decode_below(d, CLIENT_GROUPS);
    return from;
}

origin service_origin_of(uint32_t peer, bytes request_message)
{
    decoder d = decoder_of(request_message);
    decode_uint(&d);
    return origin_decode(&d, peer);
}

void service_refuse_forgery(node *n, uint32_t peer, uint32_t shard, bytes message)
{
    static const problem FORGED = {
        PROBLEM_UNVERIFIED, "a signature is not that of the key which it names; sign it again"};
    reply_for(n, shard, service_origin_of(peer, message), &FORGED, BYTES_EMPTY);
}

/* Notes that a waiter is still there, if it is one. `*others` counts the rest from its peer. */
static bool refresh_waiter(replica *r, const request_id *id, origin from, size_t *others)
{
    for (waiter *w = map_get(&r->service->waiters, request_id_bytes(id)); w; w = w->next) {
        if (w->from.peer != from.peer) continue;
        if (w->from.life == from.life && w->from.ticket == from.ticket) {
            w->heard_ms = r->node->now.steady_ms;
            return true;
        }
        (*others)++;
    }
    return false;
}

static void add_waiter(replica *r, const request_id *id, origin from)
{
    map_entry *entry = map_insert(&r->service->waiters, request_id_bytes(id));
    waiter *w = NEW(waiter);
    *w = (waiter){entry->value, from, r->node->now.steady_ms};
    entry->value = w;
    ++*count_of(r->service, from.peer);
}

static bool has_room(replica *r, const ordered_request *request, origin from, size_t other_waiters,
                     problem *why)
{
    bool adds_work = request->item.kind == ITEM_ENVELOPE &&
                     !ledger_has_room_for(r->ledger, &request->envelope.signer) &&
                     !ledger_remembers(r->ledger, &request->id);
    if (!adds_work && pool_has_room(r->pool, r->node->self, request) &&
        other_waiters < MAX_WAITERS_PER_REQUEST &&
        *count_of(r->service, from.peer) < MAX_WAITERS_PER_PEER)
        return true;
    return FAIL(why, PROBLEM_BUSY,
                "shard %u has more work in hand than it can take; send this again in a moment",
                r->shard);
}

static verdict admit(replica *r, origin from, request_kind kind, bytes body, claims *needed)
{
    ordered_request request;
    block_item item = {kind == REQUEST_QUERY ? ITEM_QUERY : ITEM_ENVELOPE, body};
    if (!ordered_request_decode(item, &r->node->genesis->network, &request, NULL) ||
        request.home != r->shard)
        return VERDICT_INVALID;
    size_t other_waiters = 0;
    if (refresh_waiter(r, &request.id, from, &other_waiters)) return VERDICT_DONE;

    problem why;
    /* A state that has yet to be fetched says nothing of who is enrolled. */
    if (replica_lacks_state(r)) return VERDICT_DONE;
    if (!service_may_write(r, &request, &why) ||
        !has_room(r, &request, from, other_waiters, &why)) {
        reply(r, from, &why, BYTES_EMPTY);
        return VERDICT_DONE;
    }
    if (item.kind == ITEM_ENVELOPE && !pool_holds(r->pool, &request))
        envelope_claim(&request.envelope, needed);
    if (!claims_proven(needed)) return VERDICT_UNPROVEN;
    /* This node's own gateway has seen to that. */
    if (from.peer != r->node->self && !ordered_request_is_whole(&request, NULL))
        return VERDICT_INVALID;

    pool_add(r->pool, r->node->self, &request);
    if (kind == REQUEST_ENVELOPE_NO_WAIT)
        reply(r, from, NULL, BYTES_EMPTY);
    else
        add_waiter(r, &request.id, from);
    return VERDICT_DONE;
}

static void look_up(replica *r, origin from, request_kind kind, uint64_t height)
{
    problem why = {PROBLEM_BUSY, "too many blocks have been asked for; ask again in a moment"};
    if (kind == REQUEST_BLOCK && !node_may_favour(r->node, from.peer)) {
        reply(r, from, &why, BYTES_EMPTY);
        return;
    }
    buffer body = {0};
    if (kind == REQUEST_STATUS) {
        node_status status;
        replica_get_status(r, &status);
        node_status_encode(&body, &status);
    } else {
        consensus_read_block(r->consensus, height, &body);
        node_count_favour(r->node, from.peer, body.size);
    }
    if (height > 0 && height < r->first_block)
        problem_set(&why, PROBLEM_NOT_FOUND,
                    "block %llu of shard %u has been pruned here, where the log starts at block "
                    "%llu; ask a node that keeps its whole log",
                    (unsigned long long)height, r->shard, (unsigned long long)r->first_block);
    else
        problem_set(&why, PROBLEM_NOT_FOUND,
                    "shard %u has no block %llu here; it has blocks %llu to %llu", r->shard,
                    (unsigned long long)height, (unsigned long long)r->first_block,
                    (unsigned long long)replica_height(r));
    reply(r, from, body.size > 0 ? NULL : &why, buffer_bytes(&body));
    buffer_free(&body);
}

static verdict take_waiver(replica *r, origin from, bytes body, claims *needed)
{
    if (replica_is_held(r)) return VERDICT_DONE;
    problem why;
    verdict given = consensus_on_waiver(r->consensus, body, needed, &why);
    if (given == VERDICT_UNPROVEN) return given;
    reply(r, from, given == VERDICT_DONE ? NULL : &why, BYTES_EMPTY);
    return VERDICT_DONE;
}

verdict service_on_request(node *n, incoming *in)
{
    (void)n;
    origin from = origin_decode(&in->fields, in->peer);
    request_kind kind = (request_kind)decode_below(&in->fields, REQUEST_KIND_COUNT);
    uint64_t height = decode_uint(&in->fields);
    bytes body = decode_bytes(&in->fields);
    if (!decoder_finished(&in->fields)) return VERDICT_INVALID;
    if (kind == REQUEST_WAIVER) return take_waiver(in->replica, from, body, in->needed);
    if (kind != REQUEST_BLOCK && kind != REQUEST_STATUS)
        return admit(in->replica, from, kind, body, in->needed);
    look_up(in->replica, from, kind, height);
    return VERDICT_DONE;
}

bool service_is_awaited(const service *s, const request_id *id)
{
    return map_find(&s->waiters, request_id_bytes(id)) != NULL;
}

void service_answer(replica *r, const request_id *id, bytes encoded_proof)
{
    waiter *list = map_remove(&r->service->waiters, request_id_bytes(id));
    for (const waiter *w = list; w; w = w->next) {
        --*count_of(r->service, w->from.peer);
        reply(r, w->from, NULL, encoded_proof);
    }
    waiters_free(list);
}

static waiter *without_silent(service *s, waiter *list, uint64_t heard_before_ms)
{
    for (waiter **link = &list; *link;) {
        waiter *w = *link;
        if (w->heard_ms >= heard_before_ms) {
            link = &w->next;
            continue;
        }
        *link = w->next;
        --*count_of(s, w->from.peer);
        free(w);
    }
    return list;
}

void service_forget(service *s, const request_id *id)
{
    if (id) {
        without_silent(s, map_remove(&s->waiters, request_id_bytes(id)), NEVER);
        return;
    }
    MAP_EACH (entry, &s->waiters) without_silent(s, map_remove_entry(&s->waiters, entry), NEVER);
}

uint64_t service_step(replica *r)
{
    service *s = r->service;
    uint64_t now_ms = r->node->now.steady_ms;
    uint64_t kept_ms = WAITER_TIMEOUTS * r->node->timeout_ms;
    if (now_ms >= s->swept_ms + kept_ms) {
        MAP_EACH (entry, &s->waiters) {
            entry->value = without_silent(s, entry->value, now_ms - kept_ms);
            if (!entry->value) map_remove_entry(&s->waiters, entry);
        }
        s->swept_ms = now_ms;
    }
    return s->waiters.count > 0 ? s->swept_ms + kept_ms : NEVER;
}
