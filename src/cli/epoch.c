/* sherd epoch: reads an epoch's record with a proof, and works out its committees again. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/text.h"
#include "cli/output.h"
#include "cli/receipt_file.h"
#include "cli/session.h"
#include "cli/survey.h"
#include "format/json.h"
#include "ledger/epoch_record.h"

static json_t *json_of_committees(const roster *r, const assignment *dealt)
{
    json_t *committees = json_array();
    for (uint32_t shard = 0; shard < dealt->shard_count; shard++) {
        node_list members = assignment_committee(dealt, shard);
        json_t *names = json_array();
        for (uint32_t i = 0; i < members.count; i++)
            json_array_append_new(names, json_string(r->nodes[members.nodes[i]].name));
        json_array_append_new(committees,
                              json_pack("{s:i, s:o}", "shard", (int)shard, "members", names));
    }
    return committees;
}

static json_t *json_of_epoch(const roster *r, const epoch_summary *e)
{
    json_t *shown = json_pack("{s:o, s:b}", "epoch", json_of_count(e->epoch), "valid", true);
    json_t *draws = json_array();
    for (uint32_t i = 0; i < e->draw_count; i++)
        json_array_append_new(draws,
                              json_pack("{s:s, s:o}", "node", r->nodes[e->draws[i].node].name,
                                        "value", json_of_hex(digest_bytes(&e->draws[i].value))));
    json_object_set(shown, "seed", json_null());
    if (e->draw_count > 0)
        json_object_update_new(shown, json_pack("{s:o, s:o, s:o, s:i}", "seed",
                                                json_of_hex(digest_bytes(&e->draws[0].value)),
                                                "round", json_of_count(e->round), "challenge",
                                                json_of_hex(digest_bytes(&e->challenge)),
                                                "filter_bits", (int)e->filter_bits));
    json_object_set_new(shown, "draws", draws);
    json_object_set_new(shown, "shards", json_of_committees(r, &e->dealt));
    return shown;
}

static void describe_epoch(json_t *shown)
{
    static const char *const FIELDS[] = {"epoch", "round", "challenge", "seed"};
    const json_t *draws = json_object_get(shown, "draws");
    for (size_t i = 0; i < (json_array_size(draws) > 0 ? COUNT_OF(FIELDS) : 1); i++)
        output_field(FIELDS[i], json_object_get(shown, FIELDS[i]));
    size_t index;
    json_t *each;
    json_array_foreach (draws, index, each)
        output_line("%-9s %s by %s", "draw", json_string_value(json_object_get(each, "value")),
                    json_string_value(json_object_get(each, "node")));
    json_array_foreach (json_object_get(shown, "shards"), index, each) {
        buffer names = {0};
        survey_append_names(&names, each, "members");
        output_line("shard %-3zu %s", index, buffer_text(&names));
        buffer_free(&names);
    }
    output_line("%-9s %s", "checked",
                json_array_size(draws) > 0
                    ? "each draw is an enclave's, and the committees follow from the lowest"
                    : "the committees are spread by organisation");
}

static exit_status recheck(client *c, const invocation *in, uint64_t number, bytes record)
{
    epoch_summary *e = NEW(epoch_summary);
    problem why;
    bool valid = epoch_check(record, client_genesis(c), client_roster(c), e, &why) &&
                 (e->epoch == number || FAIL(&why, PROBLEM_UNVERIFIED, "it is of another epoch"));
    json_t *shown = valid ? json_of_epoch(client_roster(c), e)
                          : json_pack("{s:o, s:b, s:s}", "epoch", json_of_count(number), "valid",
                                      false, "reason", why.message);
    if (in->json)
        output_json(json_incref(shown));
    else if (valid)
        describe_epoch(shown);
    if (!valid)
        output_note("sherd: the directory's record of epoch %" PRIu64 " does not hold: %s. If it "
                    "fails again, save it with --receipt FILE and tell the admins",
                    number, why.message);
    json_decref(shown);
    free(e);
    return valid ? STATUS_DONE : STATUS_FAILED;
}

static bool choose_epoch(client *c, const invocation *in, uint64_t *number, problem *why)
{
    int64_t given = 0;
    if (in->argument_count > 0 &&
        (text_read_decimal(bytes_of_text(in->arguments[0]), 0, &given) != NUMBER_EXACT ||
         given < 1))
        return FAIL(why, PROBLEM_INVALID,
                    "an epoch is a whole number from 1, not \"%.80s\"; genesis has the first "
                    "committees",
                    in->arguments[0]);
    client_refresh(c, client_get_options(c)->timeout_ms);
    *number = given > 0 ? (uint64_t)given : MAX_OF(client_roster(c)->epoch, 1);
    return true;
}

static exit_status epoch_in(session *s, const invocation *in)
{
    uint64_t number;
    problem why;
    if (!receipt_file_check(in, &why) || !choose_epoch(s->client, in, &number, &why))
        return output_failure(&why);
    char key[sizeof SYSTEM_EPOCH_PREFIX + 20];
    snprintf(key, sizeof key, SYSTEM_EPOCH_PREFIX "%" PRIu64, number);
    const client_reply *reply =
        client_query(s->client, &(query){.kind = QUERY_KEY,
                                         .contract = bytes_of_text(SYSTEM_CONTRACT),
                                         .key = bytes_of_text(key)});
    if (reply->failure) return output_failure(reply->failure);
    if (!reply->receipt.proof.answer.found) {
        problem_set(&why, PROBLEM_NOT_FOUND,
                    "there has been no epoch %" PRIu64 " yet; `sherd admin reshuffle` starts one",
                    number);
        return output_failure(&why);
    }
    if (!receipt_file_write_reply(in, s->client, reply, &why)) return output_failure(&why);
    if (client_roster(s->client)->epoch < number)
        client_refresh(s->client, client_get_options(s->client)->timeout_ms);
    return recheck(s->client, in, number, reply->receipt.proof.answer.value);
}

static exit_status run(const invocation *in)
{
    return session_run(in, NULL, epoch_in);
}

const command epoch_command = {
    .name = "epoch",
    .arguments = "[N]",
    .summary = "Show how an epoch's committees were dealt, and check it",
    .details = "Reads the directory's record of epoch N, or of the latest, with a proof. Verifies\n"
               "each enclave's draw, and deals the committees again from the lowest.",
    .example = "sherd epoch 3 --receipt epoch3.receipt",
    .flags = (const flag[]){{"receipt", "FILE", "Save the receipt, for `sherd verify`"}, {0}},
    .common = COMMON_JSON | COMMON_TIMEOUT | COMMON_PROFILE,
    .most_arguments = 1,
    .run = run,
};
