#include "cli/proposal.h"

#include <inttypes.h>

#include "base/text.h"
#include "cli/output.h"
#include "cli/transition.h"
#include "format/json.h"

enum {
    DEFAULT_TRANSITION_WAIT_MS = 10 * 60 * 1000
};

void proposal_begin(buffer *transaction, const char *function, uint32_t argument_count)
{
    encode_array(transaction, 1);
    call_encode(transaction, &(call){.contract = bytes_of_text(SYSTEM_CONTRACT),
                                     .function = bytes_of_text(function),
                                     .argument_count = argument_count});
}

bool proposal_check_directory(client *c, problem *why)
{
    const client_reply *reply = client_query(c, &(query){.kind = QUERY_SHARD});
    if (reply->failure) *why = *reply->failure;
    return !reply->failure;
}

void proposal_describe(json_t *result, json_t *out)
{
    static const char *const FIELDS[] = {"proposal", "approvals", "needed", "warning", NULL};
    for (const char *const *field = FIELDS; *field; field++) {
        json_t *value = json_object_get(result, *field);
        json_object_set(out, *field, value ? value : json_null());
    }
    bool done = json_is_integer(result) || json_is_true(json_object_get(result, "done"));
    json_object_set_new(out, "done", json_boolean(done));
}

void proposal_show_open(const json_t *result)
{
    const char *id = json_string_value(json_object_get(result, "proposal"));
    if (!id) return;
    json_int_t approvals = json_integer_value(json_object_get(result, "approvals"));
    output_line("proposal %s has %lld of the %lld approvals that it needs", id, approvals,
                json_integer_value(json_object_get(result, "needed")));
    if (approvals > 0)
        output_note("Nothing has changed yet. Another admin runs: sherd admin approve %s", id);
}

/* Keeps the outcome, to report it once the wait is over. */
static void keep_outcome(const invocation *in, json_t *ended, void *context)
{
    (void)in;
    *(json_t **)context = ended;
}

static uint64_t count_in(const json_t *result, const char *field)
{
    return (uint64_t)json_integer_value(json_object_get(result, field));
}

static void report(const invocation *in, const roster *r, json_t *ended, bool under_way)
{
    json_t *result = json_object_get(ended, "result");
    json_t *shown =
        json_pack("{s:O, s:O, s:O}", "id", json_object_get(ended, "id"), "status",
                  json_object_get(ended, "status"), "error", json_object_get(ended, "error"));
    proposal_describe(result, shown);
    if (json_is_integer(result)) json_object_set(shown, "version", result);
    json_object_set_new(shown, "epoch", json_of_count(r->epoch));
    json_object_set_new(shown, "transition", json_boolean(under_way));

    if (in->json)
        output_json(json_incref(shown));
    else if (json_is_integer(result))
        output_line("done: deployed version %lld", json_integer_value(result));
    else if (!json_is_true(json_object_get(shown, "done")))
        proposal_show_open(result);
    else if (under_way)
        output_line("under way; `sherd status` follows it");
    else
        output_line("done: epoch %" PRIu64 ", %u shard%s", r->epoch, r->shard_count,
                    r->shard_count == 1 ? "" : "s");
    json_decref(shown);
}

static exit_status follow(session *s, const invocation *in, json_t *ended, transition_goal *goal)
{
    json_t *result = json_object_get(ended, "result");
    const char *warning = json_string_value(json_object_get(result, "warning"));
    if (warning) output_note("warning: %s", warning);

    goal->epoch = count_in(result, "epoch");
    goal->plan = count_in(result, "plan");
    bool under_way = json_is_true(json_object_get(result, "done")) &&
                     (goal->epoch > 0 || goal->plan > 0 || goal->shard_count > 0);
    bool waits = under_way && command_flag(in->command, bytes_of_text("no-wait")) &&
                 !flag_given(in, "no-wait");
    uint64_t wait_ms = DEFAULT_TRANSITION_WAIT_MS;
    problem why;
    if (waits && flag_timeout_ms(in, &wait_ms, &why))
        under_way = !transition_await(s->client, goal, wait_ms, &why);
    report(in, client_roster(s->client), ended, under_way);
    return waits && under_way ? output_failure(&why) : STATUS_DONE;
}

exit_status proposal_send(session *s, const invocation *in, const char *function,
                          buffer *transaction)
{
    problem why;
    if (!proposal_check_directory(s->client, &why)) {
        buffer_free(transaction);
        return output_failure(&why);
    }
    client_refresh(s->client, client_get_options(s->client)->timeout_ms);
    transition_goal goal = {0};
    /* An admin who comes late only waits for the shard that the others have opened. */
    const roster *r = client_roster(s->client);
    if (strcmp(function, SYSTEM_ADD_SHARD) == 0)
        goal.shard_count = r->shard_count + (r->growth < GROWTH_BRIEFING);

    json_t *ended = NULL;
    exit_status status =
        submit_transaction(s, in, DIRECTORY_SHARD, buffer_bytes(transaction), keep_outcome, &ended);
    buffer_free(transaction);
    if (!ended) return status;
    exit_status followed = follow(s, in, ended, &goal);
    json_decref(ended);
    return status == STATUS_DONE ? followed : status;
}

exit_status proposal_send_texts(session *s, const invocation *in, const char *function,
                                const char *const *texts, uint32_t count)
{
    buffer transaction = {0};
    proposal_begin(&transaction, function, count);
    for (uint32_t i = 0; i < count; i++) encode_text(&transaction, bytes_of_text(texts[i]));
    return proposal_send(s, in, function, &transaction);
}

bool proposal_read_verb(const invocation *in, const char *const *verbs, size_t *out, problem *why)
{
    for (*out = 0; verbs[*out]; ++*out)
        if (strcmp(verbs[*out], in->arguments[0]) == 0) return true;
    return FAIL(why, PROBLEM_INVALID, "there is no `%s %.80s`; the usage is `sherd %s %s`",
                in->command->name, in->arguments[0], in->command->name, in->command->arguments);
}

bool proposal_read_hex(const char *what, const char *text, char out[PROPOSAL_HEX_TEXT],
                       problem *why)
{
    public_key value;
    if (!hex_decode(bytes_of_text(text), value.data, sizeof value.data))
        return FAIL(why, PROBLEM_INVALID, "%s is %d hexadecimal digits, and \"%.100s\" is not",
                    what, PROPOSAL_HEX_TEXT - 1, text);
    hex_encode(public_key_bytes(&value), out);
    return true;
}
