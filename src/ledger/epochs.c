#include "ledger/epochs.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/memory.h"
#include "formation/risk.h"
#include "formation/step.h"
#include "ledger/layout.h"
#include "ledger/proposals.h"
#include "ledger/shard.h"

enum {
    STEPS_PER_RISK = 100 * 1000,
    EPOCH_NAME_BYTES = 32,
};

bool epochs_check_layout(const ledger *l, uint32_t node_count, uint32_t shard_count, problem *why)
{
    INVARIANT(shard_count > 0);
    uint32_t smallest = node_count / shard_count;
    if (smallest == 0 || formation_faults(l->genesis, smallest) == 0)
        return FAIL(why, PROBLEM_INVALID,
                    "%u nodes in %u shards make committees of %u, which tolerate no fault: add "
                    "nodes first",
                    node_count, shard_count, smallest);
    return node_count <= shard_count * MAX_COMMITTEE ||
           FAIL(why, PROBLEM_TOO_LARGE, "%u nodes do not fit in %u shards: add a shard", node_count,
                shard_count);
}

static bool check_committees(const ledger *l, problem *why)
{
    const roster *r = &l->roster;
    for (uint32_t shard = 0; shard < r->shard_count; shard++)
        if (formation_faults(l->genesis, r->shards[shard].members.count) == 0)
            return FAIL(why, PROBLEM_FORBIDDEN,
                        "shard %u's committee of %u tolerates no fault, so one faulty joiner could "
                        "take it over: override this only if you trust all nodes",
                        shard, r->shards[shard].members.count);
    return true;
}

static bool check_deal(const ledger *l, uint32_t shard_count, problem *why)
{
    return epochs_check_layout(l, rosters_active_nodes(&l->roster, NULL), shard_count, why);
}

/* The risk is that of a random sample, which `fixed` does not take. */
static bool check_risk(ledger *l, uint32_t shard_count, problem *why)
{
    const genesis *g = l->genesis;
    const roster *r = &l->roster;
    if (g->settings.risk_bits == 0 || g->formation == FORMATION_FIXED) return true;
    reshuffle_shape shape = {
        .nodes = {rosters_active_nodes(r, NULL), (uint32_t)g->settings.adversary_ppm, g->attested},
        .shard_count = shard_count,
        .smallest_before = MAX_COMMITTEE};
    for (uint32_t shard = 0; shard < r->shard_count; shard++) {
        shape.smallest_before = MIN_OF(shape.smallest_before, r->shards[shard].members.count);
        shape.largest_before = MAX_OF(shape.largest_before, r->shards[shard].members.count);
    }
    INVARIANT(shard_count > 0);
    uint32_t smallest_after = shape.nodes.node_count / shard_count;
    shape.moves = formation_moves(g, MIN_OF(shape.smallest_before, smallest_after));
    l->steps += STEPS_PER_RISK;
    uint32_t bits = risk_reshuffle_bits(&shape);
    return bits >= g->settings.risk_bits ||
           FAIL(why, PROBLEM_FORBIDDEN,
                "the risk of a faulty committee in this reshuffle is up to 2^-%u, and genesis "
                "allows 2^-%" PRIu64 ": add nodes (see `sherd plan`), or override the bound",
                bits, g->settings.risk_bits);
}

static bool check_settled(const roster *r, problem *why)
{
    if (r->beacon != BEACON_IDLE)
        return FAIL(why, PROBLEM_BUSY, "a round of the beacon is under way: wait for its epoch");
    if (r->growth == GROWTH_DRAWING || r->growth == GROWTH_FOUNDING)
        return FAIL(why, PROBLEM_BUSY, "a shard is being founded: wait until it is open");
    for (uint32_t shard = 0; shard < r->shard_count; shard++)
        if (!roster_shard_is_settled(r, shard))
            return FAIL(why, PROBLEM_BUSY,
                        "shard %u is still changing its members: `sherd status` shows what it "
                        "waits for",
                        shard);
    return true;
}

bool epochs_check(ledger *l, uint32_t shard_count, bool overrides_risk, problem *why)
{
    return check_settled(&l->roster, why) && check_deal(l, shard_count, why) &&
           (overrides_risk || (check_committees(l, why) && check_risk(l, shard_count, why)));
}

uint32_t epochs_shards_to_deal(const roster *r)
{
    return r->shard_count + (r->growth == GROWTH_DRAWING);
}

uint64_t epochs_begin(ledger *l)
{
    uint64_t epoch = l->roster.epoch + 1;
    l->roster.skipped = SKIP_NONE;
    proposals_close_calls(l, SYSTEM_RESHUFFLE, BYTES_EMPTY);
    if (l->genesis->formation == FORMATION_FIXED)
        epochs_deal(l, &(epoch_summary){0}, NULL);
    else
        beacon_start_round(l);
    return epoch;
}

static void store_record(ledger *l, const epoch_summary *e, const bytes *evidence)
{
    char name[EPOCH_NAME_BYTES];
    snprintf(name, sizeof name, SYSTEM_EPOCH_PREFIX "%" PRIu64, e->epoch);
    uint8_t room[MAX_DATA_KEY_BYTES];
    bytes key = layout_data_key(room, bytes_of_text(SYSTEM_CONTRACT), bytes_of_text(name));
    l->scratch.size = 0;
    epoch_encode(&l->scratch, e, evidence);
    write_log_apply(&l->writes, key, buffer_bytes(&l->scratch));
}

static member_list members_dealt(const assignment *a, uint32_t shard)
{
    node_list dealt = assignment_committee(a, shard);
    member_list members = {.count = dealt.count};
    memcpy(members.nodes, dealt.nodes, dealt.count * sizeof *dealt.nodes);
    return members;
}

void epochs_deal(ledger *l, epoch_summary *e, const bytes *evidence)
{
    roster *r = &l->roster;
    uint32_t nodes[MAX_NODES];
    node_list active = {nodes, rosters_active_nodes(r, nodes)};
    /* Every change of nodes checks that they still fit. */
    bool fits = epoch_deal(e, r, active, epochs_shards_to_deal(r), NULL);
    INVARIANT(fits);
    e->epoch = ++r->epoch;
    store_record(l, e, evidence);
    for (uint32_t shard = 0; shard < r->shard_count; shard++)
        r->shards[shard].target = members_dealt(&e->dealt, shard);
    rosters_note_plan(l);
    if (r->growth != GROWTH_DRAWING) return;
    member_list founders = members_dealt(&e->dealt, r->shard_count);
    growth_call_founders(l, &founders);
}

bool epochs_check_reshuffle(ledger *l, action *a, problem *why)
{
    if (l->roster.round == 0 && !l->roster.is_open)
        return FAIL(why, PROBLEM_BUSY, "the first committees are being drawn: wait for that epoch");
    return epochs_check(l, l->roster.shard_count, a->arguments[0].number, why);
}

void epochs_reshuffle(ledger *l, action *a)
{
    a->epoch = epochs_begin(l);
}

static bool is_needed(const roster *r, uint32_t node)
{
    for (uint32_t shard = 0; shard < r->shard_count; shard++)
        if (roster_may_need(r, shard, node)) return true;
    return member_list_has(&r->founders, node);
}

static void retire_nodes(ledger *l)
{
    roster *r = &l->roster;
    for (uint32_t node = 0; node < r->node_count; node++) {
        if (r->standings[node] != STANDING_LEAVING || is_needed(r, node)) continue;
        r->standings[node] = STANDING_GONE;
        rosters_note_news(l);
    }
}

static void open_when_settled(ledger *l)
{
    if (l->roster.is_open || l->roster.epoch == 0 || !check_settled(&l->roster, NULL)) return;
    l->roster.is_open = true;
    rosters_note_news(l);
}

static bool awaits_first_round(const ledger *l)
{
    return !l->roster.is_open && !l->beacon.roll && l->roster.epoch == 0;
}

static void begin_on_schedule(ledger *l)
{
    roster *r = &l->roster;
    if (!check_deal(l, r->shard_count, NULL) || !check_committees(l, NULL))
        r->skipped = SKIP_NO_FAULTS;
    else if (!check_risk(l, r->shard_count, NULL))
        r->skipped = SKIP_RISK;
    else
        epochs_begin(l);
    r->epoch_due_ms = 0;
    rosters_note_change(l);
}

static void keep_schedule(ledger *l)
{
    roster *r = &l->roster;
    uint64_t epoch_ms = l->genesis->settings.epoch_ms;
    if (epoch_ms == 0 || l->genesis->formation == FORMATION_FIXED) return;
    if (!l->record.has_changed && l->height > 1 && l->now_ms < epochs_due_ms(l)) return;

    if (!roster_is_in_transition(r) && l->now_ms >= epochs_due_ms(l)) begin_on_schedule(l);
    uint64_t due_ms = r->epoch_due_ms > 0 ? r->epoch_due_ms : l->now_ms + epoch_ms;
    if (roster_is_in_transition(r)) due_ms = 0;
    if (due_ms != r->epoch_due_ms) rosters_note_change(l);
    r->epoch_due_ms = due_ms;
}

void epochs_end_block(ledger *l)
{
    if (awaits_first_round(l)) epochs_begin(l);
    if (l->record.has_changed) {
        retire_nodes(l);
        open_when_settled(l);
        if (!roster_is_in_transition(&l->roster)) l->motion = (motion){0};
    }
    keep_schedule(l);
}

uint64_t epochs_due_ms(const ledger *l)
{
    if (awaits_first_round(l)) return l->now_ms;
    return l->roster.epoch_due_ms > 0 ? l->roster.epoch_due_ms : NEVER;
}
