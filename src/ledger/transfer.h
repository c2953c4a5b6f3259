/* A pass over a part of the state that takes many blocks, and sends pieces to another shard no
 * faster than that acknowledges them. */
#pragma once

#include "ledger/layout.h"
#include "ledger/streams.h"

enum {
    PIECES_IN_FLIGHT = 8,
    PIECE_TARGET_BYTES = 64 * KIB, /* a piece takes records until it has this much */
    KEYS_PER_STRIDE = 4096,
};

/* The next key to visit. Zeroed, it stands before the first. */
typedef struct {
    uint8_t key[MAX_DATA_KEY_BYTES];
    size_t size;
} cursor;

/* Records as [key, value] end to end. A zeroed piece is empty and ready. */
typedef struct {
    buffer pairs;
    uint32_t count;
} record_piece;

/* Adds to `out` the records of `space` that `wanted` picks, or with NULL all, from the cursor on.
 * It stops at a full piece or after a stride, and returns true if the space ended first. */
typedef bool key_filter(const void *context, bytes key);
bool cursor_advance(cursor *at, state *s, key_space space, key_filter *wanted, const void *context,
                    record_piece *out);
bool cursor_has_passed(const cursor *at, bytes key);

/* Appends [* [key, value]], and frees the piece. */
void piece_move_to(buffer *out, record_piece *p);

/* The packets that carry the last pieces, oldest first. Zeroed, it has sent none. */
typedef struct {
    uint64_t packets[PIECES_IN_FLIGHT];
} pacer;

/* Call it right after sending a piece. */
void pacer_note_sent(pacer *p, const stream_set *streams, uint32_t peer);
bool pacer_has_room(const pacer *p, const stream_set *streams, uint32_t peer);
bool pacer_is_drained(const pacer *p, const stream_set *streams, uint32_t peer);

void cursor_save(const cursor *at, buffer *out);
void cursor_load(cursor *at, decoder *d);
void pacer_save(const pacer *p, buffer *out);
void pacer_load(pacer *p, decoder *d);
