/* sherd tx: settles what became of a transaction, by a certified query of its home. */
#include "cli/describe.h"
#include "cli/output.h"
#include "cli/receipt_file.h"
#include "cli/session.h"
#include "format/json.h"
#include "os/clock.h"

static bool parse_id(const session *s, const char *text, query *q, uint32_t *index, problem *why)
{
    if (!transaction_id_parse(bytes_of_text(text), &q->envelope_id, index, why)) return false;
    q->head.home = request_id_home(&q->envelope_id);
    if (client_find_shard(s->client, q->head.home, why)) return true;
    if (why->code == PROBLEM_INVALID)
        problem_set(
            why, PROBLEM_INVALID,
            "this id's home is shard %u, which this network does not have; check the id and "
            "the profile",
            q->head.home);
    return false;
}

static json_t *json_of_state(const answer *a, const request_id *envelope_id, uint32_t index)
{
    if (a->state != ENVELOPE_DONE) {
        char id[TRANSACTION_ID_TEXT];
        transaction_id_print(envelope_id, index, id);
        return json_pack("{s:s, s:s}", "id", id, "status", envelope_state_name(a->state));
    }
    decoder outcomes = decoder_of(a->items);
    outcome ended = outcome_decode(&outcomes);
    for (uint32_t i = 0; i < index; i++) ended = outcome_decode(&outcomes);
    return json_of_outcome(&ended, envelope_id, index);
}

static void advise(envelope_state state, const request_id *envelope_id)
{
    uint64_t now_ms = clock_now().wall_ms;
    uint64_t expiry_ms = request_id_expiry_ms(envelope_id);
    if (state == ENVELOPE_UNKNOWN)
        output_note("It has not run, but may start until it expires in %.0f s. Ask again then.",
                    expiry_ms > now_ms ? (double)(expiry_ms - now_ms) / 1000 : 0);
    if (state == ENVELOPE_PENDING) output_note("It is running, and will commit or abort.");
    if (state == ENVELOPE_EXPIRED)
        output_note("It never ran and never will: repeating it is safe.");
    if (state == ENVELOPE_FORGOTTEN)
        output_note("It is too old to tell whether it ran, and will not run again.");
}

/* The envelope's own receipt is the better one, because it holds the calls. */
static bool save_receipt(session *s, const invocation *in, const client_reply *reply, problem *why)
{
    if (!flag_given(in, "receipt")) return true;
    buffer encoded = {0};
    bool done = reply->receipt.proof.answer.state == ENVELOPE_DONE;
    if (done &&
        !client_recover_receipt(s->client, &reply->receipt.query.envelope_id, &encoded, why))
        output_note("sherd: %s; saving one that proves the outcome, without the calls",
                    why->message);
    if (encoded.size == 0) client_encode_receipt(s->client, reply, &encoded);
    bool saved = receipt_file_write(in, buffer_bytes(&encoded), why);
    buffer_free(&encoded);
    return saved;
}

static exit_status tx_in(session *s, const invocation *in)
{
    query q = {.kind = QUERY_ENVELOPE};
    uint32_t index;
    problem why;
    if (!parse_id(s, in->arguments[0], &q, &index, &why) || !receipt_file_check(in, &why))
        return output_failure(&why);
    const client_reply *reply = client_query(s->client, &q);
    if (reply->failure) return output_failure(reply->failure);

    const answer *a = &reply->receipt.proof.answer;
    if (a->state == ENVELOPE_DONE && index >= a->count) {
        problem_set(&why, PROBLEM_NOT_FOUND,
                    "this envelope's transactions end in -0 to -%u; check the id", a->count - 1);
        return output_failure(&why);
    }
    json_t *state = json_of_state(a, &q.envelope_id, index);
    if (in->json) {
        output_json(json_incref(state));
    } else {
        describe_transaction(state);
        advise(a->state, &q.envelope_id);
    }
    json_decref(state);
    return save_receipt(s, in, reply, &why) ? STATUS_DONE : output_failure(&why);
}

static exit_status run(const invocation *in)
{
    return session_run(in, NULL, tx_in);
}

const command tx_command = {
    .name = "tx",
    .arguments = "ID",
    .summary = "Show what became of a transaction",
    .details = "  committed, aborted  it ran, once\n"
               "  pending             it is running\n"
               "  unknown             it has not run, but may until it expires\n"
               "  expired             it never ran, and never will\n"
               "  forgotten           it is too old to tell",
    .example = "sherd tx \"$(sherd call bank transfer alice bob 1.00 --json | jq -r .id)\"",
    .flags = (const flag[]){{"receipt", "FILE", "Save the receipt, for `sherd verify`"}, {0}},
    .common = COMMON_JSON | COMMON_TIMEOUT | COMMON_PROFILE,
    .least_arguments = 1,
    .most_arguments = 1,
    .run = run,
};
