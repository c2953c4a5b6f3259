/* sherd call: one transaction, of one call or of several joined by --and. */
#include "cli/catalog.h"
#include "cli/describe.h"
#include "cli/output.h"
#include "cli/submit.h"

/* How many of `words` come before the next --and. */
static size_t call_length(const char *const *words, size_t count)
{
    size_t length = 0;
    while (length < count && words[length] != ARGUMENT_AND) length++;
    return length;
}

static bool count_calls(const invocation *in, size_t *calls, problem *why)
{
    *calls = 0;
    for (size_t at = 0; at <= in->argument_count; ++*calls) {
        size_t length = call_length(in->arguments + at, in->argument_count - at);
        if (length < 2)
            return FAIL(why, PROBLEM_INVALID,
                        "--and must stand between two calls, each CONTRACT FUNCTION [ARG...]");
        at += length + 1;
    }
    return *calls <= MAX_TRANSACTION_CALLS ||
           FAIL(why, PROBLEM_TOO_LARGE, "a transaction holds at most %d calls, and this has %zu",
                MAX_TRANSACTION_CALLS, *calls);
}

static bool encode_call(catalog *known, const char *const *words, size_t length, buffer *out,
                        problem *why)
{
    catalog_function function;
    size_t count = length - 2;
    if (!catalog_find(known, bytes_of_text(words[0]), bytes_of_text(words[1]), &function, why) ||
        !catalog_check_count(&function, count, why))
        return false;
    bytes texts[MAX_CALL_ARGUMENTS];
    for (size_t i = 0; i < count; i++) texts[i] = bytes_of_text(words[2 + i]);
    return catalog_encode_call(&function, texts, count, out, why);
}

static bool encode_transaction(catalog *known, const invocation *in, buffer *out, problem *why)
{
    size_t calls;
    if (!count_calls(in, &calls, why)) return false;
    encode_array(out, calls);
    for (size_t at = 0; at < in->argument_count;) {
        size_t length = call_length(in->arguments + at, in->argument_count - at);
        if (!encode_call(known, in->arguments + at, length, out, why)) return false;
        at += length + 1;
    }
    return true;
}

static void show(const invocation *in, json_t *ended, void *context)
{
    (void)context;
    if (in->json)
        output_json(json_incref(ended));
    else
        describe_transaction(ended);
    json_decref(ended);
}

static exit_status call_in(session *s, const invocation *in)
{
    catalog *known = catalog_create(s->client);
    buffer transaction = {0};
    problem why;
    exit_status status;
    if (encode_transaction(known, in, &transaction, &why)) {
        uint32_t home = catalog_choose_home(known, buffer_bytes(&transaction), &s->key.public);
        status = submit_transaction(s, in, home, buffer_bytes(&transaction), show, NULL);
    } else {
        status = output_failure(&why);
    }
    buffer_free(&transaction);
    catalog_destroy(known);
    return status;
}

static exit_status run(const invocation *in)
{
    return submit_session_run(in, call_in);
}

const command call_command = {
    .name = "call",
    .arguments = "CONTRACT FUNCTION [ARG...] [--and CONTRACT FUNCTION [ARG...]]...",
    .summary = "Run one transaction and verify its receipt",
    .details = "Each argument is converted by its parameter's type. Calls joined by --and commit\n"
               "or abort together. An aborted transaction changes nothing, and exits with 1.",
    .example = "sherd call bank transfer alice bob 12.50 --receipt payment.receipt\n"
               "sherd call bank transfer alice shop 5.00 --and stock take widget 1",
    .flags = (const flag[]){{"receipt", "FILE", "Save the receipt, for `sherd verify`"},
                            EXPIRES_FLAG,
                            {0}},
    .common = COMMON_JSON | COMMON_TIMEOUT | COMMON_PROFILE | COMMON_KEY,
    .least_arguments = 2,
    .most_arguments = ANY_NUMBER,
    .takes_and = true,
    .run = run,
};
