/* Executes a block: the work that earlier blocks left, then each item in turn with the work that
 * it sets free, then the locks to ask for, grant and give back, a step of any slot move, the parked
 * reads, changes of membership, and the header. */
#include "ledger/ledger.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/memory.h"
#include "ledger/admission.h"
#include "ledger/bulletins.h"
#include "ledger/coordinator.h"
#include "ledger/epochs.h"
#include "ledger/participant.h"
#include "ledger/proposals.h"
#include "ledger/shard.h"
#include "ledger/slots.h"
#include "ledger/snapshot.h"
#include "ledger/waiting.h"

/* A block prunes this many outcomes and two for each of its items, to gain on any load. */
enum {
    PRUNED_PER_BLOCK = 64
};

static void set_time(ledger *l, uint64_t now_ms)
{
    l->now_ms = l->backlog.now_ms = l->outcomes.now_ms = now_ms;
}

static void publish_header(ledger *l)
{
    l->head.encoded_header = buffer_bytes(&l->encoded_header);
    l->head.header_hash = hash_of(l->head.encoded_header);
}

static bool open_state(ledger *l, const charter *first, problem *why)
{
    bool resumed = snapshot_exists(l->state);
    if (!resumed) directory_seed(l->state, l->genesis, l->shard);
    if (!directory_open(&l->directory, l->state))
        return FAIL(why, PROBLEM_DAMAGED, "the state has no table of slots for this network");
    if (!rosters_open(l, why)) return false;
    if (!resumed) {
        seats_start(l, first);
        l->briefing.is_awaited = l->shard >= l->genesis->shard_count;
        l->head.header.roster = l->record.hash;
        return true;
    }
    if (!snapshot_read(l, why)) return false;
    publish_header(l);
    l->head.checkpoint = true;
    set_time(l, l->head.header.time_ms);
    return true;
}

ledger *ledger_open(const genesis *g, const charter *first, state *s, problem *why)
{
    uint32_t shard = first->committee.shard;
    if (g->vm_version != CONTRACT_VM_VERSION) {
        problem_set(why, PROBLEM_UNSUPPORTED,
                    "genesis asks for contract VM version %" PRIu64 ", and this build has %d: run "
                    "the version of Sherd that the network uses",
                    g->vm_version, CONTRACT_VM_VERSION);
        return NULL;
    }
    if (!contract_vm_supported(why)) return NULL;
    ledger *l = NEW(ledger);
    l->genesis = g;
    l->shard = shard;
    l->state = l->writes.state = s;
    l->vm = contract_vm_create();
    streams_open(&l->streams, s, shard, MAX_OF(g->shard_count, shard + 1));
    outcomes_open(&l->outcomes, s, &l->answers, g->settings.retention_ms);
    l->head.header = (result_header){.shard = shard, .stream_count = l->streams.count};
    l->proposals_expire_ms = NEVER;
    l->head.header_hash = g->network;
    l->head.streams = l->streams.leaves;

    bool opened = open_state(l, first, why);
    const problem *failure = state_failure(s);
    if (opened && !failure) return l;
    if (failure) problem_set(why, failure->code, "%s", failure->message);
    ledger_close(l);
    return NULL;
}

void ledger_close(ledger *l)
{
    if (!l) return;
    contract_vm_destroy(l->vm);
    streams_close(&l->streams);
    directory_close(&l->directory);
    outcomes_close(&l->outcomes);
    backlog_free(&l->backlog);
    participant_free(&l->own);
    borrower_free(&l->borrowed);
    queries_free(&l->parked);
    rosters_close(l);
    seats_close(&l->seats);
    beacon_free(&l->beacon);
    answers_free(&l->answers);
    write_log_free(&l->writes);
    buffer_free(&l->encoded_header);
    buffer_free(&l->message);
    buffer_free(&l->scratch);
    buffer_free(&l->run_keys);
    arena_free(&l->run_memory);
    free(l);
}

static void work_within_budget(ledger *l)
{
    while (shard_has_budget(l)) {
        transaction *next = backlog_first(&l->backlog, QUEUE_RUN);
        if (deployment_is_due(l))
            deployment_start(l);
        else if (next)
            coordinator_resume(l, next);
        else
            return;
    }
}

static void deliver_message(ledger *l, uint32_t source, decoder *d)
{
    message_kind kind = decode_below(d, MESSAGE_KIND_COUNT);
    switch (kind) {
    case MESSAGE_LOCK: participant_on_lock(l, source, d); break;
    case MESSAGE_RELEASE: participant_on_release(l, source, d); break;
    case MESSAGE_SHARE: participant_on_share(l, source, d); break;
    case MESSAGE_DROP: participant_on_drop(l, source, d); break;
    case MESSAGE_GRANT: borrower_on_grant(l, source, d); break;
    case MESSAGE_RECALL: borrower_on_recall(l, source, d); break;
    case MESSAGE_MOVED: borrower_on_moved(l, source, d); break;
    case MESSAGE_STEP_DONE: deployment_on_step_done(l, source, d); break;
    case MESSAGE_ROSTER: rosters_on_roster(l, source, d); break;
    case MESSAGE_SEATED: rosters_on_report(l, source, d); break;
    case MESSAGE_MEMBER: members_on_notice(l, source, d); break;
    case MESSAGE_MEMBER_DONE: members_on_notice_done(l, source); break;
    case MESSAGE_BRIEFING: briefing_on_piece(l, source, d); break;
    case MESSAGE_BRIEFED: growth_on_briefed(l, source); break;
    case MESSAGE_KEYS: slots_on_keys(l, source, d); break;
    case MESSAGE_HAND_OFF: slots_on_hand_off(l, source, d); break;
    case MESSAGE_ARRIVED: slots_on_arrived(l, source, d); break;
    case MESSAGE_HELLO: break;
    default: deployment_on_step(l, source, kind, d); break;
    }
}

static void deliver_batch(ledger *l, bytes encoded)
{
    stream_batch batch;
    problem why;
    if (!stream_batch_decode(encoded, &l->genesis->network, &batch, &why) ||
        batch.source >= MAX_SHARDS || batch.handover < ledger_peer_handover(l, batch.source))
        return;
    /* A new shard's batch may overtake the roster that lists it. */
    if (l->shard != DIRECTORY_SHARD) streams_grow(&l->streams, batch.source + 1);
    for (decoder packets = decoder_of(streams_accept(&l->streams, &batch)); packets.rest.size > 0;)
        for (decoder d = decoder_of(decode_bytes(&packets)); d.rest.size > 0;) {
            deliver_message(l, batch.source, &d);
            work_within_budget(l);
        }
}

static void start_block(ledger *l, const block *b, const digest *block_digest)
{
    l->block_digest = *block_digest;
    l->head.checkpoint = l->head.reopens = false;
    l->height = l->head.header.height + 1;
    set_time(l, MAX_OF(b->time_ms, l->head.header.time_ms));
    muster_pass_time(&l->seats.next, l->genesis, l->now_ms - l->head.header.time_ms);
    muster_pass_time(&l->founders, l->genesis, l->now_ms - l->head.header.time_ms);
    l->steps = 0;
    l->outcome_bytes = l->outcomes.stored_bytes = 0;
    contract_vm_start_block(l->vm);
    answers_start_block(&l->answers);
    write_log_start_block(&l->writes);
    directory_start_block(&l->directory);
}

/* Keys leave only now, so that all of the block's transactions could use them. */
static void settle_locks(ledger *l)
{
    waiting_end_block(l);
    if (handoff_freeze_if_due(l)) work_within_budget(l);
    /* What the block wrote was within its budget, and must not pile up here. */
    borrower_end_block(l, l->streams.sent_bytes + BLOCK_LOCK_BYTES + l->borrowed.written_bytes);
    participant_end_block(l, l->streams.sent_bytes + BLOCK_LOCK_BYTES);
}

/* At most one committee is installed: the shard's own next, or else one that it founds. */
static void change_membership(ledger *l)
{
    seats_end_block(l);
    if (l->shard == DIRECTORY_SHARD) {
        growth_end_block(l);
        epochs_end_block(l);
        beacon_end_block(&l->beacon);
    }
    rosters_end_block(l);
}

/* `handover` is that of the committee which ordered the block. */
static void seal_block(ledger *l, uint64_t handover)
{
    unsealed_handover *unsealed = &l->seats.unsealed;
    bool installs = unsealed->height == l->height;
    ledger_head *head = &l->head;
    head->header = (result_header){
        .shard = l->shard,
        .handover = handover,
        .height = l->height,
        .previous = head->header_hash,
        .block = l->block_digest,
        .time_ms = l->now_ms,
        .answer_count = l->answers.count,
        .answers_root = answers_seal(&l->answers),
        .writes_root = write_log_root(&l->writes),
        .stream_count = l->streams.count,
        .streams_root = streams_seal(&l->streams),
        .successor = installs ? committee_hash(&unsealed->successor) : (digest){{0}},
        .roster = l->record.hash,
    };
    l->encoded_header.size = 0;
    header_encode(&l->encoded_header, &l->genesis->network, &head->header);
    publish_header(l);
    if (installs) buffer_set(&unsealed->header, head->encoded_header);
    head->was_slow = l->steps >= SLOW_BLOCK_STEPS;
    head->answer_count = l->answers.count;
    head->answer_ids = l->answers.ids;
    head->answers = l->answers.views;
    head->answer_hashes = l->answers.hashes;
}

/* A closing block voids the blocks logged beyond it, which no count here has seen. Without a
 * checkpoint a leader could fill the log with them. */
static void checkpoint_if_due(ledger *l, const block *b)
{
    const genesis_settings *settings = &l->genesis->settings;
    l->head.checkpoint = ++l->blocks_since_checkpoint >= settings->checkpoint_blocks ||
                         l->bytes_since_checkpoint >= settings->checkpoint_bytes ||
                         b->closing.size > 0 || l->head.reopens || l->head.checkpoint;
    if (!l->head.checkpoint) return;
    l->blocks_since_checkpoint = l->bytes_since_checkpoint = 0;
    write_log_checkpoint(&l->writes);
    streams_note_checkpoint(&l->streams);
    snapshot_write(l);
}

void ledger_execute(ledger *l, const block *b, const digest *block_digest)
{
    uint64_t handover = l->seats.charter.committee.handover;
    start_block(l, b, block_digest);
    proposals_prune(l);
    work_within_budget(l);
    decoder items = decoder_of(b->items);
    for (uint32_t i = 0; i < b->item_count; i++) {
        block_item item = block_item_decode(&items);
        if (items.fault) break;
        switch (item.kind) {
        case ITEM_ENVELOPE: admission_on_envelope(l, item.encoded); break;
        case ITEM_QUERY: queries_on_query(l, item.encoded); break;
        case ITEM_BULLETIN: bulletins_execute(l, item.encoded); break;
        default: deliver_batch(l, item.encoded); break;
        }
        work_within_budget(l);
    }
    settle_locks(l);
    handoff_end_block(l);
    signers_end_block(&l->backlog.signers);
    queries_end_block(l);
    outcomes_prune(&l->outcomes, PRUNED_PER_BLOCK + 2 * (size_t)b->item_count);
    change_membership(l);

    size_t made_bytes = b->items.size + l->writes.size + l->outcomes.stored_bytes;
    l->bytes_since_checkpoint +=
        MAX_OF(made_bytes, l->writes.count * LEAST_WRITE_BYTES) + l->streams.sent_bytes;
    l->bytes_since_checkpoint -= MIN_OF(l->bytes_since_checkpoint, l->streams.spared_bytes);
    seal_block(l, handover);
    checkpoint_if_due(l, b);
}

const ledger_head *ledger_last(const ledger *l)
{
    return &l->head;
}

uint64_t ledger_due_ms(const ledger *l)
{
    if (l->own.unsettled.first || l->borrowed.locks.unsettled.first ||
        backlog_first(&l->backlog, QUEUE_RUN) || deployment_is_due(l) || l->parked.behind ||
        handoff_is_due(l))
        return l->now_ms;
    uint64_t deadlines_ms[] = {
        /* Only a block can show that time has passed, and that a queue has stalled. */
        admission_is_saturated(l) ? backlog_next_stall_ms(&l->backlog) : NEVER,
        waiting_due_ms(l),
        borrower_due_ms(&l->borrowed),
        seats_due_ms(l),
        l->shard == DIRECTORY_SHARD ? growth_due_ms(l) : NEVER,
        l->shard == DIRECTORY_SHARD ? epochs_due_ms(l) : NEVER,
    };
    uint64_t due_ms = NEVER;
    for (size_t i = 0; i < COUNT_OF(deadlines_ms); i++) due_ms = MIN_OF(due_ms, deadlines_ms[i]);
    return due_ms;
}

bool ledger_is_saturated(const ledger *l)
{
    return admission_is_saturated(l);
}

bool ledger_has_room_for(const ledger *l, const public_key *signer)
{
    return admission_has_room_for(l, signer);
}

bool ledger_is_enrolled(ledger *l, const public_key *key)
{
    return l->briefing.is_awaited || members_may_write(l, key);
}

bool ledger_remembers(ledger *l, const request_id *envelope_id)
{
    bytes outcomes;
    envelope_state found = outcomes_look_up(&l->outcomes, envelope_id, &outcomes);
    return found == ENVELOPE_PENDING || found == ENVELOPE_DONE;
}

uint32_t ledger_owner_of_key(const ledger *l, bytes key)
{
    return directory_owner(&l->directory, key);
}

uint64_t ledger_acknowledged(const ledger *l, uint32_t peer)
{
    INVARIANT(peer < MAX_SHARDS);
    return l->streams.ends[peer].acknowledged;
}

bytes ledger_packet(ledger *l, uint32_t peer, uint64_t number, digest *hash_before)
{
    return streams_packet(&l->streams, peer, number, hash_before);
}

/* Without a roster, a new shard cannot tell which of the others' committees have retired. */
uint64_t ledger_peer_handover(const ledger *l, uint32_t peer)
{
    INVARIANT(peer < MAX_SHARDS);
    if (peer != DIRECTORY_SHARD && !rosters_lists_this_shard(l)) return UINT64_MAX;
    return l->streams.ends[peer].handover;
}

const charter *ledger_charter(const ledger *l)
{
    return &l->seats.charter;
}

const committee *ledger_previous_committee(const ledger *l)
{
    return &l->seats.previous;
}

const roster *ledger_roster(const ledger *l)
{
    return &l->roster;
}

bytes ledger_encoded_roster(const ledger *l)
{
    return buffer_bytes(&l->record.encoded);
}

const unsealed_handover *ledger_unsealed(const ledger *l)
{
    return &l->seats.unsealed;
}

void ledger_get_progress(const ledger *l, ledger_progress *out)
{
    out->unready.count = 0;
    if (seats_has_step(l)) muster_add_unready(&l->seats.next, &out->unready);
    muster_add_unready(&l->founders, &out->unready);
    out->roll_count = l->beacon.roll_count;
    out->is_roll_complete = out->roll_count > 0 && out->roll_count == l->beacon.active_count;
    out->slots_leaving = l->handoff.leaving_count;
}
