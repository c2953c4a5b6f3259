/* sherd verify: checks a receipt against genesis, with no network. */
#include "base/memory.h"
#include "cli/describe.h"
#include "cli/output.h"
#include "client/profile.h"
#include "format/json.h"
#include "os/file.h"

static exit_status report_invalid(const invocation *in, const problem *why)
{
    if (in->json)
        output_json(json_pack("{s:b, s:o, s:s}", "valid", false, "reason",
                              json_of_string(bytes_of_text(why->message)), "code",
                              problem_code_name(why->code)));
    else
        output_line("%-9s false", "valid");
    output_note("sherd: %s is not a valid receipt: %s", in->arguments[0], why->message);
    return STATUS_FAILED;
}

/* The handovers of a receipt that has been verified. Genesis names only its
 * own nodes, so they are shown by number. */
static json_t *json_of_handovers(bytes encoded, const genesis *g)
{
    decoder d = decoder_of(encoded);
    for (size_t fields = decode_array(&d, SIZE_MAX); fields > 1; fields--)
        decode_item(&d, MAX_VALUE_DEPTH);
    json_t *handovers = json_array();
    for (size_t left = decode_array(&d, SIZE_MAX); left > 0; left--) {
        result_header header;
        committee next;
        bool sound = handover_decode(handover_next(&d), g, &header, &next, NULL);
        INVARIANT(sound);
        json_t *members = json_array();
        for (uint32_t i = 0; i < next.size; i++)
            json_array_append_new(members, json_integer(next.members[i].node));
        json_array_append_new(
            handovers, json_pack("{s:i, s:o, s:i, s:o, s:o}", "shard", (int)next.shard, "handover",
                                 json_of_count(next.handover), "by_shard", (int)header.shard,
                                 "height", json_of_count(header.height), "nodes", members));
    }
    return handovers;
}

static exit_status report_valid(const invocation *in, bytes encoded, const receipt *r,
                                const genesis *g)
{
    json_t *shown = json_pack("{s:b}", "valid", true);
    json_object_update_new(shown, json_of_receipt(r, &g->network));
    json_object_set_new(shown, "handovers", json_of_handovers(encoded, g));
    if (in->json)
        output_json(json_incref(shown));
    else
        describe_receipt(shown);
    json_decref(shown);
    const answer *a = &r->proof.answer;
    if (r->is_envelope && a->kind == ANSWER_REFUSED && a->refused != REFUSAL_EXPIRED)
        output_note("This proves only that one copy of the envelope was refused. Another may have "
                    "run, or may yet: ask with `sherd tx`.");
    return STATUS_DONE;
}

static exit_status verify_against(const invocation *in, const genesis *g)
{
    buffer encoded = {0};
    receipt r;
    problem why;
    bool readable = file_read(in->arguments[0], MAX_RECEIPT_BYTES, &encoded, &why);
    exit_status status = STATUS_USAGE;
    if (readable && receipt_verify(buffer_bytes(&encoded), g, &r, &why))
        status = report_valid(in, buffer_bytes(&encoded), &r, g);
    else if (readable || why.code == PROBLEM_TOO_LARGE)
        status = report_invalid(in, &why);
    else
        output_note("sherd: %s; name a file that --receipt wrote", why.message);
    buffer_free(&encoded);
    return status;
}

static exit_status run(const invocation *in)
{
    const char *genesis_path = flag_text(in, "genesis", NULL);
    profile trusted = {0};
    problem why;
    if (genesis_path && !profile_read_genesis(genesis_path, &trusted.genesis, &why))
        return output_failure(&why);
    if (!genesis_path &&
        !profile_load(profile_locate(flag_text(in, "profile", NULL)), &trusted, &why)) {
        problem_add_context(&why, "pass --genesis FILE to verify without a profile");
        return output_failure(&why);
    }
    exit_status status = verify_against(in, &trusted.genesis);
    profile_free(&trusted);
    return status;
}

const command verify_command = {
    .name = "verify",
    .arguments = "RECEIPT",
    .summary = "Check a receipt offline, and show what it proves",
    .details =
        "Trusts only the genesis file. A valid receipt may prove that a transaction aborted:\n"
        "read its status. Exits with 1 if the receipt is altered or from another network.",
    .example = "sherd verify payment.receipt --genesis .sherd/genesis.json",
    .flags =
        (const flag[]){{"genesis", "FILE", "The network to trust (default: the profile's)"}, {0}},
    .common = COMMON_JSON | COMMON_PROFILE,
    .least_arguments = 1,
    .most_arguments = 1,
    .run = run,
};
