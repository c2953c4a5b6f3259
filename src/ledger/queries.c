#include "ledger/queries.h"

#include <stdlib.h>

#include "base/memory.h"
#include "ledger/layout.h"
#include "ledger/reads.h"
#include "ledger/shard.h"

typedef struct {
    request_id id;
    digest digest;
    uint64_t ordered_height;
    bytes query;          /* empty for an envelope */
    size_t obstacle_size; /* of the data key whose lock it last waited for, or 0 */
    uint8_t obstacle[MAX_DATA_KEY_BYTES];
} read_request;

static bytes obstacle_of(const read_request *r)
{
    return bytes_of(r->obstacle, r->obstacle_size);
}

static void set_obstacle(read_request *r, bytes key)
{
    r->obstacle_size = MIN_OF(key.size, sizeof r->obstacle);
    if (key.size > 0) memcpy(r->obstacle, key.data, r->obstacle_size);
}

bool queries_know(const ledger *l, const request_id *id)
{
    return answers_include(&l->answers, id) || map_find(&l->parked.requests, request_id_bytes(id));
}

static void refuse(ledger *l, const read_request *r, refusal refused, const char *reason)
{
    answers_refuse(&l->answers, &r->id, &r->digest, refused, reason);
}

static bool refuse_if_expired(ledger *l, const read_request *r)
{
    if (r->query.size == 0 || l->now_ms <= request_id_expiry_ms(&r->id)) return false;
    refuse(l, r, REFUSAL_EXPIRED,
           "the query expired before it could be answered: check your clock, and ask again");
    return true;
}

static void repeat_outcomes(ledger *l, const read_request *r)
{
    bytes body = BYTES_EMPTY;
    if (outcomes_look_up(&l->outcomes, &r->id, &body) == ENVELOPE_DONE)
        buffer_append(answers_add(&l->answers, &r->id, &r->digest, ANSWER_OUTCOMES), body);
    else
        refuse(l, r, REFUSAL_FORGOTTEN,
               "the envelope expired too long ago to tell whether it ran: read the keys that it "
               "would have written");
    l->parked.spent_bytes += body.size;
}

/* `q` is the request's query, decoded, or NULL for an envelope. */
static bool try_to_answer(ledger *l, read_request *r, const query *q)
{
    if (!q) {
        repeat_outcomes(l, r);
        return true;
    }
    read_result result = read_try(l, q, r->ordered_height);
    l->parked.spent_bytes += result.cost_bytes;
    set_obstacle(r, result.obstacle ? lock_key(result.obstacle) : BYTES_EMPTY);
    return result.answered;
}

static void park(parked_queries *parked, const read_request *r)
{
    read_request *copy = memory_resize(NULL, sizeof *r + r->query.size, 1);
    *copy = *r;
    if (r->query.size > 0) copy->query.data = memcpy(copy + 1, r->query.data, r->query.size);
    map_entry *entry = map_insert(&parked->requests, request_id_bytes(&r->id));
    free(entry->value);
    entry->value = copy;
}

static void answer_or_park(ledger *l, read_request *r, const query *q)
{
    bool in_turn = !l->parked.behind && l->parked.spent_bytes < BLOCK_READ_BYTES;
    if (in_turn && try_to_answer(l, r, q)) return;
    if (l->parked.requests.count < MAX_PARKED_QUERIES)
        park(&l->parked, r);
    else
        refuse(l, r, REFUSAL_BUSY, "too many reads are waiting on this shard: ask again later");
}

void queries_on_query(ledger *l, bytes encoded)
{
    query q;
    problem why;
    if (!query_decode(encoded, &l->genesis->network, &q, &why) || q.head.home != l->shard ||
        queries_know(l, &q.id))
        return;
    read_request r = {.id = q.id, .digest = q.digest, .ordered_height = l->height};
    r.query = encoded;
    if (!refuse_if_expired(l, &r)) answer_or_park(l, &r, &q);
}

void queries_repeat_outcomes(ledger *l, const request_id *id, const digest *envelope_digest)
{
    read_request r = {.id = *id, .digest = *envelope_digest};
    answer_or_park(l, &r, NULL);
}

/* Returns whether the request has had its answer. */
static bool revisit(ledger *l, read_request *r)
{
    if (refuse_if_expired(l, r)) return true;
    if (read_must_wait_for(l, obstacle_of(r), r->ordered_height)) return false;
    if (l->parked.spent_bytes >= BLOCK_READ_BYTES) {
        l->parked.behind = true;
        return false;
    }
    if (r->query.size == 0) return try_to_answer(l, r, NULL);
    query q;
    problem why;
    bool checked_before = query_decode(r->query, &l->genesis->network, &q, &why);
    INVARIANT(checked_before);
    return try_to_answer(l, r, &q);
}

void queries_end_block(ledger *l)
{
    l->parked.behind = false;
    MAP_EACH (entry, &l->parked.requests)
        if (revisit(l, entry->value)) free(map_remove_entry(&l->parked.requests, entry));
    l->parked.spent_bytes = 0;
}

void queries_free(parked_queries *parked)
{
    map_free(&parked->requests, free);
}

void queries_save(const parked_queries *parked, buffer *out)
{
    encode_bool(out, parked->behind);
    encode_array(out, parked->requests.count);
    MAP_EACH (entry, &parked->requests) {
        const read_request *r = entry->value;
        encode_bytes(out, request_id_bytes(&r->id));
        encode_digest(out, &r->digest);
        encode_uint(out, r->ordered_height);
        encode_bytes(out, r->query);
        encode_bytes(out, obstacle_of(r));
    }
}

void queries_load(parked_queries *parked, decoder *d)
{
    parked->behind = decode_bool(d);
    for (size_t left = decode_array(d, MAX_PARKED_QUERIES); left > 0; left--) {
        read_request r;
        decode_fixed(d, r.id.data, sizeof r.id.data);
        r.digest = decode_digest(d);
        r.ordered_height = decode_uint(d);
        r.query = decode_bytes(d);
        set_obstacle(&r, decode_bytes(d));
        park(parked, &r);
    }
}
