/* Finding where the log goes on from a state, and going on from there.
 *
 *     the state's anchor is in the log ─▶ execute the rest again
 *     no state, and a complete log     ─▶ execute all of it again
 *     anything else                    ─▶ adrift, until a transfer brings a state
 *
 * An adrift replica restores consensus only once it knows that state's height. It starts from one
 * of the log's anchors and passes over the blocks that the state includes, so it keeps its promise,
 * marks and prepared certificates.
 *
 *     anchor = height, position, oldest, jumped: bool, << consensus's summary >> */
#include <stdlib.h>

#include "node/repair.h"

typedef struct {
    uint64_t height;
    log_position at; /* of the anchor's own record */
} anchor_place;

struct resumption {
    log_position log_start;
    buffer positions; /* of the records to go through, each a log_position */
    size_t next;
    log_position last_seen;
    buffer anchors; /* those that the log can go on from, each an anchor_place, ascending */
    log_position last_anchored;
    uint64_t jumped_height;
    bool is_new_log;
};

log_position anchor_append(buffer *out, const replica *r, log_position position, bool jumped)
{
    log_position oldest = consensus_oldest_position(r->consensus);
    oldest = MIN_OF(oldest, position);
    buffer summary = {0};
    consensus_summarise(r->consensus, &summary);
    encode_uint(out, consensus_get_status(r->consensus).delivered);
    encode_uint(out, position);
    encode_uint(out, oldest);
    encode_bool(out, jumped);
    encode_bytes(out, buffer_bytes(&summary));
    buffer_free(&summary);
    return oldest;
}

/* Zeros for a state with no blocks in it. The views last as long as one from state_get. */
static bool read_own_anchor(replica *r, bytes *encoded, anchor *out, problem *why)
{
    *out = (anchor){0};
    *encoded = BYTES_EMPTY;
    return !state_get(r->state, ANCHOR_KEY, encoded) || anchor_decode(*encoded, out, why);
}

static void resumption_clear(resumption *plan)
{
    buffer_free(&plan->positions);
    buffer_free(&plan->anchors);
    *plan = (resumption){.log_start = plan->log_start};
}

static void end_resumption(replica *r)
{
    if (r->resumption) resumption_clear(r->resumption);
    free(r->resumption);
    r->resumption = NULL;
}

static bool list_record(void *context, log_position at, uint8_t type, bytes payload, problem *why)
{
    resumption *plan = context;
    plan->last_seen = at;
    if (type != ENTRY_ANCHOR) {
        buffer_append(&plan->positions, bytes_of(&at, sizeof at));
        return true;
    }
    anchor found;
    if (!anchor_decode(payload, &found, why)) return false;
    plan->last_anchored = found.position;
    if (found.jumped) {
        plan->jumped_height = found.height;
        plan->anchors.size = 0;
    }
    anchor_place place = {found.height, at};
    if (found.oldest >= plan->log_start)
        buffer_append(&plan->anchors, bytes_of(&place, sizeof place));
    return true;
}

/* Restores the records after `after`, until consensus has delivered `last_height`. */
static bool replay(replica *r, log_position *after, uint64_t last_height, problem *why)
{
    resumption *plan = r->resumption;
    buffer record = {0};
    bool restored = true;
    r->replaying = true;
    for (; restored && plan->next < plan->positions.size && !state_failure(r->state) &&
           consensus_get_status(r->consensus).delivered < last_height;
         plan->next += sizeof(log_position)) {
        log_position at;
        memcpy(&at, plan->positions.data + plan->next, sizeof at);
        if (at <= *after) continue;
        *after = at;
        uint8_t type;
        restored = log_read(r->log, at, &type, &record, why);
        if (restored && type == ENTRY_CERTIFICATE)
            checkpoints_restore(r->checkpoints, buffer_bytes(&record));
        else if (restored)
            restored = consensus_restore_record(r->consensus, at, type, buffer_bytes(&record), why);
        checkpoints_replayed(r->checkpoints);
    }
    r->replaying = false;
    buffer_free(&record);
    return restored;
}

/* Executes the rest of the log, and sees to it that the log has the newest anchor. */
static bool go_on(replica *r, log_position after, problem *why)
{
    bytes encoded;
    anchor newest;
    if (r->resumption && !replay(r, &after, UINT64_MAX, why)) return false;
    if (!read_own_anchor(r, &encoded, &newest, why)) return false;
    if (newest.position > (r->resumption ? r->resumption->last_anchored : 0))
        log_append(r->log, ENTRY_ANCHOR, encoded);
    end_resumption(r);
    return true;
}

static bool open_ledger(replica *r, anchor *own, problem *why)
{
    bytes encoded;
    r->ledger = ledger_open(r->node->genesis, &r->first, r->state, why);
    if (!r->ledger || !read_own_anchor(r, &encoded, own, why)) return false;
    if (own->height != replica_height(r))
        return FAIL(why, PROBLEM_DAMAGED, "the state does not say where the log goes on");
    standing_reseat(r);
    r->checkpoints = checkpoints_create(r, own->oldest);
    return true;
}

/* With no state to say otherwise, damage in an old segment need not cost the later ones. */
static bool open_log_for_anchors(replica *r, const log_options *options, const log_extent *extent,
                                 bool *is_complete, problem *why)
{
    resumption *plan = r->resumption;
    for (log_position from = extent->is_pruned ? extent->start : 0;;) {
        resumption_clear(plan);
        r->log = log_open(options, from, list_record, plan, why);
        *is_complete = from == 0 && plan->jumped_height == 0;
        if (r->log || why->code != PROBLEM_DAMAGED || replica_is_alone(r)) return r->log;
        from = log_next_segment(MAX_OF(plan->last_seen, plan->log_start));
        plan->log_start = from;
        if (from > extent->last_segment) return false;
    }
}

static bool stay_adrift(replica *r, problem *why)
{
    const resumption *plan = r->resumption;
    return (!replica_is_alone(r) && (plan->is_new_log || plan->anchors.size > 0)) ||
           FAIL(why, PROBLEM_DAMAGED, "the block log lacks what must follow the state");
}

static bool join_log(replica *r, const log_options *options, const log_extent *extent,
                     const anchor *own, problem *why)
{
    resumption *plan = r->resumption = NEW(resumption);
    plan->log_start = extent->start;
    if (own->height > 0 && !extent->is_empty && own->oldest >= extent->start) {
        r->log = log_open(options, own->position, list_record, plan, why);
        if (!r->log) return false;
        if (plan->jumped_height > own->height) return stay_adrift(r, why);
        r->replaying = true;
        return consensus_restore_summary(r->consensus, own->summary, why) &&
               go_on(r, own->position, why);
    }
    bool is_complete;
    if (!open_log_for_anchors(r, options, extent, &is_complete, why)) return false;
    plan->is_new_log = extent->is_empty;
    return own->height == 0 && is_complete ? go_on(r, 0, why) : stay_adrift(r, why);
}

/* Once the state has failed, whatever else went wrong may have followed from that. */
static bool blame_state(replica *r, node_damage *culprit, problem *why)
{
    const problem *failure = r->state ? state_failure(r->state) : NULL;
    if (!failure) return false;
    *culprit = DAMAGE_STATE;
    *why = *failure;
    return true;
}

bool resume_open(replica *r, const log_options *options, const log_extent *extent,
                 node_damage *culprit, problem *why)
{
    node *n = r->node;
    anchor own;
    *culprit = DAMAGE_STATE;
    r->state = state_open(r->store->table, r->tasks, &options->owner, why);
    bool opened = r->state && open_ledger(r, &own, why);
    if (opened) {
        *culprit = DAMAGE_LOG;
        consensus_host host = chain_host(r);
        r->consensus = consensus_create(n->genesis, &r->first, &n->identity, &r->store->result_key,
                                        &n->entropy, &host, why);
        opened = r->consensus && join_log(r, options, extent, &own, why);
    }
    return !blame_state(r, culprit, why) && opened;
}

void resume_close(replica *r)
{
    end_resumption(r);
    consensus_destroy(r->consensus);
    checkpoints_destroy(r->checkpoints);
    ledger_close(r->ledger);
    state_close(r->state);
    log_close(r->log);
    r->consensus = NULL;
    r->checkpoints = NULL;
    r->ledger = NULL;
    r->state = NULL;
    r->log = NULL;
    r->replaying = false;
}

bool replica_is_adrift(const replica *r)
{
    return r->resumption && !r->replaying;
}

bool replica_lacks_state(const replica *r)
{
    if (replica_is_adrift(r)) return true;
    if (replica_height(r) > 0) return false;
    digest root = state_root(r->state);
    tree empty = tree_empty();
    if (!digest_equal(&root, &empty.root.hash)) return true; /* a part has been preloaded */
    /* A first member needs no state to start from, unless it has left since or is far behind. */
    uint64_t newest = replica_newest_handover(r);
    return r->member < 0 || newest > 1 || (newest > 0 && !replica_signs_for(r, r->committee));
}

bool replica_is_alone(const replica *r)
{
    const committee *newest = atlas_newest(r->node->atlas, r->shard);
    return newest && newest->size == 1 && newest->members[0].node == r->node->self;
}

static anchor_place anchor_place_at(const resumption *plan, size_t offset)
{
    anchor_place place;
    memcpy(&place, plan->anchors.data + offset, sizeof place);
    return place;
}

uint64_t resume_least_height(const replica *r)
{
    return r->resumption->is_new_log ? 0 : anchor_place_at(r->resumption, 0).height;
}

/* Restores consensus up to `height`, or to the log's end, with nothing executed. */
static bool pass_over_blocks(replica *r, uint64_t height, anchor *reached, problem *why)
{
    const resumption *plan = r->resumption;
    size_t offset = plan->anchors.size - sizeof(anchor_place);
    while (anchor_place_at(plan, offset).height > height) offset -= sizeof(anchor_place);

    buffer record = {0};
    uint8_t type;
    r->passing_over = true;
    bool restored = log_read(r->log, anchor_place_at(plan, offset).at, &type, &record, why) &&
                    anchor_decode(buffer_bytes(&record), reached, why) &&
                    consensus_restore_summary(r->consensus, reached->summary, why) &&
                    replay(r, &reached->position, height, why);
    r->passing_over = false;
    reached->jumped = reached->jumped && reached->height == height;
    buffer_free(&record);
    return restored;
}

static void fail_for_the_log(replica *r, const problem *why)
{
    node *n = r->node;
    n->failure = *why;
    n->damaged_shard = r->shard;
    if (why->code == PROBLEM_DAMAGED && !state_failure(r->state)) n->damage = DAMAGE_LOG;
}

log_position resume_meet(replica *r, uint64_t height, bytes described, buffer *encoded_anchor)
{
    anchor reached = {0};
    problem why;
    if (r->resumption && !r->resumption->is_new_log &&
        !pass_over_blocks(r, height, &reached, &why)) {
        fail_for_the_log(r, &why);
        return 0;
    }
    if (consensus_is_before(r->consensus, height, described)) {
        reached.position = consensus_jump(r->consensus, height, described);
        reached.jumped = true;
    }
    if (reached.position == 0)
        problem_set(&r->node->failure, PROBLEM_INVALID,
                    "more than f members are faulty: they certified a state with no term in it");
    encoded_anchor->size = 0;
    anchor_append(encoded_anchor, r, reached.position, reached.jumped);
    return reached.position;
}

bool resume_installed(replica *r, bytes certificate)
{
    anchor own;
    problem why;
    ledger *before = r->ledger;
    checkpoints *earlier = r->checkpoints;
    if (!open_ledger(r, &own, &why)) {
        ledger_close(r->ledger);
        r->ledger = before;
        standing_reseat(r);
        r->node->failure = why;
        r->node->damaged_shard = r->shard;
        return false;
    }
    ledger_close(before);
    checkpoints_destroy(earlier);
    if (certificate.size > 0) checkpoints_restore(r->checkpoints, certificate);
    if (!go_on(r, own.position, &why)) {
        fail_for_the_log(r, &why);
        return false;
    }
    if (certificate.size > 0) log_append(r->log, ENTRY_CERTIFICATE, certificate);
    log_sync(r->log);
    return !node_failure(r->node);
}
