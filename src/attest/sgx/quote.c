#include "attest/sgx/quote.h"

enum {
    HEADER_BYTES = 48,
    REPORT_BYTES = 384,
    P256_PAIR_BYTES = 64,
    QUOTE_VERSION = 3,
    KEY_TYPE_P256 = 2,
    CERTIFICATES_ARE_A_CHAIN = 5,
    VENDOR_OFFSET = 12,
    ATTRIBUTE_DEBUG = 1 << 1,
};

static const char INTEL_VENDOR[] =
    "\x93\x9a\x72\x33\xf7\x9c\x4c\xa9\x94\x0a\x0d\xb3\x95\x7f\x06\x07";

typedef struct {
    bytes rest;
    bool is_short;
} reader;

static bytes take(reader *r, size_t size)
{
    r->is_short |= size > r->rest.size;
    if (r->is_short) return BYTES_EMPTY;
    bytes taken = bytes_of(r->rest.data, size);
    r->rest = bytes_after(r->rest, size);
    return taken;
}

static uint32_t take_number(reader *r, size_t width)
{
    bytes digits = take(r, width);
    uint32_t number = 0;
    for (size_t i = digits.size; i-- > 0;) number = number << 8 | digits.data[i];
    return number;
}

static void take_into(reader *r, uint8_t *out, size_t size)
{
    bytes taken = take(r, size);
    if (taken.size > 0) memcpy(out, taken.data, size);
}

/* What it steps over is reserved, or of no use to a verifier. */
static sgx_report decode_report(bytes encoded)
{
    reader r = {.rest = encoded};
    sgx_report report = {0};
    take(&r, 16);
    report.misc_select = take_number(&r, 4);
    take(&r, 28);
    take_into(&r, report.attributes, sizeof report.attributes);
    take_into(&r, report.measurement.data, DIGEST_BYTES);
    take(&r, 32);
    take_into(&r, report.signer.data, DIGEST_BYTES);
    take(&r, 96);
    report.product = (uint16_t)take_number(&r, 2);
    report.security_version = (uint16_t)take_number(&r, 2);
    take(&r, 60);
    take_into(&r, report.data, sizeof report.data);
    return report;
}

static bool check_header(bytes header, problem *why)
{
    if (!bytes_has_prefix(bytes_after(header, VENDOR_OFFSET), bytes_of_text(INTEL_VENDOR)))
        return FAIL(why, PROBLEM_INVALID,
                    "this is no quote from Intel's quoting enclave; give the quote's raw bytes");
    reader r = {.rest = header};
    uint32_t version = take_number(&r, 2);
    uint32_t key_type = take_number(&r, 2);
    return (version == QUOTE_VERSION && key_type == KEY_TYPE_P256 && take_number(&r, 4) == 0) ||
           FAIL(why, PROBLEM_UNSUPPORTED,
                "the quote has version %u and key type %u; only SGX quotes of version 3 with an "
                "ECDSA P-256 key are read",
                version, key_type);
}

bool sgx_quote_decode(bytes encoded, sgx_quote *out, problem *why)
{
    if (encoded.size > MAX_QUOTE_BYTES)
        return FAIL(why, PROBLEM_TOO_LARGE, "a quote has at most %d bytes", MAX_QUOTE_BYTES);
    reader r = {.rest = encoded};
    if (!check_header(take(&r, HEADER_BYTES), why)) return false;
    out->report = decode_report(take(&r, REPORT_BYTES));
    out->signed_part = bytes_of(encoded.data, encoded.size - r.rest.size);
    size_t rest_size = take_number(&r, 4);
    bool is_whole = rest_size == r.rest.size;
    out->signature = take(&r, P256_PAIR_BYTES);
    out->attestation_key = take(&r, P256_PAIR_BYTES);
    out->quoting_signed_part = take(&r, REPORT_BYTES);
    out->quoting_report = decode_report(out->quoting_signed_part);
    out->quoting_signature = take(&r, P256_PAIR_BYTES);
    out->auth_data = take(&r, take_number(&r, 2));
    uint32_t certificate_type = take_number(&r, 2);
    out->certificates = take(&r, take_number(&r, 4));
    if (!is_whole || r.is_short || r.rest.size > 0)
        return FAIL(why, PROBLEM_INVALID,
                    "the quote is cut short, or longer than it says; copy it again");
    return certificate_type == CERTIFICATES_ARE_A_CHAIN ||
           FAIL(why, PROBLEM_UNSUPPORTED,
                "the quote has certification data of type %u, not a chain of certificates; make it "
                "again on a host whose quote provider can fetch its PCK certificate",
                certificate_type);
}

bool sgx_report_is_debug(const sgx_report *report)
{
    return report->attributes[0] & ATTRIBUTE_DEBUG;
}
