/* Which replicas a node hosts. It follows a shard from when it is next to be seated there, and
 * drops the shard, key first, once the directory has heard that a sealed committee does without it.
 *
 *     store ─▶ replica ─▶ retired ─▶ erased
 *
 * A store waits for its replica while the shard's first charter is unknown, as a founder's does. */
#include <stdlib.h>

#include "consensus/history.h"
#include "formation/step.h"
#include "node/parts.h"

replica *node_replica(const node *n, uint32_t shard)
{
    replica *r = n->replicas;
    while (r && r->shard != shard) r = r->next;
    return r;
}

static bool open_store(node *n, uint32_t shard, problem *why)
{
    shard_store *store = NEW(shard_store);
    bool opened =
        n->host.open_shard(n->host.context, shard, atlas_roster(n->atlas)->version, store, why);
    if (opened)
        n->stores[shard] = store;
    else
        free(store);
    return opened;
}

static void close_store(node *n, uint32_t shard, bool erase)
{
    n->host.close_shard(n->host.context, shard, erase);
    key_pair_erase(&n->stores[shard]->result_key);
    free(n->stores[shard]);
    n->stores[shard] = NULL;
}

void hosting_settle(node *n, uint32_t shard)
{
    n->stores[shard]->is_fresh = false;
    n->host.settle_shard(n->host.context, shard);
}

static bool open_replica(node *n, uint32_t shard, problem *why)
{
    charter first;
    if (!roster_first_charter(atlas_roster(n->atlas), n->genesis, shard, &first)) return true;
    node_damage damage = n->damaged_shard == shard ? n->damage : DAMAGE_NONE;
    if (n->damaged_shard == shard) n->damage = DAMAGE_NONE;
    replica *r = replica_open(n, &first, damage, why);
    if (!r) return false;
    replica **place = &n->replicas;
    while (*place && (*place)->shard < shard) place = &(*place)->next;
    r->next = *place;
    *place = r;
    n->stage++;
    standing_follow(r);
    return true;
}

static bool is_called_to(const node *n, uint32_t shard)
{
    const roster *known = atlas_roster(n->atlas);
    if (shard >= known->shard_count)
        return shard == known->shard_count && known->growth == GROWTH_FOUNDING &&
               member_list_has(&known->founders, n->self);
    const roster_shard *listed = &known->shards[shard];
    if (member_list_has(&listed->members, n->self)) return true;
    if (!member_list_has(&listed->target, n->self)) return false;
    /* A step that waits for nobody can come before the directory has heard of the last. */
    const committee *newest = atlas_newest(n->atlas, shard);
    member_list members =
        newest && newest->handover > listed->handover ? committee_nodes(newest) : listed->members;
    member_list next = formation_next_members(n->genesis, &members, &listed->target);
    return member_list_has(&next, n->self);
}

/* Only a roster that is newer than the reason for the store can say that the reason has gone. */
static bool is_released_from(const node *n, uint32_t shard)
{
    const roster *known = atlas_roster(n->atlas);
    if (n->self == NO_NODE || known->version <= n->stores[shard]->since ||
        known->version > atlas_certified_version(n->atlas) ||
        roster_may_need(known, shard, n->self))
        return false;
    const committee *newest = atlas_newest(n->atlas, shard);
    return shard >= known->shard_count ||
           (newest && newest->handover >= known->shards[shard].handover);
}

/* The enclave would go on signing in the terms that list it, for a host that turned bad later. It
 * refuses only if it is past them already. */
static void end_old_terms(node *n, uint32_t shard)
{
    const roster *known = atlas_roster(n->atlas);
    if (!n->genesis->attested || shard >= known->shard_count) return;
    uint64_t number = known->shards[shard].handover;
    result_header last;
    committee successor;
    if (number == 0 || !handover_decode(atlas_handover(n->atlas, shard, number), n->genesis, &last,
                                        &successor, NULL))
        return;
    term_number end = {generation_after_handover(last.height) - 1, UINT64_MAX};
    enclave_enter(&n->host.enclave, shard, end, 0);
}

static bool is_retiring(const node *n, uint32_t shard)
{
    for (const replica *r = n->retired; r; r = r->next)
        if (r->shard == shard) return true;
    return false;
}

static void erase(node *n, uint32_t shard)
{
    close_store(n, shard, true);
    node_report(n, LEVEL_INFO, "has left shard %u, and erased its key and its data", shard);
}

static void retire(node *n, uint32_t shard)
{
    end_old_terms(n, shard);
    replica **place = &n->replicas;
    while (*place && (*place)->shard != shard) place = &(*place)->next;
    replica *r = *place;
    if (!r) {
        erase(n, shard);
        return;
    }
    *place = r->next;
    r->next = n->retired;
    n->retired = r;
}

static void drop_retired(node *n)
{
    for (replica **place = &n->retired; *place;) {
        replica *r = *place;
        if (r->unfinished_tasks > 0) {
            place = &r->next;
            continue;
        }
        *place = r->next;
        uint32_t shard = r->shard;
        replica_close(r);
        erase(n, shard);
        n->rehost_ms = n->now.steady_ms;
    }
}

static bool match_shard(node *n, uint32_t shard, problem *why)
{
    if (is_retiring(n, shard)) return true;
    if (n->stores[shard] && is_released_from(n, shard)) {
        retire(n, shard);
        return true;
    }
    if (!n->stores[shard]) {
        if (!is_called_to(n, shard)) return true;
        if (!open_store(n, shard, why)) return false;
        node_report(n, LEVEL_INFO, "is to keep shard %u, and has made a result key for it", shard);
    }
    return node_replica(n, shard) || open_replica(n, shard, why);
}

bool hosting_open(node *n, const node_options *options, problem *why)
{
    n->damage = options->damage;
    n->damaged_shard = options->damaged_shard;
    for (uint32_t i = 0; i < options->shard_count; i++)
        if (!open_store(n, options->shards[i], why)) return false;
    /* A replica's roster may be newer than the saved one, and name a shard that it lacks. */
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++)
        if (n->stores[shard] && !is_released_from(n, shard) && !open_replica(n, shard, why))
            return false;
    n->damage = DAMAGE_NONE;
    n->rehost_ms = n->now.steady_ms;
    return true;
}

uint64_t hosting_step(node *n)
{
    drop_retired(n);
    if (n->hosted_revision == atlas_revision(n->atlas) && n->now.steady_ms < n->rehost_ms)
        return n->rehost_ms;
    n->hosted_revision = atlas_revision(n->atlas);
    n->rehost_ms = NEVER;
    for (uint32_t shard = 0; shard < MAX_SHARDS && !node_failure(n); shard++) {
        problem why;
        if (match_shard(n, shard, &why)) continue;
        if (why.code != PROBLEM_NO_ROOM) {
            n->failure = why;
            n->damaged_shard = shard;
            break;
        }
        node_report(n, LEVEL_WARNING, "cannot take up shard %u yet: %s", shard, why.message);
        n->rehost_ms = n->now.steady_ms + 2 * n->timeout_ms;
    }
    drop_retired(n);
    return n->rehost_ms;
}

static void close_all(replica *r)
{
    for (replica *next; r; r = next) {
        next = r->next;
        replica_close(r);
    }
}

void hosting_close(node *n)
{
    close_all(n->replicas);
    close_all(n->retired);
    n->replicas = n->retired = NULL;
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++)
        if (n->stores[shard]) close_store(n, shard, false);
}
