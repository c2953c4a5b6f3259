/* Fetching a certified checkpoint, when the blocks that lead to it cannot be had or are too many.
 *
 *     watching ─▶ settling ─▶ fetching ─▶ meeting ─▶ installing ─▶ watching
 *        ▲           │  ▲        │
 *        └───────────┘  └────────┘  the lender lied, fell silent or was slow: ask the next member
 *
 * Nothing is executed from the offer on, so the state that the pieces are compared with stays put.
 * Until `meeting` the replica is otherwise a full member, and nothing is lost by giving up. */
#include <stdlib.h>

#include "node/repair.h"
#include "store/intake.h"

enum {
    TICKS_PER_TIMEOUT = 4,
    /* Ticks with no new block while a peer is ahead: first on its word, and again once an offer has
     * proved it. An archive then waits longer, since a transfer leaves a gap in its log. */
    STALLED_TICKS = 4,
    ARCHIVE_STALLED_TICKS = 32,
    FAR_CHECKPOINTS = 4,
    MAX_PATIENCE_DOUBLINGS = 3,
    TRIAL_TIMEOUTS = 2, /* how long a lender has before it is compared with the others */
    BRISK_REPLIES_PER_TIMEOUT = 16,
};

typedef enum {
    WATCHING,
    SETTLING, /* until the state has no write under way */
    FETCHING,
    MEETING, /* until the log is durable as far as the anchor */
    INSTALLING,
} transfer_phase;

typedef struct {
    bool is_asked;
    uint64_t pace_ms; /* how long a full reply takes it; 0 until it has been tried */
} lender;

struct transfer {
    replica *replica;
    transfer_phase phase;
    uint64_t tick_ms;
    uint64_t tick_height;
    uint64_t stalled_ticks;
    uint64_t proven_height; /* an offer has shown that this block exists */

    sparse lenders; /* a lender by peer */
    uint32_t turn;
    uint32_t peer; /* the lender, or the last one asked */
    uint64_t began_ms;
    uint32_t silences; /* in a row */

    checkpoint target;
    buffer certificate;
    intake *intake;
    uint64_t request_number;
    uint64_t requested_ms; /* NEVER unless a reply is awaited */
    uint64_t fetched_bytes;

    buffer anchor;
    log_position awaited_position;
};

transfer *transfer_create(replica *r)
{
    transfer *t = NEW(transfer);
    t->replica = r;
    t->turn = r->node->self;
    t->requested_ms = NEVER;
    if (replica_is_adrift(r) && resume_least_height(r) == 0) {
        t->target = checkpoints_durable(r->checkpoints)->named;
        t->phase = SETTLING;
    }
    return t;
}

void transfer_destroy(transfer *t)
{
    if (!t) return;
    intake_close(t->intake);
    buffer_free(&t->certificate);
    buffer_free(&t->anchor);
    sparse_free(&t->lenders, NULL);
    free(t);
}

bool transfer_stops_execution(const transfer *t)
{
    return t->phase != WATCHING;
}

bool replica_is_held(const replica *r)
{
    return replica_lacks_state(r) || r->transfer->phase >= MEETING;
}

log_position transfer_awaited_position(const transfer *t)
{
    return t->awaited_position;
}

void transfer_describe(const transfer *t, node_status *out)
{
    out->lacks_state = replica_lacks_state(t->replica);
    out->transfer_height = t->target.height;
    out->transfer_bytes = t->fetched_bytes;
}

static const char *lender_name(const transfer *t)
{
    return atlas_node_name(t->replica->node->atlas, t->peer);
}

static lender *lender_of(transfer *t, uint32_t peer)
{
    return SPARSE_AT(&t->lenders, peer, lender);
}

/* A node that prunes does not wait for the blocks up to here. */
static uint64_t far_height(const replica *r)
{
    uint64_t interval = MAX_OF(r->node->genesis->settings.checkpoint_blocks, WINDOW_SLOTS);
    return r->node->log_keep_bytes > 0 ? replica_height(r) + FAR_CHECKPOINTS * interval
                                       : UINT64_MAX;
}

/* The least height that is worth a transfer now, or 0. */
static uint64_t least_height(const transfer *t)
{
    const replica *r = t->replica;
    if (replica_is_adrift(r)) return MAX_OF(resume_least_height(r), 1);
    if (replica_lacks_state(r)) return 1;
    uint64_t height = replica_height(r);
    bool is_archive = r->node->log_keep_bytes == 0;
    if (height == t->tick_height &&
        t->stalled_ticks >=
            (is_archive && t->proven_height > height ? ARCHIVE_STALLED_TICKS : STALLED_TICKS))
        return height + 1;
    uint64_t far = far_height(r);
    return !is_archive && consensus_furthest(r->consensus) >= far ? far : 0;
}

static uint64_t watch(transfer *t)
{
    replica *r = t->replica;
    node *n = r->node;
    uint64_t height = replica_height(r);
    if (!replica_lacks_state(r) && consensus_furthest(r->consensus) <= height) {
        t->stalled_ticks = 0;
        return NEVER;
    }
    if (n->now.steady_ms < t->tick_ms) return t->tick_ms;
    bool is_stalled = height == t->tick_height && checkpoints_are_written(r->checkpoints) &&
                      !healing_lack_of_room(r);
    t->stalled_ticks = is_stalled ? t->stalled_ticks + 1 : 0;
    if (height != t->tick_height) t->silences = 0;
    t->tick_height = height;

    uint64_t least = least_height(t);
    if (least > 0 && r->standing.keeper_count > 0) {
        t->peer = r->standing.associates[++t->turn % r->standing.keeper_count];
        lender_of(t, t->peer)->is_asked = true;
        encode_uint(wire_start(n, r->shard, WIRE_OFFER_WANT), least);
        wire_send(n, t->peer, TRAFFIC_REQUESTS);
    }
    return t->tick_ms = n->now.steady_ms + n->timeout_ms / TICKS_PER_TIMEOUT + 1;
}

/* A node says READY only with a checkpoint of the committee in force, so an honest member of the
 * next has one this recent. An older one would have the replica execute much of the past. */
static bool is_recent(const replica *r, const checkpoint *offered)
{
    return offered->handover + 1 >= replica_newest_handover(r);
}

verdict transfer_on_offer(node *n, incoming *in)
{
    const replica *r = in->replica;
    transfer *t = r->transfer;
    bytes certificate = decode_bytes(&in->fields);
    if (!decoder_finished(&in->fields)) return VERDICT_INVALID;
    checkpoint offered;
    if (!checkpoint_check(certificate, n->atlas, r->shard, &offered, in->needed)) {
        const committee *newest = atlas_newest(n->atlas, r->shard);
        n->is_puzzled = !newest || offered.handover > newest->handover;
        return n->is_puzzled ? VERDICT_EARLY : VERDICT_INVALID;
    }
    lender *from = lender_of(t, in->peer);
    uint64_t least = t->phase == WATCHING && from->is_asked ? least_height(t) : 0;
    if (least == 0 || offered.height < least || !is_recent(r, &offered)) {
        from->is_asked = false;
        return VERDICT_DONE;
    }
    if (!claims_proven(in->needed)) return VERDICT_UNPROVEN;

    from->is_asked = false;
    if (!replica_lacks_state(r) && offered.height < far_height(r) &&
        t->proven_height <= replica_height(r)) {
        t->proven_height = offered.height;
        t->stalled_ticks = 0;
        return VERDICT_DONE;
    }
    t->peer = in->peer;
    t->target = offered;
    buffer_set(&t->certificate, certificate);
    t->phase = SETTLING;
    node_report(n, LEVEL_INFO, "fetching the state at block %llu of shard %u from %s",
                (unsigned long long)offered.height, r->shard, lender_name(t));
    return VERDICT_DONE;
}

/* What has been staged is kept, for whichever checkpoint the next member offers. */
static void pass_over(transfer *t, report_level level, const char *reason)
{
    node_report(t->replica->node, level, "%s %s; asking another member for the state of shard %u",
                lender_name(t), reason, t->replica->shard);
    t->target.height = 0;
    t->requested_ms = NEVER;
    t->tick_ms = 0;
    t->phase = SETTLING;
}

/* It grows once every other member has been too slow for it: then it is the network that is. */
static uint64_t patience_ms(const transfer *t)
{
    uint32_t laps = t->silences / MAX_OF(t->replica->standing.keeper_count, 1);
    return t->replica->node->timeout_ms << MIN_OF(laps, MAX_PATIENCE_DOUBLINGS);
}

static void pass_over_for_slowness(transfer *t, const char *reason)
{
    lender_of(t, t->peer)->pace_ms = patience_ms(t);
    t->silences++;
    pass_over(t, LEVEL_INFO, reason);
}

/* A lender can stay just inside the patience, so one that is not brisk is compared with the rest.
 */
static bool another_may_be_faster(transfer *t)
{
    const replica *r = t->replica;
    uint64_t pace_ms = lender_of(t, t->peer)->pace_ms;
    if (r->node->now.steady_ms < t->began_ms + TRIAL_TIMEOUTS * r->node->timeout_ms ||
        pace_ms <= r->node->timeout_ms / BRISK_REPLIES_PER_TIMEOUT)
        return false;
    for (uint32_t i = 0; i < r->standing.keeper_count; i++)
        if (2 * lender_of(t, r->standing.associates[i])->pace_ms < pace_ms) return true;
    return false;
}

/* A short reply counts as that part of a full one, so that a trickle is seen for what it is. */
static void judge_reply(transfer *t, uint64_t waited_ms, size_t wanted, size_t taken, size_t size)
{
    uint64_t parts = MIN_OF(wanted / taken, MAX_OF(REPLY_BYTES / size, 1));
    uint64_t full_ms = (waited_ms + 1) * parts;
    lender *from = lender_of(t, t->peer);
    from->pace_ms = from->pace_ms > 0 ? (3 * from->pace_ms + full_ms) / 4 : full_ms;
    if (full_ms > patience_ms(t))
        pass_over_for_slowness(t, "sends too little at a time");
    else if (another_may_be_faster(t))
        pass_over(t, LEVEL_INFO, "is slow");
}

verdict transfer_on_pieces(node *n, incoming *in)
{
    transfer *t = in->replica->transfer;
    uint64_t number = decode_uint(&in->fields);
    bytes pieces = decode_bytes(&in->fields);
    if (!decoder_finished(&in->fields)) return VERDICT_INVALID;
    if (t->requested_ms == NEVER || number != t->request_number || in->peer != t->peer)
        return VERDICT_DONE;

    uint64_t waited_ms = n->now.steady_ms - t->requested_ms;
    t->requested_ms = NEVER;
    size_t wanted;
    size_t taken;
    intake_wanted(t->intake, &wanted);
    if (!intake_take(t->intake, pieces, &taken)) {
        lender_of(t, t->peer)->pace_ms = UINT32_MAX;
        pass_over(t, LEVEL_WARNING, "sent a piece that is not in the certified state");
    } else if (taken == 0) {
        pass_over(t, LEVEL_INFO, "no longer has that checkpoint");
    } else {
        t->fetched_bytes += pieces.size;
        judge_reply(t, waited_ms, wanted, taken, pieces.size);
    }
    return VERDICT_DONE;
}

static uint64_t request_pieces(transfer *t)
{
    node *n = t->replica->node;
    if (t->requested_ms == NEVER) {
        size_t count;
        buffer *out = wire_start(n, t->replica->shard, WIRE_PIECES_WANT);
        encode_uint(out, ++t->request_number);
        encode_uint(out, t->target.height);
        encode_bytes(out, intake_wanted(t->intake, &count));
        wire_send(n, t->peer, TRAFFIC_REQUESTS);
        t->requested_ms = n->now.steady_ms;
    }
    uint64_t deadline_ms = t->requested_ms + patience_ms(t);
    if (n->now.steady_ms < deadline_ms) return deadline_ms;
    pass_over_for_slowness(t, "does not answer in time");
    return n->now.steady_ms;
}

static uint64_t settle(transfer *t)
{
    replica *r = t->replica;
    if (!checkpoints_are_written(r->checkpoints) ||
        state_checkpoint_phase(r->state) != CHECKPOINT_NONE)
        return NEVER;
    intake_close(t->intake);
    t->intake = t->target.height > 0 ? intake_open(r->state, &t->target.root) : NULL;
    if (t->intake && replica_height(r) == 0 && replica_lacks_state(r))
        intake_allow_preloading(t->intake, LEDGER_BULK_FENCE);
    t->phase = t->intake ? FETCHING : WATCHING;
    t->began_ms = r->node->now.steady_ms;
    return t->began_ms;
}

static uint64_t fetch(transfer *t)
{
    replica *r = t->replica;
    intake_phase phase = intake_step(t->intake);
    if (phase == INTAKE_WANTING) return request_pieces(t);
    if (phase == INTAKE_WRITING) return NEVER;
    if (phase == INTAKE_COMPLETE) {
        bytes described = BYTES_EMPTY;
        if (!intake_get(t->intake, GENERATION_KEY, &described) && node_failure(r->node))
            return NEVER;
        t->awaited_position = resume_meet(r, t->target.height, described, &t->anchor);
        t->phase = MEETING;
    }
    return r->node->now.steady_ms;
}

static uint64_t finish(transfer *t)
{
    replica *r = t->replica;
    if (intake_step(t->intake) != INTAKE_INSTALLED) return NEVER;
    intake_adopt(t->intake);
    intake_close(t->intake);
    t->intake = NULL;
    if (!resume_installed(r, buffer_bytes(&t->certificate))) return NEVER;
    replica_close_upper_parts(r);
    replica_open_upper_parts(r);
    node_report(r->node, LEVEL_INFO,
                "shard %u goes on from the state at block %llu, with %llu bytes fetched", r->shard,
                (unsigned long long)t->target.height, (unsigned long long)t->fetched_bytes);
    r->transfers += t->certificate.size > 0;
    t->target.height = t->fetched_bytes = t->stalled_ticks = t->silences = 0;
    t->phase = WATCHING;
    return r->node->now.steady_ms;
}

uint64_t transfer_step(transfer *t)
{
    switch (t->phase) {
    case WATCHING: return watch(t);
    case SETTLING: return settle(t);
    case FETCHING: return fetch(t);
    case INSTALLING: return finish(t);
    default:
        if (!log_is_durable(t->replica->log, t->awaited_position)) return NEVER;
        intake_install(t->intake, ANCHOR_KEY, buffer_bytes(&t->anchor));
        t->phase = INSTALLING;
        return NEVER;
    }
}
