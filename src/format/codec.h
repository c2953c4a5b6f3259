/* Sherd's profile of CBOR: the deterministic encoding of RFC 8949, section 4.2.1, with integers,
 * byte and text strings, arrays, maps, booleans and null. Anything else is refused by name, and
 * so is a longer form than needed: a value has exactly one encoding. */
#pragma once

#include "base/buffer.h"
#include "crypto/hash.h"
#include "crypto/sign.h"

void encode_uint(buffer *out, uint64_t value);
void encode_int(buffer *out, int64_t value);
void encode_bytes(buffer *out, bytes value);
void encode_text(buffer *out, bytes utf8);
void encode_bool(buffer *out, bool value);
void encode_null(buffer *out);
/* These write a head. The caller appends that many items, pairs or bytes. */
void encode_array(buffer *out, size_t count);
void encode_map(buffer *out, size_t pairs);
void encode_bytes_head(buffer *out, size_t size);

static inline void encode_digest(buffer *out, const digest *value)
{
    encode_bytes(out, digest_bytes(value));
}

static inline void encode_public_key(buffer *out, const public_key *value)
{
    encode_bytes(out, public_key_bytes(value));
}

static inline void encode_signature(buffer *out, const signature *value)
{
    encode_bytes(out, signature_bytes(value));
}

/* Each writes a whole array. */
void encode_public_keys(buffer *out, const public_key *keys, uint32_t count);
void encode_digests(buffer *out, const digest *digests, uint32_t count);

/* Reads items in place. The first fault sticks: later reads give zeros and empty views, so read
 * a whole message and then ask decoder_finished. Loops over a decoded count stay bounded,
 * because a count is never more than the bytes that are left. */
typedef struct {
    bytes rest;
    const char *fault; /* NULL until something is wrong */
} decoder;

typedef enum {
    TOKEN_FAULT,
    TOKEN_UINT,
    TOKEN_NEGATIVE, /* stands for -1 - number */
    TOKEN_BYTES,
    TOKEN_TEXT,
    TOKEN_ARRAY,
    TOKEN_MAP,
    TOKEN_BOOL,
    TOKEN_NULL,
} token_kind;

typedef struct {
    token_kind kind;
    uint64_t number; /* the integer, the count, or 0 or 1 for a boolean */
    bytes string;
} token;

static inline decoder decoder_of(bytes input)
{
    return (decoder){input, NULL};
}

/* Whether all the input was read, with no fault. Records bytes left over as a fault. */
bool decoder_finished(decoder *d);
/* Records `fault`, a string that outlives the decoder, unless there is one already. */
void decoder_fail(decoder *d, const char *fault);

token decode_token(decoder *d);
uint64_t decode_uint(decoder *d);
/* An integer below `bound`, such as an index or an enum. */
uint32_t decode_below(decoder *d, uint64_t bound);
int64_t decode_int(decoder *d);
bytes decode_bytes(decoder *d);
bytes decode_text(decoder *d);
bool decode_bool(decoder *d);
/* Reads a null if one comes next, and says whether it did. */
bool decode_null(decoder *d);
/* The count of an array that holds at most `limit` items. */
size_t decode_array(decoder *d, size_t limit);
/* The head of an array that holds exactly `count` items. */
void decode_tuple(decoder *d, size_t count);
/* A byte string of exactly `size` bytes. */
void decode_fixed(decoder *d, uint8_t *out, size_t size);
digest decode_digest(decoder *d);
public_key decode_public_key(decoder *d);
signature decode_signature(decoder *d);
/* Each reads an array of at most `limit`, and returns the count. */
uint32_t decode_public_keys(decoder *d, public_key *out, uint32_t limit);
uint32_t decode_digests(decoder *d, digest *out, uint32_t limit);

/* Steps over one whole item, nested at most `depth` deep, and returns its encoding. Map keys
 * must be integers or strings, in the order of their encodings, with no repeats. */
bytes decode_item(decoder *d, unsigned depth);
/* Faster, for an item that decode_item has accepted. It stays within any input, but finds few
 * faults. */
bytes decode_checked_item(decoder *d);

/* What has been read since `d->rest` was `start`. Empty after a fault. */
static inline bytes decoded_since(const decoder *d, bytes start)
{
    return d->fault ? BYTES_EMPTY : bytes_of(start.data, start.size - d->rest.size);
}
