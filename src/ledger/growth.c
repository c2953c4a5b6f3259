#include "ledger/growth.h"

#include <stdlib.h>

#include "base/memory.h"
#include "ledger/epochs.h"
#include "ledger/shard.h"

static uint32_t smallest_at_genesis(const genesis *g)
{
    uint32_t smallest = MAX_COMMITTEE;
    for (uint32_t shard = 0; shard < g->shard_count; shard++)
        smallest = MIN_OF(smallest, g->committees[shard].size);
    return smallest;
}

/* Under `fixed`, the nodes without a seat found the shard if they are enough, and nobody moves. It
 * takes no more of them than the largest committee has. */
static bool find_spares(const ledger *l, member_list *spares)
{
    const roster *r = &l->roster;
    uint32_t least = smallest_at_genesis(l->genesis);
    uint32_t most = least;
    bool is_seated[MAX_NODES] = {0};
    for (uint32_t shard = 0; shard < r->shard_count; shard++) {
        const member_list *target = &r->shards[shard].target;
        for (uint32_t i = 0; i < target->count; i++) is_seated[target->nodes[i]] = true;
        most = MAX_OF(most, target->count);
    }
    *spares = (member_list){0};
    for (uint32_t node = 0; node < r->node_count && spares->count < most; node++)
        if (r->standings[node] == STANDING_ACTIVE && !is_seated[node])
            spares->nodes[spares->count++] = node;
    return l->genesis->formation == FORMATION_FIXED && spares->count >= least;
}

bool growth_check(ledger *l, action *a, problem *why)
{
    const roster *r = &l->roster;
    if (r->shard_count == MAX_SHARDS)
        return FAIL(why, PROBLEM_TOO_LARGE, "the network has %d shards, which is the limit",
                    MAX_SHARDS);
    if (roster_is_in_transition(r))
        return FAIL(why, PROBLEM_BUSY,
                    "a transition is under way: `sherd status` shows what it waits for");
    uint32_t active = rosters_active_nodes(r, NULL);
    uint32_t needed = (r->shard_count + 1) * smallest_at_genesis(l->genesis);
    if (active < needed)
        return FAIL(why, PROBLEM_INVALID, "%u shards need %u nodes, and there are %u: add %u more",
                    r->shard_count + 1, needed, active, needed - active);
    member_list spares;
    return rosters_has_room(l, 0, why) &&
           (find_spares(l, &spares) ||
            epochs_check(l, r->shard_count + 1, a->arguments[0].number, why));
}

void growth_begin(ledger *l, action *a)
{
    member_list spares;
    if (find_spares(l, &spares)) {
        growth_call_founders(l, &spares);
        return;
    }
    l->roster.growth = GROWTH_DRAWING;
    rosters_note_news(l);
    a->epoch = epochs_begin(l);
}

void growth_call_founders(ledger *l, const member_list *founders)
{
    l->roster.growth = GROWTH_FOUNDING;
    l->roster.founders = *founders;
    muster_call(&l->founders, founders, l->now_ms);
    rosters_note_news(l);
}

bool growth_wants_ready(const ledger *l, const bulletin *b)
{
    return b->seat_shard == l->roster.shard_count && b->number == 0 &&
           muster_wants(&l->founders, l->genesis, &l->roster, b);
}

static uint64_t founders_ripe_ms(const ledger *l)
{
    return muster_ripe_ms(&l->founders, l->genesis, NULL);
}

bool growth_holds_deployments(const ledger *l)
{
    return l->roster.growth == GROWTH_BRIEFING || founders_ripe_ms(l) <= l->now_ms;
}

static uint64_t founding_due_ms(const ledger *l)
{
    bool is_clear = l->deployment.version == 0 && l->seats.unsealed.height == 0;
    return is_clear ? founders_ripe_ms(l) : NEVER;
}

static void found_shard(ledger *l)
{
    roster *r = &l->roster;
    charter *first = NEW(charter);
    muster_charter(&l->founders, l->genesis, r, NULL, first);
    while (!l->founders.seats[first->first_leader].is_ready) first->first_leader++;
    first->committee.shard = roster_add_shard(r);
    roster_shard *added = &r->shards[first->committee.shard];
    added->members = added->target = r->founders;
    added->plan = r->plan;
    charter_encode(&added->founding, first);
    seats_install(l, &first->committee);
    free(first);

    l->founders = (muster){0};
    r->founders = (member_list){0};
    r->growth = GROWTH_BRIEFING;
    rosters_note_news(l);
    streams_grow(&l->streams, r->shard_count);
    briefing_start(&l->briefing);
}

/* Takes the new shard's share one slot at a time, each from a shard that has the most. */
static void choose_slots(roster *r)
{
    uint32_t counts[MAX_SHARDS] = {0};
    uint32_t next_slots[MAX_SHARDS] = {0};
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++) counts[r->owners[slot]]++;
    for (uint32_t left = SLOT_COUNT / r->shard_count; left > 0; left--) {
        uint32_t giver = 0;
        for (uint32_t shard = 1; shard + 1 < r->shard_count; shard++)
            if (counts[shard] > counts[giver]) giver = shard;
        while (r->owners[next_slots[giver]] != giver) next_slots[giver]++;
        slot_set_put(&r->moving, next_slots[giver]++, true);
        counts[giver]--;
    }
}

static bool is_from_new_shard(const ledger *l, uint32_t shard, growth_phase phase)
{
    return l->shard == DIRECTORY_SHARD && l->roster.growth == phase &&
           shard + 1 == l->roster.shard_count;
}

void growth_on_briefed(ledger *l, uint32_t shard)
{
    if (!is_from_new_shard(l, shard, GROWTH_BRIEFING) || l->briefing.is_sending) return;
    choose_slots(&l->roster);
    l->roster.growth = GROWTH_MOVING;
    rosters_note_news(l);
    handoff_start(l);
}

/* The roster follows the new owner's word, even for the directory's own slots: a shard that learnt
 * of a handoff before the new owner did would send its transactions there too early. */
void growth_on_arrived(ledger *l, uint32_t shard, const slot_set *slots)
{
    if (!is_from_new_shard(l, shard, GROWTH_MOVING)) return;
    roster *r = &l->roster;
    bool all_arrived = true;
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++) {
        if (!slot_set_has(&r->moving, slot)) continue;
        if (slot_set_has(slots, slot)) r->owners[slot] = (uint8_t)shard;
        all_arrived = all_arrived && r->owners[slot] == shard;
    }
    rosters_note_change(l);
    if (!all_arrived) return;
    r->growth = GROWTH_NONE;
    r->moving = (slot_set){0};
    rosters_note_news(l);
}

/* The briefing starts in the block after the founding, and so behind the roster. */
void growth_end_block(ledger *l)
{
    if (briefing_is_due(l)) briefing_send_piece(l);
    if (founding_due_ms(l) <= l->now_ms) found_shard(l);
}

uint64_t growth_due_ms(const ledger *l)
{
    return briefing_is_due(l) ? l->now_ms
                              : muster_wake_ms(l->genesis, founding_due_ms(l), l->now_ms);
}
