#include "sim/machine.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "consensus/engine.h"
#include "node/parts.h"
#include "sim/admins.h"
#include "sim/agreement.h"
#include "sim/annals.h"
#include "sim/clients.h"
#include "sim/faults.h"
#include "sim/lies.h"
#include "sim/network.h"
#include "sim/schemes.h"
#include "sim/sightings.h"

enum {
    VERIFY_US = 200,
    /* A step follows its event by up to this, so that some steps meet several events. */
    MAX_STEP_DELAY_US = 150,
    MAX_SLEEP_MS = 60 * MINUTE_MS,
};

/* A task runs at one event and finishes at a later one. */
typedef struct pending_task {
    task *work;
    bool has_run;
    struct pending_task *next;
} pending_task;

/* A false clock runs ahead: by as much as voters accept, or by more. */
static instant machine_now(const machine *m)
{
    const world *w = m->world;
    uint64_t skew_ms = m->skew_ms;
    if (lies_told(m, LIE_FALSE_CLOCK))
        skew_ms = w->scenario.settings.clock_skew_ms * (m->life % 4 == 1 ? 20 : 9) / 10;
    return (instant){world_wall_ms(w) + skew_ms, w->now_us / MS};
}

const consensus *machine_engine(const machine *m, uint32_t shard)
{
    const replica *r = m->node ? node_replica(m->node, shard) : NULL;
    return r ? r->consensus : NULL;
}

uint32_t machine_draw_shard(const machine *m)
{
    uint32_t count = annals_shard_count(m->world);
    uint64_t all = node_bit(count) - 1;
    uint64_t held = 0;
    EACH_HOLDING (h, m) held |= node_bit((uint32_t)(h - m->holdings));
    return world_draw_bit(m->world, held & all ? held & all : all);
}

void machine_hold_disk(machine *m, bool held)
{
    m->is_disk_held = held;
}

void machine_lose_enclave(machine *m)
{
    m->enclave_lost = true;
}

bool machine_is_broken(const machine *m)
{
    return m->enclave_lost || holdings_are_broken(m);
}

static void observe_replica(machine *m, uint32_t shard)
{
    world *w = m->world;
    holding *h = &m->holdings[shard];
    node_status before = h->status;
    if (!node_get_status(m->node, shard, &h->status)) return;
    if (h->status.transfer_height > 0) h->has_fetched_state = true;
    if (m->role == ROLE_LIAR) {
        h->voting_key = machine_engine(m, shard)->voting_key;
        return;
    }
    sightings_status(m, shard, &before);
    if (h->has_reported && h->status.is_member && !h->status.has_whole_log)
        world_violate(w, "conduct", "%s took part in a recovery without its whole log", m->name);
    problem why;
    if (!agreement_note_status(w->agreement, &h->status, &why))
        world_violate(w, "agreement", "%s: %s", m->name, why.message);
}

static void observe(machine *m)
{
    EACH_HOLDING (h, m) observe_replica(m, (uint32_t)(h - m->holdings));
    uint64_t revision = atlas_revision(node_atlas(m->node));
    if (revision == m->atlas_revision) return;
    m->atlas_revision = revision;
    if (m->role == ROLE_LIAR)
        schemes_on_news(m);
    else
        annals_note_atlas(m);
}

/* Damage must be found by its checksum, before it has changed any result. */
static void on_failure(machine *m, const problem *failure)
{
    node_options *next = &m->options;
    next->damage = node_damage_found(m->node, &next->damaged_shard);
    bool has_cause = machine_is_broken(m) ||
                     (next->damage != DAMAGE_NONE && m->holdings[next->damaged_shard].is_damaged);
    if (m->role != ROLE_LIAR && (!has_cause || failure->code == PROBLEM_DIVERGED)) {
        world_violate(m->world, "agreement", "%s stopped: %s", m->name, failure->message);
        return;
    }
    world_trace(m->world, m->name, "stops: %s", failure->message);
    if (machine_is_broken(m))
        world_count(m->world, m->enclave_lost ? COUNT_LOST_ENCLAVE : COUNT_FAILED_SYNC);
    faults_crash(m);
}

static void step(world *w, event *e);

static void wake_by(machine *m, uint64_t at_us)
{
    if (at_us >= m->wake_at_us) return;
    m->wake_at_us = at_us;
    world_schedule(m->world, at_us - m->world->now_us, (event){step, m, .number = at_us});
}

static void step(world *w, event *e)
{
    machine *m = e->target;
    if (!m->node || e->number != m->wake_at_us) return;
    m->wake_at_us = NEVER;
    m->steps++;
    instant now = machine_now(m);
    node_set_time(m->node, now);
    uint64_t due_ms = MIN_OF(node_step(m->node), now.steady_ms + MAX_SLEEP_MS);
    const problem *failure = node_failure(m->node);
    if (failure) {
        on_failure(m, failure);
        return;
    }
    wake_by(m, MAX_OF(due_ms * MS, w->now_us + MAX_STEP_DELAY_US));
    observe(m);
}

node *machine_enter(machine *m)
{
    if (!m->node) return NULL;
    world *w = m->world;
    wake_by(m, w->now_us + rng_below(&w->random, MAX_STEP_DELAY_US));
    node_set_time(m->node, machine_now(m));
    return m->node;
}

static uint64_t draw_half_of_task(machine *m, task_lane lane)
{
    const scenario *s = &m->world->scenario;
    uint64_t typical_us[LANE_COUNT] = {
        [LANE_VERIFY] = VERIFY_US, [LANE_LOG] = s->sync_us, [LANE_STATE] = s->checkpoint_us};
    return world_draw_delay(m->world, typical_us[lane] / 2);
}

static void advance_task(world *w, event *e)
{
    machine *m = e->target;
    if (e->number != m->life) return;
    pending_task *pending = e->subject;
    task *work = pending->work;
    if (m->is_disk_held) m->disk_stalled_until_us = w->now_us + world_timeout_us(w) / 8;
    if (!pending->has_run && work->lane != LANE_VERIFY && w->now_us < m->disk_stalled_until_us) {
        world_schedule(w, m->disk_stalled_until_us - w->now_us, *e);
        return;
    }
    if (!pending->has_run) {
        work->run(work);
        pending->has_run = true;
        world_schedule(w, draw_half_of_task(m, work->lane), *e);
        return;
    }
    pending_task **link = &m->tasks;
    while (*link != pending) link = &(*link)->next;
    *link = pending->next;
    free(pending);
    machine_enter(m);
    work->finish(work);
}

static void host_submit(void *context, task *work)
{
    machine *m = context;
    m->tasks = memory_copy(&(pending_task){work, false, m->tasks}, sizeof(pending_task));
    world_schedule(m->world, draw_half_of_task(m, work->lane),
                   (event){advance_task, m, m->tasks, .number = m->life});
    if (work->lane == LANE_LOG) faults_on_write(m);
}

static void host_send(void *context, uint32_t peer, uint32_t shard, traffic_class traffic,
                      bytes encoded)
{
    machine *m = context;
    world *w = m->world;
    if (peer >= w->machine_count || peer == m->index || shard >= SIM_MAX_SHARDS ||
        encoded.size > MAX_PEER_MESSAGE_BYTES) {
        world_violate(w, "host", "%s sent %zu bytes to node %u for shard %u", m->name, encoded.size,
                      peer, shard);
        return;
    }
    parcel sent = {m, &w->machines[peer], shard, encoded};
    if (m->role == ROLE_LIAR) {
        lies_send(sent, traffic);
    } else {
        sightings_message(sent);
        network_send(sent, traffic);
    }
}

static void host_reply(void *context, uint64_t ticket, const problem *failure, bytes body)
{
    if (ticket < ADMIN_TICKETS) clients_on_reply(context, ticket, failure, body);
}

static void host_report(void *context, report_level level, const char *line)
{
    machine *m = context;
    world_trace(m->world, m->name, "%s%s", level == LEVEL_WARNING ? "warning: " : "", line);
    if (m->role != ROLE_LIAR) sightings_report(m, line);
}

static void host_executed(void *context, bytes encoded_block, const result_header *header)
{
    machine *m = context;
    world *w = m->world;
    world_trace(w, m->name,
                "executes block %" PRIu64 " of shard %u: %zu bytes, %" PRIu64 " answers",
                header->height, header->shard, encoded_block.size, header->answer_count);
    if (m->role == ROLE_LIAR) return;
    if (header->height > agreement_height(w->agreement, header->shard))
        sightings_block(m, encoded_block, header);
    problem why;
    if (!agreement_note_execution(w->agreement, encoded_block, header, &why))
        world_violate(w, "agreement", "%s: %s", m->name, why.message);
}

static bool host_exchange(void *context, bytes request, buffer *response)
{
    machine *m = context;
    return !m->enclave_lost && enclave_serve(m->enclave, request, response);
}

/* Each unfinished task has run, has not, or has written without syncing. */
static void abandon_tasks(machine *m, crash_kind kind)
{
    world *w = m->world;
    while (m->tasks) {
        pending_task pending = *m->tasks;
        free(m->tasks);
        m->tasks = pending.next;
        if (!pending.has_run && !m->is_disk_held && rng_chance(&w->random, 2, 3)) {
            if (pending.work->lane == LANE_LOG && rng_chance(&w->random, 2, 3)) {
                holdings_break(m);
                if (kind == CRASH_POWER_CUT) world_count(w, COUNT_TORN_WRITE);
            }
            pending.work->run(pending.work);
        }
        pending.work->discard(pending.work);
    }
}

static void shut_down(machine *m, crash_kind kind)
{
    abandon_tasks(m, kind);
    if (m->node) node_close(m->node);
    enclave_destroy(m->enclave);
    m->node = NULL;
    m->enclave = NULL;
    m->life++;
    m->paused_until_us = m->disk_stalled_until_us = 0;
    m->enclave_lost = m->is_disk_held = false;
    m->disturbed_until_us = NEVER;
    holdings_survive_crash(m, kind == CRASH_POWER_CUT);
}

void machine_crash(machine *m, crash_kind kind)
{
    if (!m->node) return;
    world_trace(m->world, m->name, kind == CRASH_KILL ? "is killed" : "loses power");
    shut_down(m, kind);
    clients_on_crash(m);
}

digest machine_draw_seed(machine *m)
{
    uint8_t seed[SEED_BYTES] = {0};
    store_big_endian(seed, 8, m->life);
    store_big_endian(seed + 8, 8, m->index);
    store_big_endian(seed + 16, 8, rng_next(&m->world->random));
    return hash_of(bytes_of(seed, sizeof seed));
}

enclave *machine_new_enclave(machine *m)
{
    enclave *made = enclave_create(machine_draw_seed(m).data, &m->attestation);
    digest measurement = scenario_measurement(0);
    enclave_set_measurement(made, &measurement);
    return made;
}

void machine_seize(machine *m)
{
    enclave *kept = m->enclave;
    m->enclave = NULL;
    machine_crash(m, CRASH_KILL);
    m->enclave = kept;
    m->is_seized = true;
}

void machine_release(machine *m)
{
    if (m->is_seized) enclave_destroy(m->enclave);
    m->is_seized = false;
    machine_start(m);
}

static void fail_to_start(machine *m, const problem *why)
{
    shut_down(m, CRASH_KILL);
    if (m->role == ROLE_LIAR || (why->code == PROBLEM_NO_ROOM && m->is_disk_full))
        world_trace(m->world, m->name, "cannot start: %s", why->message);
    else
        world_violate(m->world, "agreement", "%s cannot start: %s", m->name, why->message);
}

void machine_start(machine *m)
{
    if (m->node || m->is_seized || m->is_absent) return;
    world *w = m->world;
    world_trace(w, m->name, "starts");
    m->life++;
    m->enclave = w->genesis.attested ? machine_new_enclave(m) : NULL;
    m->options.entropy = machine_draw_seed(m);
    m->options.verifier_count = 1 + m->options.entropy.data[0] % 4;
    m->options.verifies_in_step = m->options.entropy.data[1] % 2;
    m->wake_at_us = NEVER;
    m->atlas_revision = UINT64_MAX;
    m->disturbed_until_us = w->now_us;

    node_host host = {
        .context = m,
        .send = host_send,
        .reply = host_reply,
        .report = host_report,
        .executed = host_executed,
        .tasks = {m, host_submit},
        .enclave = {m, host_exchange},
    };
    holdings_offer(m, &host);
    problem why;
    m->node = node_open(&m->options, &host, machine_now(m), &why);
    m->options.damage = DAMAGE_NONE;
    if (!m->node) {
        fail_to_start(m, &why);
        return;
    }
    machine_enter(m);
    EACH_MACHINE (peer, w) {
        network_connect(m, peer);
        network_connect(peer, m);
    }
}

machine *machine_create(world *w)
{
    INVARIANT(w->machine_count < SIM_MAX_NODES);
    uint32_t index = w->machine_count++;
    machine *m = &w->machines[index];
    *m = (machine){
        .world = w,
        .index = index,
        .role = w->scenario.roles[index],
        .is_absent = has_node(w->scenario.absentees, index),
        .options = {.genesis = &w->genesis,
                    .identity = scenario_key(KEY_IDENTITY, index),
                    .log_segment_bytes = w->scenario.log_segment_bytes,
                    .log_keep_bytes = w->scenario.log_keep_bytes},
        .attestation = scenario_key(KEY_ATTESTATION, index),
        .skew_ms = rng_between(&w->random, 0, w->scenario.clock_skew_ms),
    };
    snprintf(m->name, sizeof m->name, "%s%u", m->role == ROLE_LIAR ? "liar" : "node", index);
    if (m->is_absent) world_count(w, COUNT_ABSENTEE);
    if (index < w->genesis.node_count) {
        key_pair result_key = scenario_key(KEY_RESULT, index);
        holdings_make(m, w->genesis.nodes[index].shard, &result_key, 0);
    }
    return m;
}

void machine_add_twin(machine *m)
{
    machine *twin = m->twin = NEW(machine);
    *twin = (machine){m->world, m->index, m->role, .options = m->options,
                      .attestation = m->attestation};
    holdings_copy(twin, m);
    snprintf(twin->name, sizeof twin->name, "twin%u", m->index);
}

static void take_apart(machine *m)
{
    if (m->node) shut_down(m, CRASH_KILL);
    holdings_free(m);
    enclave_destroy(m->clone);
    buffer_free(&m->last_proof);
}

void machine_destroy(machine *m)
{
    take_apart(m);
    if (m->twin) take_apart(m->twin);
    free(m->twin);
}
