#include "format/cose.h"

enum {
    SIGN1_TAG_BYTE = 0xD2, /* tag 18: outside the codec's profile */
    MAP_MAJOR_TYPE = 5,
    MAX_HEADER_DEPTH = 4,
    FRAMING_BYTES = 64 /* more than the heads of a Sig_structure ever need */
};

bool cose_is_sign1(bytes encoded)
{
    return encoded.size > 0 && encoded.data[0] == SIGN1_TAG_BYTE;
}

void cose_sign1_encode(buffer *out, const cose_sign1 *message)
{
    buffer_append_byte(out, SIGN1_TAG_BYTE);
    encode_array(out, 4);
    encode_bytes(out, message->protected_header);
    buffer_append(out, message->unprotected);
    encode_bytes(out, message->payload);
    encode_signature(out, &message->signed_as);
}

cose_sign1 cose_sign1_decode(decoder *d)
{
    if (!cose_is_sign1(d->rest)) decoder_fail(d, "it does not start with the tag of COSE_Sign1");
    d->rest = bytes_after(d->rest, 1);

    cose_sign1 message;
    decode_tuple(d, 4);
    message.protected_header = decode_bytes(d);
    message.unprotected = decode_item(d, MAX_HEADER_DEPTH);
    if (message.unprotected.size > 0 && message.unprotected.data[0] >> 5U != MAP_MAJOR_TYPE)
        decoder_fail(d, "an unprotected header that is not a map");
    message.payload = decode_bytes(d);
    message.signed_as = decode_signature(d);
    return message;
}

static void encode_before_header(buffer *out, bytes protected_header)
{
    encode_array(out, 4);
    encode_text(out, bytes_of_text("Signature1"));
    encode_bytes_head(out, protected_header.size);
}

static void encode_before_payload(buffer *out, bytes payload)
{
    encode_bytes(out, BYTES_EMPTY);
    encode_bytes_head(out, payload.size);
}

void cose_to_be_signed(buffer *out, bytes protected_header, bytes payload)
{
    buffer_reserve(out, FRAMING_BYTES + protected_header.size + payload.size);
    encode_before_header(out, protected_header);
    buffer_append(out, protected_header);
    encode_before_payload(out, payload);
    buffer_append(out, payload);
}

digest cose_digest(bytes protected_header, bytes payload)
{
    uint8_t room[FRAMING_BYTES];
    buffer framing = {room, 0, sizeof room}; /* never full, so never moved to the heap */
    hasher h;
    hasher_start(&h);
    encode_before_header(&framing, protected_header);
    hasher_add(&h, buffer_bytes(&framing));
    hasher_add(&h, protected_header);
    framing.size = 0;
    encode_before_payload(&framing, payload);
    hasher_add(&h, buffer_bytes(&framing));
    hasher_add(&h, payload);
    return hasher_finish(&h);
}
