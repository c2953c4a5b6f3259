#include "sim/holdings.h"

#include "base/memory.h"
#include "sim/annals.h"
#include "sim/machine.h"
#include "sim/turncoats.h"
#include "store/memory_disk.h"

void holdings_make(machine *m, uint32_t shard, const key_pair *result_key, uint64_t since)
{
    m->holdings[shard] =
        (holding){storage_create(), .result_key = *result_key, .since = since, .is_fresh = true};
    turncoats_note_key(m->world, result_key);
}

void holdings_erase(machine *m, uint32_t shard)
{
    holding *h = &m->holdings[shard];
    storage_close(&h->storage);
    storage_close(&h->backup);
    *h = (holding){0};
}

void holdings_copy(machine *to, const machine *from)
{
    EACH_HOLDING (h, from)
        to->holdings[h - from->holdings] =
            (holding){storage_copy(&h->storage), .result_key = h->result_key, .since = h->since,
                      .is_fresh = h->is_fresh};
    buffer_set(&to->saved_atlas, buffer_bytes(&from->saved_atlas));
}

void holdings_free(machine *m)
{
    for (uint32_t shard = 0; shard < SIM_MAX_SHARDS; shard++) holdings_erase(m, shard);
    buffer_free(&m->saved_atlas);
    buffer_free(&m->older_atlas);
    buffer_free(&m->atlas_at_start);
}

static bool is_in_turn(machine *m, uint32_t shard, bool must_be_open)
{
    if (shard < SIM_MAX_SHARDS && m->holdings[shard].is_open == must_be_open) return true;
    world_violate(m->world, "host", "%s used the store of shard %u out of turn", m->name, shard);
    return false;
}

static bool host_open_shard(void *context, uint32_t shard, uint64_t since, shard_store *out,
                            problem *why)
{
    machine *m = context;
    if (!is_in_turn(m, shard, false)) return FAIL(why, PROBLEM_SYSTEM, "no such store");
    holding *h = &m->holdings[shard];
    if (!holding_exists(h)) {
        if (m->is_disk_full) return FAIL(why, PROBLEM_NO_ROOM, "no room for shard %u", shard);
        key_pair made;
        key_pair_from_seed(&made, machine_draw_seed(m).data);
        holdings_make(m, shard, &made, since);
        world_trace(m->world, m->name, "makes a store for shard %u", shard);
    }
    h->is_open = true;
    *out = (shard_store){h->storage.disk, h->storage.table, h->result_key, h->since, h->is_fresh};
    return true;
}

static void host_settle_shard(void *context, uint32_t shard)
{
    machine *m = context;
    if (is_in_turn(m, shard, true)) m->holdings[shard].is_fresh = false;
}

static void host_close_shard(void *context, uint32_t shard, bool erase)
{
    machine *m = context;
    if (!is_in_turn(m, shard, true)) return;
    holding *h = &m->holdings[shard];
    h->is_open = h->has_reported = false;
    h->status = (node_status){0};
    if (!erase) return;
    world_trace(m->world, m->name, "erases its key and data of shard %u", shard);
    if (m->role != ROLE_LIAR) {
        annals_note_erasure(m, shard);
        turncoats_try_enclave(m, shard);
    }
    holdings_erase(m, shard);
}

static void host_learned(void *context, const atlas *known)
{
    machine *m = context;
    buffer spare = m->older_atlas;
    m->older_atlas = m->saved_atlas;
    m->saved_atlas = spare;
    m->saved_atlas.size = 0;
    atlas_save(known, &m->saved_atlas);
}

void holdings_offer(machine *m, node_host *host)
{
    m->options.shards = m->shards_at_start;
    m->options.shard_count = 0;
    EACH_HOLDING (h, m) m->shards_at_start[m->options.shard_count++] = (uint32_t)(h - m->holdings);
    buffer_set(&m->atlas_at_start, buffer_bytes(&m->saved_atlas));
    m->options.saved_atlas = buffer_bytes(&m->atlas_at_start);
    host->open_shard = host_open_shard;
    host->settle_shard = host_settle_shard;
    host->close_shard = host_close_shard;
    host->learned = host_learned;
}

void holdings_break(machine *m)
{
    EACH_HOLDING (h, m) storage_break(&h->storage);
}

bool holdings_are_broken(const machine *m)
{
    EACH_HOLDING (h, m)
        if (storage_is_broken(&h->storage)) return true;
    return false;
}

void holdings_fill(machine *m)
{
    m->is_disk_full = true;
    EACH_HOLDING (h, m) storage_fill(&h->storage, &m->world->random);
}

void holdings_make_room(machine *m)
{
    if (m->is_disk_full) m->disturbed_until_us = MAX_OF(m->disturbed_until_us, m->world->now_us);
    m->is_disk_full = false;
    EACH_HOLDING (h, m) storage_make_room(&h->storage);
}

void holdings_survive_crash(machine *m, bool is_power_cut)
{
    rng *r = &m->world->random;
    EACH_HOLDING (h, m) {
        storage_mend(&h->storage);
        if (is_power_cut) memory_disk_crash(h->storage.disk, r);
    }
    if (is_power_cut && rng_chance(r, 1, 4))
        buffer_set(&m->saved_atlas, buffer_bytes(&m->older_atlas));
}
