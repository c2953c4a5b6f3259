#include "format/bundle.h"

#include "base/limits.h"

enum {
    LEAST_STATUS = 200,
    STATUS_BOUND = 600,
};

bool bundle_decode(bytes encoded, bundle *out, problem *why)
{
    decoder d = decoder_of(encoded);
    out->count = (uint32_t)decode_array(&d, MAX_BUNDLE_ENVELOPES);
    for (uint32_t i = 0; i < out->count; i++) out->envelopes[i] = decode_bytes(&d);
    return (decoder_finished(&d) && out->count > 0) ||
           FAIL(why, PROBLEM_INVALID,
                "a bundle is a CBOR array of 1 to %d byte strings, each holding an envelope",
                MAX_BUNDLE_ENVELOPES);
}

void bundle_part_encode(buffer *out, const bundle_part *part)
{
    encode_array(out, 3);
    encode_uint(out, part->place);
    encode_uint(out, (uint64_t)part->status);
    encode_bytes(out, part->body);
}

bool bundle_part_take(bytes *rest, bundle_part *out)
{
    decoder d = decoder_of(*rest);
    decode_tuple(&d, 3);
    out->place = decode_below(&d, MAX_BUNDLE_ENVELOPES);
    out->status = (int)decode_below(&d, STATUS_BOUND);
    out->body = decode_bytes(&d);
    if (d.fault || out->status < LEAST_STATUS || out->body.size > MAX_PROOF_BYTES) return false;
    *rest = d.rest;
    return true;
}
