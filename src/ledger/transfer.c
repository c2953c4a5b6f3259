#include "ledger/transfer.h"

#include "base/memory.h"

typedef struct {
    cursor *at;
    key_filter *wanted;
    const void *context;
    record_piece *piece;
    uint32_t visited;
    bool was_cut;
} stride;

static void set_cursor(cursor *at, bytes key)
{
    at->size = MIN_OF(key.size, sizeof at->key);
    if (at->size > 0) memcpy(at->key, key.data, at->size);
}

static bool visit_record(void *context, bytes key, bytes value)
{
    stride *s = context;
    s->was_cut = s->visited++ == KEYS_PER_STRIDE || s->piece->pairs.size >= PIECE_TARGET_BYTES;
    if (s->was_cut) {
        set_cursor(s->at, key);
    } else if (!s->wanted || s->wanted(s->context, key)) {
        encode_array(&s->piece->pairs, 2);
        encode_bytes(&s->piece->pairs, key);
        encode_bytes(&s->piece->pairs, value);
        s->piece->count++;
    }
    return !s->was_cut;
}

bool cursor_advance(cursor *at, state *s, key_space space, key_filter *wanted, const void *context,
                    record_piece *out)
{
    uint8_t prefix = (uint8_t)space;
    cursor from = *at;
    stride next = {at, wanted, context, out, .visited = 0};
    state_scan(s, bytes_of(&prefix, 1), bytes_of(from.key, from.size), visit_record, &next);
    if (next.was_cut) return false;
    prefix++;
    set_cursor(at, bytes_of(&prefix, 1));
    return true;
}

bool cursor_has_passed(const cursor *at, bytes key)
{
    return bytes_compare(key, bytes_of(at->key, at->size)) < 0;
}

void piece_move_to(buffer *out, record_piece *p)
{
    encode_array(out, p->count);
    buffer_append(out, buffer_bytes(&p->pairs));
    buffer_free(&p->pairs);
    p->count = 0;
}

void pacer_note_sent(pacer *p, const stream_set *streams, uint32_t peer)
{
    memmove(p->packets, p->packets + 1, sizeof p->packets - sizeof *p->packets);
    p->packets[PIECES_IN_FLIGHT - 1] = streams->leaves[peer].sent + 1; /* it is still open */
}

bool pacer_has_room(const pacer *p, const stream_set *streams, uint32_t peer)
{
    return streams->ends[peer].acknowledged >= p->packets[0];
}

bool pacer_is_drained(const pacer *p, const stream_set *streams, uint32_t peer)
{
    return streams->ends[peer].acknowledged >= p->packets[PIECES_IN_FLIGHT - 1];
}

void cursor_save(const cursor *at, buffer *out)
{
    encode_bytes(out, bytes_of(at->key, at->size));
}

void cursor_load(cursor *at, decoder *d)
{
    set_cursor(at, decode_bytes(d));
}

void pacer_save(const pacer *p, buffer *out)
{
    for (size_t i = 0; i < PIECES_IN_FLIGHT; i++) encode_uint(out, p->packets[i]);
}

void pacer_load(pacer *p, decoder *d)
{
    for (size_t i = 0; i < PIECES_IN_FLIGHT; i++) p->packets[i] = decode_uint(d);
}
