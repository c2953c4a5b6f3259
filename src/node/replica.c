/* Opening and closing one replica, and the order of its step. */
#include <stdlib.h>

#include "node/repair.h"

/* A task cannot be cancelled, so a replica that is dropped must outlast its own. */
typedef struct {
    task work;
    task *inner;
    replica *owner;
} counted_task;

static void counted_run(task *work)
{
    task *inner = ((counted_task *)work)->inner;
    inner->run(inner);
}

static task *counted_end(task *work)
{
    counted_task *counted = (counted_task *)work;
    task *inner = counted->inner;
    counted->owner->unfinished_tasks--;
    free(counted);
    return inner;
}

static void counted_finish(task *work)
{
    task *inner = counted_end(work);
    inner->finish(inner);
}

static void counted_discard(task *work)
{
    task *inner = counted_end(work);
    inner->discard(inner);
}

static void submit_counted(void *context, task *inner)
{
    replica *r = context;
    counted_task *counted = NEW(counted_task);
    *counted =
        (counted_task){{inner->lane, counted_run, counted_finish, counted_discard, NULL}, inner, r};
    r->unfinished_tasks++;
    const executor *tasks = &r->node->host.tasks;
    tasks->submit(tasks->context, &counted->work);
}

void replica_open_upper_parts(replica *r)
{
    r->courier = courier_create(r);
    r->certifier = certifier_create(r);
    r->loans = loans_create(r);
    pruning_start(r);
    service_forget(r->service, NULL);
    standing_share_seals(r);
    standing_reseat(r);
    if (replica_height(r) > 0) certifier_executed(r->certifier);
    if (!replica_is_adrift(r)) consensus_set_time(r->consensus, r->node->now);
}

void replica_close_upper_parts(replica *r)
{
    loans_destroy(r->loans);
    certifier_destroy(r->certifier);
    courier_destroy(r->courier);
}

replica *replica_open(node *n, const charter *first, node_damage damage, problem *why)
{
    replica *r = NEW(replica);
    r->node = n;
    r->shard = first->committee.shard;
    r->store = n->stores[r->shard];
    r->first = *first;
    r->tasks = (executor){r, submit_counted};
    r->due_since_ms = NEVER;
    if (!healing_open(r, damage, why)) {
        replica_close(r);
        return NULL;
    }
    r->service = service_create();
    r->pool = pool_create(r);
    r->board = board_create(r);
    r->arrivals = arrivals_create(r);
    r->transfer = transfer_create(r);
    replica_open_upper_parts(r);
    if (!replica_lacks_state(r))
        node_report(n, LEVEL_INFO, "shard %u resumes after block %llu", r->shard,
                    (unsigned long long)replica_height(r));
    return r;
}

void replica_close(replica *r)
{
    replica_close_upper_parts(r);
    transfer_destroy(r->transfer);
    arrivals_destroy(r->arrivals);
    board_destroy(r->board);
    pool_destroy(r->pool);
    service_destroy(r->service);
    resume_close(r);
    standing_free(&r->standing);
    buffer_free(&r->items);
    free(r);
}

const problem *replica_failure(const replica *r)
{
    const problem *found = log_failure(r->log);
    if (!found) found = state_failure(r->state);
    return found ? found : consensus_failure(r->consensus);
}

void replica_order(replica *r)
{
    if (replica_is_held(r)) return;
    /* Before any vote, since a fresh store with an empty log passes for one that never cast any. */
    if (r->store->is_fresh && consensus_get_status(r->consensus).has_whole_log)
        hosting_settle(r->node, r->shard);
    checkpoints_step(r->checkpoints);
    consensus_step(r->consensus);
    uint64_t stage = consensus_get_status(r->consensus).stage;
    r->node->stage += stage != r->standing.stage;
    r->standing.stage = stage;
}

static uint64_t step_live_parts(replica *r)
{
    uint64_t wake_ms = checkpoints_step(r->checkpoints);
    lower(&wake_ms, certifier_step(r->certifier));
    lower(&wake_ms, courier_step(r->courier));
    lower(&wake_ms, pool_step(r->pool));
    lower(&wake_ms, arrivals_step(r->arrivals));
    lower(&wake_ms, board_step(r->board));
    lower(&wake_ms, service_step(r));
    lower(&wake_ms, loans_step(r->loans));
    lower(&wake_ms, pruning_step(r));
    lower(&wake_ms, petitions_step(r));

    uint64_t waiting_since_ms = r->member < 0 ? NEVER : draft_due_since_ms(r, &wake_ms);
    lower(&waiting_since_ms, pool_waiting_since_ms(r->pool));
    lower(&waiting_since_ms, arrivals_waiting_since_ms(r->arrivals));
    lower(&waiting_since_ms, board_waiting_since_ms(r->board));
    lower(&wake_ms, consensus_watch(r->consensus, waiting_since_ms));
    return wake_ms;
}

uint64_t replica_step(replica *r)
{
    node *n = r->node;
    standing_follow(r);
    uint64_t wake_ms = replica_is_held(r) ? NEVER : step_live_parts(r);
    if (!node_failure(n)) lower(&wake_ms, transfer_step(r->transfer));
    if (node_failure(n)) return NEVER;
    lower(&wake_ms, healing_step(r));
    chain_sync(r);
    /* Only the next call can tell how long a slow block took. */
    return r->ran_slow_block ? n->now.steady_ms : wake_ms;
}
