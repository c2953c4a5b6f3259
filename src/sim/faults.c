#include "sim/faults.h"

#include <inttypes.h>

#include "base/memory.h"
#include "sim/annals.h"
#include "sim/network.h"
#include "sim/tampering.h"

/* From a blink, which no timer notices, to several view timeouts. */
static uint64_t draw_outage(world *w)
{
    uint64_t longest_us = 8 * world_timeout_us(w);
    return rng_between(&w->random, MS, longest_us >> (2 * rng_below(&w->random, 4)));
}

/* The leader as `witness` sees it, or `witness` itself if it cannot tell. */
static machine *leader_seen_by(machine *witness)
{
    const node_status *seen = machine_status(witness, machine_draw_shard(witness));
    return seen->voting ? &witness->world->machines[seen->leader] : witness;
}

static machine *draw_victim(world *w, machine *near)
{
    return rng_chance(&w->random, 1, 2) ? leader_seen_by(near) : near;
}

static void restart(world *w, event *e)
{
    (void)w;
    if (e->number == e->target->life) machine_start(e->target);
}

static void crash_for(machine *m, uint64_t outage_us)
{
    if (!m->node) return;
    world *w = m->world;
    machine_crash(m, rng_chance(&w->random, 3, 4) ? CRASH_POWER_CUT : CRASH_KILL);
    world_schedule(w, outage_us, (event){restart, m, .number = m->life});
}

void faults_crash(machine *m)
{
    crash_for(m, draw_outage(m->world));
}

static void crash_counted(machine *m, sim_counter counter)
{
    if (m->node) world_count(m->world, counter);
    faults_crash(m);
}

static void crash_node(world *w, machine *near)
{
    (void)w;
    crash_counted(near, COUNT_CRASH_NODE);
}

static void crash_leader(world *w, machine *near)
{
    (void)w;
    crash_counted(leader_seen_by(near), COUNT_CRASH_LEADER);
}

static void crash_together(world *w, uint64_t nodes)
{
    uint64_t outage_us = draw_outage(w);
    EACH_MACHINE (m, w)
        if (has_node(nodes, m->index))
            crash_for(m, rng_between(&w->random, outage_us / 2, outage_us));
}

static void crash_committee(world *w, machine *near)
{
    uint32_t shard = machine_draw_shard(near);
    world_trace(w, "fault", "all of shard %u crashes", shard);
    world_count(w, COUNT_CRASH_COMMITTEE);
    crash_together(w, annals_members(w, shard));
}

static void crash_everything(world *w, machine *near)
{
    (void)near;
    world_trace(w, "fault", "every node crashes");
    world_count(w, COUNT_CRASH_EVERYTHING);
    crash_together(w, UINT64_MAX);
}

static void break_part(world *w, machine *near)
{
    machine *m = draw_victim(w, near);
    if (!m->node) return;
    bool of_disk = rng_chance(&w->random, 1, 2);
    world_trace(w, "fault", "the %s of %s fails", of_disk ? "disk" : "enclave", m->name);
    if (of_disk)
        holdings_break(m);
    else
        machine_lose_enclave(m);
}

/* A node that could not start for lack of room is tried again, as the server does. */
static void make_room(world *w, event *e)
{
    machine *m = e->subject;
    if (!m->is_disk_full) return;
    world_trace(w, "fault", "the disk of %s has room again", m->name);
    holdings_make_room(m);
    machine_start(m);
}

static void fill_disk(world *w, machine *near)
{
    machine *m = draw_victim(w, near);
    world_trace(w, "fault", "the disk of %s is full", m->name);
    world_count(w, COUNT_FULL_DISK);
    holdings_fill(m);
    world_schedule(w, draw_outage(w), (event){make_room, .subject = m});
}

static void stall_disk(world *w, machine *near)
{
    uint64_t outage_us = draw_outage(w);
    world_trace(w, "fault", "the disk of %s stalls for %" PRIu64 " ms", near->name, outage_us / MS);
    world_count(w, COUNT_STALLED_DISK);
    near->disk_stalled_until_us = w->now_us + outage_us;
}

static void pause_node(world *w, machine *near)
{
    machine *m = draw_victim(w, near);
    if (!m->node) return;
    uint64_t outage_us = draw_outage(w);
    world_trace(w, "fault", "%s pauses for %" PRIu64 " ms", m->name, outage_us / MS);
    world_count(w, COUNT_PAUSE);
    m->disturbed_until_us = m->paused_until_us = w->now_us + outage_us;
}

/* A set of nodes, as bits: one node, one shard, or any. */
static uint64_t draw_side(world *w, machine *near)
{
    const machine *m = draw_victim(w, near);
    switch (rng_below(&w->random, 4)) {
    case 0: return annals_members(w, machine_draw_shard(m));
    case 1: return rng_next(&w->random) | node_bit(m->index);
    default: return node_bit(m->index);
    }
}

static void split(world *w, machine *near, bool outward, bool inward)
{
    uint64_t side = draw_side(w, near);
    uint64_t outage_us = draw_outage(w);
    buffer names = {0};
    bool any_cut = false;
    for (uint32_t i = 0; i < w->machine_count; i++) {
        if (!has_node(side, i)) continue;
        buffer_printf(&names, "%s ", w->machines[i].name);
        for (uint32_t j = 0; j < w->machine_count; j++) {
            if (has_node(side, j)) continue;
            if (outward) network_cut(&w->machines[i], &w->machines[j], outage_us);
            if (inward) network_cut(&w->machines[j], &w->machines[i], outage_us);
            any_cut = true;
        }
    }
    if (any_cut) {
        const char *verb = !outward ? "hear" : !inward ? "reach" : "hear or reach";
        world_trace(w, "fault", "%scannot %s the rest for %" PRIu64 " ms", buffer_text(&names),
                    verb, outage_us / MS);
        world_count(w, outward && inward ? COUNT_PARTITION : COUNT_ONE_WAY_PARTITION);
    }
    buffer_free(&names);
}

static void partition(world *w, machine *near)
{
    split(w, near, true, true);
}

static void partition_one_way(world *w, machine *near)
{
    bool outward = rng_chance(&w->random, 1, 2);
    split(w, near, outward, !outward);
}

static void trouble_network(world *w, machine *near)
{
    (void)near;
    static const char *const names[TROUBLE_COUNT] = {"lost", "delayed", "reordered", "duplicated"};
    uint64_t kind = rng_below(&w->random, TROUBLE_COUNT);
    uint64_t duration_us = rng_below(&w->random, w->scenario.duration_us);
    uint32_t percent = (uint32_t)rng_between(&w->random, 2, 40);
    w->network->troubles[kind] = (spell){w->now_us + duration_us, percent};
    world_trace(w, "fault", "%u%% of messages are %s for %" PRIu64 " ms", percent, names[kind],
                duration_us / MS);
}

static void step_clock(world *w, machine *near)
{
    if (w->scenario.clock_skew_ms == 0) return;
    near->skew_ms = rng_between(&w->random, 0, w->scenario.clock_skew_ms);
    world_trace(w, "fault", "the clock of %s is now %" PRIu64 " ms ahead", near->name,
                near->skew_ms);
    world_count(w, COUNT_CLOCK_STEP);
}

/* Each strikes at or around one machine. A kind that stands here twice is drawn twice as often. */
static void (*const KINDS[])(world *w, machine *near) = {
    crash_node,
    crash_node,
    crash_leader,
    crash_leader,
    crash_committee,
    crash_everything,
    break_part,
    tampering_damage_state,
    stall_disk,
    pause_node,
    partition,
    partition,
    partition_one_way,
    partition_one_way,
    trouble_network,
    trouble_network,
    trouble_network,
    step_clock,
    tampering_wipe,
    tampering_roll_back,
    tampering_start_twin,
    fill_disk,
    tampering_damage_log,
    tampering_damage_state,
    tampering_lose_key,
    tampering_lose_key,
    tampering_damage_atlas,
};

static void inject(world *w, event *e)
{
    for (size_t tries = 0; !w->healed && tries < COUNT_OF(KINDS); tries++) {
        uint64_t kind = rng_below(&w->random, COUNT_OF(KINDS));
        if (!(w->scenario.fault_kinds >> kind & 1)) continue;
        KINDS[kind](w, e->subject);
        return;
    }
}

static void lie_in_wait(world *w, event *e)
{
    (void)e;
    w->faults_awaiting_write++;
}

/* Half of the faults wait for a log write, since a vote hangs on each and they are soon over. */
void faults_schedule(world *w, uint64_t delay_us)
{
    machine *near = world_draw_machine(w);
    world_schedule(w, delay_us,
                   (event){rng_chance(&w->random, 1, 2) ? inject : lie_in_wait, .subject = near});
}

void faults_on_write(machine *m)
{
    world *w = m->world;
    if (w->faults_awaiting_write == 0 || !rng_chance(&w->random, 1, w->scenario.committee_size))
        return;
    w->faults_awaiting_write--;
    world_schedule(w, rng_below(&w->random, w->scenario.sync_us), (event){inject, .subject = m});
}

static bool is_under_way(const node_status *seen, sim_counter ambush)
{
    if (ambush == COUNT_CRASH_IN_TRANSFER) return seen->transfer_height > 0;
    return ambush == COUNT_CRASH_IN_RECOVERY ? seen->recovering : seen->changing_view;
}

static event ambush_of(machine *witness, uint32_t shard, sim_counter counter,
                       void (*spring)(world *w, event *e))
{
    return (event){spring, .subject = witness,
                   .number = (uint64_t)counter * SIM_MAX_SHARDS + shard};
}

static void spring_ambush(world *w, event *e)
{
    uint32_t shard = e->number % SIM_MAX_SHARDS;
    sim_counter counter = (sim_counter)(e->number / SIM_MAX_SHARDS);
    bool under_way = is_under_way(machine_status(e->subject, shard), counter);
    if (w->healed || w->ambushes_left == 0 || !under_way || annals_members(w, shard) == 0) return;
    w->ambushes_left--;
    crash_counted(annals_draw_member(w, shard), counter);
}

void faults_ambush(machine *m, uint32_t shard, sim_counter counter)
{
    world *w = m->world;
    if (w->ambushes_left == 0 || rng_chance(&w->random, 1, 2)) return;
    uint64_t delay_us = rng_below(&w->random, 4 * (w->scenario.latency_us + w->scenario.sync_us));
    world_schedule(w, delay_us, ambush_of(m, shard, counter, spring_ambush));
}

static void spring_step_ambush(world *w, event *e)
{
    machine *witness = e->subject;
    uint32_t shard = e->number % SIM_MAX_SHARDS;
    sim_counter counter = (sim_counter)(e->number / SIM_MAX_SHARDS);
    if (w->healed) return;
    world_trace(w, "fault", "an ambush at shard %u: %s", shard, sim_counter_name(counter));
    uint64_t choice = rng_below(&w->random, 8);
    if (choice == 0) crash_together(w, annals_members(w, shard) & ~node_bit(witness->index));
    crash_counted(choice < 5 ? witness : leader_seen_by(witness), counter);
}

/* No incarnation on the roll lives to draw, so the round has no winner. */
static void void_the_roll(world *w, event *e)
{
    if (!w->healed) crash_everything(w, e->subject);
}

void faults_ambush_step(machine *m, uint32_t shard, sim_counter counter)
{
    world *w = m->world;
    uint64_t bit = UINT64_C(1) << counter;
    if (w->healed || !(w->step_ambushes & bit) || rng_chance(&w->random, 1, 3)) return;
    if (rng_chance(&w->random, 2, 3)) w->step_ambushes &= ~bit;
    if (counter == COUNT_CRASH_IN_DRAW && rng_chance(&w->random, 1, 3)) {
        world_schedule(w, 0, (event){void_the_roll, .subject = m});
        return;
    }
    uint64_t span_us = 8 * (w->scenario.latency_us + w->scenario.sync_us);
    if (counter <= COUNT_CRASH_IN_DRAW && rng_chance(&w->random, 1, 2))
        span_us = w->scenario.settings.beacon_wait_ms * MS;
    world_schedule(w, rng_below(&w->random, span_us),
                   ambush_of(m, shard, counter, spring_step_ambush));
}

void faults_heal(world *w)
{
    w->healed = true;
    network_heal(w);
    EACH_MACHINE (m, w) {
        if (machine_is_broken(m)) machine_crash(m, CRASH_POWER_CUT);
        holdings_make_room(m);
        machine_start(m);
    }
}

void faults_end_lies(world *w)
{
    if (w->lying) world_trace(w, "world", "liars stop lying");
    w->lying = false;
    EACH_MACHINE (m, w) {
        if (!m->twin) continue;
        machine_crash(m->twin, CRASH_KILL);
        m->twin->life++;
    }
}
