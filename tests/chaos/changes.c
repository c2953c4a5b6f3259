#include "chaos/changes.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "format/json.h"
#include "os/clock.h"

enum {
    ANSWER_LIMIT_MS = 4 * SETTLE_LIMIT_MS,
    MAX_HEAD_START_MS = 40,
    POLL_MS = 25,
};

/* What the roster shows once a change has taken effect. */
typedef struct {
    uint64_t plan;
    uint64_t epoch;
    uint32_t node_count;
    uint32_t shard_count;
    int gone; /* a node's number, or -1 */
} goal;

struct changes {
    cluster *cluster;
    client *admin; /* its own, since the cluster's is drained at each look */
    rng random;
    size_t begun;
    uint32_t next_spare;
    buffer transactions;
    uint32_t transaction_count;
    goal goal;
    problem refusal;
};

uint32_t changes_spares(const dev_shape *shape)
{
    return 2 + shape->committee;
}

changes *changes_create(cluster *c, uint64_t seed, problem *why)
{
    client *admin =
        client_create(&c->profile, &(client_options){.timeout_ms = ANSWER_LIMIT_MS}, why);
    if (!admin) return NULL;
    changes *all = NEW(changes);
    *all = (changes){.cluster = c,
                     .admin = admin,
                     .random = {seed},
                     .next_spare = c->profile.genesis.node_count};
    return all;
}

void changes_destroy(changes *all)
{
    client_destroy(all->admin);
    buffer_free(&all->transactions);
    free(all);
}

static const roster *roster_of(const changes *all)
{
    return atlas_roster(all->cluster->known);
}

/* Releases `arguments`. */
static void add_call(changes *all, const char *function, json_t *arguments)
{
    buffer values = {0};
    for (size_t i = 0; i < json_array_size(arguments); i++)
        INVARIANT(value_from_json(json_array_get(arguments, i), &values, NULL));
    encode_array(&all->transactions, 1);
    call_encode(&all->transactions,
                &(call){bytes_of_text(SYSTEM_CONTRACT), bytes_of_text(function),
                        (uint32_t)json_array_size(arguments), buffer_bytes(&values)});
    all->transaction_count++;
    buffer_free(&values);
    json_decref(arguments);
}

/* The next spare joins under the name and organisation of `as`, or under its own. */
static host_set bring_in_spare(changes *all, const char *function, const genesis_node *as)
{
    const genesis_node *spare = &all->cluster->members[all->next_spare].entry;
    if (!as) as = spare;
    add_call(all, function,
             json_pack("[s, s, o, o, s, s]", as->name, as->organisation,
                       json_of_hex(public_key_bytes(&spare->identity)),
                       json_of_hex(public_key_bytes(&spare->attestation)), spare->peer_address,
                       spare->url));
    all->goal.node_count++;
    return HOST(all->next_spare++);
}

static uint32_t member_of(changes *all, uint32_t shard)
{
    const member_list *members = &roster_of(all)->shards[shard].members;
    return members->nodes[rng_below(&all->random, members->count)];
}

static uint32_t largest_shard(const roster *r)
{
    uint32_t largest = 0;
    for (uint32_t shard = 1; shard < r->shard_count; shard++)
        if (r->shards[shard].members.count > r->shards[largest].members.count) largest = shard;
    return largest;
}

static void add_node(changes *all)
{
    cluster_tell(all->cluster, bring_in_spare(all, SYSTEM_ADD_NODE, NULL), "CHANGE: add a node");
}

static void add_founders(changes *all)
{
    host_set added = 0;
    while (all->next_spare < all->cluster->count)
        added |= bring_in_spare(all, SYSTEM_ADD_NODE, NULL);
    cluster_tell(all->cluster, added, "CHANGE: add nodes for a shard");
}

static void reshuffle(changes *all)
{
    add_call(all, SYSTEM_RESHUFFLE, json_pack("[b]", false));
    all->goal.epoch++;
    cluster_tell(all->cluster, 0, "CHANGE: reshuffle");
}

static void rekey_node(changes *all)
{
    const roster *r = roster_of(all);
    uint32_t old = member_of(all, (uint32_t)rng_below(&all->random, r->shard_count));
    all->goal.gone = (int)old;
    host_set both =
        cluster_host_of(all->cluster, old) | bring_in_spare(all, SYSTEM_REKEY_NODE, &r->nodes[old]);
    cluster_tell(all->cluster, both, "CHANGE: re-key the first as the second");
}

static void add_shard(changes *all)
{
    add_call(all, SYSTEM_ADD_SHARD, json_pack("[b]", false));
    all->goal.shard_count++;
    cluster_tell(all->cluster, 0, "CHANGE: add a shard");
}

/* Only the largest committee has a member to spare. */
static void move_node(changes *all)
{
    const roster *r = roster_of(all);
    uint32_t from = largest_shard(r);
    uint32_t moved = member_of(all, from);
    uint32_t to =
        (from + (uint32_t)rng_between(&all->random, 1, r->shard_count - 1)) % r->shard_count;
    add_call(all, SYSTEM_MOVE_NODE, json_pack("[s, i]", r->nodes[moved].name, (int)to));
    all->goal.plan++;
    cluster_tell(all->cluster, cluster_host_of(all->cluster, moved), "CHANGE: move to shard %u",
                 to);
}

static void reseat(changes *all)
{
    if (all->cluster->profile.genesis.formation == FORMATION_FIXED)
        move_node(all);
    else
        reshuffle(all);
}

static void remove_node(changes *all)
{
    const roster *r = roster_of(all);
    uint32_t removed = member_of(all, largest_shard(r));
    all->goal.gone = (int)removed;
    add_call(all, SYSTEM_REMOVE_NODE, json_pack("[s]", r->nodes[removed].name));
    cluster_tell(all->cluster, cluster_host_of(all->cluster, removed), "CHANGE: remove a node");
}

static void (*const SCRIPT[])(changes *all) = {add_node,  reshuffle, rekey_node, add_founders,
                                               add_shard, reseat,    remove_node};

bool changes_are_covered(const changes *all)
{
    return all->begun >= COUNT_OF(SCRIPT);
}

static void on_answer(void *context, const client_reply *reply)
{
    changes *all = context;
    if (reply->failure) {
        all->refusal = *reply->failure;
        return;
    }
    decoder outcomes = decoder_of(reply->receipt.proof.answer.items);
    for (uint32_t i = 0; i < reply->receipt.proof.answer.count; i++) {
        outcome o = outcome_decode(&outcomes);
        if (!o.committed)
            problem_set(&all->refusal, PROBLEM_INVALID, "the change was refused: %.*s",
                        BYTES_PRINTF(o.error));
    }
}

bool changes_begin(changes *all, problem *why)
{
    const roster *r = roster_of(all);
    all->goal = (goal){r->plan, r->epoch, r->node_count, r->shard_count, -1};
    all->transactions.size = 0;
    all->transaction_count = 0;
    (changes_are_covered(all) ? reshuffle : SCRIPT[all->begun])(all);
    all->begun++;

    buffer sealed = {0};
    client_sign(all->admin, &all->cluster->admin, DIRECTORY_SHARD, buffer_bytes(&all->transactions),
                all->transaction_count, &sealed);
    bool sent = client_send(all->admin, buffer_bytes(&sealed), on_answer, all, why);
    buffer_free(&sealed);
    client_step(all->admin, rng_below(&all->random, MAX_HEAD_START_MS));
    return sent;
}

static bool is_reached(const roster *r, const goal *g)
{
    return r->plan >= g->plan && r->epoch >= g->epoch && r->node_count >= g->node_count &&
           r->shard_count >= g->shard_count &&
           (g->gone < 0 || r->standings[g->gone] == STANDING_GONE) && !roster_is_in_transition(r);
}

bool changes_follow(changes *all, uint64_t duration_ms, bool *is_over, problem *why)
{
    uint64_t until_ms = clock_now().steady_ms + duration_ms;
    do {
        if (client_in_flight(all->admin) > 0) client_step(all->admin, POLL_MS);
        if (all->refusal.code) return FAIL(why, all->refusal.code, "%s", all->refusal.message);
        if (!cluster_wait(all->cluster, POLL_MS, why)) return false;
        cluster_learn(all->cluster);
        *is_over = client_in_flight(all->admin) == 0 && is_reached(roster_of(all), &all->goal);
    } while (!*is_over && clock_now().steady_ms < until_ms);
    return true;
}
