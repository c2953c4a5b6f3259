#include "attest/sgx/dcap.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/text.h"

typedef struct {
    const char *name;
    buffer text; /* exactly as signed */
    buffer signature;
    buffer chain;
} signed_document;

struct dcap_collateral {
    buffer root_crl;
    buffer pck_crl;
    signed_document tcb_info;
    signed_document quoting_identity;
};

static bool read_field(const json_t *object, const char *name, const char *suffix, bool is_hex,
                       buffer *out, problem *why)
{
    char field[64];
    snprintf(field, sizeof field, "%s%s", name, suffix);
    const json_t *value = json_object_get(object, field);
    bytes text = bytes_of(json_string_value(value), json_string_length(value));
    if (!is_hex) buffer_set(out, text);
    return (text.size > 0 &&
            (!is_hex || hex_decode(text, buffer_extend(out, text.size / 2), text.size / 2))) ||
           FAIL(why, PROBLEM_INVALID, "the collateral needs \"%s\", as a string%s", field,
                is_hex ? " of hexadecimal digits" : "");
}

static bool read_document(const json_t *object, const char *name, signed_document *out,
                          problem *why)
{
    out->name = name;
    return read_field(object, name, "", false, &out->text, why) &&
           read_field(object, name, "_signature", true, &out->signature, why) &&
           read_field(object, name, "_issuer_chain", false, &out->chain, why);
}

static json_t *parse(bytes text, problem *why)
{
    json_error_t error;
    json_t *parsed = json_loadb(text.size ? (const char *)text.data : "", text.size,
                                JSON_REJECT_DUPLICATES, &error);
    if (!parsed)
        problem_set(why, PROBLEM_INVALID, "the collateral is not JSON, at line %d: %s", error.line,
                    error.text);
    return parsed;
}

dcap_collateral *dcap_collateral_parse(bytes json_text, problem *why)
{
    if (json_text.size > MAX_COLLATERAL_BYTES) {
        problem_set(why, PROBLEM_TOO_LARGE, "collateral has at most %d bytes",
                    MAX_COLLATERAL_BYTES);
        return NULL;
    }
    json_t *object = parse(json_text, why);
    dcap_collateral *c = NEW(dcap_collateral);
    bool is_whole = object && read_field(object, "root_ca_crl", "", true, &c->root_crl, why) &&
                    read_field(object, "pck_crl", "", true, &c->pck_crl, why) &&
                    read_document(object, "tcb_info", &c->tcb_info, why) &&
                    read_document(object, "qe_identity", &c->quoting_identity, why);
    json_decref(object);
    if (is_whole) return c;
    dcap_collateral_free(c);
    return NULL;
}

static void free_document(signed_document *document)
{
    buffer_free(&document->text);
    buffer_free(&document->signature);
    buffer_free(&document->chain);
}

void dcap_collateral_free(dcap_collateral *c)
{
    if (!c) return;
    buffer_free(&c->root_crl);
    buffer_free(&c->pck_crl);
    free_document(&c->tcb_info);
    free_document(&c->quoting_identity);
    free(c);
}

/* NULL unless Intel has signed it. */
static json_t *open_document(const pki_trust *trust, const signed_document *document, problem *why)
{
    p256_key signer;
    if (!pki_check_signer(trust, buffer_bytes(&document->chain), &signer, why)) {
        problem_add_context(why, "the collateral's %s_issuer_chain", document->name);
        return NULL;
    }
    if (p256_verify(&signer, buffer_bytes(&document->text), buffer_bytes(&document->signature)))
        return parse(buffer_bytes(&document->text), why);
    problem_set(
        why, PROBLEM_UNVERIFIED,
        "the signature on the collateral's %s does not hold; keep its text exactly as Intel "
        "gave it",
        document->name);
    return NULL;
}

static bool check_signatures(const sgx_quote *q, const p256_key *pck, problem *why)
{
    if (!p256_verify(pck, q->quoting_signed_part, q->quoting_signature))
        return FAIL(why, PROBLEM_UNVERIFIED,
                    "the platform's signature on its quoting enclave's report does not hold");
    digest vouched = hash_of_two(q->attestation_key, q->auth_data);
    if (memcmp(q->quoting_report.data, vouched.data, DIGEST_BYTES) != 0)
        return FAIL(why, PROBLEM_UNVERIFIED,
                    "the quoting enclave does not vouch for the quote's attestation key");
    p256_key attestation;
    memcpy(attestation.data, q->attestation_key.data, sizeof attestation.data);
    return p256_verify(&attestation, q->signed_part, q->signature) ||
           FAIL(why, PROBLEM_UNVERIFIED, "the signature on the enclave's report does not hold");
}

bool dcap_verify(bytes quote, const dcap_collateral *c, const p256_key *root, int64_t now_s,
                 dcap_result *out, problem *why)
{
    sgx_quote q;
    if (!sgx_quote_decode(quote, &q, why)) return false;
    out->report = q.report;
    pki_trust trust = {root, buffer_bytes(&c->root_crl), buffer_bytes(&c->pck_crl), now_s};
    if (!pki_check_platform(&trust, q.certificates, &out->platform, why)) {
        problem_add_context(why, "the quote's chain of certificates");
        return false;
    }
    if (!check_signatures(&q, &out->platform.key, why)) return false;

    json_t *tcb_info = open_document(&trust, &c->tcb_info, why);
    json_t *identity = tcb_info ? open_document(&trust, &c->quoting_identity, why) : NULL;
    bool holds = identity && tcb_judge(tcb_info, identity, now_s, &out->platform, &q.quoting_report,
                                       &out->tcb, why);
    json_decref(tcb_info);
    json_decref(identity);
    return holds;
}

bool dcap_check_policy(const dcap_result *result, const dcap_policy *policy, problem *why)
{
    tcb_status status = result->tcb.status;
    if (status == TCB_REVOKED || !(policy->statuses >> status & 1U))
        return FAIL(why, PROBLEM_FORBIDDEN,
                    "the platform's TCB status is %s, which is not accepted; update the host's "
                    "firmware and SGX software, and make a new quote",
                    tcb_status_name(status));
    if (sgx_report_is_debug(&result->report) && !policy->allows_debug)
        return FAIL(why, PROBLEM_FORBIDDEN,
                    "the enclave runs in debug mode, so its host can read its keys; sign it for "
                    "production");
    for (uint32_t i = 0; i < policy->measurement_count; i++)
        if (digest_equal(&result->report.measurement, &policy->measurements[i])) return true;
    return policy->measurement_count == 0 ||
           FAIL(why, PROBLEM_FORBIDDEN,
                "the enclave's measurement is not an expected one: it runs other code");
}
