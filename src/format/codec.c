#include "format/codec.h"

#include <cbor.h>

#include "base/text.h"

enum {
    HEAD_BYTES = 9,
    NULL_BYTE = 0xF6
};

void encode_uint(buffer *out, uint64_t value)
{
    uint8_t *place = buffer_reserve(out, HEAD_BYTES);
    out->size += cbor_encode_uint(value, place, HEAD_BYTES);
}

void encode_int(buffer *out, int64_t value)
{
    if (value >= 0) {
        encode_uint(out, (uint64_t)value);
        return;
    }
    uint8_t *place = buffer_reserve(out, HEAD_BYTES);
    out->size += cbor_encode_negint(~(uint64_t)value, place, HEAD_BYTES);
}

static void encode_head(buffer *out, size_t (*write)(size_t, unsigned char *, size_t), size_t count)
{
    uint8_t *place = buffer_reserve(out, HEAD_BYTES);
    out->size += write(count, place, HEAD_BYTES);
}

void encode_bytes_head(buffer *out, size_t size)
{
    encode_head(out, cbor_encode_bytestring_start, size);
}

void encode_bytes(buffer *out, bytes value)
{
    encode_bytes_head(out, value.size);
    buffer_append(out, value);
}

void encode_text(buffer *out, bytes utf8)
{
    encode_head(out, cbor_encode_string_start, utf8.size);
    buffer_append(out, utf8);
}

void encode_bool(buffer *out, bool value)
{
    cbor_encode_bool(value, buffer_extend(out, 1), 1);
}

void encode_null(buffer *out)
{
    buffer_append_byte(out, NULL_BYTE);
}

void encode_array(buffer *out, size_t count)
{
    encode_head(out, cbor_encode_array_start, count);
}

void encode_map(buffer *out, size_t pairs)
{
    encode_head(out, cbor_encode_map_start, pairs);
}

void encode_public_keys(buffer *out, const public_key *keys, uint32_t count)
{
    encode_array(out, count);
    for (uint32_t i = 0; i < count; i++) encode_public_key(out, &keys[i]);
}

void encode_digests(buffer *out, const digest *digests, uint32_t count)
{
    encode_array(out, count);
    for (uint32_t i = 0; i < count; i++) encode_digest(out, &digests[i]);
}

#define ON_NUMBER(name, type, token_kind)                                                          \
    static void name(void *found, type number)                                                     \
    {                                                                                              \
        *(token *)found = (token){.kind = (token_kind), .number = number};                         \
    }
ON_NUMBER(on_uint8, uint8_t, TOKEN_UINT)
ON_NUMBER(on_uint16, uint16_t, TOKEN_UINT)
ON_NUMBER(on_uint32, uint32_t, TOKEN_UINT)
ON_NUMBER(on_uint64, uint64_t, TOKEN_UINT)
ON_NUMBER(on_negative8, uint8_t, TOKEN_NEGATIVE)
ON_NUMBER(on_negative16, uint16_t, TOKEN_NEGATIVE)
ON_NUMBER(on_negative32, uint32_t, TOKEN_NEGATIVE)
ON_NUMBER(on_negative64, uint64_t, TOKEN_NEGATIVE)
ON_NUMBER(on_array, size_t, TOKEN_ARRAY)
ON_NUMBER(on_map, size_t, TOKEN_MAP)
ON_NUMBER(on_bool, bool, TOKEN_BOOL)

static void on_bytes(void *found, cbor_data data, size_t size)
{
    *(token *)found = (token){TOKEN_BYTES, size, {data, size}};
}

static void on_text(void *found, cbor_data data, size_t size)
{
    *(token *)found = (token){TOKEN_TEXT, size, {data, size}};
}

static void on_null(void *found)
{
    *(token *)found = (token){.kind = TOKEN_NULL};
}

/* The other callbacks are never reached: outside_profile comes first. */
static const struct cbor_callbacks CALLBACKS = {
    .uint8 = on_uint8,
    .uint16 = on_uint16,
    .uint32 = on_uint32,
    .uint64 = on_uint64,
    .negint8 = on_negative8,
    .negint16 = on_negative16,
    .negint32 = on_negative32,
    .negint64 = on_negative64,
    .byte_string = on_bytes,
    .string = on_text,
    .array_start = on_array,
    .map_start = on_map,
    .boolean = on_bool,
    .null = on_null,
};

static const char *outside_profile(uint8_t first)
{
    unsigned major = first >> 5U;
    unsigned minor = first & 31U;
    if (major == 6) return "a tag, which is not allowed";
    if (minor == 31) return "an indefinite length, which is not allowed";
    if (minor > 27) return "a reserved first byte";
    if (major != 7 || (minor >= 20 && minor <= 22)) return NULL;
    if (minor >= 25) return "a floating-point number, which is not allowed";
    return minor == 23 ? "undefined, which is not allowed" : "a simple value, which is not allowed";
}

static size_t shortest_head(uint64_t number)
{
    return number < 24            ? 1
           : number <= 0xFF       ? 2
           : number <= 0xFFFF     ? 3
           : number <= 0xFFFFFFFF ? 5
                                  : 9;
}

void decoder_fail(decoder *d, const char *fault)
{
    if (!d->fault) d->fault = fault;
    d->rest = BYTES_EMPTY;
}

bool decoder_finished(decoder *d)
{
    if (d->rest.size > 0) decoder_fail(d, "bytes after the end");
    return !d->fault;
}

static token faulty(decoder *d, const char *fault)
{
    decoder_fail(d, fault);
    return (token){.kind = TOKEN_FAULT};
}

token decode_token(decoder *d)
{
    if (d->rest.size == 0) return faulty(d, "it ends too soon");
    const char *refusal = outside_profile(d->rest.data[0]);
    if (refusal) return faulty(d, refusal);

    token found = {.kind = TOKEN_FAULT};
    struct cbor_decoder_result result =
        cbor_stream_decode(d->rest.data, d->rest.size, &CALLBACKS, &found);
    if (result.status != CBOR_DECODER_FINISHED || result.read > d->rest.size)
        return faulty(d, "it ends too soon");
    if (result.read - found.string.size != shortest_head(found.number))
        return faulty(d, "a number or length in a longer form than needed");

    d->rest = bytes_of(d->rest.data + result.read, d->rest.size - result.read);
    if ((found.kind == TOKEN_ARRAY || found.kind == TOKEN_MAP) && found.number > d->rest.size)
        return faulty(d, "it ends too soon");
    if (found.kind == TOKEN_TEXT && !text_is_utf8(found.string))
        return faulty(d, "text that is not UTF-8");
    return found;
}

static token expect(decoder *d, token_kind kind, const char *fault)
{
    token found = decode_token(d);
    return found.kind == kind ? found : faulty(d, fault);
}

uint64_t decode_uint(decoder *d)
{
    return expect(d, TOKEN_UINT, "no unsigned integer where one belongs").number;
}

uint32_t decode_below(decoder *d, uint64_t bound)
{
    uint64_t number = decode_uint(d);
    if (number < bound && number <= UINT32_MAX) return (uint32_t)number;
    decoder_fail(d, "a number out of range");
    return 0;
}

static bool is_integer(token found)
{
    return found.kind == TOKEN_UINT || found.kind == TOKEN_NEGATIVE;
}

static const char TOO_WIDE[] = "an integer that does not fit in 64 bits with its sign";

int64_t decode_int(decoder *d)
{
    token found = decode_token(d);
    if (!is_integer(found)) decoder_fail(d, "no integer where one belongs");
    if (found.number > INT64_MAX) decoder_fail(d, TOO_WIDE);
    if (d->fault) return 0;
    return found.kind == TOKEN_UINT ? (int64_t)found.number : -1 - (int64_t)found.number;
}

bytes decode_bytes(decoder *d)
{
    return expect(d, TOKEN_BYTES, "no byte string where one belongs").string;
}

bytes decode_text(decoder *d)
{
    return expect(d, TOKEN_TEXT, "no text where it belongs").string;
}

bool decode_bool(decoder *d)
{
    return expect(d, TOKEN_BOOL, "no boolean where one belongs").number != 0;
}

bool decode_null(decoder *d)
{
    if (d->rest.size == 0 || d->rest.data[0] != NULL_BYTE) return false;
    d->rest = bytes_of(d->rest.data + 1, d->rest.size - 1);
    return true;
}

size_t decode_array(decoder *d, size_t limit)
{
    uint64_t count = expect(d, TOKEN_ARRAY, "no array where one belongs").number;
    if (count <= limit) return (size_t)count;
    decoder_fail(d, "an array with too many items");
    return 0;
}

void decode_tuple(decoder *d, size_t count)
{
    if (decode_array(d, count) != count) decoder_fail(d, "an array with too few items");
}

void decode_fixed(decoder *d, uint8_t *out, size_t size)
{
    bytes found = decode_bytes(d);
    if (found.data && found.size == size) {
        memcpy(out, found.data, size);
        return;
    }
    decoder_fail(d, "a byte string of the wrong length");
    memset(out, 0, size);
}

digest decode_digest(decoder *d)
{
    digest found;
    decode_fixed(d, found.data, sizeof found.data);
    return found;
}

public_key decode_public_key(decoder *d)
{
    public_key found;
    decode_fixed(d, found.data, sizeof found.data);
    return found;
}

signature decode_signature(decoder *d)
{
    signature found;
    decode_fixed(d, found.data, sizeof found.data);
    return found;
}

uint32_t decode_public_keys(decoder *d, public_key *out, uint32_t limit)
{
    uint32_t count = (uint32_t)decode_array(d, limit);
    for (uint32_t i = 0; i < count; i++) out[i] = decode_public_key(d);
    return count;
}

uint32_t decode_digests(decoder *d, digest *out, uint32_t limit)
{
    uint32_t count = (uint32_t)decode_array(d, limit);
    for (uint32_t i = 0; i < count; i++) out[i] = decode_digest(d);
    return count;
}

static void skip_pairs(decoder *d, uint64_t pairs, unsigned depth)
{
    bytes previous = BYTES_EMPTY;
    for (uint64_t i = 0; i < pairs && !d->fault; i++) {
        if (d->rest.size > 0 && d->rest.data[0] >> 5U > 3)
            decoder_fail(d, "a map key that is neither an integer nor a string");
        bytes key = decode_item(d, 0);
        if (bytes_compare(previous, key) >= 0) decoder_fail(d, "map keys out of order or repeated");
        previous = key;
        decode_item(d, depth);
    }
}

bytes decode_item(decoder *d, unsigned depth)
{
    bytes start = d->rest;
    token found = decode_token(d);
    if (is_integer(found) && found.number > INT64_MAX) decoder_fail(d, TOO_WIDE);
    if (found.kind == TOKEN_ARRAY || found.kind == TOKEN_MAP) {
        if (depth == 0)
            decoder_fail(d, "nesting that is too deep");
        else if (found.kind == TOKEN_MAP)
            skip_pairs(d, found.number, depth - 1);
        else
            for (uint64_t i = 0; i < found.number && !d->fault; i++) decode_item(d, depth - 1);
    }
    return decoded_since(d, start);
}
