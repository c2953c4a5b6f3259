/* sherd get: a linearizable read of one key. */
#include "cli/catalog.h"
#include "cli/output.h"
#include "cli/receipt_file.h"
#include "cli/session.h"
#include "format/json.h"

static exit_status get_in(session *s, const invocation *in)
{
    query q = {.kind = QUERY_KEY,
               .contract = bytes_of_text(in->arguments[0]),
               .key = bytes_of_text(in->arguments[1])};
    q.head.home = client_home_of_read(s->client, &q);
    problem why;
    if (!catalog_check_read(&q, &why) || !receipt_file_check(in, &why)) return output_failure(&why);

    const client_reply *reply = client_query(s->client, &q);
    if (reply->failure) {
        catalog_explain_read(s->client, q.contract, reply->failure, &why);
        return output_failure(&why);
    }
    if (!receipt_file_write_reply(in, s->client, reply, &why)) return output_failure(&why);

    const proof *proven = &reply->receipt.proof;
    json_t *value = proven->answer.found ? json_of_value(proven->answer.value) : json_null();
    if (in->json)
        value = json_pack("{s:o, s:o, s:o, s:I, s:I}", "contract", json_of_string(q.contract),
                          "key", json_of_string(q.key), "value", value, "shard",
                          (json_int_t)proven->header.shard, "height",
                          (json_int_t)proven->header.height);
    output_json(value);
    return STATUS_DONE;
}

static exit_status run(const invocation *in)
{
    return session_run(in, NULL, get_in);
}

const command get_command = {
    .name = "get",
    .arguments = "CONTRACT KEY",
    .summary = "Read one key, with a proof",
    .details = "Prints the value as JSON, or null if the key is absent. The read sees every\n"
               "transaction that was acknowledged before it began.",
    .example = "sherd get bank alice --receipt balance.receipt",
    .flags = (const flag[]){{"receipt", "FILE", "Save the receipt, for `sherd verify`"}, {0}},
    .common = COMMON_JSON | COMMON_TIMEOUT | COMMON_PROFILE,
    .least_arguments = 2,
    .most_arguments = 2,
    .run = run,
};
