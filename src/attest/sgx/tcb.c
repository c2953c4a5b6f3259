#include "attest/sgx/tcb.h"

#include "base/calendar.h"
#include "base/text.h"

enum {
    TCB_INFO_VERSION = 3,
    IDENTITY_VERSION = 2,
};

static const char *const STATUS_NAMES[TCB_STATUS_COUNT] = {
    "UpToDate",
    "SWHardeningNeeded",
    "ConfigurationNeeded",
    "ConfigurationAndSWHardeningNeeded",
    "OutOfDate",
    "OutOfDateConfigurationNeeded",
    "Revoked",
};

const char *tcb_status_name(tcb_status status)
{
    return STATUS_NAMES[status];
}

tcb_status tcb_status_named(bytes name)
{
    tcb_status status = 0;
    while (status < TCB_STATUS_COUNT && !bytes_equal(name, bytes_of_text(STATUS_NAMES[status])))
        status++;
    return status;
}

/* Empty unless it is a string. */
static bytes text_of(const json_t *value)
{
    return bytes_of(json_string_value(value), json_string_length(value));
}

static bytes text_at(const json_t *object, const char *field)
{
    return text_of(json_object_get(object, field));
}

/* With no number there, it is one that nothing equals or reaches. */
static int64_t number_at(const json_t *object, const char *field)
{
    const json_t *value = json_object_get(object, field);
    return json_is_integer(value) ? json_integer_value(value) : INT64_MAX;
}

static bool has_hex(const json_t *object, const char *field, const uint8_t *expected, size_t size)
{
    uint8_t found[DIGEST_BYTES];
    return hex_decode(text_at(object, field), found, size) && memcmp(found, expected, size) == 0;
}

static bool has_masked_hex(const json_t *object, const char *field, const char *mask_field,
                           const uint8_t *value, size_t size)
{
    uint8_t masked[SGX_ATTRIBUTE_BYTES];
    if (!hex_decode(text_at(object, mask_field), masked, size)) return false;
    for (size_t i = 0; i < size; i++) masked[i] &= value[i];
    return has_hex(object, field, masked, size);
}

static bool check_document(const json_t *document, const char *title, const char *id, int version,
                           int64_t now_s, problem *why)
{
    if (!bytes_equal(text_at(document, "id"), bytes_of_text(id)) ||
        number_at(document, "version") != version)
        return FAIL(
            why, PROBLEM_UNSUPPORTED,
            "the %s is not of version %d with the id \"%s\"; fetch it for SGX, from version "
            "4 of Intel's certification service",
            title, version, id);
    bytes from = text_at(document, "issueDate");
    bytes until = text_at(document, "nextUpdate");
    int64_t from_s;
    int64_t until_s;
    if (!calendar_read_time(from, &from_s) || !calendar_read_time(until, &until_s))
        return FAIL(why, PROBLEM_INVALID, "the %s does not say when it is in force", title);
    return (from_s <= now_s && now_s < until_s) ||
           FAIL(why, PROBLEM_UNVERIFIED,
                "the %s %s: it is in force from %.*s to %.*s; fetch the collateral for this time",
                title, now_s < from_s ? "is not yet valid" : "has expired", BYTES_PRINTF(from),
                BYTES_PRINTF(until));
}

static bool is_for_platform(const json_t *tcb_info, const sgx_platform *platform)
{
    return has_hex(tcb_info, "fmspc", platform->fmspc, sizeof platform->fmspc) &&
           has_hex(tcb_info, "pceId", platform->pce_id, sizeof platform->pce_id) &&
           number_at(tcb_info, "tcbType") == 0;
}

static bool describes_enclave(const json_t *identity, const sgx_report *report)
{
    /* Its digits are a number, while those of the attributes are bytes. */
    uint8_t misc_select[4];
    store_big_endian(misc_select, sizeof misc_select, report->misc_select);
    return has_hex(identity, "mrsigner", report->signer.data, DIGEST_BYTES) &&
           number_at(identity, "isvprodid") == report->product &&
           has_masked_hex(identity, "miscselect", "miscselectMask", misc_select,
                          sizeof misc_select) &&
           has_masked_hex(identity, "attributes", "attributesMask", report->attributes,
                          sizeof report->attributes) &&
           !sgx_report_is_debug(report);
}

static bool platform_reaches(const void *subject, const json_t *tcb)
{
    const sgx_platform *platform = subject;
    const json_t *components = json_object_get(tcb, "sgxtcbcomponents");
    for (size_t i = 0; i < SGX_TCB_COMPONENTS; i++)
        if (platform->components[i] < number_at(json_array_get(components, i), "svn")) return false;
    return platform->pce_version >= number_at(tcb, "pcesvn");
}

static bool enclave_reaches(const void *subject, const json_t *tcb)
{
    return ((const sgx_report *)subject)->security_version >= number_at(tcb, "isvsvn");
}

static bool add_advisory(tcb_judgement *out, bytes id)
{
    uint32_t place = 0;
    int order = 1;
    while (place < out->advisory_count &&
           (order = bytes_compare(id, bytes_of_text(out->advisories[place]))) > 0)
        place++;
    if (order == 0) return true;
    if (id.size == 0 || id.size >= ADVISORY_BYTES || out->advisory_count == MAX_ADVISORIES)
        return false;
    memmove(out->advisories + place + 1, out->advisories + place,
            (out->advisory_count++ - place) * sizeof *out->advisories);
    memset(out->advisories[place], 0, ADVISORY_BYTES);
    memcpy(out->advisories[place], id.data, id.size);
    return true;
}

/* Levels are listed from the highest down, and the first that is reached counts. Adds its
 * advisories to `out`. TCB_STATUS_COUNT if there is none, or it cannot be read. */
static tcb_status find_level(const json_t *document, bool (*reaches)(const void *, const json_t *),
                             const void *subject, tcb_judgement *out)
{
    const json_t *levels = json_object_get(document, "tcbLevels");
    for (size_t i = 0; i < json_array_size(levels); i++) {
        const json_t *level = json_array_get(levels, i);
        if (!reaches(subject, json_object_get(level, "tcb"))) continue;
        const json_t *ids = json_object_get(level, "advisoryIDs");
        for (size_t j = 0; j < json_array_size(ids); j++)
            if (!add_advisory(out, text_of(json_array_get(ids, j)))) return TCB_STATUS_COUNT;
        return tcb_status_named(text_at(level, "tcbStatus"));
    }
    return TCB_STATUS_COUNT;
}

static tcb_status combine(tcb_status platform, tcb_status enclave)
{
    if (enclave == TCB_REVOKED) return TCB_REVOKED;
    if (enclave == TCB_UP_TO_DATE || platform >= TCB_OUT_OF_DATE) return platform;
    return platform >= TCB_CONFIGURATION_NEEDED ? TCB_OUT_OF_DATE_CONFIGURATION_NEEDED
                                                : TCB_OUT_OF_DATE;
}

bool tcb_judge(const json_t *tcb_info, const json_t *quoting_identity, int64_t now_s,
               const sgx_platform *platform, const sgx_report *quoting, tcb_judgement *out,
               problem *why)
{
    if (!check_document(tcb_info, "TCB info", "SGX", TCB_INFO_VERSION, now_s, why) ||
        !check_document(quoting_identity, "quoting enclave's identity", "QE", IDENTITY_VERSION,
                        now_s, why))
        return false;
    if (!is_for_platform(tcb_info, platform)) {
        char fmspc[2 * sizeof platform->fmspc + 1];
        hex_encode(bytes_of(platform->fmspc, sizeof platform->fmspc), fmspc);
        return FAIL(why, PROBLEM_UNVERIFIED,
                    "the TCB info is for another kind of platform; fetch that for FMSPC %s", fmspc);
    }
    if (!describes_enclave(quoting_identity, quoting))
        return FAIL(why, PROBLEM_UNVERIFIED, "the enclave that made the quote is not Intel's");

    out->advisory_count = 0;
    tcb_status of_platform = find_level(tcb_info, platform_reaches, platform, out);
    tcb_status of_enclave = find_level(quoting_identity, enclave_reaches, quoting, out);
    if (of_platform == TCB_STATUS_COUNT || of_enclave == TCB_STATUS_COUNT)
        return FAIL(why, PROBLEM_UNVERIFIED,
                    "the %s reaches no known TCB level; update the host, and make a new quote",
                    of_platform == TCB_STATUS_COUNT ? "platform" : "quoting enclave");
    out->status = combine(of_platform, of_enclave);
    return true;
}
