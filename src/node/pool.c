/* Envelopes and queries that have been checked, and wait to be ordered.
 *
 * A request goes to the leader alone. If it stalls it goes to every member, which then all wait
 * for it, so that a leader who ignores it is replaced. Nothing that was taken is dropped, unless
 * its signer is revoked: each member has a quota, and what would pass it is refused.
 *
 * Each signer has a lane, and queries, which nobody signs, have one between them. Lanes get fair
 * shares of this member's quota, and take turns to fill a block. */
#include <stdlib.h>

#include "base/share.h"
#include "ledger/list.h"
#include "node/parts.h"

enum {
    QUOTA_WEIGHT = 32768, /* for what gateways give this member; twice as much for each other */
    QUOTA_BYTES = 8 * MIB,
    TURN_WEIGHT = 256, /* a lane's turn ends once it has passed either of these */
    TURN_BYTES = 32 * KIB,
    RECENT_IDS = 16384,
    BROADCASTS_PER_TICK = 64,
    MAX_PATIENCE_DOUBLINGS = 3,
};

typedef struct {
    size_t weight;
    size_t size;
} usage;

typedef struct {
    map_entry *place;      /* in the pool's lanes; its key is the signer's, or empty */
    list entries;          /* oldest first; a lane with none is removed */
    list_link *unproposed; /* it and all after it */
    uint32_t unproposed_weight;
    uint64_t head_since_ms; /* when the oldest became so */
    usage own;              /* of this member's quota */
} lane;

typedef struct {
    list_link link;
    lane *lane;
    block_item item; /* points at `data` */
    uint32_t weight;
    uint32_t source;
    bool proposed;
    unsigned broadcasts;
    uint64_t sent_ms;
    uint8_t data[];
} pooled;

struct pool {
    replica *replica;
    map entries; /* by request id */
    map lanes;
    map_entry *turn; /* the lane that is next to propose, or NULL for the first */
    sparse used;     /* a usage by peer */
    map recent;      /* the height at which each recent request was ordered */
    uint64_t reign;
    uint64_t tick_ms;
};

pool *pool_create(replica *r)
{
    pool *p = NEW(pool);
    p->replica = r;
    return p;
}

void pool_destroy(pool *p)
{
    if (!p) return;
    map_free(&p->entries, free);
    map_free(&p->lanes, free);
    map_free(&p->recent, free);
    sparse_free(&p->used, NULL);
    free(p);
}

static usage *used_by(pool *p, uint32_t peer)
{
    return SPARSE_AT(&p->used, peer, usage);
}

static const pooled *find(const pool *p, const ordered_request *request)
{
    return map_get(&p->entries, request_id_bytes(&request->id));
}

static bytes lane_key(const ordered_request *request)
{
    return request->item.kind == ITEM_ENVELOPE ? public_key_bytes(&request->envelope.signer)
                                               : BYTES_EMPTY;
}

bool pool_holds(const pool *p, const ordered_request *request)
{
    const pooled *entry = find(p, request);
    return entry && bytes_equal(entry->item.encoded, request->item.encoded);
}

/* An honest member has shared out what it forwards, and a liar can fill only its own quota. */
bool pool_has_room(pool *p, uint32_t peer, const ordered_request *request)
{
    bool is_own = peer == p->replica->node->self;
    size_t scale = is_own ? 1 : 2;
    const lane *l = is_own ? map_get(&p->lanes, lane_key(request)) : NULL;
    usage held = l ? l->own : (usage){0};
    const usage *used = used_by(p, peer);
    return (share_has_room(held.weight, request->weight, used->weight, scale * QUOTA_WEIGHT) &&
            share_has_room(held.size, request->item.encoded.size, used->size,
                           scale * QUOTA_BYTES)) ||
           find(p, request);
}

void pool_forward(replica *r, block_item item, uint32_t peer)
{
    if (peer == r->node->self) return;
    buffer *out = wire_start(r->node, r->shard, WIRE_FORWARD);
    encode_uint(out, replica_height(r));
    block_item_encode(out, item);
    if (peer == EVERY_MEMBER)
        wire_broadcast(r->node, r->committee, TRAFFIC_REQUESTS);
    else
        wire_send(r->node, peer, TRAFFIC_REQUESTS);
}

static void send_to_leader(pool *p, pooled *entry)
{
    entry->sent_ms = p->replica->node->now.steady_ms;
    pool_forward(p->replica, entry->item, consensus_get_status(p->replica->consensus).leader);
}

static lane *lane_for(pool *p, const ordered_request *request)
{
    map_entry *place = map_insert(&p->lanes, lane_key(request));
    if (place->value) return place->value;
    lane *l = place->value = NEW(lane);
    *l = (lane){.place = place, .head_since_ms = p->replica->node->now.steady_ms};
    return l;
}

static void usage_add(usage *u, const pooled *entry)
{
    u->weight += entry->weight;
    u->size += entry->item.encoded.size;
}

static void usage_remove(usage *u, const pooled *entry)
{
    u->weight -= entry->weight;
    u->size -= entry->item.encoded.size;
}

void pool_add(pool *p, uint32_t peer, const ordered_request *request)
{
    map_entry *place = map_insert(&p->entries, request_id_bytes(&request->id));
    if (place->value) return;

    lane *l = lane_for(p, request);
    bytes encoded = request->item.encoded;
    pooled *entry = place->value = memory_resize(NULL, sizeof *entry + encoded.size, 1);
    *entry = (pooled){.lane = l,
                      .item = {request->item.kind, bytes_of(entry->data, encoded.size)},
                      .weight = request->weight,
                      .source = peer};
    memcpy(entry->data, encoded.data, encoded.size);
    usage_add(used_by(p, peer), entry);
    if (peer == p->replica->node->self) usage_add(&l->own, entry);
    list_append(&l->entries, &entry->link);
    if (!l->unproposed) l->unproposed = &entry->link;
    l->unproposed_weight += entry->weight;
    send_to_leader(p, entry);
}

verdict pool_on_forward(node *n, incoming *in)
{
    replica *r = in->replica;
    uint64_t sender_height = decode_uint(&in->fields);
    block_item item = block_item_decode(&in->fields);
    if (!decoder_finished(&in->fields)) return VERDICT_INVALID;
    /* A joiner may be a few blocks short of the one that seats it; what it misses comes again. */
    if (r->member < 0) return VERDICT_DONE;
    if (item.kind == ITEM_BULLETIN) return board_offer(r->board, item.encoded, in->needed);
    if (item.kind == ITEM_STREAM)
        return arrivals_offer(r->arrivals, in->peer, item.encoded, in->needed);

    ordered_request request;
    if (!ordered_request_decode(item, &n->genesis->network, &request, NULL) ||
        request.home != r->shard)
        return VERDICT_INVALID;
    /* A sender that has yet to reach the block with this request will find it there. */
    const uint64_t *ordered_at = map_get(&r->pool->recent, request_id_bytes(&request.id));
    if ((ordered_at && *ordered_at > sender_height) || find(r->pool, &request) ||
        !pool_has_room(r->pool, in->peer, &request) || !service_may_write(r, &request, NULL))
        return VERDICT_DONE;

    if (item.kind == ITEM_ENVELOPE) envelope_claim(&request.envelope, in->needed);
    if (!claims_proven(in->needed)) return VERDICT_UNPROVEN;
    if (!ordered_request_is_whole(&request, NULL)) return VERDICT_INVALID;
    pool_add(r->pool, in->peer, &request);
    return VERDICT_DONE;
}

/* What the last leader proposed may be lost, and the new one may never have seen it. */
static void follow_reign(pool *p)
{
    consensus_status status = consensus_get_status(p->replica->consensus);
    if (status.reign == p->reign || status.changing_view) return;
    p->reign = status.reign;
    MAP_EACH (place, &p->lanes) {
        lane *l = place->value;
        l->unproposed = l->entries.first;
        l->unproposed_weight = 0;
    }
    MAP_EACH (place, &p->entries) {
        pooled *entry = place->value;
        entry->proposed = false;
        entry->broadcasts = 0;
        entry->lane->unproposed_weight += entry->weight;
        send_to_leader(p, entry);
    }
}

/* False for the queries' lane. */
static bool signer_of(const lane *l, public_key *out)
{
    if (l->place->key_size != sizeof out->data) return false;
    memcpy(out->data, l->place->key, sizeof out->data);
    return true;
}

/* A signer's envelopes stay outside while the ledger has all of its work that it should hold. */
static bool is_open(const pool *p, const lane *l)
{
    public_key signer;
    return !signer_of(l, &signer) || ledger_has_room_for(p->replica->ledger, &signer);
}

uint32_t pool_unproposed_weight(pool *p)
{
    follow_reign(p);
    uint32_t weight = 0;
    MAP_EACH (place, &p->lanes) {
        const lane *l = place->value;
        if (l->unproposed && is_open(p, l)) weight += l->unproposed_weight;
    }
    return weight;
}

/* False if the block had no room for the lane's next request. */
static bool take_turn(lane *l, block_draft *draft)
{
    for (usage taken = {0}; l->unproposed && taken.weight < TURN_WEIGHT && taken.size < TURN_BYTES;
         l->unproposed = l->unproposed->next) {
        pooled *entry = (pooled *)l->unproposed;
        if (!draft_add(draft, entry->item, entry->weight)) return false;
        entry->proposed = true;
        l->unproposed_weight -= entry->weight;
        usage_add(&taken, entry);
    }
    return true;
}

/* A lane that found the block full begins the next one. */
void pool_gather(pool *p, block_draft *draft)
{
    follow_reign(p);
    for (size_t passed_over = 0; passed_over < p->lanes.count; p->turn = p->turn->next) {
        if (!p->turn) p->turn = p->lanes.first;
        lane *l = p->turn->value;
        bool has_work = l->unproposed && is_open(p, l);
        if (has_work && !take_turn(l, draft)) return;
        passed_over = has_work ? 0 : passed_over + 1;
    }
}

static void note_ordered(pool *p, const request_id *id, uint64_t height)
{
    map_entry *place = map_insert(&p->recent, request_id_bytes(id));
    if (!place->value) place->value = NEW(uint64_t);
    *(uint64_t *)place->value = height;
    if (p->recent.count > RECENT_IDS) free(map_remove_entry(&p->recent, p->recent.first));
}

static void leave_lane(pool *p, pooled *entry)
{
    lane *l = entry->lane;
    usage_remove(used_by(p, entry->source), entry);
    if (entry->source == p->replica->node->self) usage_remove(&l->own, entry);
    if (!entry->proposed) l->unproposed_weight -= entry->weight;
    if (l->unproposed == &entry->link) l->unproposed = entry->link.next;
    if (l->entries.first == &entry->link) l->head_since_ms = p->replica->node->now.steady_ms;
    list_remove(&l->entries, &entry->link);
    if (l->entries.count > 0) return;
    if (p->turn == l->place) p->turn = l->place->next;
    free(map_remove_entry(&p->lanes, l->place));
}

void pool_ordered(pool *p, block_item item, uint64_t height)
{
    ordered_request request;
    if (!ordered_request_decode(item, &p->replica->node->genesis->network, &request, NULL)) return;
    note_ordered(p, &request.id, height);
    pooled *entry = map_remove(&p->entries, request_id_bytes(&request.id));
    if (entry) leave_lane(p, entry);
    free(entry);
}

uint64_t pool_waiting_since_ms(pool *p)
{
    uint64_t since_ms = NEVER;
    MAP_EACH (place, &p->lanes) {
        lane *l = place->value;
        if (is_open(p, l))
            since_ms = MIN_OF(since_ms, l->head_since_ms);
        else
            l->head_since_ms = p->replica->node->now.steady_ms;
    }
    return since_ms;
}

uint64_t pool_count(const pool *p)
{
    return p->entries.count;
}

/* A long queue that moves is not stalled: only one whose oldest request stays put. `sent` counts
 * the requests, and their bytes, over all lanes. */
static void broadcast_stalled(pool *p, const lane *l, uint64_t patience_ms, usage *sent)
{
    uint64_t now_ms = p->replica->node->now.steady_ms;
    if (now_ms < l->head_since_ms + patience_ms || !is_open(p, l)) return;
    size_t left = MAX_OF(BROADCASTS_PER_TICK / p->lanes.count, 1);
    for (list_link *link = l->entries.first; link && left > 0; link = link->next, left--) {
        if (sent->weight >= BROADCASTS_PER_TICK || sent->size > MAX_BLOCK_BYTES) return;
        pooled *entry = (pooled *)link;
        unsigned doublings = MIN_OF(entry->broadcasts, MAX_PATIENCE_DOUBLINGS);
        if (now_ms < entry->sent_ms + (patience_ms << doublings)) continue;
        entry->sent_ms = now_ms;
        entry->broadcasts++;
        sent->weight++;
        sent->size += entry->item.encoded.size;
        pool_forward(p->replica, entry->item, EVERY_MEMBER);
    }
}

/* The others would ignore these, and this member blame the leader for ever. Their gateways ask
 * again, and are refused. */
static void drop_revoked(pool *p)
{
    replica *r = p->replica;
    bool any_revoked = false;
    public_key signer;
    MAP_EACH (place, &p->lanes)
        any_revoked |= signer_of(place->value, &signer) && !ledger_is_enrolled(r->ledger, &signer);
    if (!any_revoked) return;
    MAP_EACH (place, &p->entries) {
        pooled *entry = place->value;
        request_id id;
        memcpy(id.data, place->key, sizeof id.data);
        if (!signer_of(entry->lane, &signer) || ledger_is_enrolled(r->ledger, &signer) ||
            ledger_remembers(r->ledger, &id))
            continue;
        service_forget(r->service, &id);
        leave_lane(p, entry);
        free(map_remove_entry(&p->entries, place));
    }
}

uint64_t pool_step(pool *p)
{
    const node *n = p->replica->node;
    follow_reign(p);
    if (pool_count(p) == 0) return NEVER;
    if (n->now.steady_ms >= p->tick_ms) {
        p->tick_ms = n->now.steady_ms + n->timeout_ms / 8 + 1;
        drop_revoked(p);
        usage sent = {0};
        MAP_EACH (place, &p->lanes) broadcast_stalled(p, place->value, n->timeout_ms / 4, &sent);
    }
    return p->tick_ms;
}
