#include "format/bulletin.h"

#include "format/domain.h"

enum {
    BULLETIN_FIELDS = 5
};

static const char KIND[] = "bulletin";

static const uint8_t BODY_ITEMS[BULLETIN_KIND_COUNT] = {
    [BULLETIN_READY] = 5, [BULLETIN_SEAL] = 2,  [BULLETIN_REGISTER] = 2,
    [BULLETIN_DRAW] = 5,  [BULLETIN_CLOSE] = 2,
};

static void encode_body(buffer *out, const bulletin *b)
{
    encode_array(out, BODY_ITEMS[b->kind]);
    switch (b->kind) {
    case BULLETIN_READY:
        encode_uint(out, b->seat_shard);
        encode_uint(out, b->serial);
        encode_public_key(out, &b->result_key);
        encode_public_key(out, &b->incarnation);
        encode_bytes(out, b->evidence);
        break;
    case BULLETIN_SEAL:
        encode_bytes(out, b->handover);
        encode_bytes(out, b->checkpoint);
        break;
    case BULLETIN_REGISTER:
        encode_public_key(out, &b->incarnation);
        encode_bytes(out, b->evidence);
        break;
    case BULLETIN_DRAW:
        encode_public_key(out, &b->incarnation);
        encode_digest(out, &b->challenge);
        encode_uint(out, b->filter_bits);
        encode_digest(out, &b->value);
        encode_signature(out, &b->drawn_as);
        break;
    default: encode_uint(out, b->phase); encode_uint(out, b->roll_count);
    }
}

static void decode_body(decoder *d, bulletin *b)
{
    decode_tuple(d, BODY_ITEMS[b->kind]);
    switch (b->kind) {
    case BULLETIN_READY:
        b->seat_shard = decode_below(d, MAX_SHARDS);
        b->serial = decode_uint(d);
        b->result_key = decode_public_key(d);
        b->incarnation = decode_public_key(d);
        b->evidence = decode_bytes(d);
        break;
    case BULLETIN_SEAL:
        b->handover = decode_bytes(d);
        b->checkpoint = decode_bytes(d);
        break;
    case BULLETIN_REGISTER:
        b->incarnation = decode_public_key(d);
        b->evidence = decode_bytes(d);
        break;
    case BULLETIN_DRAW:
        b->incarnation = decode_public_key(d);
        b->challenge = decode_digest(d);
        b->filter_bits = decode_below(d, UINT8_MAX);
        b->value = decode_digest(d);
        b->drawn_as = decode_signature(d);
        break;
    default:
        b->phase = decode_below(d, BEACON_PHASE_COUNT);
        b->roll_count = decode_below(d, MAX_NODES + 1);
    }
}

void bulletin_encode(buffer *out, const digest *network, const bulletin *b,
                     const key_pair *identity)
{
    buffer statement = {0};
    domain_encode(&statement, KIND, network, BULLETIN_FIELDS);
    encode_uint(&statement, b->shard);
    encode_uint(&statement, b->node);
    encode_uint(&statement, b->kind);
    encode_uint(&statement, b->number);
    encode_body(&statement, b);
    signature made = signature_make(identity, buffer_bytes(&statement));

    encode_array(out, 2);
    encode_bytes(out, buffer_bytes(&statement));
    encode_signature(out, &made);
    buffer_free(&statement);
}

bool bulletin_decode(bytes encoded, const digest *network, bulletin *out, problem *why)
{
    *out = (bulletin){0};
    if (!format_fits(encoded, MAX_BULLETIN_BYTES, KIND, why)) return false;
    decoder d = decoder_of(encoded);
    decode_tuple(&d, 2);
    out->statement = decode_bytes(&d);
    out->signed_as = decode_signature(&d);
    if (!format_finished(&d, KIND, why)) return false;

    d = decoder_of(out->statement);
    if (!domain_decode(&d, KIND, network, BULLETIN_FIELDS, why)) return false;
    out->shard = decode_below(&d, MAX_SHARDS);
    out->node = decode_below(&d, MAX_NODES);
    out->kind = decode_below(&d, BULLETIN_KIND_COUNT);
    out->number = decode_uint(&d);
    decode_body(&d, out);
    return format_finished(&d, KIND, why);
}
