/* sherd attest verify: checks an SGX quote against Intel's root, with no network. */
#include "attest/sgx/dcap.h"
#include "base/calendar.h"
#include "base/text.h"
#include "cli/output.h"
#include "format/json.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/text_file.h"

/* Every status of a platform that has all of Intel's patches. */
enum {
    PATCHED_STATUSES = (1U << TCB_OUT_OF_DATE) - 1
};

typedef struct {
    int64_t now_s;
    dcap_policy policy;
    digest measurement;
} expectation;

static bool read_statuses(const char *list, uint32_t *out, problem *why)
{
    *out = 0;
    for (const char *next = list;; next++) {
        bytes name = bytes_of(next, strcspn(next, ","));
        tcb_status status = tcb_status_named(name);
        if (status >= TCB_REVOKED)
            return FAIL(why, PROBLEM_INVALID,
                        "--accept takes TCB statuses between commas, such as UpToDate,"
                        "SWHardeningNeeded, and \"%.*s\" is none that can be accepted",
                        BYTES_PRINTF(name));
        *out |= 1U << status;
        next += name.size;
        if (!*next) return true;
    }
}

static bool read_flags(const invocation *in, expectation *out, problem *why)
{
    *out = (expectation){.now_s = (int64_t)(clock_now().wall_ms / 1000),
                         .policy = {.statuses = PATCHED_STATUSES,
                                    .allows_debug = flag_given(in, "allow-debug"),
                                    .measurements = &out->measurement,
                                    .measurement_count = flag_given(in, "mrenclave")}};
    if (!flag_given(in, "collateral"))
        return FAIL(why, PROBLEM_INVALID,
                    "pass --collateral FILE, with Intel's revocation lists and TCB info as JSON");
    const char *at = flag_text(in, "at", NULL);
    if (at && !calendar_read_time(bytes_of_text(at), &out->now_s))
        return FAIL(why, PROBLEM_INVALID,
                    "--at takes a time such as 2025-07-01T00:00:00Z, or a date, not \"%s\"", at);
    const char *digits = flag_text(in, "mrenclave", NULL);
    if (digits && !hex_decode(bytes_of_text(digits), out->measurement.data, DIGEST_BYTES))
        return FAIL(why, PROBLEM_INVALID, "--mrenclave takes 64 hexadecimal digits, not \"%s\"",
                    digits);
    const char *accepted = flag_text(in, "accept", NULL);
    return !accepted || read_statuses(accepted, &out->policy.statuses, why);
}

static dcap_collateral *read_collateral(const char *path, problem *why)
{
    buffer text = {0};
    dcap_collateral *c = NULL;
    if (text_file_read(path, MAX_COLLATERAL_BYTES, &text, why) &&
        !(c = dcap_collateral_parse(buffer_bytes(&text), why)))
        problem_add_context(why, "%s", path);
    buffer_free(&text);
    return c;
}

static json_t *json_of_result(const dcap_result *r)
{
    json_t *advisories = json_array();
    for (uint32_t i = 0; i < r->tcb.advisory_count; i++)
        json_array_append_new(advisories, json_of_string(bytes_of_text(r->tcb.advisories[i])));
    const sgx_report *report = &r->report;
    return json_pack("{s:o, s:o, s:i, s:i, s:b, s:o, s:o, s:s, s:o}", "mrenclave",
                     json_of_hex(digest_bytes(&report->measurement)), "mrsigner",
                     json_of_hex(digest_bytes(&report->signer)), "product", report->product, "svn",
                     report->security_version, "debug", sgx_report_is_debug(report), "report_data",
                     json_of_hex(bytes_of(report->data, sizeof report->data)), "fmspc",
                     json_of_hex(bytes_of(r->platform.fmspc, sizeof r->platform.fmspc)),
                     "tcb_status", tcb_status_name(r->tcb.status), "advisories", advisories);
}

/* `genuine` is NULL unless the quote is, since nothing else in it can then be believed. `failure`
 * is NULL if it is valid. */
static exit_status report(const invocation *in, const dcap_result *genuine, const problem *failure)
{
    json_t *shown = json_pack("{s:b, s:n, s:n}", "valid", !failure, "mrenclave", "tcb_status");
    if (genuine) json_object_update_new(shown, json_of_result(genuine));
    const char *label;
    json_t *value;
    json_object_foreach (shown, label, value)
        if (!in->json && !json_is_null(value)) output_field(label, value);
    if (failure) {
        json_object_set_new(shown, "reason", json_of_string(bytes_of_text(failure->message)));
        json_object_set_new(shown, "code", json_string(problem_code_name(failure->code)));
        output_note("sherd: %s is refused: %s", in->arguments[0], failure->message);
    }
    if (in->json) output_json(json_incref(shown));
    json_decref(shown);
    return failure ? STATUS_FAILED : STATUS_DONE;
}

static exit_status judge(const invocation *in, bytes quote, const dcap_collateral *c,
                         const expectation *expected)
{
    dcap_result result;
    problem why;
    if (!dcap_verify(quote, c, &INTEL_SGX_ROOT_KEY, expected->now_s, &result, &why))
        return report(in, NULL, &why);
    return report(in, &result, dcap_check_policy(&result, &expected->policy, &why) ? NULL : &why);
}

static exit_status run(const invocation *in)
{
    expectation expected;
    problem why;
    buffer quote = {0};
    dcap_collateral *c = NULL;
    exit_status status = STATUS_USAGE;
    if (read_flags(in, &expected, &why) &&
        file_read(in->arguments[0], MAX_QUOTE_BYTES, &quote, &why) &&
        (c = read_collateral(flag_text(in, "collateral", NULL), &why)))
        status = judge(in, buffer_bytes(&quote), c, &expected);
    else
        output_note("sherd: %s", why.message);
    dcap_collateral_free(c);
    buffer_free(&quote);
    return status;
}

const command attest_verify_command = {
    .name = "attest verify",
    .arguments = "QUOTE",
    .summary = "Check an SGX quote offline, and show what it proves",
    .details =
        "Trusts only Intel's root key, which is built in. Exits with 1 if the quote is altered,\n"
        "revoked or from a debug enclave, if the collateral is not in force, or if the\n"
        "platform's TCB status is not accepted.",
    .example =
        "sherd attest verify quote.bin --collateral collateral.json --at 2025-07-01T00:00:00Z",
    .flags =
        (const flag[]){{"collateral", "FILE", "Intel's revocation lists and TCB info, as JSON"},
                       {"at", "TIME", "Judge it at this time (default: now)"},
                       {"accept", "STATUSES",
                        "TCB statuses, between commas (default: all but those out of date)"},
                       {"mrenclave", "HEX", "Refuse an enclave with any other measurement"},
                       {"allow-debug", NULL, "Accept an enclave whose host can read its memory"},
                       {0}},
    .common = COMMON_JSON,
    .least_arguments = 1,
    .most_arguments = 1,
    .run = run,
};
