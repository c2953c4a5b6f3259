#include "format/answer.h"

#include "base/limits.h"
#include "format/domain.h"

enum {
    OUTCOME_COMMITTED,
    OUTCOME_ABORTED,
    OUTCOME_STATUS_COUNT
};

/* Checks one item of a list, and steps past it. */
typedef void item_check(decoder *d);

/* Reads an array of `least` to `most` items. Returns them end to end, without the head. */
static bytes decode_list(decoder *d, size_t least, size_t most, item_check *check, uint32_t *count)
{
    size_t found = decode_array(d, most);
    if (found < least) decoder_fail(d, "an array with too few items");
    bytes start = d->rest;
    for (size_t i = 0; i < found && !d->fault; i++) check(d);
    if (count) *count = (uint32_t)found;
    return decoded_since(d, start);
}

/* The same, but returns the whole array. */
static bytes decode_whole_list(decoder *d, size_t least, size_t most, item_check *check)
{
    bytes start = d->rest;
    decode_list(d, least, most, check, NULL);
    return decoded_since(d, start);
}

static void check_value(decoder *d)
{
    decode_item(d, MAX_VALUE_DEPTH);
}

static void check_event(decoder *d)
{
    decode_tuple(d, 3);
    decode_text(d);
    decode_text(d);
    check_value(d);
}

static void check_shard(decoder *d)
{
    decode_below(d, MAX_SHARDS);
}

void outcome_encode(buffer *out, const outcome *o)
{
    encode_array(out, 4);
    if (o->committed) {
        encode_uint(out, OUTCOME_COMMITTED);
        buffer_append(out, o->results);
    } else {
        encode_uint(out, OUTCOME_ABORTED);
        encode_text(out, o->error);
    }
    if (o->committed && o->events.size > 0)
        buffer_append(out, o->events);
    else
        encode_array(out, 0);
    buffer_append(out, o->shards);
}

outcome outcome_decode(decoder *items)
{
    decode_tuple(items, 4);
    outcome o = {.committed = decode_below(items, OUTCOME_STATUS_COUNT) == OUTCOME_COMMITTED};
    if (o.committed)
        o.results = decode_whole_list(items, 1, MAX_TRANSACTION_CALLS, check_value);
    else
        o.error = decode_text(items);
    o.events = decode_whole_list(items, 0, o.committed ? UINT32_MAX : 0, check_event);
    o.shards = decode_whole_list(items, 1, MAX_SHARDS, check_shard);
    return o;
}

static void check_outcome(decoder *d)
{
    outcome_decode(d);
}

static void decode_outcomes(decoder *d, answer *a)
{
    decode_tuple(d, 2);
    a->ordered_height = decode_uint(d);
    a->items = decode_list(d, 1, MAX_ENVELOPE_TRANSACTIONS, check_outcome, &a->count);
}

static void decode_refusal(decoder *d, answer *a)
{
    decode_tuple(d, 2);
    a->refused = decode_below(d, REFUSAL_COUNT);
    a->reason = decode_text(d);
}

static void decode_envelope_state(decoder *d, answer *a)
{
    decode_tuple(d, 2);
    a->state = decode_below(d, ENVELOPE_STATE_COUNT);
    if (a->state == ENVELOPE_DONE)
        decode_outcomes(d, a);
    else if (!decode_null(d))
        decoder_fail(d, "outcomes for an envelope that is not done");
}

static void decode_stored_value(decoder *d, answer *a)
{
    a->found = !decode_null(d);
    if (a->found) a->value = decode_item(d, MAX_VALUE_DEPTH);
}

static void check_entry(decoder *d)
{
    decode_tuple(d, 2);
    decode_bytes(d);
    check_value(d);
}

static void decode_page(decoder *d, answer *a)
{
    decode_tuple(d, 3);
    a->items = decode_list(d, 0, MAX_SCAN_KEYS, check_entry, &a->count);
    a->more = decode_bool(d);
    decode_fixed(d, a->slots.bits, sizeof a->slots.bits);
}

static void check_parameter(decoder *d)
{
    decode_tuple(d, 2);
    decode_text(d);
    decode_text(d);
}

static void check_function(decoder *d)
{
    decode_tuple(d, 2);
    decode_text(d);
    decode_list(d, 0, MAX_CALL_ARGUMENTS, check_parameter, NULL);
}

static void decode_contract(decoder *d, answer *a)
{
    a->found = !decode_null(d);
    if (!a->found) return;
    decode_tuple(d, 3);
    a->version = decode_uint(d);
    a->source = decode_bytes(d);
    a->functions = decode_whole_list(d, 0, UINT32_MAX, check_function);
}

static void check_contract_version(decoder *d)
{
    decode_tuple(d, 2);
    decode_text(d);
    decode_uint(d);
}

static void decode_shard_summary(decoder *d, answer *a)
{
    decode_tuple(d, 4);
    a->in_flight = decode_uint(d);
    a->locks = decode_uint(d);
    a->unacknowledged = decode_uint(d);
    a->items = decode_list(d, 0, UINT32_MAX, check_contract_version, &a->count);
}

static void (*const DECODE_BODY[ANSWER_KIND_COUNT])(decoder *d, answer *a) = {
    [ANSWER_OUTCOMES] = decode_outcomes,
    [ANSWER_REFUSED] = decode_refusal,
    [ANSWER_ENVELOPE] = decode_envelope_state,
    [ANSWER_VALUE] = decode_stored_value,
    [ANSWER_PAGE] = decode_page,
    [ANSWER_CONTRACT] = decode_contract,
    [ANSWER_SHARD] = decode_shard_summary,
};

void answer_encode_head(buffer *out, const digest *request_digest, answer_kind kind)
{
    encode_array(out, 3);
    encode_digest(out, request_digest);
    encode_uint(out, kind);
}

bool answer_decode(bytes encoded, answer *out, problem *why)
{
    *out = (answer){.encoded = encoded};
    decoder d = decoder_of(encoded);
    decode_tuple(&d, 3);
    out->request_digest = decode_digest(&d);
    out->kind = decode_below(&d, ANSWER_KIND_COUNT);
    out->body = d.rest;
    DECODE_BODY[out->kind](&d, out);
    return format_finished(&d, "answer", why);
}
