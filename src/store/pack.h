/* A pack: neighbouring entries, stored as one row of the table under the last one's key.
 *
 *     pack  = entry... checksum:8       SipHash of the entries, keyed with the SipHash of that key
 *     entry = shared rest_size value_size rest value          the numbers are LEB128
 *
 * An entry's key is the first `shared` bytes of the key before it, and then `rest`. The row's key
 * stands before the first entry. Where packs end is this replica's own affair: no hash covers it.
 */
#pragma once

#include "base/buffer.h"
#include "store/state.h"

enum {
    PACK_CHECKSUM_BYTES = 8,
    MAX_ENTRY_HEAD_BYTES = 9,
};

typedef struct {
    bytes key;
    bytes contents;
} pack_row;

bool pack_is_intact(pack_row row);
/* Whether it holds just the entry that it is stored under. This reads only a few bytes.
 * `value_size` may be NULL. */
bool pack_is_single(pack_row row, size_t *value_size);
/* The pack must be intact. */
bool pack_find(pack_row row, bytes key, bytes *value);

typedef struct {
    bytes rest;
    bytes value;
    size_t shared; /* with the key before */
    size_t key_size;
    uint8_t key[MAX_STATE_KEY_BYTES];
} pack_reader;

/* The pack must be intact. */
void pack_open(pack_reader *r, pack_row row);
/* Steps to the next entry. False at the end, or at a malformed one, which stays in `rest`. */
bool pack_next(pack_reader *r);

static inline bytes pack_key(const pack_reader *r)
{
    return bytes_of(r->key, r->key_size);
}

/* A zeroed one is ready. Release with pack_writer_free. */
typedef struct {
    size_t count;
    size_t size;  /* at least that of the pack so far */
    buffer first; /* the key, and then the value */
    size_t first_key_size;
    buffer later;
    buffer finished;
    size_t key_size;
    uint8_t key[MAX_STATE_KEY_BYTES];
} pack_writer;

/* In key order. The key shares at least `shared` bytes with the one added before it. */
void pack_add(pack_writer *w, bytes key, size_t shared, bytes value);
/* The row lasts until the writer is next used, for a new pack. */
pack_row pack_finish(pack_writer *w);
void pack_writer_free(pack_writer *w);
