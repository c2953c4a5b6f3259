#include "ledger/rosters.h"

#include "base/memory.h"
#include "ledger/layout.h"
#include "ledger/shard.h"
#include "ledger/slots.h"

/* What a roster may gain without a vote: for each shard two full lists of nodes, and besides the
 * admins, the measurements, the slots and one founding charter. */
enum {
    SHARD_RESERVE_BYTES = 6 * MAX_COMMITTEE + 64,
    ROSTER_RESERVE_BYTES = 40 * KIB,
};

_Static_assert(MAX_ROSTER_BYTES + KIB < MAX_PACKET_BYTES, "a roster fits in one packet");

static void hash_record(ledger *l)
{
    if (l->shard == DIRECTORY_SHARD) l->record.hash = hash_of(buffer_bytes(&l->record.encoded));
}

bool rosters_open(ledger *l, problem *why)
{
    uint8_t key[SMALL_KEY_BYTES];
    bytes stored;
    problem cause;
    if (!state_get(l->state, layout_key(key, SPACE_ROSTER, BYTES_EMPTY), &stored)) {
        roster_at_genesis(l->genesis, &l->roster);
    } else if (!roster_decode(stored, l->genesis, &l->roster, &cause)) {
        l->roster = (roster){0};
        return FAIL(why, PROBLEM_DAMAGED, "the state's roster cannot be read (%s)", cause.message);
    }
    roster_encode(&l->record.encoded, l->genesis, &l->roster);
    hash_record(l);
    return true;
}

void rosters_close(ledger *l)
{
    roster_free(&l->roster);
    buffer_free(&l->record.encoded);
}

bool rosters_lists_this_shard(const ledger *l)
{
    return l->shard < l->roster.shard_count;
}

void rosters_note_change(ledger *l)
{
    l->record.has_changed = true;
}

void rosters_note_news(ledger *l)
{
    l->record.has_changed = l->record.is_news = true;
}

void rosters_note_plan(ledger *l)
{
    l->roster.plan++;
    rosters_note_news(l);
}

bool rosters_has_room(ledger *l, size_t extra_bytes, problem *why)
{
    l->scratch.size = 0;
    roster_encode(&l->scratch, l->genesis, &l->roster);
    l->steps += l->scratch.size;
    size_t reserve = ROSTER_RESERVE_BYTES + SHARD_RESERVE_BYTES * (l->roster.shard_count + 1);
    return l->scratch.size + reserve + extra_bytes <= MAX_ROSTER_BYTES ||
           FAIL(why, PROBLEM_TOO_LARGE,
                "the roster would pass its limit of %d KiB: this network can take no more nodes or "
                "shards",
                MAX_ROSTER_BYTES / KIB);
}

uint32_t rosters_active_nodes(const roster *r, uint32_t *out)
{
    uint32_t count = 0;
    for (uint32_t node = 0; node < r->node_count; node++) {
        if (r->standings[node] != STANDING_ACTIVE) continue;
        if (out) out[count] = node;
        count++;
    }
    return count;
}

static void take_report(ledger *l, uint32_t shard, uint64_t plan, uint64_t handover,
                        const member_list *members)
{
    roster_shard *entry = &l->roster.shards[shard];
    if (plan == entry->plan && handover == entry->handover) return;
    entry->plan = plan;
    entry->handover = handover;
    entry->members = *members;
    rosters_note_change(l);
}

void rosters_report(ledger *l, uint64_t plan, const committee *serving)
{
    member_list members = committee_nodes(serving);
    if (l->shard == DIRECTORY_SHARD) {
        take_report(l, l->shard, plan, serving->handover, &members);
        return;
    }
    buffer *out = shard_compose(l, MESSAGE_SEATED);
    encode_uint(out, plan);
    encode_uint(out, serving->handover);
    member_list_encode(out, &members);
    shard_send(l, DIRECTORY_SHARD);
}

void rosters_on_report(ledger *l, uint32_t shard, decoder *d)
{
    uint64_t plan = decode_uint(d);
    uint64_t handover = decode_uint(d);
    member_list members = {0};
    member_list_decode(d, l->roster.node_count, &members);
    if (!d->fault && l->shard == DIRECTORY_SHARD && members.count > 0 && plan <= l->roster.plan)
        take_report(l, shard, plan, handover, &members);
}

static bool succeeds(const roster *newer, const ledger *l)
{
    const roster *r = &l->roster;
    return newer->version > r->version && newer->node_count >= r->node_count &&
           newer->shard_count >= r->shard_count && newer->shard_count > l->shard;
}

static void adopt(ledger *l, const roster *newer, bytes encoded)
{
    roster_free(&l->roster);
    l->roster = *newer;
    buffer_set(&l->record.encoded, encoded);
    rosters_note_change(l);
    streams_grow(&l->streams, newer->shard_count);
    for (uint32_t peer = 0; peer < newer->shard_count; peer++) {
        stream_end *end = &l->streams.ends[peer];
        end->handover = MAX_OF(end->handover, newer->shards[peer].handover);
    }
    slots_follow_roster(l);
}

void rosters_on_roster(ledger *l, uint32_t shard, decoder *d)
{
    bytes encoded = decode_bytes(d);
    roster newer;
    problem why;
    if (d->fault || shard != DIRECTORY_SHARD || !roster_decode(encoded, l->genesis, &newer, &why))
        return;
    l->steps += encoded.size;
    if (succeeds(&newer, l))
        adopt(l, &newer, encoded);
    else
        roster_free(&newer);
}

static void publish(ledger *l)
{
    roster_record *record = &l->record;
    l->roster.version++;
    record->encoded.size = 0;
    roster_encode(&record->encoded, l->genesis, &l->roster);
    hash_record(l);
    if (!record->is_news) return;
    encode_bytes(shard_compose(l, MESSAGE_ROSTER), buffer_bytes(&record->encoded));
    shard_send_to_all(l);
}

void rosters_end_block(ledger *l)
{
    roster_record *record = &l->record;
    if (!record->has_changed) return;
    if (l->shard == DIRECTORY_SHARD) publish(l);
    uint8_t key[SMALL_KEY_BYTES];
    state_put(l->state, layout_key(key, SPACE_ROSTER, BYTES_EMPTY), buffer_bytes(&record->encoded));
    record->has_changed = record->is_news = false;
}
