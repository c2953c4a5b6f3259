/* sherd scan: lists a contract's keys from all shards. */
#include "base/memory.h"
#include "base/text.h"
#include "cli/catalog.h"
#include "cli/output.h"
#include "cli/session.h"
#include "client/scanner.h"
#include "format/json.h"

typedef struct {
    const invocation *in;
    uint64_t left;
} listing;

static void show_entry(const invocation *in, bytes key, bytes value)
{
    if (in->json) {
        output_json(
            json_pack("{s:o, s:o}", "key", json_of_string(key), "value", json_of_value(value)));
        return;
    }
    buffer line = {0};
    text_append_printable(&line, key);
    buffer_append_byte(&line, '\t');
    output_append_json(&line, json_of_value(value));
    puts(buffer_text(&line));
    buffer_free(&line);
}

static bool on_entry(void *context, bytes key, bytes value)
{
    listing *l = context;
    show_entry(l->in, key, value);
    return --l->left > 0 && !output_is_broken();
}

static exit_status scan_in(session *s, const invocation *in)
{
    query q = {.kind = QUERY_SCAN,
               .contract = bytes_of_text(in->arguments[0]),
               .key = bytes_of_text(flag_text(in, "prefix", ""))};
    uint64_t limit = UINT64_MAX;
    problem why;
    if (!flag_uint(in, "limit", 1, INT64_MAX, &limit, &why) || !catalog_check_read(&q, &why))
        return output_failure(&why);
    q.limit = (uint32_t)MIN_OF(limit, MAX_SCAN_KEYS);

    problem failure;
    if (client_scan(s->client, &q, on_entry, &(listing){in, limit}, &failure)) return STATUS_DONE;
    catalog_explain_read(s->client, q.contract, &failure, &why);
    return output_failure(&why);
}

static exit_status run(const invocation *in)
{
    return session_run(in, NULL, scan_in);
}

const command scan_command = {
    .name = "scan",
    .arguments = "CONTRACT",
    .summary = "List a contract's keys and values, from all shards, in key order",
    .details =
        "Includes every transaction that was acknowledged before the scan began, but is not\n"
        "one snapshot across shards. With --json, prints one {key, value} a line.",
    .example = "sherd scan bank --prefix EF/ --json",
    .flags = (const flag[]){{"prefix", "P", "Only the keys that start with this"},
                            {"limit", "COUNT", "Stop after this many keys"},
                            {0}},
    .common = COMMON_JSON | COMMON_TIMEOUT | COMMON_PROFILE,
    .least_arguments = 1,
    .most_arguments = 1,
    .run = run,
};
