/* The actions on nodes. They change targets alone: each shard then gets there by handovers. An
 * active node is in at most one target, and the founders count as that of the shard to come. */
#include "base/memory.h"
#include "formation/step.h"
#include "ledger/action.h"
#include "ledger/epochs.h"
#include "ledger/shard.h"

static uint32_t target_count(const roster *r)
{
    return r->shard_count + (r->growth == GROWTH_FOUNDING);
}

static const member_list *target_of(const roster *r, uint32_t shard)
{
    return shard < r->shard_count ? &r->shards[shard].target : &r->founders;
}

static void set_target(ledger *l, uint32_t shard, const member_list *target)
{
    if (shard < l->roster.shard_count)
        l->roster.shards[shard].target = *target;
    else
        growth_call_founders(l, target);
    rosters_note_plan(l);
}

/* -1 for a spare. */
static int shard_of_node(const roster *r, uint32_t node)
{
    for (uint32_t shard = 0; shard < target_count(r); shard++)
        if (member_list_has(target_of(r, shard), node)) return (int)shard;
    return -1;
}

/* Takes the node out of its target. `heir`, unless NULL, gets its place. */
static void unseat(ledger *l, uint32_t node, const uint32_t *heir)
{
    int shard = shard_of_node(&l->roster, node);
    if (shard < 0) return;
    const member_list *before = target_of(&l->roster, (uint32_t)shard);
    member_list after = {0};
    for (uint32_t i = 0; i < before->count; i++) {
        if (before->nodes[i] != node)
            after.nodes[after.count++] = before->nodes[i];
        else if (heir)
            after.nodes[after.count++] = *heir;
    }
    set_target(l, (uint32_t)shard, &after);
}

static bool check_quorum_stays(const ledger *l, uint32_t node, problem *why)
{
    const roster *r = &l->roster;
    int found = shard_of_node(r, node);
    if (found < 0) return true;
    uint32_t shard = (uint32_t)found;
    uint32_t planned = target_of(r, shard)->count;
    uint32_t serving = shard < r->shard_count ? r->shards[shard].members.count : 0;
    uint32_t quorum = formation_quorum(l->genesis, MAX_OF(planned, serving));
    if (l->genesis->formation != FORMATION_FIXED && formation_faults(l->genesis, planned - 1) == 0)
        return FAIL(why, PROBLEM_INVALID,
                    "without %s, shard %u would have %u nodes, and tolerate no fault: re-key this "
                    "one, or first add nodes and reshuffle",
                    r->nodes[node].name, shard, planned - 1);
    return planned - 1 >= quorum ||
           FAIL(why, PROBLEM_INVALID,
                "without %s, shard %u would have %u nodes, and its quorum is %u: seat another "
                "first, or re-key this one",
                r->nodes[node].name, shard, planned - 1, quorum);
}

static bool find_active_node(const roster *r, action *a, problem *why)
{
    bytes name = a->arguments[0].string;
    if (!name_is_valid(name)) return FAIL(why, PROBLEM_INVALID, "that is no node's name: check it");
    int node = roster_node_named(r, name);
    if (node < 0 || r->standings[node] != STANDING_ACTIVE)
        return FAIL(why, PROBLEM_NOT_FOUND,
                    "no node is named %.*s, or it has been removed: `sherd status` lists them",
                    BYTES_PRINTF(name));
    a->node = (uint32_t)node;
    return true;
}

static bool read_text(bytes text, const char *what, char *out, size_t room, problem *why)
{
    if (text.size == 0 || text.size >= room || memchr(text.data, 0, text.size))
        return FAIL(why, PROBLEM_INVALID, "%s must be 1 to %zu characters", what, room - 1);
    memcpy(out, text.data, text.size);
    return true;
}

static bool read_entry(ledger *l, action *a, problem *why)
{
    genesis_node *n = &a->entry;
    const token *given = a->arguments;
    if (!read_text(given[0].string, "name", n->name, sizeof n->name, why) ||
        !read_text(given[1].string, "organisation", n->organisation, sizeof n->organisation, why) ||
        !action_read_new_key(l, given[2].string, "identity", &n->identity, why) ||
        !action_read_new_key(l, given[3].string, "attestation", &n->attestation, why) ||
        !read_text(given[4].string, "peer_address", n->peer_address, sizeof n->peer_address, why) ||
        !read_text(given[5].string, "url", n->url, sizeof n->url, why) ||
        !genesis_node_check(n, why))
        return false;
    if (public_key_equal(&n->identity, &n->attestation))
        return FAIL(why, PROBLEM_INVALID, "identity and attestation are the same: make two keys");
    if (l->roster.node_count == MAX_NODES)
        return FAIL(why, PROBLEM_TOO_LARGE,
                    "the network has had %d nodes, which is the limit for its life", MAX_NODES);
    return rosters_has_room(l, sizeof *n, why);
}

/* A round's seed deals the nodes that there were when it began. */
static void note_nodes(ledger *l)
{
    rosters_note_news(l);
    beacon_restart_round(l);
}

bool action_check_add_node(ledger *l, action *a, problem *why)
{
    const roster *r = &l->roster;
    if (!read_entry(l, a, why)) return false;
    if (roster_node_named(r, a->arguments[0].string) >= 0)
        return FAIL(why, PROBLEM_INVALID,
                    "the name %s is in use: choose another, or re-key that node", a->entry.name);
    /* A round must be able to seat them all. Between rounds they may gather for a new shard. */
    uint32_t shards =
        r->beacon == BEACON_IDLE && r->is_open ? r->shard_count + 1 : epochs_shards_to_deal(r);
    return rosters_active_nodes(r, NULL) < shards * MAX_COMMITTEE ||
           FAIL(why, PROBLEM_TOO_LARGE,
                "there are nodes for every seat already: add a shard first");
}

void action_add_node(ledger *l, action *a)
{
    roster_add_node(&l->roster, &a->entry);
    note_nodes(l);
}

bool action_check_rekey_node(ledger *l, action *a, problem *why)
{
    return find_active_node(&l->roster, a, why) && read_entry(l, a, why);
}

void action_rekey_node(ledger *l, action *a)
{
    uint32_t heir = roster_add_node(&l->roster, &a->entry);
    l->roster.standings[a->node] = STANDING_LEAVING;
    unseat(l, a->node, &heir);
    note_nodes(l);
}

bool action_check_remove_node(ledger *l, action *a, problem *why)
{
    const roster *r = &l->roster;
    return find_active_node(r, a, why) && check_quorum_stays(l, a->node, why) &&
           (r->beacon == BEACON_IDLE || epochs_check_layout(l, rosters_active_nodes(r, NULL) - 1,
                                                            epochs_shards_to_deal(r), why));
}

void action_remove_node(ledger *l, action *a)
{
    l->roster.standings[a->node] = STANDING_LEAVING;
    unseat(l, a->node, NULL);
    note_nodes(l);
}

bool action_check_move_node(ledger *l, action *a, problem *why)
{
    const roster *r = &l->roster;
    if (l->genesis->formation != FORMATION_FIXED)
        return FAIL(why, PROBLEM_FORBIDDEN,
                    "only the beacon seats nodes in this network: ask for a reshuffle");
    if (!find_active_node(r, a, why)) return false;
    if (a->arguments[1].number >= target_count(r))
        return FAIL(why, PROBLEM_NOT_FOUND, "there is no such shard: give one from 0 to %u",
                    target_count(r) - 1);
    uint32_t shard = (uint32_t)a->arguments[1].number;
    if (member_list_has(target_of(r, shard), a->node))
        return FAIL(why, PROBLEM_INVALID, "%s is in shard %u already, or on its way there",
                    r->nodes[a->node].name, shard);
    if (target_of(r, shard)->count == MAX_COMMITTEE)
        return FAIL(why, PROBLEM_TOO_LARGE, "shard %u has %d nodes, which is the limit", shard,
                    MAX_COMMITTEE);
    return check_quorum_stays(l, a->node, why);
}

void action_move_node(ledger *l, action *a)
{
    uint32_t shard = (uint32_t)a->arguments[1].number;
    unseat(l, a->node, NULL);
    member_list target = *target_of(&l->roster, shard);
    target.nodes[target.count++] = a->node;
    set_target(l, shard, &target);
}

void action_warn_of_dominance(const ledger *l, buffer *out)
{
    const roster *r = &l->roster;
    for (uint32_t shard = 0; shard < target_count(r); shard++) {
        const member_list *target = target_of(r, shard);
        uint32_t organisations[MAX_COMMITTEE];
        epoch_number_organisations(r, node_list_of(target), organisations);
        uint32_t faults = formation_faults(l->genesis, target->count);
        organisation_seats most;
        if (!assignment_find_dominant(organisations, target->count, faults, &most)) continue;
        buffer_printf(out,
                      "%s holds %u of the %u seats of shard %u, which tolerates %u faulty: it "
                      "could forge that shard's receipts alone",
                      r->nodes[target->nodes[most.organisation]].organisation, most.seats,
                      target->count, shard, faults);
        return;
    }
}
