#include "sim/transitions.h"

#include <inttypes.h>

#include "base/memory.h"
#include "sim/agenda.h"
#include "sim/annals.h"
#include "sim/faults.h"
#include "sim/requests.h"

enum {
    BOUND_SECONDS = 60, /* for each act of the admins, and once more */
    LOOKS_BEFORE_SKIPPING = 3,
    SEAT_WAIT_PARTS = 8,
    NEAR_EPOCH_MS = 2 * MINUTE_MS,
};

static void send_request(world *w, event *e)
{
    (void)e;
    requests_send_any(w);
}

/* A step is soon over, so bursts at random times would seldom meet it. */
static void stir(world *w)
{
    uint64_t span_us = 8 * (w->scenario.latency_us + w->scenario.sync_us);
    for (uint64_t left = rng_below(&w->random, 3); left > 0 && w->stirs_left > 0; left--) {
        w->stirs_left--;
        w->stirred_until_us = MAX_OF(w->stirred_until_us, w->now_us + span_us);
        world_schedule(w, rng_below(&w->random, span_us), (event){.happen = send_request});
    }
}

void transitions_note_step(machine *witness, uint32_t shard, sim_counter ambush)
{
    world *w = witness->world;
    if (ambush >= COUNT_CRASH_IN_BRIEFING || rng_chance(&w->random, 1, 4)) stir(w);
    faults_ambush_step(witness, shard, ambush);
}

static void note_directory_step(world *w, sim_counter ambush)
{
    uint32_t shard = ambush > COUNT_CRASH_IN_FOUNDING
                         ? (uint32_t)rng_below(&w->random, annals_shard_count(w))
                         : DIRECTORY_SHARD;
    transitions_note_step(annals_draw_member(w, shard), shard, ambush);
}

static void trace_roster(world *w, const roster *r)
{
    static const char *const beacons[] = {"idle", "taking the roll", "drawing"};
    static const char *const growths[] = {"", ", drawing founders", ", founding a shard",
                                          ", briefing a shard", ", moving slots"};
    buffer targets = {0};
    for (uint32_t shard = 0; shard < r->shard_count; shard++) {
        buffer_printf(&targets, "; shard %u %s", shard,
                      roster_shard_is_settled(r, shard) ? "has" : "moves to");
        const member_list *target = &r->shards[shard].target;
        for (uint32_t i = 0; i < target->count; i++)
            buffer_printf(&targets, " %u", target->nodes[i]);
    }
    world_trace(w, "annals",
                "roster %" PRIu64 ": epoch %" PRIu64 ", round %" PRIu64 " %s, plan %" PRIu64 "%s%s",
                r->version, r->epoch, r->round, beacons[r->beacon], r->plan, growths[r->growth],
                buffer_text(&targets));
    buffer_free(&targets);
}

void transitions_note_roster(world *w, const roster *before)
{
    const roster *r = annals_roster(w);
    trace_roster(w, r);
    uint64_t *counts = w->result->counts;
    counts[COUNT_EPOCH] += r->epoch - before->epoch;
    counts[COUNT_BOOTSTRAP] += r->is_open && !before->is_open;
    counts[COUNT_GROWTH] += r->growth == GROWTH_NONE && before->growth >= GROWTH_BRIEFING;
    if (r->beacon != before->beacon && r->beacon != BEACON_IDLE)
        note_directory_step(w,
                            r->beacon == BEACON_ROLL ? COUNT_CRASH_IN_ROLL : COUNT_CRASH_IN_DRAW);
    if (r->growth == before->growth) return;
    if (r->growth == GROWTH_FOUNDING) note_directory_step(w, COUNT_CRASH_IN_FOUNDING);
    if (r->growth == GROWTH_BRIEFING) note_directory_step(w, COUNT_CRASH_IN_BRIEFING);
    if (r->growth == GROWTH_MOVING) note_directory_step(w, COUNT_CRASH_IN_COPY);
}

/* A blank seat counts among the f, so no honest node may be given one for want of time. */
static bool waits_for_the_faulty_alone(const world *w)
{
    bool waits = false;
    EACH_MACHINE (m, w) {
        if (m->role != ROLE_HONEST) continue;
        if (!m->node) return false;
        EACH_HOLDING (h, m) {
            const member_list *unready = &h->status.unready;
            if (!h->status.is_member ||
                h->status.handover != annals_newest(w, h->status.shard)->handover)
                continue;
            if (!h->status.voting) return false;
            for (uint32_t i = 0; i < unready->count; i++) {
                if (w->machines[unready->nodes[i]].role == ROLE_HONEST) return false;
                waits = true;
            }
        }
    }
    return waits && roster_is_in_transition(annals_roster(w));
}

/* A gap between two blocks counts for no more than one part of the wait. */
static void look(world *w, event *e)
{
    e->number = waits_for_the_faulty_alone(w) ? e->number + 1 : 0;
    bool skips = e->number >= LOOKS_BEFORE_SKIPPING;
    if (skips) {
        world_trace(w, "world", "every clock jumps over a part of the wait for a seat");
        world_skip_time(w, LONG_SEAT_WAIT_MS / SEAT_WAIT_PARTS);
    }
    world_schedule(w, world_timeout_us(w), *e);
}

void transitions_start(world *w)
{
    if (w->scenario.settings.seat_wait_ms == LONG_SEAT_WAIT_MS)
        world_schedule(w, 0, (event){.happen = look});
}

static bool is_epoch_near(const world *w)
{
    uint64_t due_ms = annals_roster(w)->epoch_due_ms;
    return due_ms > 0 && due_ms < world_wall_ms(w) + NEAR_EPOCH_MS;
}

static const machine *find_unseated(const world *w)
{
    for (uint32_t shard = 0; shard < SIM_MAX_SHARDS; shard++) {
        const committee *c = annals_newest(w, shard);
        for (const committee_member *seat = c->members; seat < c->members + c->size; seat++) {
            const machine *m = &w->machines[seat->node];
            if (m->role != ROLE_LIAR && !m->is_absent &&
                !public_key_equal(&seat->result_key, &m->holdings[shard].result_key.public))
                return m;
        }
    }
    return NULL;
}

bool transitions_are_over(const world *w)
{
    return !w->scenario.forms ||
           (!roster_is_in_transition(annals_roster(w)) && !is_epoch_near(w) && !find_unseated(w));
}

static bool is_all_done(const world *w)
{
    return agenda_left(w) == 0 && w->now_us >= w->stirred_until_us && transitions_are_over(w);
}

void transitions_await(world *w)
{
    if (!w->scenario.forms) return;
    if (is_epoch_near(w)) agenda_skip_to_epoch(w);
    uint64_t seconds = (uint64_t)BOUND_SECONDS * (agenda_left(w) + 2);
    if (world_run(w, seconds * SECOND, is_all_done) || !world_is_sound(w)) return;
    const roster *r = annals_roster(w);
    const machine *unseated = find_unseated(w);
    trace_roster(w, r);
    if (!roster_is_in_transition(r) && !unseated)
        world_violate(w, "liveness",
                      "the admins' work is not done after %" PRIu64 " s without faults", seconds);
    else if (!roster_is_in_transition(r))
        world_violate(w, "transitions",
                      "the seat of %s lacks its key after %" PRIu64 " s without faults",
                      unseated->name, seconds);
    else
        world_violate(w, "transitions",
                      "plan %" PRIu64 " of epoch %" PRIu64 " is not done after %" PRIu64
                      " s without faults",
                      r->plan, r->epoch, seconds);
}

static bool knows_the_newest(const machine *m)
{
    const world *w = m->world;
    const atlas *known = node_atlas(m->node);
    if (atlas_roster(known)->version != annals_roster(w)->version) return false;
    for (uint32_t shard = 0; shard < annals_shard_count(w); shard++) {
        const committee *newest = atlas_newest(known, shard);
        if (!newest || newest->handover != annals_newest(w, shard)->handover) return false;
    }
    return true;
}

const machine *transitions_find_straggler(const world *w, bool *keeps_store)
{
    EACH_MACHINE (m, w) {
        if (m->role == ROLE_LIAR || !m->node) continue;
        *keeps_store = true;
        EACH_HOLDING (h, m)
            if (!has_node(annals_members(w, (uint32_t)(h - m->holdings)), m->index)) return m;
        *keeps_store = false;
        if (annals_is_active(m) && !knows_the_newest(m)) return m;
    }
    return NULL;
}
