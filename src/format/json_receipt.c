/* Receipts and their parts, as JSON. */
#include "format/json.h"

const char *refusal_name(refusal refused)
{
    static const char *const NAMES[REFUSAL_COUNT] = {
        [REFUSAL_EXPIRED] = "expired",
        [REFUSAL_FORGOTTEN] = "forgotten",
        [REFUSAL_TOO_EARLY] = "too-early",
        [REFUSAL_FORBIDDEN] = "forbidden",
        [REFUSAL_BUSY] = "busy",
        [REFUSAL_WRONG_SHARD] = "wrong-shard",
        [REFUSAL_NO_CONTRACT] = "no-contract",
    };
    return NAMES[refused];
}

const char *envelope_state_name(envelope_state state)
{
    static const char *const NAMES[ENVELOPE_STATE_COUNT] = {
        [ENVELOPE_UNKNOWN] = "unknown",     [ENVELOPE_PENDING] = "pending",
        [ENVELOPE_DONE] = "done",           [ENVELOPE_EXPIRED] = "expired",
        [ENVELOPE_FORGOTTEN] = "forgotten",
    };
    return NAMES[state];
}

static void put(json_t *object, const char *name, json_t *value)
{
    json_object_set_new_nocheck(object, name, value);
}

static json_t *next_value(decoder *d)
{
    return json_of_value(decode_item(d, MAX_VALUE_DEPTH));
}

static json_t *show_items(decoder *d, size_t count, json_t *(*show)(decoder *d))
{
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++) json_array_append_new(list, show(d));
    return list;
}

static json_t *show_run(bytes items, size_t count, json_t *(*show)(decoder *d))
{
    decoder d = decoder_of(items);
    return show_items(&d, count, show);
}

static json_t *show_array(bytes array, json_t *(*show)(decoder *d))
{
    decoder d = decoder_of(array);
    size_t count = decode_array(&d, SIZE_MAX);
    return show_items(&d, count, show);
}

/* Reads an array of values, and names each of them. `names` ends with NULL. */
static json_t *show_tuple(decoder *d, const char *const *names)
{
    json_t *object = json_object();
    decode_array(d, SIZE_MAX);
    for (; *names; names++) put(object, *names, next_value(d));
    return object;
}

static json_t *next_call(decoder *d)
{
    call c = call_decode(d);
    json_t *object = json_object();
    put(object, "contract", json_of_string(c.contract));
    put(object, "function", json_of_string(c.function));
    put(object, "arguments", show_run(c.arguments, c.argument_count, next_value));
    return object;
}

static json_t *next_event(decoder *d)
{
    return show_tuple(d, (const char *const[]){"contract", "name", "value", NULL});
}

static json_t *next_entry(decoder *d)
{
    return show_tuple(d, (const char *const[]){"key", "value", NULL});
}

static json_t *next_contract_version(decoder *d)
{
    return show_tuple(d, (const char *const[]){"name", "version", NULL});
}

static json_t *next_parameter(decoder *d)
{
    return show_tuple(d, (const char *const[]){"name", "type", NULL});
}

static json_t *next_function(decoder *d)
{
    json_t *object = show_tuple(d, (const char *const[]){"name", NULL});
    size_t count = decode_array(d, MAX_CALL_ARGUMENTS);
    put(object, "params", show_items(d, count, next_parameter));
    return object;
}

json_t *json_of_calls(bytes transaction)
{
    return show_array(transaction, next_call);
}

json_t *json_of_functions(bytes functions)
{
    return show_array(functions, next_function);
}

json_t *json_of_outcome(const outcome *o, const request_id *envelope_id, uint32_t index)
{
    char id[TRANSACTION_ID_TEXT];
    transaction_id_print(envelope_id, index, id);
    json_t *results = o->committed ? show_array(o->results, next_value) : json_null();
    json_t *result = json_array_size(results) == 1 ? json_array_get(results, 0) : results;

    json_t *object = json_object();
    put(object, "id", json_string(id));
    put(object, "status", json_string(o->committed ? "committed" : "aborted"));
    put(object, "result", json_incref(result));
    put(object, "results", results);
    put(object, "error", o->committed ? json_null() : json_of_string(o->error));
    put(object, "events", show_array(o->events, next_event));
    put(object, "shards", show_array(o->shards, next_value));
    return object;
}

static json_t *show_unless_blank(const digest *value)
{
    return digest_is_blank(value) ? json_null() : json_of_hex(digest_bytes(value));
}

json_t *json_of_header(const result_header *h)
{
    json_t *object = json_object();
    put(object, "shard", json_of_count(h->shard));
    put(object, "handover", json_of_count(h->handover));
    put(object, "height", json_of_count(h->height));
    put(object, "previous", json_of_hex(digest_bytes(&h->previous)));
    put(object, "block", json_of_hex(digest_bytes(&h->block)));
    put(object, "time_ms", json_of_count(h->time_ms));
    put(object, "answer_count", json_of_count(h->answer_count));
    put(object, "answers_root", json_of_hex(digest_bytes(&h->answers_root)));
    put(object, "writes_root", json_of_hex(digest_bytes(&h->writes_root)));
    put(object, "stream_count", json_of_count(h->stream_count));
    put(object, "streams_root", json_of_hex(digest_bytes(&h->streams_root)));
    put(object, "successor", show_unless_blank(&h->successor));
    put(object, "roster", show_unless_blank(&h->roster));
    return object;
}

/* `transactions` is empty where the envelope itself is not at hand. */
static json_t *show_outcomes(const answer *a, const request_id *envelope_id, bytes transactions)
{
    json_t *list = json_array();
    decoder outcomes = decoder_of(a->items);
    decoder calls = decoder_of(transactions);
    for (uint32_t i = 0; i < a->count; i++) {
        outcome o = outcome_decode(&outcomes);
        json_t *shown = json_of_outcome(&o, envelope_id, i);
        if (transactions.size > 0) put(shown, "calls", json_of_calls(transaction_next(&calls)));
        json_array_append_new(list, shown);
    }
    return list;
}

static void put_query_answer(json_t *object, const query *q, const answer *a)
{
    switch (q->kind) {
    case QUERY_ENVELOPE:
        put(object, "envelope", json_of_hex(request_id_bytes(&q->envelope_id)));
        put(object, "state", json_string(envelope_state_name(a->state)));
        if (a->state == ENVELOPE_DONE)
            put(object, "transactions", show_outcomes(a, &q->envelope_id, BYTES_EMPTY));
        break;
    case QUERY_KEY:
        put(object, "contract", json_of_string(q->contract));
        put(object, "key", json_of_string(q->key));
        put(object, "value", a->found ? json_of_value(a->value) : json_null());
        break;
    case QUERY_SCAN:
        put(object, "contract", json_of_string(q->contract));
        put(object, "prefix", json_of_string(q->key));
        put(object, "after", q->has_after ? json_of_string(q->after) : json_null());
        put(object, "entries", show_run(a->items, a->count, next_entry));
        put(object, "more", json_boolean(a->more));
        put(object, "slots", json_of_count(slot_set_count(&a->slots)));
        break;
    case QUERY_CONTRACT:
        put(object, "name", json_of_string(q->contract));
        put(object, "version", a->found ? json_of_count(a->version) : json_null());
        put(object, "source", a->found ? json_of_string(a->source) : json_null());
        put(object, "functions", a->found ? json_of_functions(a->functions) : json_null());
        break;
    default:
        put(object, "in_flight", json_of_count(a->in_flight));
        put(object, "locks", json_of_count(a->locks));
        put(object, "unacknowledged_packets", json_of_count(a->unacknowledged));
        put(object, "contracts", show_run(a->items, a->count, next_contract_version));
    }
}

json_t *json_of_receipt(const receipt *r, const digest *network)
{
    const answer *a = &r->proof.answer;
    const request_id *id = r->is_envelope ? &r->envelope.id : &r->query.id;
    json_t *object = json_object();
    put(object, "network", json_of_hex(digest_bytes(network)));
    put(object, "shard", json_of_count(r->proof.header.shard));
    put(object, "handover", json_of_count(r->proof.header.handover));
    put(object, "height", json_of_count(r->proof.header.height));
    put(object, "time_ms", json_of_count(r->proof.header.time_ms));
    put(object, "kind", json_string(r->is_envelope ? "envelope" : "query"));
    put(object, "id", json_of_hex(request_id_bytes(id)));
    if (r->is_envelope) put(object, "signer", json_of_hex(public_key_bytes(&r->envelope.signer)));

    if (a->kind == ANSWER_REFUSED) {
        put(object, "refused", json_string(refusal_name(a->refused)));
        put(object, "reason", json_of_string(a->reason));
    } else if (r->is_envelope) {
        put(object, "transactions", show_outcomes(a, id, r->envelope.transactions));
    } else {
        put_query_answer(object, &r->query, a);
    }
    return object;
}
