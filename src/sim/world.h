/* The virtual world: a clock, a queue of events, and a trace of all that happens.
 *
 *     faults ──▶ machines (real nodes) ◀──▶ network
 *                   ▲         │
 *                clients ──▶ checkers
 *
 * Every choice comes from one generator, and events at the same time run in the order in which
 * they were scheduled. So a run follows from its seed alone. */
#pragma once

#include "sim/scenario.h"
#include "sim/sim.h"

typedef struct machine machine;
typedef struct event event;

/* Whoever schedules an event gives the fields after `happen` their meaning. */
struct event {
    void (*happen)(world *w, event *e);
    machine *target; /* if it is paused, the event waits for it */
    void *subject;
    uint64_t number;
    buffer payload; /* freed after the event, unless it moves on to another */

    uint64_t at_us;
    uint64_t sequence;
};

struct world {
    const sim_options *options;
    sim_result *result;
    rng random;
    scenario scenario;
    genesis genesis;

    uint64_t now_us;
    uint64_t wall_origin_ms;
    bool healed;       /* no fault may start any more */
    bool lying;        /* liars tell their lies */
    struct plot *plot; /* the one under way, or NULL */

    machine *machines; /* by number in the roster; they never move */
    uint32_t machine_count;
    struct network *network;
    struct clients *clients;
    struct agreement *agreement;
    struct annals *annals;
    struct draws *draws;
    struct government *government;
    struct turncoats *turncoats;
    uint32_t ambushes_left;
    uint64_t step_ambushes; /* those of the scenario that are left */
    uint32_t stirs_left;    /* requests held back for the steps of transitions */
    uint64_t stirred_until_us;
    uint32_t faults_awaiting_write;

    event *events; /* a binary heap */
    size_t event_count;
    size_t event_capacity;
    uint64_t events_scheduled;
    hasher trace;
};

void world_schedule(world *w, uint64_t delay_us, event e);

/* Runs events until `done`, which may be NULL, holds. False if the time runs out first, or if there
 * is a violation. */
bool world_run(world *w, uint64_t limit_us, bool (*done)(const world *w));
void world_drop_events(world *w);

/* Around `typical_us`, and now and then several times as long. */
uint64_t world_draw_delay(world *w, uint64_t typical_us);
machine *world_draw_machine(world *w);
/* The place of one of its bits. `set` must not be empty. */
uint32_t world_draw_bit(world *w, uint64_t set);

/* Every wall clock jumps ahead. */
void world_skip_time(world *w, uint64_t skipped_ms);

static inline uint64_t node_bit(uint32_t number)
{
    return UINT64_C(1) << number;
}

static inline bool has_node(uint64_t set, uint32_t number)
{
    return set >> number & 1;
}

static inline uint32_t count_bits(uint64_t set)
{
    return (uint32_t)__builtin_popcountll(set);
}

static inline uint64_t world_timeout_us(const world *w)
{
    return w->scenario.settings.view_timeout_ms * MS;
}

static inline uint64_t world_wall_ms(const world *w)
{
    return w->wall_origin_ms + w->now_us / MS;
}

static inline void world_count(world *w, sim_counter counter)
{
    w->result->counts[counter]++;
}

static inline bool world_is_sound(const world *w)
{
    return w->result->checker[0] == 0;
}

/* Adds a line to the trace and its hash. */
__attribute__((format(printf, 3, 4))) void world_trace(world *w, const char *who,
                                                       const char *format, ...);
/* Adds a message's bytes to the hash, and a line to the trace if that was asked for. */
void world_trace_message(world *w, const char *from, const char *to, uint32_t shard, bytes message);

/* Ends the run. Only the first violation is kept. */
__attribute__((format(printf, 3, 4))) void world_violate(world *w, const char *checker,
                                                         const char *format, ...);
