/* Opening a replica on whatever its disk and table hold. What is damaged is set aside, one of the
 * two at a time, and the replica opens on what is left. Nothing of another network or of a newer
 * format is touched, and neither is anything that a committee of one could not get back. */
#include "node/repair.h"

static bool refuse_alone(const replica *r, problem *why)
{
    return FAIL(why, PROBLEM_DAMAGED,
                "%s; shard %u has no other member to heal from, so nothing more was changed: "
                "restore this node's log and state folders from one backup",
                why->message, r->shard);
}

/* `why` comes in with the damage. */
static bool set_aside(replica *r, node_damage damage, const log_extent *extent, problem *why)
{
    node *n = r->node;
    bool can_rebuild = damage == DAMAGE_STATE && !extent->is_pruned && !extent->is_empty;
    if (replica_is_alone(r) && !can_rebuild) return refuse_alone(r, why);
    problem_add_context(why, "shard %u", r->shard);
    if (damage == DAMAGE_STATE) {
        node_report(n, LEVEL_WARNING, "%s; setting the state aside, to get it again", why->message);
        r->states_set_aside++;
        return r->store->table->set_aside(r->store->table, why);
    }
    node_report(n, LEVEL_WARNING, "%s; setting the log aside, to heal from the other members",
                why->message);
    r->logs_set_aside++;
    if (r->store->is_fresh) hosting_settle(n, r->shard);
    return r->store->disk->set_aside(r->store->disk, why);
}

static bool begin(replica *r, const log_extent *extent, problem *why)
{
    node *n = r->node;
    if (r->store->is_fresh) {
        const roster *known = atlas_roster(n->atlas);
        consensus_declare_fresh(r->consensus, known->shards[r->shard].handover);
    } else if (extent->is_empty && replica_is_alone(r)) {
        problem_set(why, PROBLEM_DAMAGED, "the block log is empty, though this node has run");
        return refuse_alone(r, why);
    } else if (extent->is_empty) {
        node_report(n, LEVEL_WARNING,
                    "the block log is empty for shard %u; this node will catch up from the other "
                    "members, and cannot take part in a recovery until a new term admits it",
                    r->shard);
    } else if (replica_is_adrift(r)) {
        node_report(n, LEVEL_WARNING,
                    "the log does not go on from the state of shard %u; this node will fetch a "
                    "state from the other members, and keeps its log",
                    r->shard);
    }
    return true;
}

bool healing_open(replica *r, node_damage damage, problem *why)
{
    node *n = r->node;
    log_options log = {
        .disk = r->store->disk,
        .tasks = r->tasks,
        .owner = notes_owner(&n->genesis->network, r->shard, &n->identity.public),
        .segment_bytes = n->log_segment_bytes,
        .salt =
            hash_of_two(bytes_of_text("sherd log salt"), bytes_of(n->identity.secret, SEED_BYTES)),
    };
    problem_set(why, PROBLEM_DAMAGED, "the %s failed while the node ran",
                damage == DAMAGE_LOG ? "block log" : "state");
    for (;;) {
        log_extent extent;
        if (!log_survey(&log, &extent, why)) return false;
        if (damage != DAMAGE_NONE &&
            !(set_aside(r, damage, &extent, why) && log_survey(&log, &extent, why)))
            return false;
        if (resume_open(r, &log, &extent, &damage, why)) return begin(r, &extent, why);
        resume_close(r);
        if (why->code != PROBLEM_DAMAGED ||
            (damage == DAMAGE_LOG ? r->logs_set_aside : r->states_set_aside) > 0)
            return false;
    }
}

node_damage node_damage_found(const node *n, uint32_t *shard)
{
    const problem *failure = node_failure(n);
    *shard = n->damaged_shard;
    if (!failure || n->damage != DAMAGE_NONE) return n->damage;
    for (const replica *r = n->replicas; r; r = r->next) {
        if (failure == log_failure(r->log)) return DAMAGE_NONE;
        if (failure == replica_failure(r)) *shard = r->shard;
    }
    bool is_damaged = failure->code == PROBLEM_DAMAGED || failure->code == PROBLEM_DIVERGED;
    return is_damaged && node_replica(n, *shard) ? DAMAGE_STATE : DAMAGE_NONE;
}

const problem *healing_lack_of_room(const replica *r)
{
    const problem *lack = log_lack_of_room(r->log);
    return lack ? lack : state_lack_of_room(r->state);
}

uint64_t healing_step(replica *r)
{
    node *n = r->node;
    const problem *lack = healing_lack_of_room(r);
    if (lack && r->room_retry_ms == 0)
        node_report(n, LEVEL_WARNING, "%s; this node waits until then, and has lost nothing",
                    lack->message);
    if (!lack && r->room_retry_ms == 0) return NEVER;
    if (n->now.steady_ms < r->room_retry_ms) return r->room_retry_ms;
    if (!lack) {
        node_report(n, LEVEL_INFO, "the disk takes writes again");
        r->room_retry_ms = 0;
        return NEVER;
    }
    log_retry(r->log);
    state_retry(r->state);
    return r->room_retry_ms = n->now.steady_ms + n->timeout_ms / 2 + 1;
}
