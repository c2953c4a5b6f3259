#include "sim/sightings.h"

#include <inttypes.h>

#include "consensus/engine.h"
#include "node/parts.h"
#include "sim/agreement.h"
#include "sim/annals.h"
#include "sim/batches.h"
#include "sim/draws.h"
#include "sim/faults.h"
#include "sim/transitions.h"
#include "sim/turncoats.h"

static void see_vote(machine *from, uint32_t shard, message *m)
{
    vote_kind kind = (vote_kind)decode_below(&m->fields, VOTE_KIND_COUNT);
    ballot b = ballot_decode(&m->fields);
    from->holdings[shard].voted_generation = m->term.generation;
    from->holdings[shard].voted_life = from->life;
    problem why;
    if (from->role == ROLE_HONEST &&
        !agreement_note_vote(from->world->agreement, shard, from->index, m->term, kind, &b, &why))
        world_violate(from->world, "conduct", "%s cast %s", from->name, why.message);
}

static void see_new_view(world *w, message *m)
{
    decode_uint(&m->fields);
    decode_item(&m->fields, 4);
    findings carried;
    findings_decode(&m->fields, &carried);
    bool any = false;
    bool gap = false;
    for (size_t i = WINDOW_SLOTS; i-- > 0;) {
        bool held = carried.prepared[i].encoded.size > 0;
        gap = gap || (any && !held);
        any = any || held;
    }
    if (any) world_count(w, COUNT_CARRYING_VIEW);
    if (gap) world_count(w, COUNT_GAP);
}

static void see_consensus(machine *from, uint32_t shard, message *m)
{
    world *w = from->world;
    switch (m->type) {
    case MESSAGE_VOTE: see_vote(from, shard, m); break;
    case MESSAGE_NEW_VIEW: see_new_view(w, m); break;
    case MESSAGE_BLOCK: world_count(w, COUNT_FETCH); break;
    case MESSAGE_DECISIONS:
        if (m->fields.rest.size == 0) break;
        world_count(w, COUNT_PULL);
        if (certificate_decode(&m->fields).term.generation < m->term.generation)
            world_count(w, COUNT_PULL_ACROSS_GENERATIONS);
        break;
    case MESSAGE_REPORT:
        from->holdings[shard].has_reported = true;
        if (m->term.attempt > 0) world_count(w, COUNT_OVERTAKEN_RECOVERY);
        break;
    default: break;
    }
}

/* Only the leader sends a packet for the first time. */
static void see_stream(parcel sent, decoder *fields)
{
    machine *from = sent.from;
    stream_batch batch;
    if (!stream_batch_decode(decode_bytes(fields), &from->world->genesis.network, &batch, NULL))
        return;
    if (machine_status(from, batch.source)->leader != from->index && batch.packet_count > 0)
        world_count(from->world, COUNT_STREAM_RESEND);
    turncoats_overhear(sent, &batch);
}

static bool read_bulletin(parcel p, bulletin *out)
{
    decoder fields = decoder_of(p.message);
    return decode_uint(&fields) == WIRE_BULLETIN &&
           bulletin_decode(decode_bytes(&fields), &p.from->world->genesis.network, out, NULL);
}

static void see_bulletin(machine *from, const bulletin *b)
{
    if (b->kind == BULLETIN_DRAW && from->role == ROLE_HONEST) draws_note_arrival(from, b);
    holding *h = &from->holdings[b->seat_shard];
    if (b->kind != BULLETIN_READY || h->offered_for == b->number + 1) return;
    h->offered_for = b->number + 1;
    transitions_note_step(from, b->shard, COUNT_CRASH_WHEN_READY);
}

void sightings_arrival(parcel arrived)
{
    bulletin b;
    if (arrived.from->role == ROLE_HONEST && read_bulletin(arrived, &b) && b.kind == BULLETIN_DRAW)
        draws_note_arrival(arrived.to, &b);
}

void sightings_message(parcel sent)
{
    decoder fields = decoder_of(sent.message);
    uint64_t type = decode_uint(&fields);
    bulletin b;
    if (type == WIRE_STREAM) see_stream(sent, &fields);
    if (read_bulletin(sent, &b)) see_bulletin(sent.from, &b);
    if (type >= CONSENSUS_MESSAGE_TYPES) return;
    message m = message_open(sent.message);
    see_consensus(sent.from, sent.shard, &m);
}

static void set_ambushes(machine *m, const node_status *before, const node_status *now)
{
    uint32_t shard = now->shard;
    if (now->changing_view && !before->changing_view)
        faults_ambush(m, shard, COUNT_CRASH_IN_VIEW_CHANGE);
    if (now->recovering && !before->recovering) faults_ambush(m, shard, COUNT_CRASH_IN_RECOVERY);
    if (now->transfer_height > before->transfer_height)
        faults_ambush(m, shard, COUNT_CRASH_IN_TRANSFER);
    bool begins =
        now->transfer_height > before->transfer_height || (before->height == 0 && now->height > 0);
    if (!now->is_member && begins) transitions_note_step(m, shard, COUNT_CRASH_IN_FETCHING);
    if (now->slots_leaving != before->slots_leaving)
        transitions_note_step(m, shard,
                              before->slots_leaving ? COUNT_CRASH_IN_HANDOFF : COUNT_CRASH_IN_COPY);
}

void sightings_status(machine *of, uint32_t shard, const node_status *before)
{
    const node_status *now = machine_status(of, shard);
    set_ambushes(of, before, now);
    uint64_t *counts = of->world->result->counts;
    counts[COUNT_TRANSFER] += now->transfers - before->transfers;
    counts[COUNT_LOG_SET_ASIDE] += now->logs_set_aside - before->logs_set_aside;
    counts[COUNT_STATE_SET_ASIDE] += now->states_set_aside - before->states_set_aside;
    counts[COUNT_ADRIFT] += now->lacks_state && !before->lacks_state;
    counts[COUNT_ROOM_AWAITED] += now->lacks_room && !before->lacks_room;
    counts[COUNT_PRUNING] += before->first_block > 0 && now->first_block > before->first_block &&
                             now->transfers == before->transfers;
}

void sightings_report(machine *from, const char *line)
{
    if (strstr(line, "leads too slowly")) world_count(from->world, COUNT_SLOWNESS_NOTICED);
    if (strstr(line, "not in the certified state")) world_count(from->world, COUNT_PIECE_REFUSED);
    if (strstr(line, "ignored an invalid")) world_count(from->world, COUNT_INVALID_NOTICED);
}

void sightings_block(machine *from, bytes encoded_block, const result_header *header)
{
    world *w = from->world;
    annals_note_header(w, header);
    if (header->shard == DIRECTORY_SHARD) draws_note_header(w, header);
    if (!digest_is_blank(&header->successor))
        transitions_note_step(from, header->shard, COUNT_CRASH_WHEN_UNSEALED);

    block executed;
    if (!block_decode(encoded_block, &w->genesis.network, &executed, NULL)) return;
    decoder items = decoder_of(executed.items);
    for (uint32_t i = 0; i < executed.item_count; i++) {
        block_item item = block_item_decode(&items);
        bulletin b;
        if (item.kind == ITEM_STREAM) batches_note(from, header->shard, item.encoded);
        if (item.kind == ITEM_BULLETIN &&
            bulletin_decode(item.encoded, &w->genesis.network, &b, NULL)) {
            annals_note_bulletin(w, &b, header->height);
            draws_note_bulletin(w, &b, header->height);
        }
    }
}
