/* sherd admin approve: lists the open proposals, and approves one. Both rest on certified reads,
 * so no node can pass off one proposal as another. */
#include <stdio.h>

#include "base/text.h"
#include "cli/live_quorum.h"
#include "cli/output.h"
#include "cli/proposal.h"
#include "client/scanner.h"
#include "format/json.h"
#include "format/waiver.h"
#include "os/clock.h"

enum {
    PROPOSAL_ID_BYTES = DIGEST_BYTES,
    PROPOSAL_ID_TEXT = 2 * PROPOSAL_ID_BYTES + 1,
};

static const char *text_in(const json_t *object, const char *field)
{
    const char *text = json_string_value(json_object_get(object, field));
    return text ? text : "";
}

static void append_call(buffer *out, const json_t *proposal)
{
    const json_t *arguments = json_object_get(proposal, "arguments");
    buffer_printf(out, "%s(", text_in(proposal, "function"));
    for (size_t i = 0; i < json_array_size(arguments); i++) {
        if (i > 0) buffer_printf(out, ", ");
        output_append_json(out, json_incref(json_array_get(arguments, i)));
    }
    buffer_printf(out, ")");
}

static bool collect_open(void *proposals, bytes key, bytes encoded_value)
{
    (void)key;
    json_t *proposal = json_of_value(encoded_value);
    json_int_t expires_ms = json_integer_value(json_object_get(proposal, "expires_ms"));
    if ((uint64_t)expires_ms > clock_now().wall_ms) json_array_append(proposals, proposal);
    json_decref(proposal);
    return true;
}

/* Those of former admins do not count. */
static uint32_t count_approvals(const roster *r, const json_t *proposal)
{
    const json_t *approvals = json_object_get(proposal, "approvals");
    uint32_t count = 0;
    for (size_t i = 0; i < json_array_size(approvals); i++) {
        public_key key;
        count += hex_decode(json_string_bytes(json_array_get(approvals, i)), key.data,
                            sizeof key.data) &&
                 roster_is_admin(r, &key);
    }
    return count;
}

static void show_proposals(const roster *r, const json_t *proposals)
{
    if (json_array_size(proposals) == 0) output_line("No proposal is open.");
    for (size_t i = 0; i < json_array_size(proposals); i++) {
        const json_t *proposal = json_array_get(proposals, i);
        buffer asked = {0};
        append_call(&asked, proposal);
        output_line("%s  %u of %u  %s", text_in(proposal, "id"), count_approvals(r, proposal),
                    admin_quorum(r->admin_count), buffer_text(&asked));
        buffer_free(&asked);
    }
}

static exit_status list_proposals(client *c, const invocation *in)
{
    query q = {.contract = bytes_of_text(SYSTEM_CONTRACT),
               .key = bytes_of_text(SYSTEM_PROPOSAL_PREFIX),
               .limit = MAX_SCAN_KEYS};
    json_t *proposals = json_array();
    problem why;
    bool whole = client_scan(c, &q, collect_open, proposals, &why);
    if (whole) client_refresh(c, client_get_options(c)->timeout_ms);
    if (whole && in->json)
        output_json(json_pack("{s:O, s:i}", "proposals", proposals, "needed",
                              (int)admin_quorum(client_roster(c)->admin_count)));
    else if (whole)
        show_proposals(client_roster(c), proposals);
    json_decref(proposals);
    return whole ? STATUS_DONE : output_failure(&why);
}

static bool read_id(const char *text, char id[PROPOSAL_ID_TEXT], problem *why)
{
    uint8_t binary[PROPOSAL_ID_BYTES];
    if (!hex_decode(bytes_of_text(text), binary, sizeof binary))
        return FAIL(why, PROBLEM_INVALID,
                    "a proposal's id is %d hexadecimal digits; `sherd admin approve` lists them",
                    PROPOSAL_ID_TEXT - 1);
    hex_encode(bytes_of(binary, sizeof binary), id);
    return true;
}

static json_t *read_proposal(client *c, const char *id, problem *why)
{
    char key[sizeof SYSTEM_PROPOSAL_PREFIX + PROPOSAL_ID_TEXT];
    snprintf(key, sizeof key, SYSTEM_PROPOSAL_PREFIX "%s", id);
    const client_reply *reply = client_query(c, &(query){.kind = QUERY_KEY,
                                                         .contract = bytes_of_text(SYSTEM_CONTRACT),
                                                         .key = bytes_of_text(key)});
    const answer *a = &reply->receipt.proof.answer;
    if (!reply->failure && a->found) return json_of_value(a->value);
    if (reply->failure)
        *why = *reply->failure;
    else
        problem_set(why, PROBLEM_NOT_FOUND,
                    "no proposal %s is open: it may have taken effect, or expired. `sherd admin "
                    "approve` lists those that are",
                    id);
    return NULL;
}

static exit_status vote(session *s, const invocation *in, const char *id, const json_t *proposal)
{
    bool withdraws = flag_given(in, "withdraw");
    const char *function = withdraws ? SYSTEM_WITHDRAW : text_in(proposal, "function");
    const char *subject =
        json_string_value(json_array_get(json_object_get(proposal, "arguments"), 0));
    problem why;
    if (subject && !live_quorum_check(s, in, function, subject, &why)) return output_failure(&why);

    buffer asked = {0};
    append_call(&asked, proposal);
    output_note("%s %s", withdraws ? "Withdrawing from" : "Approving", buffer_text(&asked));
    buffer_free(&asked);

    buffer transaction = {0};
    proposal_begin(&transaction, withdraws ? SYSTEM_WITHDRAW : SYSTEM_APPROVE, 1);
    encode_text(&transaction, bytes_of_text(id));
    return proposal_send(s, in, function, &transaction);
}

static exit_status approve_in(session *s, const invocation *in)
{
    problem why = {PROBLEM_INVALID, "name the proposal: sherd admin approve ID --withdraw"};
    if (in->argument_count == 0)
        return flag_given(in, "withdraw") ? output_failure(&why) : list_proposals(s->client, in);
    char id[PROPOSAL_ID_TEXT];
    if (!read_id(in->arguments[0], id, &why) || !session_load_key(s, in, &why))
        return output_failure(&why);
    json_t *proposal = read_proposal(s->client, id, &why);
    exit_status status = proposal ? vote(s, in, id, proposal) : output_failure(&why);
    json_decref(proposal);
    return status;
}

static exit_status run(const invocation *in)
{
    return submit_session_run(in, approve_in);
}

const command admin_approve_command = {
    .name = "admin approve",
    .arguments = "[ID]",
    .summary = "List the admins' open proposals, or approve one",
    .details = "Proposals are kept on the ledger, so each admin can do this from their own\n"
               "machine. One takes effect when more than half of the admins have approved it.",
    .example = "sherd admin approve\n"
               "sherd admin approve 5d41402a...17c592 --key admin2.pem",
    .flags = (const flag[]){{"withdraw", NULL, "Take back this admin's approval"},
                            FORCE_FLAG,
                            NO_WAIT_FLAG,
                            PROPOSAL_FLAGS,
                            {"key", "FILE", "Sign with this admin's key instead of the profile's"},
                            {0}},
    .common = COMMON_JSON | COMMON_TIMEOUT | COMMON_PROFILE,
    .most_arguments = 1,
    .run = run,
};
