/* Stream batches from other shards that have been checked, and wait to be ordered.
 *
 * A batch counts as a request only while it would give the ledger something: its next packets, or
 * a newer acknowledgement. One that comes before its turn is kept for a while. Any may be dropped,
 * because the source sends again until it is acknowledged. */
#include <stdlib.h>

#include "node/item_check.h"
#include "node/parts.h"

enum {
    MAX_BATCHES_PER_SOURCE = 256,
    MAX_BYTES_PER_SOURCE = 8 * MIB,
    KEPT_TIMEOUTS = 2, /* of a batch that is still before its turn */
};

/* How far a stream has got, each way. */
typedef struct {
    uint64_t received;
    uint64_t acknowledged;
    uint64_t handover; /* of the source's committee; an older one is no longer heard */
} progress;

typedef struct {
    uint32_t source;
    uint64_t first; /* 0 in a batch with no packets */
    progress brings;
    uint64_t since_ms; /* when it came, or when its turn did */
    uint64_t sent_ms;
    bool has_turn;
    size_t size;
    uint8_t data[];
} arrival;

typedef struct {
    size_t count;
    size_t size;
    progress proposed; /* by this leader, in this reign */
} source_state;

struct arrivals {
    replica *replica;
    map batches; /* by hash */
    source_state sources[MAX_SHARDS];
    sparse hinted_ms; /* a uint64_t by peer */
    uint64_t reign;
};

arrivals *arrivals_create(replica *r)
{
    arrivals *a = NEW(arrivals);
    a->replica = r;
    return a;
}

void arrivals_destroy(arrivals *a)
{
    if (!a) return;
    map_free(&a->batches, free);
    sparse_free(&a->hinted_ms, NULL);
    free(a);
}

static block_item item_of(const arrival *batch)
{
    return (block_item){ITEM_STREAM, bytes_of(batch->data, batch->size)};
}

static map_entry *find(const arrivals *a, bytes batch)
{
    if (a->batches.count == 0) return NULL;
    digest batch_hash = hash_of(batch);
    return map_find(&a->batches, digest_bytes(&batch_hash));
}

bool arrivals_holds(const arrivals *a, bytes batch)
{
    return find(a, batch) != NULL;
}

static void drop(arrivals *a, map_entry *place)
{
    arrival *batch = map_remove_entry(&a->batches, place);
    a->sources[batch->source].count--;
    a->sources[batch->source].size -= batch->size;
    free(batch);
}

static progress executed(const arrivals *a, uint32_t source)
{
    const ledger *l = a->replica->ledger;
    return (progress){ledger_last(l)->streams[source].received, ledger_acknowledged(l, source),
                      ledger_peer_handover(l, source)};
}

static bool is_news(const arrival *batch, progress so_far)
{
    return batch->brings.handover >= so_far.handover &&
           (batch->brings.received > so_far.received ||
            batch->brings.acknowledged > so_far.acknowledged);
}

static bool is_next(const arrival *batch, progress so_far)
{
    return is_news(batch, so_far) && batch->first <= so_far.received + 1;
}

/* A full source still takes a batch whose turn has come, in place of all that it holds. */
static bool make_room(arrivals *a, const arrival *batch)
{
    const source_state *from = &a->sources[batch->source];
    if (from->count < MAX_BATCHES_PER_SOURCE && from->size + batch->size <= MAX_BYTES_PER_SOURCE)
        return true;
    if (!batch->has_turn) return false;
    MAP_EACH (place, &a->batches) {
        const arrival *held = place->value;
        if (held->source != batch->source) continue;
        if (held->has_turn) return false;
        drop(a, place);
    }
    return true;
}

static void send_to_leader(arrivals *a, arrival *batch)
{
    replica *r = a->replica;
    batch->sent_ms = r->node->now.steady_ms;
    pool_forward(r, item_of(batch), consensus_get_status(r->consensus).leader);
}

verdict arrivals_offer(arrivals *a, uint32_t peer, bytes encoded, claims *needed)
{
    replica *r = a->replica;
    const atlas *known = r->node->atlas;
    stream_batch decoded;
    problem why;
    if (!item_check_batch(known, r->shard, encoded, &decoded, needed, &why))
        return node_judge_failure(r->node, &why);

    bool has_packets = decoded.packet_count > 0;
    arrival head = {.source = decoded.source,
                    .first = has_packets ? decoded.first : 0,
                    .brings = {has_packets ? decoded.first + decoded.packet_count - 1 : 0,
                               decoded.leaf.received, decoded.handover},
                    .since_ms = r->node->now.steady_ms,
                    .size = encoded.size};
    progress so_far = executed(a, head.source);
    head.has_turn = is_next(&head, so_far);
    if (has_packets && head.first <= so_far.received &&
        committee_member_of_node(atlas_newest(known, head.source), peer) >= 0)
        courier_acknowledge(r->courier, head.source, peer);
    if (!is_news(&head, so_far) || find(a, encoded)) return VERDICT_DONE;
    if (!claims_proven(needed)) return VERDICT_UNPROVEN;
    if (!make_room(a, &head)) return VERDICT_DONE;

    arrival *batch = memory_resize(NULL, sizeof head + encoded.size, 1);
    *batch = head;
    memcpy(batch->data, encoded.data, encoded.size);
    digest batch_hash = hash_of(encoded);
    map_insert(&a->batches, digest_bytes(&batch_hash))->value = batch;
    a->sources[head.source].count++;
    a->sources[head.source].size += head.size;
    send_to_leader(a, batch);
    return VERDICT_DONE;
}

verdict arrivals_on_stream(node *n, incoming *in)
{
    replica *r = in->replica;
    bytes batch = decode_bytes(&in->fields);
    if (!decoder_finished(&in->fields)) return VERDICT_INVALID;

    uint64_t *hinted_ms = SPARSE_AT(&r->arrivals->hinted_ms, in->peer, uint64_t);
    if (!replica_leads(r) && n->now.steady_ms >= *hinted_ms + n->timeout_ms / 8) {
        *hinted_ms = n->now.steady_ms;
        encode_uint(wire_start(n, r->shard, WIRE_LEADER),
                    consensus_get_status(r->consensus).leader);
        wire_deliver(n, in->peer, TRAFFIC_REQUESTS);
    }
    return arrivals_offer(r->arrivals, in->peer, batch, in->needed);
}

static void follow_reign(arrivals *a)
{
    consensus_status status = consensus_get_status(a->replica->consensus);
    if (status.reign == a->reign || status.changing_view) return;
    a->reign = status.reign;
    for (uint32_t source = 0; source < MAX_SHARDS; source++)
        a->sources[source].proposed = (progress){0};
    MAP_EACH (place, &a->batches) send_to_leader(a, place->value);
}

static progress furthest(progress a, progress b)
{
    return (progress){MAX_OF(a.received, b.received), MAX_OF(a.acknowledged, b.acknowledged),
                      MAX_OF(a.handover, b.handover)};
}

/* One batch can give the turn to another that came before it, hence the passes. */
void arrivals_gather(arrivals *a, block_draft *draft)
{
    follow_reign(a);
    for (bool added = true; added;) {
        added = false;
        MAP_EACH (place, &a->batches) {
            const arrival *batch = place->value;
            progress *proposed = &a->sources[batch->source].proposed;
            *proposed = furthest(*proposed, executed(a, batch->source));
            if (!is_next(batch, *proposed) || !draft_add(draft, item_of(batch), 1)) continue;
            *proposed = furthest(*proposed, batch->brings);
            added = true;
        }
    }
}

void arrivals_ordered(arrivals *a, bytes batch)
{
    map_entry *place = find(a, batch);
    if (place) drop(a, place);
}

uint64_t arrivals_waiting_since_ms(const arrivals *a)
{
    uint64_t since_ms = NEVER;
    MAP_EACH (place, &a->batches) {
        const arrival *batch = place->value;
        if (batch->has_turn) since_ms = MIN_OF(since_ms, batch->since_ms);
    }
    return since_ms;
}

uint64_t arrivals_step(arrivals *a)
{
    const node *n = a->replica->node;
    uint64_t now_ms = n->now.steady_ms;
    uint64_t patience_ms = n->timeout_ms / 4 + 1;
    follow_reign(a);
    MAP_EACH (place, &a->batches) {
        arrival *batch = place->value;
        progress so_far = executed(a, batch->source);
        if (!batch->has_turn && is_next(batch, so_far)) {
            batch->has_turn = true;
            batch->since_ms = batch->sent_ms = now_ms;
        }
        bool given_up =
            !batch->has_turn && now_ms >= batch->since_ms + KEPT_TIMEOUTS * n->timeout_ms;
        if (given_up || a->replica->member < 0 || !is_news(batch, so_far)) {
            drop(a, place);
        } else if (batch->has_turn && now_ms >= batch->sent_ms + patience_ms) {
            /* It waits as long again as it has so far, up to two timeouts. */
            batch->sent_ms = now_ms + MIN_OF(now_ms - batch->since_ms, 2 * n->timeout_ms);
            pool_forward(a->replica, item_of(batch), EVERY_MEMBER);
        }
    }
    return a->batches.count > 0 ? now_ms + patience_ms / 2 + 1 : NEVER;
}
