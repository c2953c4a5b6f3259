#include "ledger/briefing.h"

#include "ledger/shard.h"

_Static_assert((int)SPACE_CONTRACT < (int)SPACE_MEMBER, "one cursor goes through both");
_Static_assert(PIECE_TARGET_BYTES + MAX_CONTRACT_BYTES + MAX_FUNCTIONS_BYTES + KIB <
                   MAX_PACKET_BYTES,
               "a piece that ends with the largest contract fits in one packet");

static uint32_t new_shard(const ledger *l)
{
    return l->roster.shard_count - 1;
}

void briefing_start(briefing *b)
{
    *b = (briefing){.is_sending = true};
}

bool briefing_is_due(const ledger *l)
{
    return l->briefing.is_sending && pacer_has_room(&l->briefing.pace, &l->streams, new_shard(l));
}

void briefing_send_piece(ledger *l)
{
    briefing *b = &l->briefing;
    record_piece records = {0};
    bool has_contracts_left = b->next.size == 0 || b->next.key[0] == SPACE_CONTRACT;
    bool is_last = (!has_contracts_left ||
                    cursor_advance(&b->next, l->state, SPACE_CONTRACT, NULL, NULL, &records)) &&
                   cursor_advance(&b->next, l->state, SPACE_MEMBER, NULL, NULL, &records);
    buffer *out = shard_compose(l, MESSAGE_BRIEFING);
    piece_move_to(out, &records);
    encode_bool(out, is_last);
    shard_send(l, new_shard(l));
    pacer_note_sent(&b->pace, &l->streams, new_shard(l));
    if (is_last) *b = (briefing){0};
}

void briefing_on_piece(ledger *l, uint32_t shard, decoder *d)
{
    if (shard != DIRECTORY_SHARD || !l->briefing.is_awaited)
        decoder_fail(d, "a briefing that is not awaited");
    for (size_t left = decode_array(d, SIZE_MAX); left > 0 && !d->fault; left--) {
        decode_tuple(d, 2);
        bytes key = decode_bytes(d);
        bytes record = decode_bytes(d);
        if (!d->fault && !directory_copy_record(&l->directory, key, record))
            decoder_fail(d, "a record that is no client or contract");
    }
    if (!decode_bool(d) || d->fault) return;
    l->briefing.is_awaited = false;
    shard_compose(l, MESSAGE_BRIEFED);
    shard_send(l, DIRECTORY_SHARD);
}

void briefing_save(const briefing *b, buffer *out)
{
    encode_bool(out, b->is_awaited);
    encode_bool(out, b->is_sending);
    cursor_save(&b->next, out);
    pacer_save(&b->pace, out);
}

void briefing_load(briefing *b, decoder *d)
{
    b->is_awaited = decode_bool(d);
    b->is_sending = decode_bool(d);
    cursor_load(&b->next, d);
    pacer_load(&b->pace, d);
}
