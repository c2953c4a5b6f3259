#include "ledger/snapshot.h"

#include <inttypes.h>

#include "base/memory.h"
#include "ledger/layout.h"
#include "ledger/participant.h"
#include "ledger/shard.h"

enum {
    SNAPSHOT_VERSION = 1,
    PIECE_BYTES = 256 * KIB,
    PIECE_KEY_BYTES = 5,
};

static bytes piece_key(uint8_t out[PIECE_KEY_BYTES], uint32_t number)
{
    out[0] = SPACE_WORK;
    store_big_endian(out + 1, 4, number);
    return bytes_of(out, PIECE_KEY_BYTES);
}

static bool get_piece(state *s, uint32_t number, bytes *piece)
{
    uint8_t key[PIECE_KEY_BYTES];
    return state_get(s, piece_key(key, number), piece);
}

bool snapshot_exists(state *s)
{
    bytes piece;
    return get_piece(s, 0, &piece);
}

void snapshot_write(ledger *l)
{
    buffer whole = {0};
    encode_uint(&whole, SNAPSHOT_VERSION);
    encode_bytes(&whole, l->head.encoded_header);
    streams_save(&l->streams, &whole);
    directory_save(&l->directory, &whole);
    deployment_save(&l->deployment, &whole);
    outcomes_save(&l->outcomes, &whole);
    participant_save(&l->own, &whole);
    borrower_save(&l->borrowed, &whole);
    backlog_save(&l->backlog, &l->own, &whole);
    queries_save(&l->parked, &whole);
    seats_save(&l->seats, &whole);
    handoff_save(&l->handoff, &whole);
    briefing_save(&l->briefing, &whole);
    beacon_save(&l->beacon, &whole);
    muster_save(&l->founders, &whole);
    members_save(l, &whole);
    motion_save(&l->motion, &whole);
    encode_uint(&whole, l->proposals_expire_ms);
    encode_uint(&whole, l->writes.earlier_deletes);

    uint8_t key[PIECE_KEY_BYTES];
    uint32_t number = 0;
    for (bytes rest = buffer_bytes(&whole); rest.size > 0; rest = bytes_after(rest, PIECE_BYTES))
        state_put(l->state, piece_key(key, number++),
                  bytes_of(rest.data, MIN_OF(rest.size, PIECE_BYTES)));
    for (bytes stale; get_piece(l->state, number, &stale); number++)
        state_delete(l->state, piece_key(key, number));
    buffer_free(&whole);
}

static bool load(ledger *l, bytes whole, problem *why)
{
    decoder d = decoder_of(whole);
    uint64_t version = decode_uint(&d);
    if (!d.fault && version != SNAPSHOT_VERSION)
        return FAIL(why, PROBLEM_UNSUPPORTED,
                    "the state has ledger format %" PRIu64 ", and this build reads %d: run the "
                    "version of Sherd that wrote it",
                    version, SNAPSHOT_VERSION);
    buffer_set(&l->encoded_header, decode_bytes(&d));
    result_header *header = &l->head.header;
    if (!header_decode(buffer_bytes(&l->encoded_header), &l->genesis->network, header, why) ||
        header->shard != l->shard)
        decoder_fail(&d, "no header of this network and shard");
    streams_load(&l->streams, &d);
    directory_load(&l->directory, &d);
    deployment_load(&l->deployment, &d);
    outcomes_load(&l->outcomes, &d);
    participant_load(l, &d);
    borrower_load(l, &d);
    backlog_load(&l->backlog, &d, &l->outcomes, &l->own, &l->borrowed.locks);
    queries_load(&l->parked, &d);
    seats_load(l, &d);
    handoff_load(&l->handoff, &d, l->streams.count);
    briefing_load(&l->briefing, &d);
    beacon_load(&l->beacon, &d, l->roster.node_count);
    muster_load(&l->founders, &d, l->roster.node_count);
    members_load(l, &d);
    motion_load(&l->motion, &d);
    l->proposals_expire_ms = decode_uint(&d);
    if (l->directory.highest_owner >= l->streams.count || l->roster.shard_count > l->streams.count)
        decoder_fail(&d, "a shard with no stream");
    l->writes.earlier_deletes = decode_uint(&d);
    if (decoder_finished(&d)) return true;
    return FAIL(why, PROBLEM_DAMAGED, "the state's last checkpoint cannot be read (%s)", d.fault);
}

bool snapshot_read(ledger *l, problem *why)
{
    buffer whole = {0};
    bytes piece;
    for (uint32_t number = 0; get_piece(l->state, number, &piece); number++)
        buffer_append(&whole, piece);
    bool loaded = load(l, buffer_bytes(&whole), why);
    buffer_free(&whole);
    return loaded;
}
