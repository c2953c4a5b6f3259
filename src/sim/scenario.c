#include "sim/scenario.h"

#include <stdio.h>

#include "base/memory.h"

#define ONE_OF(r, ...)                                                                             \
    ((const uint32_t[]){__VA_ARGS__}[rng_below((r), COUNT_OF(((const uint32_t[]){__VA_ARGS__})))])

enum {
    /* A request costs more with each node and each shard, so most runs share out this much. */
    WORK_BUDGET = 50,
    EPOCH_MS = 10 * MINUTE_MS, /* no run lasts that long, unless its clocks jump */
};

static uint32_t tolerated_by(const scenario *s)
{
    return (s->committee_size - 1) / (s->attested ? 2 : 3);
}

uint32_t scenario_least_committee(const scenario *s)
{
    return tolerated_by(s) * (s->attested ? 2 : 3) + 1;
}

/* Mostly f of them, and mostly from the first leader on. */
static void draw_roles(rng *r, scenario *s, role *members)
{
    uint32_t tolerated = tolerated_by(s);
    uint64_t count = rng_chance(r, 5, 6) ? tolerated : rng_between(r, 0, tolerated);
    for (uint64_t place = rng_chance(r, 1, 2) ? 0 : rng_next(r); count > 0; place = rng_next(r)) {
        role *member = &members[place % s->committee_size];
        if (*member != ROLE_HONEST) continue;
        *member = rng_chance(r, 1, 4) ? ROLE_UNLUCKY : ROLE_LIAR;
        count--;
    }
}

/* Small networks come most often: they are quick, and show the same faults. */
static void draw_topology(rng *r, protocol_choice protocol, scenario *s)
{
    s->attested = rng_chance(r, 3, 4);
    if (protocol != PROTOCOL_DRAWN) s->attested = protocol == PROTOCOL_AHL;
    s->committee_size = s->attested ? ONE_OF(r, 3, 3, 3, 3, 3, 3, 4, 5) : ONE_OF(r, 4, 4, 4, 5);
    if (rng_chance(r, 1, 8)) s->committee_size = (uint32_t)rng_between(r, 1, SIM_MAX_COMMITTEE);
    s->shards = s->committee_size > 4 ? 1 : ONE_OF(r, 1, 2);
    if (rng_chance(r, 1, 10)) s->shards = (uint32_t)rng_between(r, 2, SIM_MAX_SHARDS);
    for (size_t shard = 0; shard < s->shards; shard++)
        draw_roles(r, s, s->roles + shard * s->committee_size);
}

static void make_room_for_exile(rng *r, scenario *s)
{
    s->exiles = true;
    s->plots = MIN_OF(s->plots, 1);
    s->settings.checkpoint_blocks = MIN_OF(s->settings.checkpoint_blocks, 8);
    s->checkpoint_us = MIN_OF(s->checkpoint_us, 20 * MS);
    s->log_segment_bytes = 1 * KIB;
    s->log_keep_bytes = 1;
    if (rng_chance(r, 3, 4)) s->lies |= 1U << LIE_FALSE_SNAPSHOTS;
}

static void add_acts(scenario *s, admin_act act, uint32_t count)
{
    for (; count > 0 && s->act_count < SIM_MAX_ACTS; count--) s->acts[s->act_count++] = act;
}

static admin_act draw_act(rng *r, const scenario *s)
{
    admin_act act = ONE_OF(r, ACT_ADD_NODE, ACT_REMOVE_NODE, ACT_REMOVE_NODE, ACT_REKEY_NODE,
                           ACT_CHANGE_ADMIN, ACT_CHANGE_GUEST, ACT_CHANGE_MEASUREMENT, ACT_DEPLOY,
                           ACT_RESHUFFLE, ACT_RESHUFFLE, ACT_RESHUFFLE);
    if (act != ACT_RESHUFFLE) return act;
    if (s->formation == FORMATION_FIXED && rng_chance(r, 1, 2)) return ACT_MOVE_NODE;
    return s->settings.epoch_ms > 0 && rng_chance(r, 1, 3) ? ACT_AWAIT_EPOCH : ACT_RESHUFFLE;
}

static void draw_agenda(rng *r, scenario *s)
{
    uint32_t growths = rng_chance(r, s->shards == 1 ? 6 : 1, 8);
    if (growths && s->shards == 1 && s->committee_size == 3 && rng_chance(r, 1, 6)) growths++;
    uint32_t spares = ONE_OF(r, 0, 0, 1, 1, 2);
    if (!growths && s->formation == FORMATION_FIXED) spares = MAX_OF(spares, 1);
    add_acts(s, ACT_ADD_NODE, growths * s->committee_size + spares);
    add_acts(s, ACT_CHANGE_ADMIN, ONE_OF(r, 0, 0, 1, 2));
    bool has_guest = rng_chance(r, 1, 3);
    add_acts(s, ACT_CHANGE_GUEST, has_guest);
    s->early_acts = s->act_count;
    if (growths && rng_chance(r, 1, 4)) add_acts(s, draw_act(r, s), 1);
    add_acts(s, ACT_ADD_SHARD, growths);
    if (s->settings.epoch_ms > 0)
        add_acts(s, ACT_AWAIT_EPOCH, 1);
    else if (!growths && rng_chance(r, 2, 3))
        add_acts(s, s->formation == FORMATION_FIXED ? ACT_MOVE_NODE : ACT_RESHUFFLE, 1);
    add_acts(s, ACT_CHANGE_GUEST, has_guest);
    for (uint64_t left = rng_between(r, !growths, 3); left > 0; left--)
        add_acts(s, draw_act(r, s), 1);
}

/* Any of them may meet in one committee. Returns whether one of them does worse than stay away. */
static bool draw_network_roles(rng *r, scenario *s)
{
    uint32_t first_count = s->shards * s->committee_size;
    uint32_t count = first_count;
    for (uint32_t i = 0; i < s->early_acts; i++) count += s->acts[i] == ACT_ADD_NODE;
    memset(s->roles, 0, sizeof s->roles);
    bool any_present = false;
    for (uint32_t left = tolerated_by(s); left > 0; left--) {
        uint64_t place = rng_below(r, rng_chance(r, 1, 4) ? s->committee_size : count);
        if (s->roles[place] != ROLE_HONEST || rng_chance(r, 1, 6)) continue;
        s->roles[place] = rng_chance(r, 1, 5) ? ROLE_UNLUCKY : ROLE_LIAR;
        if (place >= first_count && rng_chance(r, 1, 2)) {
            s->roles[place] = ROLE_UNLUCKY;
            s->absentees |= UINT64_C(1) << place;
        } else {
            any_present = true;
        }
    }
    return any_present;
}

static void make_room_for_formation(rng *r, scenario *s)
{
    s->forms = true;
    s->committee_size = s->attested ? ONE_OF(r, 3, 3, 3, 3, 3, 3, 3, 3, 4, 5) : 4;
    s->shards = s->committee_size > 4 ? 1 : ONE_OF(r, 1, 2, 2);
    if (s->committee_size == 3 && rng_chance(r, 1, 25)) s->shards = 3;
    if (s->attested)
        s->formation = ONE_OF(r, FORMATION_FIXED, FORMATION_RANDOM, FORMATION_RANDOM, FORMATION_DEV,
                              FORMATION_DEV, FORMATION_DEV);
    if (s->formation != FORMATION_FIXED) s->settings.epoch_ms = ONE_OF(r, 0, 0, 0, EPOCH_MS);
    s->settings.beacon_wait_ms = s->settings.view_timeout_ms * ONE_OF(r, 1, 1, 2);
    s->settings.moves = ONE_OF(r, 0, 0, 1, 3);
    draw_agenda(r, s);
    bool has_no_room_for_blanks = draw_network_roles(r, s);
    s->settings.seat_wait_ms =
        has_no_room_for_blanks ? LONG_SEAT_WAIT_MS : s->settings.view_timeout_ms * ONE_OF(r, 1, 4);
    s->absentees_come = rng_chance(r, 1, 2);
    s->step_ambushes = rng_next(r);
    if (rng_chance(r, 1, 2)) s->step_ambushes |= rng_next(r);
    s->bursts = MIN_OF(s->bursts, 4);
    s->faults = MIN_OF(s->faults, 16);
    s->plots = s->plots > 2;
    s->exiles = s->exiles && rng_chance(r, 1, 3);
    s->faults_at_start = s->faults_at_start || (s->formation == FORMATION_RANDOM && s->faults > 5);
    s->lies |= rng_next(r) >> LIE_FALSE_BULLETINS << LIE_FALSE_BULLETINS;
}

/* One statement for each draw, since C leaves the order within an initializer open. */
scenario scenario_draw(rng *r, protocol_choice protocol, bool always_forms)
{
    genesis defaults;
    genesis_start(&defaults);
    scenario s = {.settings = defaults.settings};
    draw_topology(r, protocol, &s);
    s.real_signatures = rng_chance(r, 1, 100);
    s.settings.view_timeout_ms = ONE_OF(r, 200, 400, 1000, 1000);
    s.settings.clock_skew_ms = 10000;
    s.settings.max_lifetime_ms = 60 * MINUTE_MS;
    s.settings.retention_ms = 300 * MINUTE_MS;
    s.settings.checkpoint_blocks = ONE_OF(r, 1, 3, 8, 8, 20, 20, 50, 2048);
    s.settings.checkpoint_bytes = ONE_OF(r, 4 * KIB, 32 * KIB, 16 * MIB);
    s.log_segment_bytes = ONE_OF(r, 1 * KIB, 8 * KIB, 64 * KIB);
    s.log_keep_bytes = ONE_OF(r, 0, 1, 1, 16 * KIB);

    s.latency_us = ONE_OF(r, 100, 1 * MS, 5 * MS, 15 * MS);
    s.sync_us = ONE_OF(r, 100, 2 * MS, 10 * MS);
    s.checkpoint_us = ONE_OF(r, 1 * MS, 20 * MS, 100 * MS);
    s.checkpoint_us = MIN_OF(s.checkpoint_us, s.settings.checkpoint_blocks * 20 * MS);
    s.clock_skew_ms = ONE_OF(r, 0, 20, 500, 5000);
    s.connection_hints = rng_chance(r, 3, 4);

    s.duration_us = rng_between(r, 4, 20) * s.settings.view_timeout_ms * MS;
    s.bursts = ONE_OF(r, 4, 8, 12, 20);
    if (rng_chance(r, 19, 20))
        s.bursts = MIN_OF(s.bursts, WORK_BUDGET / (s.shards * s.shards * s.committee_size) + 2);
    s.hot_accounts = ONE_OF(r, 2, 3, 5);
    s.hot_percent = ONE_OF(r, 10, 50, 50, 90);
    s.list_percent = ONE_OF(r, 0, 0, 50, 90);
    s.mostly_reads = rng_chance(r, s.shards > 2 ? 4 : 1, 6);
    if (s.mostly_reads) s.hot_percent = 90;
    if (s.mostly_reads) s.list_percent = 0;

    s.ages = rng_chance(r, 1, 3);

    s.fault_kinds = rng_next(r);
    s.faults = ONE_OF(r, 2, 5, 10, 16, 24);
    s.ambushes = ONE_OF(r, 0, 0, 2, 6);
    s.faults_at_start = rng_chance(r, 1, 4);

    s.plots = s.committee_size > 1 ? ONE_OF(r, 0, 1, 2, 2, 3) : 0;
    s.lies = rng_next(r);
    if (rng_chance(r, 1, 2)) s.lies &= rng_next(r);
    s.liars_relent = rng_chance(r, 1, 5);
    if (s.committee_size > (s.attested ? 2 : 3) && rng_chance(r, 1, 5)) make_room_for_exile(r, &s);
    if (rng_chance(r, 1, 3) || always_forms) make_room_for_formation(r, &s);
    return s;
}

key_pair scenario_key(key_purpose purpose, uint32_t index)
{
    uint8_t seed[SEED_BYTES] = {'s', 'i', 'm', (uint8_t)purpose, (uint8_t)index};
    key_pair keys;
    key_pair_from_seed(&keys, seed);
    return keys;
}

digest scenario_measurement(uint32_t index)
{
    return (digest){{'s', 'i', 'm', (uint8_t)index}};
}

genesis_node scenario_node(uint32_t number)
{
    genesis_node n = {.identity = scenario_key(KEY_IDENTITY, number).public,
                      .attestation = scenario_key(KEY_ATTESTATION, number).public};
    snprintf(n.name, sizeof n.name, "node%u", number);
    snprintf(n.organisation, sizeof n.organisation, "firm%u", number / 2);
    snprintf(n.peer_address, sizeof n.peer_address, "node%u.invalid:1", number);
    snprintf(n.url, sizeof n.url, "http://node%u.invalid:2", number);
    return n;
}

void scenario_genesis(const scenario *s, uint64_t seed, genesis *out)
{
    genesis_start(out);
    snprintf(out->name, sizeof out->name, "simulation");
    store_big_endian(out->nonce, sizeof seed, seed);
    if (!s->attested) snprintf(out->protocol, sizeof out->protocol, "pbft");
    out->formation = s->formation;
    out->settings = s->settings;
    out->shard_count = s->shards;
    out->node_count = s->shards * s->committee_size;
    out->nodes = NEW_ARRAY(genesis_node, out->node_count);
    for (uint32_t i = 0; i < out->node_count; i++) {
        out->nodes[i] = scenario_node(i);
        out->nodes[i].shard = i / s->committee_size;
        out->nodes[i].result_key = scenario_key(KEY_RESULT, i).public;
    }
    if (s->forms && s->attested)
        out->measurements[out->measurement_count++] = scenario_measurement(0);
    out->admin_count = 1;
    out->admins = NEW(public_key);
    out->admins[0] = scenario_key(KEY_ADMIN, 0).public;
    out->client_count = SIM_CLIENT_KEYS;
    out->clients = NEW_ARRAY(public_key, SIM_CLIENT_KEYS);
    for (uint32_t i = 0; i < SIM_CLIENT_KEYS; i++)
        out->clients[i] = scenario_key(KEY_CLIENT, i).public;

    bool sealed = genesis_seal(out, NULL);
    INVARIANT(sealed);
}
