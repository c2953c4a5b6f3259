#include "format/codec.h"

#include "base/text.h"

/* An item starts with a head: 3 bits of major type, and 5 bits that hold a small number or say how
 * many bytes of one follow. */
enum {
    MAJOR_UINT,
    MAJOR_NEGATIVE,
    MAJOR_BYTES,
    MAJOR_TEXT,
    MAJOR_ARRAY,
    MAJOR_MAP,
    MAJOR_TAG,
    MAJOR_SIMPLE,
};

enum {
    MAJOR_SHIFT = 5,
    MINOR_MASK = 31,
    MINOR_ONE_BYTE = 24, /* and 25, 26 and 27 for 2, 4 and 8 bytes */
    HEAD_BYTES = 9,
    FALSE_BYTE = 0xF4,
    TRUE_BYTE = 0xF5,
    NULL_BYTE = 0xF6,
};

_Static_assert(TOKEN_MAP - TOKEN_UINT == MAJOR_MAP, "tokens follow the major types");

static const char TOO_SHORT[] = "it ends too soon";

static inline void encode_head(buffer *out, unsigned major, uint64_t number)
{
    uint8_t *place = buffer_reserve(out, HEAD_BYTES);
    if (number < MINOR_ONE_BYTE) {
        place[0] = (uint8_t)(major << MAJOR_SHIFT | number);
        out->size++;
        return;
    }
    unsigned doublings = (unsigned)(number > UINT8_MAX) + (unsigned)(number > UINT16_MAX) +
                         (unsigned)(number > UINT32_MAX);
    size_t width = (size_t)1 << doublings;
    place[0] = (uint8_t)(major << MAJOR_SHIFT | (MINOR_ONE_BYTE + doublings));
    store_big_endian(place + 1, width, number);
    out->size += 1 + width;
}

void encode_uint(buffer *out, uint64_t value)
{
    encode_head(out, MAJOR_UINT, value);
}

void encode_int(buffer *out, int64_t value)
{
    if (value >= 0)
        encode_head(out, MAJOR_UINT, (uint64_t)value);
    else
        encode_head(out, MAJOR_NEGATIVE, ~(uint64_t)value);
}

void encode_bytes_head(buffer *out, size_t size)
{
    encode_head(out, MAJOR_BYTES, size);
}

void encode_bytes(buffer *out, bytes value)
{
    encode_head(out, MAJOR_BYTES, value.size);
    buffer_append(out, value);
}

void encode_text(buffer *out, bytes utf8)
{
    encode_head(out, MAJOR_TEXT, utf8.size);
    buffer_append(out, utf8);
}

void encode_bool(buffer *out, bool value)
{
    buffer_append_byte(out, value ? TRUE_BYTE : FALSE_BYTE);
}

void encode_null(buffer *out)
{
    buffer_append_byte(out, NULL_BYTE);
}

void encode_array(buffer *out, size_t count)
{
    encode_head(out, MAJOR_ARRAY, count);
}

void encode_map(buffer *out, size_t pairs)
{
    encode_head(out, MAJOR_MAP, pairs);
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

static inline token faulty(decoder *d, const char *fault)
{
    decoder_fail(d, fault);
    return (token){.kind = TOKEN_FAULT};
}

/* Why an item that starts with this byte is refused. */
static const char *outside_profile(uint8_t first)
{
    unsigned minor = first & MINOR_MASK;
    if (first >> MAJOR_SHIFT == MAJOR_TAG) return "a tag, which is not allowed";
    if (minor == 31) return "an indefinite length, which is not allowed";
    if (minor > 27) return "a reserved first byte";
    if (minor >= 25) return "a floating-point number, which is not allowed";
    return minor == 23 ? "undefined, which is not allowed" : "a simple value, which is not allowed";
}

static inline void skip(decoder *d, size_t size)
{
    d->rest = bytes_of(d->rest.data + size, d->rest.size - size);
}

/* Steps over a head whose major type is at most MAJOR_MAP. Returns its fault, or NULL. */
static inline const char *read_head(decoder *d, uint64_t *number)
{
    static const uint64_t LEAST[] = {MINOR_ONE_BYTE, UINT8_MAX + 1, UINT16_MAX + 1,
                                     UINT64_C(1) + UINT32_MAX};
    const uint8_t *head = d->rest.data;
    unsigned minor = head[0] & MINOR_MASK;
    if (minor < MINOR_ONE_BYTE) {
        *number = minor;
        skip(d, 1);
        return NULL;
    }
    unsigned doublings = minor - MINOR_ONE_BYTE;
    if (doublings > 3) return outside_profile(head[0]);
    size_t width = (size_t)1 << doublings;
    if (d->rest.size <= width) return TOO_SHORT;
    *number = load_big_endian(head + 1, width);
    skip(d, 1 + width);
    return *number < LEAST[doublings] ? "a number or length in a longer form than needed" : NULL;
}

/* The next item, which has this major type. Inlined with a constant, little of it is left. */
static inline __attribute__((always_inline)) token read_item(decoder *d, unsigned major)
{
    token found = {.kind = TOKEN_UINT + major};
    const char *fault = read_head(d, &found.number);
    if (fault) return faulty(d, fault);
    if (major < MAJOR_BYTES) return found;
    if (found.number > d->rest.size) return faulty(d, TOO_SHORT);
    if (major > MAJOR_TEXT) return found;

    found.string = bytes_of(d->rest.data, found.number);
    skip(d, found.number);
    if (major == MAJOR_TEXT && !text_is_utf8(found.string))
        return faulty(d, "text that is not UTF-8");
    return found;
}

static inline __attribute__((always_inline)) token read_token(decoder *d)
{
    if (d->rest.size == 0) return faulty(d, TOO_SHORT);
    uint8_t first = d->rest.data[0];
    if (first >> MAJOR_SHIFT <= MAJOR_MAP) return read_item(d, first >> MAJOR_SHIFT);
    if (first < FALSE_BYTE || first > NULL_BYTE) return faulty(d, outside_profile(first));
    skip(d, 1);
    return (token){.kind = first == NULL_BYTE ? TOKEN_NULL : TOKEN_BOOL,
                   .number = first == TRUE_BYTE};
}

token decode_token(decoder *d)
{
    return read_token(d);
}

/* An item of another kind may have a fault of its own, which then comes first. */
static inline __attribute__((always_inline)) token expect(decoder *d, unsigned major,
                                                          const char *fault)
{
    if (d->rest.size > 0 && d->rest.data[0] >> MAJOR_SHIFT == major) return read_item(d, major);
    decode_token(d);
    return faulty(d, fault);
}

uint64_t decode_uint(decoder *d)
{
    return expect(d, MAJOR_UINT, "no unsigned integer where one belongs").number;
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
    return expect(d, MAJOR_BYTES, "no byte string where one belongs").string;
}

bytes decode_text(decoder *d)
{
    return expect(d, MAJOR_TEXT, "no text where it belongs").string;
}

bool decode_bool(decoder *d)
{
    token found = decode_token(d);
    if (found.kind != TOKEN_BOOL) found = faulty(d, "no boolean where one belongs");
    return found.number != 0;
}

bool decode_null(decoder *d)
{
    if (d->rest.size == 0 || d->rest.data[0] != NULL_BYTE) return false;
    skip(d, 1);
    return true;
}

size_t decode_array(decoder *d, size_t limit)
{
    uint64_t count = expect(d, MAJOR_ARRAY, "no array where one belongs").number;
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
        if (d->rest.size > 0 && d->rest.data[0] >> MAJOR_SHIFT > MAJOR_TEXT)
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
    token found = read_token(d);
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

bytes decode_checked_item(decoder *d)
{
    bytes start = d->rest;
    for (uint64_t left = 1; left > 0 && !d->fault; left--) {
        if (d->rest.size == 0) {
            decoder_fail(d, TOO_SHORT);
            break;
        }
        unsigned major = d->rest.data[0] >> MAJOR_SHIFT;
        uint64_t number = 0;
        const char *fault = read_head(d, &number);
        if (major >= MAJOR_BYTES && major <= MAJOR_MAP && number > d->rest.size) fault = TOO_SHORT;
        if (fault)
            decoder_fail(d, fault);
        else if (major == MAJOR_BYTES || major == MAJOR_TEXT)
            skip(d, number);
        else if (major == MAJOR_ARRAY || major == MAJOR_MAP)
            left += major == MAJOR_MAP ? 2 * number : number;
    }
    return decoded_since(d, start);
}
