#include "sim/tampering.h"

#include "sim/faults.h"

/* One store of one machine. */
typedef struct {
    machine *machine; /* NULL for none */
    uint32_t shard;
    holding *holding;
} victim;

static victim draw_faulty(world *w, const machine *near, bool only_liars)
{
    uint32_t shard = machine_draw_shard(near);
    uint64_t faulty = 0;
    EACH_MACHINE (m, w)
        if (holding_exists(&m->holdings[shard]) && !m->is_absent &&
            (only_liars ? m->role == ROLE_LIAR : m->role != ROLE_HONEST))
            faulty |= node_bit(m->index);
    if (faulty == 0) return (victim){0};
    machine *m = &w->machines[world_draw_bit(w, faulty)];
    return (victim){m, shard, &m->holdings[shard]};
}

static void replace_storage(machine *m, holding *h, storage other)
{
    faults_crash(m);
    storage_close(&h->storage);
    h->storage = other;
    h->is_fresh = false;
}

void tampering_wipe(world *w, machine *near)
{
    victim v = draw_faulty(w, near, false);
    if (!v.machine) return;
    world_trace(w, "fault", "%s loses its log and its state of shard %u", v.machine->name, v.shard);
    world_count(w, COUNT_LOST_DISK);
    replace_storage(v.machine, v.holding, storage_create());
}

void tampering_lose_key(world *w, machine *near)
{
    victim v = draw_faulty(w, near, false);
    if (!v.machine || !w->scenario.forms || w->result->counts[COUNT_LOST_KEY] > 0) return;
    world_trace(w, "fault", "%s loses its key and data of shard %u", v.machine->name, v.shard);
    world_count(w, COUNT_LOST_KEY);
    faults_crash(v.machine);
    holdings_erase(v.machine, v.shard);
}

void tampering_damage_atlas(world *w, machine *near)
{
    buffer *saved = &near->saved_atlas;
    if (saved->size == 0 || !w->scenario.forms) return;
    faults_crash(near);
    world_trace(w, "fault", "the saved atlas of %s is lost or corrupt", near->name);
    world_count(w, COUNT_LOST_ATLAS);
    if (saved->size == 0 || rng_chance(&w->random, 1, 2))
        saved->size = 0;
    else
        saved->data[rng_below(&w->random, saved->size)] ^= 1;
}

static void restore_backup(world *w, event *e)
{
    machine *m = e->subject;
    holding *h = &m->holdings[e->number];
    if (w->healed || !h->backup.disk) return;
    world_trace(w, "fault", "%s is put back to an old copy of its disk", m->name);
    world_count(w, COUNT_OLD_DISK);
    replace_storage(m, h, h->backup);
    h->backup = (storage){0};
}

void tampering_roll_back(world *w, machine *near)
{
    victim v = draw_faulty(w, near, false);
    if (!v.machine) return;
    if (!v.holding->backup.disk) v.holding->backup = storage_copy(&v.holding->storage);
    world_schedule(w, rng_below(&w->random, w->scenario.duration_us / 2),
                   (event){restore_backup, .subject = v.machine, .number = v.shard});
}

/* The node may be running, and meet the damage only as it serves a block or starts again. */
void tampering_damage_log(world *w, machine *near)
{
    victim v = draw_faulty(w, near, false);
    if (!v.machine) return;
    if (rng_chance(&w->random, 2, 3)) faults_crash(v.machine);
    bool is_lost = rng_chance(&w->random, 1, 2);
    holding *h = v.holding;
    if (!(is_lost ? storage_lose_write : storage_corrupt_log)(&h->storage, &w->random)) return;
    world_trace(w, "fault", "a write to the log of %s for shard %u is %s", v.machine->name, v.shard,
                is_lost ? "lost" : "corrupt");
    world_count(w, is_lost ? COUNT_LOST_WRITE : COUNT_CORRUPT_WRITE);
    h->is_damaged = true;
    h->is_fresh = false;
}

/* A member that holds every block can build its state again, and so does not count among the f. */
void tampering_damage_state(world *w, machine *near)
{
    uint32_t shard = machine_draw_shard(near);
    victim v = {near, shard, &near->holdings[shard]};
    bool can_rebuild = holding_exists(v.holding) && near->options.log_keep_bytes == 0 &&
                       !v.holding->has_fetched_state;
    if (!can_rebuild) v = draw_faulty(w, near, false);
    if (!v.machine) return;
    faults_crash(v.machine);
    storage *s = &v.holding->storage;
    if (rng_chance(&w->random, 1, 2)) {
        world_trace(w, "fault", "%s loses its state of shard %u, and keeps its log",
                    v.machine->name, v.shard);
        world_count(w, COUNT_LOST_STATE);
        s->table->set_aside(s->table, NULL);
    } else if (storage_corrupt_state(s, &w->random)) {
        world_trace(w, "fault", "a write to the state of %s for shard %u is corrupt",
                    v.machine->name, v.shard);
        world_count(w, COUNT_CORRUPT_STATE);
        v.holding->is_damaged = true;
    }
}

void tampering_start_twin(world *w, machine *near)
{
    machine *m = draw_faulty(w, near, true).machine;
    if (!m || m->twin || !w->lying) return;
    world_trace(w, "fault", "%s gains a twin", m->name);
    world_count(w, COUNT_TWIN);
    machine_add_twin(m);
    m->twins_peers = rng_next(&w->random);
    machine_start(m->twin);
}
