#include "sim/network.h"

#include "base/memory.h"
#include "sim/lies.h"
#include "sim/plot.h"
#include "sim/sightings.h"

enum {
    MAX_DELAY_US = 3 * SECOND
};

static network_link *link_between(const machine *from, const machine *to)
{
    return &from->world->network->links[from->index][to->index];
}

/* A host talks only to the nodes that its roster lists. */
static bool knows(const machine *m, const machine *peer)
{
    return peer->index < atlas_roster(node_atlas(m->node))->node_count;
}

static bool is_open(const machine *from, const machine *to)
{
    return to->node && link_between(from, to)->cut_until_us <= from->world->now_us;
}

/* Of two twins, the one that `peer` talks to. */
static machine *facing(machine *m, const machine *peer)
{
    machine *first = &m->world->machines[m->index];
    bool twin_answers = first->twin && first->twin->node && (first->twins_peers >> peer->index & 1);
    return twin_answers ? first->twin : first;
}

bool network_strikes(world *w, trouble kind)
{
    static const sim_counter counters[TROUBLE_COUNT] = {COUNT_LOST, COUNT_DELAYED, COUNT_REORDERED,
                                                        COUNT_DUPLICATED};
    const spell *s = &w->network->troubles[kind];
    bool strikes = w->now_us < s->until_us && rng_chance(&w->random, s->percent, 100);
    if (strikes) world_count(w, counters[kind]);
    return strikes;
}

/* A message may outlive its sender, and reach a later life of its receiver. */
static void deliver(world *w, event *e)
{
    parcel arrived = {e->subject, e->target, (uint32_t)e->number, buffer_bytes(&e->payload)};
    machine *to = arrived.to;
    if (!to->node || !knows(to, arrived.from)) return;
    if (!plot_permits(arrived) || lies_censor(to, arrived.message)) return;
    world_trace_message(w, arrived.from->name, to->name, arrived.shard, arrived.message);
    if (to->role == ROLE_HONEST) sightings_arrival(arrived);
    node_on_message(machine_enter(to), arrived.from->index, arrived.shard, arrived.message);
}

static void post(parcel sent, uint64_t delay_us, void (*arrive)(world *w, event *e))
{
    event arrival = {arrive, sent.to, sent.from, .number = sent.shard};
    buffer_set(&arrival.payload, sent.message);
    world_schedule(sent.from->world, delay_us, arrival);
}

static void deliver_lie(world *w, event *e)
{
    if (w->lying) deliver(w, e);
}

void network_post(parcel sent, uint64_t delay_us)
{
    post(sent, delay_us, deliver_lie);
}

/* As often short as long: from one latency up to seconds. */
static uint64_t draw_holdup(world *w)
{
    uint64_t longest_us = (uint64_t)MAX_DELAY_US >> rng_below(&w->random, 10);
    uint64_t holdup_us = w->scenario.latency_us + rng_below(&w->random, longest_us);
    w->network->last_holdup_us = MAX_OF(w->network->last_holdup_us, w->now_us + holdup_us);
    return holdup_us;
}

void network_send(parcel sent, traffic_class traffic)
{
    machine *from = sent.from;
    world *w = from->world;
    world_count(w, COUNT_MESSAGE);
    machine *to = sent.to = facing(sent.to, from);
    if (w->plot) plot_overhear(sent);
    if (facing(from, to) != from || !plot_permits(sent)) return;
    if (!is_open(from, to) || network_strikes(w, TROUBLE_LOSS)) return;
    if (network_strikes(w, TROUBLE_DUPLICATION)) post(sent, draw_holdup(w), deliver);
    if (network_strikes(w, TROUBLE_REORDERING)) {
        post(sent, draw_holdup(w), deliver);
        return;
    }
    uint64_t delay_us = network_strikes(w, TROUBLE_DELAY)
                            ? draw_holdup(w)
                            : world_draw_delay(w, w->scenario.latency_us);
    uint64_t *last_us = &link_between(from, to)->last_arrival_us[traffic];
    *last_us = MAX_OF(*last_us, w->now_us + delay_us);
    post(sent, *last_us - w->now_us, deliver);
}

static void hint(world *w, event *e)
{
    const machine *to = e->subject;
    if (!w->scenario.connection_hints || !is_open(e->target, to)) return;
    node *sender = machine_enter(e->target);
    if (sender && knows(e->target, to)) node_on_connected(sender, to->index);
}

void network_connect(machine *from, machine *to)
{
    world *w = from->world;
    if (from->index == to->index) return;
    uint64_t cut_until_us = link_between(from, to)->cut_until_us;
    uint64_t wait_us = cut_until_us > w->now_us ? cut_until_us - w->now_us : 0;
    world_schedule(w, wait_us + world_draw_delay(w, 3 * w->scenario.latency_us),
                   (event){hint, from, .subject = to});
}

void network_cut(machine *from, machine *to, uint64_t duration_us)
{
    network_link *link = link_between(from, to);
    link->cut_until_us = MAX_OF(link->cut_until_us, from->world->now_us + duration_us);
    network_connect(from, to);
}

void network_heal(world *w)
{
    memset(w->network->troubles, 0, sizeof w->network->troubles);
    for (uint32_t from = 0; from < w->machine_count; from++) {
        for (uint32_t to = 0; to < w->machine_count; to++) {
            network_link *link = &w->network->links[from][to];
            if (link->cut_until_us <= w->now_us) continue;
            link->cut_until_us = 0;
            network_connect(&w->machines[from], &w->machines[to]);
        }
    }
}
