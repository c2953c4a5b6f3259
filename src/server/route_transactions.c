/* The routes that look at what has been ordered: transactions, their receipts, and blocks. */
#include "base/memory.h"
#include "format/bulletin.h"
#include "format/json.h"
#include "format/stream.h"
#include "server/parameters.h"
#include "server/routes.h"

typedef struct {
    request_id envelope_id;
    uint32_t index;
} wanted_transaction;

static bool ask_about_transaction(const route_call *in, errand_step next, problem *why)
{
    wanted_transaction wanted;
    if (!transaction_id_parse(in->variables[0], &wanted.envelope_id, &wanted.index, why))
        return false;
    uint32_t home = request_id_home(&wanted.envelope_id);
    if (home >= errands_roster(in->errands)->shard_count)
        return FAIL(why, PROBLEM_NOT_FOUND,
                    "this id names shard %u, which this network lacks; check the id", home);
    errand *e = errand_start(in->errands, in->request, DEFAULT_WAIT_MS);
    if (!e) return true;
    e->notes = memory_copy(&wanted, sizeof wanted);
    query q = {.head.home = home, .kind = QUERY_ENVELOPE, .envelope_id = wanted.envelope_id};
    errand_query(e, &q, next);
    return true;
}

/* If there is no such transaction to speak of, it answers the errand and is false. */
static bool open_state(errand *e, const errand_reply *reply, answer *out)
{
    const wanted_transaction *wanted = e->notes;
    receipt r;
    if (!errand_open_receipt(e, buffer_bytes(&e->sent), false, reply, &r)) return false;
    *out = r.proof.answer;
    if (out->state != ENVELOPE_DONE || wanted->index < out->count) return true;
    problem why;
    problem_set(&why, PROBLEM_NOT_FOUND, "that envelope's transactions end at -%u; check the id",
                out->count - 1);
    errand_send_problem(e, 0, &why, NULL);
    return false;
}

static json_t *json_of_state(const wanted_transaction *wanted, const answer *a)
{
    if (a->state != ENVELOPE_DONE) {
        char id[TRANSACTION_ID_TEXT];
        transaction_id_print(&wanted->envelope_id, wanted->index, id);
        return json_pack("{s:s, s:s}", "id", id, "status", envelope_state_name(a->state));
    }
    decoder outcomes = decoder_of(a->items);
    outcome found = {0};
    for (uint32_t i = 0; i <= wanted->index; i++) found = outcome_decode(&outcomes);
    return json_of_outcome(&found, &wanted->envelope_id, wanted->index);
}

static void on_state(errand *e, const errand_reply *reply)
{
    answer a;
    if (open_state(e, reply, &a)) errand_send_json(e, HTTP_OK, json_of_state(e->notes, &a));
}

bool route_transaction(const route_call *in, problem *why)
{
    return ask_about_transaction(in, in->request->wants_cbor ? errand_send_receipt : on_state, why);
}

/* If the reply is no block, it answers the errand and is false. */
static bool open_block(errand *e, const errand_reply *reply, block *out)
{
    problem why;
    if (reply->failure) {
        errand_send_problem(e, 0, reply->failure, NULL);
        return false;
    }
    if (block_decode(reply->body, &e->all->genesis->network, out, &why)) return true;
    problem_set(&why, PROBLEM_UNREACHABLE, "a member of shard %u sent a bad block (%s); ask again",
                reply->shard, why.message);
    errand_send_problem(e, 0, &why, NULL);
    return false;
}

static void on_envelope_answered_again(errand *e, const errand_reply *reply)
{
    receipt r;
    if (e->request->wants_cbor)
        errand_send_receipt(e, reply);
    else if (errand_open_receipt(e, buffer_bytes(&e->sent), true, reply, &r))
        errand_send_json(e, HTTP_OK, json_of_receipt(&r, &e->all->genesis->network));
}

/* The block is one member's word, but the id pins the envelope, and its home checks the rest. */
static void on_block_with_envelope(errand *e, const errand_reply *reply)
{
    const wanted_transaction *wanted = e->notes;
    block b;
    if (!open_block(e, reply, &b)) return;
    problem why;
    decoder items = decoder_of(b.items);
    for (uint32_t i = 0; i < b.item_count; i++) {
        block_item item = block_item_decode(&items);
        envelope found;
        if (item.kind != ITEM_ENVELOPE ||
            !envelope_decode(item.encoded, &e->all->genesis->network, &found, &why) ||
            !bytes_equal(request_id_bytes(&found.id), request_id_bytes(&wanted->envelope_id)))
            continue;
        buffer_set(&e->sent, item.encoded);
        errand_ask(e, &(client_request){.kind = REQUEST_ENVELOPE, .body = buffer_bytes(&e->sent)},
                   on_envelope_answered_again);
        return;
    }
    problem_set(&why, PROBLEM_UNREACHABLE,
                "a member of shard %u sent a block without the envelope; ask again", reply->shard);
    errand_send_problem(e, 0, &why, NULL);
}

static void on_state_for_receipt(errand *e, const errand_reply *reply)
{
    answer a;
    if (!open_state(e, reply, &a)) return;
    if (a.state == ENVELOPE_DONE) {
        client_request question = {
            .kind = REQUEST_BLOCK, .shard = reply->shard, .height = a.ordered_height};
        errand_ask(e, &question, on_block_with_envelope);
        return;
    }
    const char *state = envelope_state_name(a.state);
    problem why;
    problem_set(&why, PROBLEM_NOT_FOUND, "the transaction is %s, so it has no receipt%s", state,
                a.state <= ENVELOPE_PENDING ? " yet; ask again later" : "");
    errand_send_problem(e, 0, &why, json_pack("{s:s}", "state", state));
}

bool route_receipt(const route_call *in, problem *why)
{
    return ask_about_transaction(in, on_state_for_receipt, why);
}

static json_t *json_of_envelope_item(const envelope *found)
{
    json_t *transactions = json_array();
    decoder rest = decoder_of(found->transactions);
    for (uint32_t i = 0; i < found->transaction_count; i++) {
        char id[TRANSACTION_ID_TEXT];
        transaction_id_print(&found->id, i, id);
        json_t *calls = json_of_calls(transaction_next(&rest));
        json_array_append_new(transactions, json_pack("{s:s, s:o}", "id", id, "calls", calls));
    }
    return json_pack("{s:s, s:o, s:o, s:o}", "kind", "envelope", "id",
                     json_of_hex(request_id_bytes(&found->id)), "signer",
                     json_of_hex(public_key_bytes(&found->signer)), "transactions", transactions);
}

static json_t *json_of_bulletin(const bulletin *b)
{
    static const char *const NAMES[BULLETIN_KIND_COUNT] = {[BULLETIN_READY] = "ready",
                                                           [BULLETIN_SEAL] = "seal",
                                                           [BULLETIN_REGISTER] = "register",
                                                           [BULLETIN_DRAW] = "draw",
                                                           [BULLETIN_CLOSE] = "close"};
    return json_pack("{s:s, s:s, s:i, s:o}", "kind", "bulletin", "says", NAMES[b->kind], "node",
                     (int)b->node, "number", json_of_count(b->number));
}

static json_t *json_of_item(block_item item, const digest *network)
{
    problem why;
    envelope found;
    query q;
    stream_batch batch;
    bulletin posted;
    if (item.kind == ITEM_ENVELOPE && envelope_decode(item.encoded, network, &found, &why))
        return json_of_envelope_item(&found);
    if (item.kind == ITEM_QUERY && query_decode(item.encoded, network, &q, &why))
        return json_pack("{s:s, s:o}", "kind", "query", "id", json_of_hex(request_id_bytes(&q.id)));
    if (item.kind == ITEM_STREAM && stream_batch_decode(item.encoded, network, &batch, &why))
        return json_pack("{s:s, s:i, s:I, s:i}", "kind", "stream", "source", (int)batch.source,
                         "first", (json_int_t)batch.first, "packets", (int)batch.packet_count);
    if (item.kind == ITEM_BULLETIN && bulletin_decode(item.encoded, network, &posted, &why))
        return json_of_bulletin(&posted);
    return json_pack("{s:s}", "kind", "malformed");
}

static void on_block(errand *e, const errand_reply *reply)
{
    block b;
    if (!open_block(e, reply, &b)) return;
    if (e->request->wants_cbor) {
        errand_send_cbor(e, reply->body);
        return;
    }
    json_t *listed = json_array();
    decoder items = decoder_of(b.items);
    for (uint32_t i = 0; i < b.item_count; i++)
        json_array_append_new(listed,
                              json_of_item(block_item_decode(&items), &e->all->genesis->network));
    const uint64_t *height = e->notes;
    digest block_digest = hash_of(reply->body);
    errand_send_json(e, HTTP_OK,
                     json_pack("{s:i, s:I, s:o, s:I, s:b, s:o}", "shard", (int)b.shard, "height",
                               (json_int_t)*height, "digest",
                               json_of_hex(digest_bytes(&block_digest)), "time_ms",
                               (json_int_t)b.time_ms, "closing", b.closing.size > 0, "items",
                               listed));
}

bool route_block(const route_call *in, problem *why)
{
    uint64_t shard = 0;
    uint64_t height = 0;
    if (!number_within("the shard", in->variables[0], 0,
                       errands_roster(in->errands)->shard_count - 1, &shard, why) ||
        !number_within("the height", in->variables[1], 1, INT64_MAX, &height, why))
        return false;
    errand *e = errand_start(in->errands, in->request, DEFAULT_WAIT_MS);
    if (!e) return true;
    e->notes = memory_copy(&height, sizeof height);
    client_request question = {.kind = REQUEST_BLOCK, .shard = (uint32_t)shard, .height = height};
    errand_ask(e, &question, on_block);
    return true;
}
