#include "store/pack.h"

#include <sodium.h>

#include "base/memory.h"

enum {
    MORE_BIT = 0x80,
    MAX_NUMBER_BITS = 35,
};

_Static_assert(PACK_CHECKSUM_BYTES == crypto_shorthash_BYTES, "a checksum is a SipHash");

typedef struct {
    size_t shared;
    bytes rest;
    bytes value;
} packed_entry;

static void write_checksum(bytes key, bytes entries, uint8_t out[PACK_CHECKSUM_BYTES])
{
    static const uint8_t NO_SEED[crypto_shorthash_KEYBYTES] = {0};
    uint8_t seed[crypto_shorthash_KEYBYTES] = {0};
    crypto_shorthash(seed, key.data, key.size, NO_SEED);
    crypto_shorthash(out, entries.data, entries.size, seed);
}

static bool has_possible_sizes(pack_row row)
{
    return row.key.size > 0 && row.key.size <= MAX_STATE_KEY_BYTES &&
           row.contents.size > PACK_CHECKSUM_BYTES;
}

static bytes entries_of(pack_row row)
{
    return bytes_of(row.contents.data, row.contents.size - PACK_CHECKSUM_BYTES);
}

bool pack_is_intact(pack_row row)
{
    if (!has_possible_sizes(row)) return false;
    uint8_t expected[PACK_CHECKSUM_BYTES];
    bytes entries = entries_of(row);
    write_checksum(row.key, entries, expected);
    return memcmp(expected, entries.data + entries.size, PACK_CHECKSUM_BYTES) == 0;
}

/* Returns how many bytes the three numbers take, or 0 if they are malformed. */
static size_t read_long_head(bytes from, size_t numbers[3])
{
    size_t at = 0;
    for (size_t i = 0; i < 3; i++) {
        numbers[i] = 0;
        for (unsigned shift = 0; shift == 0 || from.data[at - 1] & MORE_BIT; shift += 7) {
            if (at == from.size || shift == MAX_NUMBER_BITS) return 0;
            numbers[i] |= (size_t)(from.data[at++] & ~MORE_BIT) << shift;
        }
    }
    return at;
}

static inline __attribute__((always_inline)) bool take_entry(bytes *from, packed_entry *out)
{
    const uint8_t *head = from->data;
    size_t head_size = 3;
    if (from->size < head_size) return false;
    *out = (packed_entry){head[0], .rest.size = head[1], .value.size = head[2]};
    if ((head[0] | head[1] | head[2]) & MORE_BIT) {
        size_t numbers[3];
        head_size = read_long_head(*from, numbers);
        if (head_size == 0) return false;
        *out = (packed_entry){numbers[0], .rest.size = numbers[1], .value.size = numbers[2]};
    }
    size_t size = head_size + out->rest.size + out->value.size;
    if (size > from->size) return false;
    out->rest.data = head + head_size;
    out->value.data = out->rest.data + out->rest.size;
    *from = bytes_of(head + size, from->size - size);
    return true;
}

bool pack_is_single(pack_row row, size_t *value_size)
{
    if (!has_possible_sizes(row)) return false;
    bytes rest = entries_of(row);
    packed_entry only;
    if (!take_entry(&rest, &only)) return false;
    if (value_size) *value_size = only.value.size;
    return rest.size == 0 && only.shared == row.key.size && only.rest.size == 0;
}

static inline size_t shared_bytes(bytes a, bytes b, size_t known)
{
    size_t limit = MIN_OF(a.size, b.size);
    while (known < limit && a.data[known] == b.data[known]) known++;
    return known;
}

/* No key is put together: it is enough to follow how much of each one matches. */
bool pack_find(pack_row row, bytes key, bytes *value)
{
    size_t matched = shared_bytes(key, row.key, 0);
    bytes rest = entries_of(row);
    for (packed_entry e; take_entry(&rest, &e);) {
        if (e.shared > matched) continue;
        matched = e.shared + shared_bytes(bytes_after(key, e.shared), e.rest, 0);
        if (matched < key.size || e.shared + e.rest.size > key.size) continue;
        *value = e.value;
        return true;
    }
    return false;
}

/* Most parts of an entry are a few bytes, for which a call to memcpy costs more than the copying.
 */
static inline uint8_t *copy_part(uint8_t *to, bytes part)
{
    if (part.size > 8) return mempcpy(to, part.data, part.size);
    if (part.size >= 4) {
        memcpy(to, part.data, 4);
        memcpy(to + part.size - 4, part.data + part.size - 4, 4);
    } else if (part.size > 0) {
        to[0] = part.data[0];
        to[part.size / 2] = part.data[part.size / 2];
        to[part.size - 1] = part.data[part.size - 1];
    }
    return to + part.size;
}

void pack_open(pack_reader *r, pack_row row)
{
    r->rest = entries_of(row);
    r->key_size = row.key.size;
    memcpy(r->key, row.key.data, row.key.size);
}

bool pack_next(pack_reader *r)
{
    bytes rest = r->rest;
    packed_entry e;
    if (!take_entry(&rest, &e) || e.shared > r->key_size || e.shared + e.rest.size == 0 ||
        e.shared + e.rest.size > MAX_STATE_KEY_BYTES)
        return false;
    copy_part(r->key + e.shared, e.rest);
    r->key_size = e.shared + e.rest.size;
    r->shared = e.shared;
    r->value = e.value;
    r->rest = rest;
    return true;
}

static inline uint8_t *write_number(uint8_t *to, size_t number)
{
    for (; number >= MORE_BIT; number >>= 7) *to++ = (uint8_t)(number | MORE_BIT);
    *to = (uint8_t)number;
    return to + 1;
}

static inline void append_entry(buffer *out, packed_entry e)
{
    uint8_t *to = buffer_reserve(out, MAX_ENTRY_HEAD_BYTES + e.rest.size + e.value.size);
    to = write_number(write_number(write_number(to, e.shared), e.rest.size), e.value.size);
    out->size = (size_t)(copy_part(copy_part(to, e.rest), e.value) - out->data);
}

/* The first entry waits for the row's key, which is not known until the end. */
void pack_add(pack_writer *w, bytes key, size_t shared, bytes value)
{
    if (w->count++ == 0) {
        buffer_set(&w->first, key);
        buffer_append(&w->first, value);
        w->first_key_size = key.size;
        w->later.size = shared = 0;
    } else {
        shared = shared_bytes(key, bytes_of(w->key, w->key_size), shared);
        append_entry(&w->later, (packed_entry){shared, bytes_after(key, shared), value});
    }
    copy_part(w->key + shared, bytes_after(key, shared));
    w->key_size = key.size;
    w->size = MAX_ENTRY_HEAD_BYTES + w->first.size + w->later.size + PACK_CHECKSUM_BYTES;
}

pack_row pack_finish(pack_writer *w)
{
    bytes last = bytes_of(w->key, w->key_size);
    bytes first = bytes_of(w->first.data, w->first_key_size);
    size_t shared = shared_bytes(first, last, 0);
    buffer *out = &w->finished;
    out->size = 0;
    append_entry(out, (packed_entry){shared, bytes_after(first, shared),
                                     bytes_after(buffer_bytes(&w->first), first.size)});
    buffer_append(out, buffer_bytes(&w->later));
    uint8_t checksum[PACK_CHECKSUM_BYTES];
    write_checksum(last, buffer_bytes(out), checksum);
    buffer_append(out, bytes_of(checksum, sizeof checksum));
    w->count = w->size = 0;
    return (pack_row){last, buffer_bytes(out)};
}

void pack_writer_free(pack_writer *w)
{
    buffer_free(&w->first);
    buffer_free(&w->later);
    buffer_free(&w->finished);
}
