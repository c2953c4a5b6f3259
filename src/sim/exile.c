#include "sim/exile.h"

#include "sim/annals.h"
#include "sim/network.h"
#include "sim/requests.h"

enum {
    MAX_BLOCKS = 70,
    MAX_TIMEOUTS = 12,
};

static bool is_left_behind(const machine *exile, uint32_t shard, uint64_t height)
{
    const world *w = exile->world;
    for (uint32_t member = 0; member < annals_newest(w, shard)->size; member++) {
        const machine *m = annals_member(w, shard, member);
        if (m != exile && m->node && machine_status(m, shard)->first_block <= height + 2)
            return false;
    }
    return true;
}

static void come_back(world *w, event *e)
{
    machine *exile = e->subject;
    world_trace(w, "exile", "%s comes back", exile->name);
    if (!w->healed) network_heal(w);
    machine_start(exile);
}

static void send_away(machine *exile, uint64_t longest_us)
{
    world *w = exile->world;
    world_trace(w, "exile", "%s is kept away while its shard goes on", exile->name);
    world_count(w, COUNT_EXILE);
    if (rng_chance(&w->random, 1, 3)) machine_crash(exile, CRASH_POWER_CUT);
    EACH_MACHINE (m, w) {
        network_cut(m, exile, longest_us);
        network_cut(exile, m, longest_us);
    }
}

void exile_run(world *w, uint32_t shard)
{
    machine *exile;
    do exile = annals_draw_member(w, shard);
    while (exile->role == ROLE_LIAR);
    machine *witness =
        &w->machines[world_draw_bit(w, annals_members(w, shard) & ~node_bit(exile->index))];
    const node_status *seen = machine_status(witness, shard);
    uint64_t height = machine_status(exile, shard)->height;

    uint64_t step_us = 2 * (w->scenario.latency_us + w->scenario.sync_us) + MS;
    uint64_t length_us = MAX_TIMEOUTS * world_timeout_us(w) + 2 * MAX_BLOCKS * step_us;
    send_away(exile, length_us + world_timeout_us(w));
    for (uint64_t end_us = w->now_us + length_us; w->now_us < end_us && world_is_sound(w) &&
                                                  !is_left_behind(exile, shard, height) &&
                                                  seen->height < height + MAX_BLOCKS;) {
        bool has_work = seen->pooled_requests > 0;
        if (!has_work && rng_chance(&w->random, 1, 10)) requests_send_any(w);
        if (!has_work) requests_send_to(witness, shard);
        world_run(w, step_us, NULL);
    }
    world_schedule(w, rng_below(&w->random, world_timeout_us(w)),
                   (event){come_back, .subject = exile});
}
