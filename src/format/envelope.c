#include "format/envelope.h"

#include "format/cose.h"
#include "format/domain.h"

enum {
    PAYLOAD_FIELDS = 4
};

static const char KIND[] = "envelope";
static const uint8_t EMPTY_MAP[] = {0xA0};
/* {1: -8, 4: signer}, up to the signer's bytes: the algorithm EdDSA, and the key as its own id. */
static const uint8_t PROTECTED_OPENING[] = {0xA2, 0x01, 0x27, 0x04, 0x58, PUBLIC_KEY_BYTES};

void call_encode(buffer *out, const call *c)
{
    encode_array(out, 3);
    encode_text(out, c->contract);
    encode_text(out, c->function);
    encode_array(out, c->argument_count);
    buffer_append(out, c->arguments);
}

call call_decode(decoder *d)
{
    call c;
    decode_tuple(d, 3);
    c.contract = decode_name(d);
    c.function = decode_name(d);
    c.argument_count = (uint32_t)decode_array(d, MAX_CALL_ARGUMENTS);
    bytes start = d->rest;
    for (uint32_t i = 0; i < c.argument_count; i++) decode_item(d, MAX_VALUE_DEPTH);
    c.arguments = decoded_since(d, start);
    return c;
}

bytes transaction_next(decoder *transactions)
{
    return decode_checked_item(transactions);
}

void envelope_encode(buffer *out, const digest *network, const request_head *head,
                     bytes transactions, uint32_t count, const key_pair *signer)
{
    uint8_t header[sizeof PROTECTED_OPENING + PUBLIC_KEY_BYTES];
    memcpy(header, PROTECTED_OPENING, sizeof PROTECTED_OPENING);
    memcpy(header + sizeof PROTECTED_OPENING, signer->public.data, PUBLIC_KEY_BYTES);

    buffer payload = {0};
    domain_encode(&payload, KIND, network, PAYLOAD_FIELDS);
    request_head_encode(&payload, head);
    encode_array(&payload, count);
    buffer_append(&payload, transactions);

    cose_sign1 message = {.protected_header = bytes_of(header, sizeof header),
                          .unprotected = bytes_of(EMPTY_MAP, sizeof EMPTY_MAP),
                          .payload = buffer_bytes(&payload)};
    buffer covered = {0};
    cose_to_be_signed(&covered, message.protected_header, message.payload);
    message.signed_as = signature_make(signer, buffer_bytes(&covered));
    cose_sign1_encode(out, &message);
    buffer_free(&covered);
    buffer_free(&payload);
}

static bool decode_framing(bytes encoded, envelope *out, problem *why)
{
    decoder d = decoder_of(encoded);
    cose_sign1 message = cose_sign1_decode(&d);
    if (message.protected_header.size != sizeof PROTECTED_OPENING + PUBLIC_KEY_BYTES ||
        memcmp(message.protected_header.data, PROTECTED_OPENING, sizeof PROTECTED_OPENING) != 0)
        decoder_fail(&d, "a protected header other than {1: -8, 4: the signer's 32-byte key}");
    else
        memcpy(out->signer.data, message.protected_header.data + sizeof PROTECTED_OPENING,
               PUBLIC_KEY_BYTES);
    if (!bytes_equal(message.unprotected, bytes_of(EMPTY_MAP, sizeof EMPTY_MAP)))
        decoder_fail(&d, "an unprotected header that is not empty");

    out->protected_header = message.protected_header;
    out->payload = message.payload;
    out->signed_as = message.signed_as;
    return format_finished(&d, KIND, why);
}

static void check_transaction(decoder *d)
{
    size_t calls = decode_array(d, SIZE_MAX);
    if (calls == 0) decoder_fail(d, "a transaction with no calls");
    if (calls > MAX_TRANSACTION_CALLS) decoder_fail(d, "a transaction with too many calls");
    for (size_t i = 0; i < calls && !d->fault; i++) call_decode(d);
}

bool envelope_decode_outline(bytes encoded, const digest *network, envelope *out, problem *why)
{
    *out = (envelope){.encoded = encoded};
    if (!format_fits(encoded, MAX_ENVELOPE_BYTES, KIND, why) || !decode_framing(encoded, out, why))
        return false;

    decoder d = decoder_of(out->payload);
    if (!domain_decode(&d, KIND, network, PAYLOAD_FIELDS, why)) return false;
    out->head = request_head_decode(&d);
    size_t count = decode_array(&d, SIZE_MAX);
    if (count > MAX_ENVELOPE_TRANSACTIONS)
        return FAIL(why, PROBLEM_TOO_LARGE,
                    "the envelope has %zu transactions, and the limit is %d; split it", count,
                    MAX_ENVELOPE_TRANSACTIONS);
    if (count == 0) decoder_fail(&d, "no transactions");
    out->transaction_count = (uint32_t)count;
    out->transactions = d.rest;
    if (d.fault) return format_finished(&d, KIND, why);

    out->digest = cose_digest(out->protected_header, out->payload);
    out->id = request_id_make(&out->head, &out->digest);
    return true;
}

bool envelope_check_transactions(const envelope *outline, problem *why)
{
    decoder d = decoder_of(outline->transactions);
    for (size_t i = 0; i < outline->transaction_count && !d.fault; i++) check_transaction(&d);
    return format_finished(&d, KIND, why);
}

bool envelope_decode(bytes encoded, const digest *network, envelope *out, problem *why)
{
    return envelope_decode_outline(encoded, network, out, why) &&
           envelope_check_transactions(out, why);
}

void envelope_claim(const envelope *e, claims *needed)
{
    buffer covered = {0};
    cose_to_be_signed(&covered, e->protected_header, e->payload);
    claims_add(needed, &e->signer, buffer_bytes(&covered), &e->signed_as);
    buffer_free(&covered);
}
