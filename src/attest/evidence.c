#include "attest/evidence.h"

enum {
    PLATFORM_SOFTWARE = 1,
    STATEMENT_VERSION = 1,
    MEASUREMENT_OFFSET = 1,
    SIGNATURE_OFFSET = MEASUREMENT_OFFSET + DIGEST_BYTES
};

static void append_statement(buffer *out, const digest *network, const digest *measurement,
                             const public_key *incarnation)
{
    static const char LABEL[] = "sherd incarnation";
    buffer_append(out, bytes_of(LABEL, sizeof LABEL));
    buffer_append_byte(out, STATEMENT_VERSION);
    buffer_append(out, digest_bytes(network));
    buffer_append(out, digest_bytes(measurement));
    buffer_append(out, public_key_bytes(incarnation));
}

void evidence_make_software(buffer *out, const key_pair *attestation, const digest *network,
                            const digest *measurement, const public_key *incarnation)
{
    buffer statement = {0};
    append_statement(&statement, network, measurement, incarnation);
    signature vouched = signature_make(attestation, buffer_bytes(&statement));
    buffer_append_byte(out, PLATFORM_SOFTWARE);
    buffer_append(out, digest_bytes(measurement));
    buffer_append(out, signature_bytes(&vouched));
    buffer_free(&statement);
}

bool evidence_measurement(bytes evidence, digest *out)
{
    if (evidence.size != SIGNATURE_OFFSET + SIGNATURE_BYTES ||
        evidence.data[0] != PLATFORM_SOFTWARE)
        return false;
    memcpy(out->data, evidence.data + MEASUREMENT_OFFSET, DIGEST_BYTES);
    return true;
}

bool evidence_check(bytes evidence, const public_key *attestation, const digest *network,
                    const public_key *incarnation, claims *needed)
{
    digest measurement;
    if (!evidence_measurement(evidence, &measurement)) return false;
    signature vouched;
    memcpy(vouched.data, evidence.data + SIGNATURE_OFFSET, SIGNATURE_BYTES);
    buffer statement = {0};
    append_statement(&statement, network, &measurement, incarnation);
    claims_add(needed, attestation, buffer_bytes(&statement), &vouched);
    buffer_free(&statement);
    return true;
}

bool evidence_is_approved(bytes evidence, const digest *approved, uint32_t count)
{
    if (count == 0) return true;
    digest measurement;
    if (!evidence_measurement(evidence, &measurement)) return false;
    for (uint32_t i = 0; i < count; i++)
        if (digest_equal(&measurement, &approved[i])) return true;
    return false;
}
