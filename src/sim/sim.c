/* The story of one run, phase by phase. */
#include "sim/sim.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/memory.h"
#include "crypto/memo.h"
#include "sim/admins.h"
#include "sim/agenda.h"
#include "sim/agreement.h"
#include "sim/annals.h"
#include "sim/decrees.h"
#include "sim/draws.h"
#include "sim/exile.h"
#include "sim/faults.h"
#include "sim/list_requests.h"
#include "sim/network.h"
#include "sim/plot.h"
#include "sim/requests.h"
#include "sim/transitions.h"
#include "sim/turncoats.h"

#define WALL_ORIGIN_MS UINT64_C(1800000000000)

enum {
    BOUND_SECONDS = 60, /* for anything to finish while there are no faults */
    SETTLE_TIMEOUTS = 8,
    IDLE_TIMEOUTS = 10,
    MAX_IDLE_STEPS_PER_TIMEOUT = 20,
    MAX_BURST = 6,
    SEATING_TIMEOUTS = 4,
    TRANSITION_TIMEOUTS = 20, /* for which ambushes go on after the other faults */
    MAX_STIRS = 24,
};

const char *sim_counter_name(sim_counter counter)
{
#define SIM_COUNTER_NAME(name, text) text,
    static const char *const names[] = {SIM_FAULTS(SIM_COUNTER_NAME)
                                            SIM_PROGRESS(SIM_COUNTER_NAME)};
    return names[counter];
}

static const char *activity_of(const node_status *s)
{
    if (!s->is_member) return "following";
    if (s->recovering) return "recovering";
    if (s->changing_view) return "changing view";
    return s->voting ? "voting" : "not voting";
}

static void trace_replica(const machine *m, const node_status *s)
{
    buffer unready = {0};
    for (uint32_t i = 0; i < s->unready.count; i++)
        buffer_printf(&unready, "%s %u", i == 0 ? "; not ready:" : "", s->unready.nodes[i]);
    world_trace(m->world, m->name,
                "is %s in shard %u, committee %" PRIu64 ", term %" PRIu64 ".%" PRIu64
                ", view %" PRIu64 " under node%u, at height %" PRIu64 " (%" PRIu64
                " certified), with %" PRIu64 " requests pooled%s",
                activity_of(s), s->shard, s->handover, s->term.generation, s->term.attempt, s->view,
                s->leader, s->height, s->certified_height, s->pooled_requests,
                buffer_text(&unready));
    buffer_free(&unready);
}

static void trace_nodes(world *w)
{
    EACH_MACHINE (m, w) {
        if (!m->node) world_trace(w, m->name, "is down");
        EACH_HOLDING (h, m)
            if (h->is_open) trace_replica(m, &h->status);
    }
}

static bool all_answered(const world *w)
{
    return w->clients->unanswered == 0;
}

/* A hot key passes one transaction for each round trip between shards, so a backlog takes time. */
static uint64_t bound_in_seconds(const clients *c)
{
    uint64_t seconds = BOUND_SECONDS;
    for (size_t i = 0; i < c->count; i++)
        if (c->errands[i]->answered_us == NEVER) seconds += c->errands[i]->transaction_count;
    return seconds;
}

static void await_answers(world *w)
{
    uint64_t seconds = bound_in_seconds(w->clients);
    if (world_run(w, seconds * SECOND, all_answered) || !world_is_sound(w)) return;
    errand *const *stuck = w->clients->errands;
    while ((*stuck)->answered_us != NEVER || (*stuck)->vanishes) stuck++;
    world_violate(w, "liveness",
                  "request %" PRIu64 " for shard %u, and %zu more, had no answer after %" PRIu64
                  " s without faults",
                  (*stuck)->number, (*stuck)->home, w->clients->unanswered - 1, seconds);
}

static void start_machine(world *w, event *e)
{
    (void)w;
    machine_start(e->target);
}

static void begin_faults(world *w)
{
    w->healed = false;
    w->lying = true;
    w->ambushes_left = w->scenario.ambushes;
    w->step_ambushes = w->scenario.step_ambushes;
}

static bool is_open_for_work(const world *w)
{
    return all_answered(w) && transitions_are_over(w);
}

static void deploy(world *w)
{
    const scenario *s = &w->scenario;
    uint64_t spread_us = 20 * (s->latency_us + s->sync_us);
    EACH_MACHINE (m, w)
        world_schedule(w, rng_below(&w->random, spread_us), (event){start_machine, .target = m});
    requests_deploy(w);
    admins_start(w);
    transitions_start(w);
    w->healed = true;
    if (s->faults_at_start) {
        begin_faults(w);
        for (int i = 0; i < 3; i++) faults_schedule(w, rng_below(&w->random, 2 * spread_us));
        world_run(w, s->duration_us, is_open_for_work);
        faults_heal(w);
    }
    await_answers(w);
    if (rng_chance(&w->random, 3, 4)) transitions_await(w);
    faults_end_lies(w);
}

static const machine *find_laggard(const world *w, bool liars_too)
{
    for (uint32_t shard = 0; shard < SIM_MAX_SHARDS; shard++) {
        for (uint32_t member = 0; member < annals_newest(w, shard)->size; member++) {
            const machine *m = annals_member(w, shard, member);
            const node_status *s = machine_status(m, shard);
            if (m->is_absent || (m->role == ROLE_LIAR && !liars_too)) continue;
            if (!s->voting || s->height != agreement_height(w->agreement, shard)) return m;
        }
    }
    return NULL;
}

static bool all_level(const world *w)
{
    bool keeps_store;
    return !find_laggard(w, false) && !transitions_find_straggler(w, &keeps_store);
}

static bool liars_are_seated(const world *w)
{
    return find_laggard(w, true) == NULL;
}

/* A plot is at its strongest when the liars can vote. Whatever it tries, its work must finish. */
static void stage_plots(world *w)
{
    for (uint32_t i = 0; i < w->scenario.plots && world_is_sound(w); i++) {
        world_run(w, SEATING_TIMEOUTS * world_timeout_us(w), liars_are_seated);
        if (!transitions_are_over(w)) return;
        plot_run(w, machine_draw_shard(world_draw_machine(w)));
        await_answers(w);
    }
}

static void stage_exile(world *w)
{
    if (!w->scenario.exiles) return;
    world_run(w, SEATING_TIMEOUTS * world_timeout_us(w), liars_are_seated);
    if (transitions_are_over(w)) exile_run(w, machine_draw_shard(world_draw_machine(w)));
}

static bool is_agenda_done(const world *w)
{
    return agenda_left(w) == 0;
}

static bool has_settled(const world *w)
{
    return is_agenda_done(w) && transitions_are_over(w);
}

/* What is not done in time is left for later. */
static void recruit(world *w)
{
    agenda_open(w, w->scenario.early_acts);
    world_run(w, TRANSITION_TIMEOUTS * world_timeout_us(w), is_agenda_done);
}

static void send_request(world *w, event *e)
{
    (void)e;
    requests_send_any(w);
}

/* Requests come in bursts, and most faults strike inside one, while there is work to spoil. */
static void work_under_faults(world *w)
{
    const scenario *s = &w->scenario;
    rng *r = &w->random;
    begin_faults(w);
    w->stirs_left = MAX_STIRS;
    agenda_open(w, s->act_count);
    uint64_t burst_us = 12 * (s->latency_us + s->sync_us);
    uint64_t *starts_us = NEW_ARRAY(uint64_t, s->bursts);
    for (uint32_t i = 0; i < s->bursts; i++) {
        starts_us[i] = rng_below(r, s->duration_us - burst_us);
        for (uint64_t left = rng_between(r, 1, MAX_BURST); left > 0; left--)
            world_schedule(w, starts_us[i] + rng_below(r, burst_us),
                           (event){.happen = send_request});
    }
    for (uint32_t i = 0; i < s->faults; i++) {
        uint64_t start_us = starts_us[rng_below(r, s->bursts)];
        faults_schedule(w, rng_chance(r, 3, 4) ? start_us + rng_below(r, burst_us)
                                               : rng_below(r, s->duration_us));
    }
    free(starts_us);
    world_run(w, s->duration_us, NULL);
    world_run(w, TRANSITION_TIMEOUTS * world_timeout_us(w), has_settled);
}

static void finish_transitions(world *w)
{
    transitions_await(w);
    EACH_MACHINE (m, w) {
        if (!w->scenario.absentees_come || !has_node(w->scenario.absentees, m->index)) continue;
        m->is_absent = false;
        machine_start(m);
    }
    transitions_await(w);
    w->stirs_left = 0;
}

/* What a vanished client began must end without it. */
static void heal(world *w)
{
    faults_heal(w);
    if (w->scenario.liars_relent) faults_end_lies(w);
    finish_transitions(w);
    await_answers(w);
    if (w->result->counts[COUNT_VANISHED_CLIENT] == 0) return;
    requests_await_calm(w);
    await_answers(w);
    clients_recall(w);
    await_answers(w);
}

static void resend(world *w)
{
    if (w->scenario.ages) {
        const genesis_settings *settings = &w->scenario.settings;
        world_trace(w, "world", "every clock jumps past the retention period");
        world_skip_time(w, settings->max_lifetime_ms + 2 * settings->retention_ms);
        w->clients->aged = true;
    }
    requests_resend_some(w);
    await_answers(w);
    transitions_await(w);
}

static void audit(world *w)
{
    requests_audit(w);
    draws_audit(w);
    await_answers(w);
    problem why;
    if (world_is_sound(w) && !books_check_order(&w->clients->books, &why))
        world_violate(w, "order", "%s", why.message);
    if (world_is_sound(w)) list_requests_judge(w);
}

static void await_level(world *w)
{
    if (world_run(w, (uint64_t)BOUND_SECONDS * SECOND, all_level) || !world_is_sound(w)) return;
    bool keeps_store = false;
    const machine *laggard = find_laggard(w, false);
    const machine *m = laggard ? laggard : transitions_find_straggler(w, &keeps_store);
    world_violate(w, keeps_store ? "leavers" : "liveness", "%s %s after %d s without faults",
                  m->name,
                  laggard       ? "is behind or not voting"
                  : keeps_store ? "keeps the key and data of a shard that it has left"
                                : "lacks the newest roster or committee",
                  BOUND_SECONDS);
}

static void rest(world *w)
{
    transitions_await(w);
    await_level(w);
    if (w->scenario.forms && world_is_sound(w)) {
        clients_verify_again(w);
        turncoats_forge_receipts(w);
    }
    faults_end_lies(w);
    world_run(w, SEATING_TIMEOUTS * world_timeout_us(w), liars_are_seated);
    /* A request that arrives late may rightly make a block. */
    uint64_t in_flight_us = MAX_OF(w->network->last_holdup_us, w->now_us) - w->now_us;
    world_run(w, in_flight_us + SETTLE_TIMEOUTS * world_timeout_us(w), NULL);

    uint64_t blocks_before = w->result->counts[COUNT_BLOCK];
    EACH_MACHINE (m, w) m->steps = 0;
    world_run(w, IDLE_TIMEOUTS * world_timeout_us(w), NULL);
    uint64_t blocks = w->result->counts[COUNT_BLOCK] - blocks_before;
    if (blocks > 0)
        world_violate(w, "idleness", "an idle network made %" PRIu64 " blocks in %d timeouts",
                      blocks, IDLE_TIMEOUTS);
    EACH_MACHINE (m, w)
        if (m->role != ROLE_LIAR && m->steps > IDLE_TIMEOUTS * MAX_IDLE_STEPS_PER_TIMEOUT)
            world_violate(w, "idleness", "%s woke %" PRIu64 " times in %d idle timeouts", m->name,
                          m->steps, IDLE_TIMEOUTS);
}

static const struct {
    const char *title;
    void (*run)(world *w);
} PHASES[PHASE_COUNT] = {
    [PHASE_DEPLOY] = {"the network starts", deploy},
    [PHASE_PLOTS] = {"plots begin", stage_plots},
    [PHASE_EXILE] = {"plots are over", stage_exile},
    [PHASE_RECRUITS] = {"the admins prepare", recruit},
    [PHASE_FAULTS] = {"work and faults begin", work_under_faults},
    [PHASE_HEALED] = {"faults stop, and every node runs", heal},
    [PHASE_RESEND] = {"envelopes are sent again", resend},
    [PHASE_AUDIT] = {"the books are audited", audit},
    [PHASE_IDLE] = {"the network rests", rest},
};

static void build(world *w)
{
    w->scenario = scenario_draw(&w->random, w->options->protocol, w->options->always_forms);
    const scenario *s = &w->scenario;
    signature_memo_start(s->real_signatures || w->options->real_signatures ? MEMO_ED25519
                                                                           : MEMO_KEYED_HASH);
    scenario_genesis(s, w->options->seed, &w->genesis);
    w->network = NEW(network);
    w->clients = clients_create(&w->genesis);
    w->agreement = agreement_create(&w->genesis.network, w->result->counts);
    w->annals = annals_create(&w->genesis);
    w->draws = draws_create();
    w->government = government_create(&w->genesis);
    w->turncoats = turncoats_create();
    w->machines = NEW_ARRAY(machine, SIM_MAX_NODES);
    while (w->machine_count < w->genesis.node_count) machine_create(w);

    hasher_start(&w->trace);
    world_trace(w, "world",
                "seed %" PRIu64 ": %s, %s, %u shards of %u, view timeout %" PRIu64
                " ms, latency %" PRIu64 " us, sync %" PRIu64 " us, checkpoints every %" PRIu64
                " blocks, %s connection hints",
                w->options->seed, w->genesis.protocol,
                s->forms ? formation_name(s->formation) : "no formation", s->shards,
                s->committee_size, s->settings.view_timeout_ms, s->latency_us, s->sync_us,
                s->settings.checkpoint_blocks, s->connection_hints ? "with" : "no");
}

static void dismantle(world *w)
{
    EACH_MACHINE (m, w) machine_destroy(m);
    world_drop_events(w);
    free(w->machines);
    free(w->network);
    clients_free(w->clients);
    agreement_free(w->agreement);
    annals_free(w->annals);
    draws_free(w->draws);
    government_free(w->government);
    turncoats_free(w->turncoats);
    genesis_free(&w->genesis);
}

bool sim_run(const sim_options *options, sim_result *out)
{
    *out = (sim_result){0};
    world w = {options, out, {options->seed}, .wall_origin_ms = WALL_ORIGIN_MS};
    build(&w);
    for (sim_phase phase = 0; phase < PHASE_COUNT && world_is_sound(&w); phase++) {
        world_trace(&w, "world", "%s", PHASES[phase].title);
        if (options->meddle) options->meddle(options->context, &w, phase);
        PHASES[phase].run(&w);
    }
    trace_nodes(&w);
    out->trace_hash = hasher_finish(&w.trace);
    out->shards = w.scenario.shards;
    out->committee_size = w.scenario.committee_size;
    out->virtual_ms = w.now_us / MS;
    dismantle(&w);
    signature_memo_stop();
    return out->checker[0] == 0;
}
