#include "sim/agenda.h"

#include "base/memory.h"
#include "base/text.h"
#include "format/system.h"
#include "sim/annals.h"
#include "sim/decrees.h"
#include "sim/workload.h"

#define SMALL_CONTRACT "return { ping = { params = {}, run = function() return %u end } }"

static void add_text(decree *d, const char *text)
{
    encode_text(&d->arguments, bytes_of_text(text));
    d->argument_count++;
}

static void add_hex(decree *d, bytes key)
{
    char text[2 * PUBLIC_KEY_BYTES + 1];
    hex_encode(key, text);
    add_text(d, text);
}

static void add_key(decree *d, key_purpose purpose, uint32_t index)
{
    key_pair keys = scenario_key(purpose, index);
    add_hex(d, public_key_bytes(&keys.public));
}

static void start_machine(world *w, event *e)
{
    (void)w;
    machine_start(e->target);
}

static void count_listed_node(world *w, uint32_t counter)
{
    w->government->listed_nodes++;
    world_count(w, counter);
}

/* Its machine may start before the roster lists it, or after. It is still there if an earlier
 * decree for it was refused. */
static void introduce_node(world *w, decree *d, const char *name)
{
    uint32_t number = w->government->listed_nodes;
    if (number == w->machine_count)
        world_schedule(w, rng_below(&w->random, world_timeout_us(w)),
                       (event){start_machine, .target = machine_create(w)});
    genesis_node entry = scenario_node(number);
    add_text(d, name ? name : entry.name);
    add_text(d, entry.organisation);
    add_hex(d, public_key_bytes(&entry.identity));
    add_hex(d, public_key_bytes(&entry.attestation));
    add_text(d, entry.peer_address);
    add_text(d, entry.url);
    d->then = count_listed_node;
}

static void add_node(world *w)
{
    decree d = {SYSTEM_ADD_NODE, .subject = COUNT_NODE_ADDED};
    introduce_node(w, &d, NULL);
    decrees_issue(w, &d);
}

static uint64_t active_nodes(const world *w)
{
    uint64_t active = 0;
    EACH_MACHINE (m, w)
        if (annals_is_active(m)) active |= node_bit(m->index);
    return active;
}

/* Admins are keener to be rid of a faulty node. `candidates` is not empty. */
static machine *draw_leaver(world *w, uint64_t candidates)
{
    machine *m = &w->machines[world_draw_bit(w, candidates)];
    return m->role == ROLE_HONEST ? &w->machines[world_draw_bit(w, candidates)] : m;
}

static void rekey_node(world *w)
{
    machine *old = draw_leaver(w, active_nodes(w));
    if (old->role == ROLE_UNLUCKY && rng_chance(&w->random, 1, 2)) {
        world_trace(w, "fault", "%s is lost for good", old->name);
        machine_crash(old, CRASH_POWER_CUT);
        old->is_absent = true;
    }
    decree d = {SYSTEM_REKEY_NODE, .may_be_refused = true, .subject = COUNT_NODE_REKEYED};
    introduce_node(w, &d, annals_roster(w)->nodes[old->index].name);
    decrees_issue(w, &d);
}

/* Those without which each target, and any that may be dealt meanwhile, is still large enough. */
static uint64_t dispensable_nodes(const world *w)
{
    const roster *r = annals_roster(w);
    uint32_t least = scenario_least_committee(&w->scenario);
    uint64_t active = active_nodes(w);
    if (r->growth != GROWTH_NONE || count_bits(active) <= r->shard_count * least) return 0;
    bool may_be_dealt = r->beacon != BEACON_IDLE || w->scenario.settings.epoch_ms > 0;
    if (may_be_dealt && count_bits(active) / r->shard_count <= least) return 0;
    for (const roster_shard *s = r->shards; s < r->shards + r->shard_count; s++)
        for (uint32_t i = 0; s->target.count <= least && i < s->target.count; i++)
            active &= ~node_bit(s->target.nodes[i]);
    return active;
}

static void count_it(world *w, uint32_t counter)
{
    world_count(w, counter);
}

static void remove_node(world *w)
{
    uint64_t candidates = dispensable_nodes(w);
    if (candidates == 0) return;
    decree d = {SYSTEM_REMOVE_NODE, .may_be_refused = true, .then = count_it,
                .subject = COUNT_NODE_REMOVED};
    add_text(&d, annals_roster(w)->nodes[draw_leaver(w, candidates)->index].name);
    decrees_issue(w, &d);
}

static void move_node(world *w)
{
    const roster *r = annals_roster(w);
    uint64_t candidates = dispensable_nodes(w);
    if (candidates == 0) return;
    uint32_t moved = world_draw_bit(w, candidates);
    uint32_t shard = (uint32_t)rng_below(&w->random, r->shard_count);
    if (member_list_has(&r->shards[shard].target, moved)) shard = (shard + 1) % r->shard_count;
    decree d = {SYSTEM_MOVE_NODE, .may_be_refused = true, .then = count_it,
                .subject = COUNT_NODE_MOVED};
    add_text(&d, r->nodes[moved].name);
    encode_uint(&d.arguments, shard);
    d.argument_count++;
    decrees_issue(w, &d);
}

static void toggle_admin(world *w, uint32_t admin)
{
    w->government->admins ^= 1U << admin;
    world_count(w, COUNT_ADMIN_CHANGE);
}

/* The first admin stays, since its deployments are sent again. */
static void change_admin(world *w)
{
    uint32_t admin = (uint32_t)rng_between(&w->random, 1, SIM_ADMIN_KEYS - 1);
    decree d = {w->government->admins >> admin & 1 ? SYSTEM_REMOVE_ADMIN : SYSTEM_ADD_ADMIN,
                .then = toggle_admin, .subject = admin};
    add_key(&d, KEY_ADMIN, admin);
    decrees_issue(w, &d);
}

static void toggle_guest(world *w, uint32_t is_enrolled)
{
    w->government->is_guest_enrolled = is_enrolled;
    decrees_try_guest(w);
}

static void change_guest(world *w)
{
    bool enrols = !w->government->is_guest_enrolled;
    decree d = {enrols ? SYSTEM_ENROL : SYSTEM_REVOKE, .then = toggle_guest, .subject = enrols};
    add_key(&d, KEY_GUEST, 0);
    decrees_issue(w, &d);
}

static void toggle_measurement(world *w, uint32_t is_approved)
{
    w->government->has_second_measurement = is_approved;
    world_count(w, COUNT_MEASUREMENT_CHANGE);
}

static void change_measurement(world *w)
{
    if (!w->scenario.attested) return;
    bool adds = !w->government->has_second_measurement;
    decree d = {adds ? SYSTEM_ADD_MEASUREMENT : SYSTEM_REMOVE_MEASUREMENT,
                .then = toggle_measurement, .subject = adds};
    digest second = scenario_measurement(1);
    add_hex(&d, digest_bytes(&second));
    decrees_issue(w, &d);
}

static void deploy(world *w)
{
    buffer source = {0};
    buffer_printf(&source, SMALL_CONTRACT, w->government->acts_begun);
    decree d = {SYSTEM_DEPLOY, .argument_count = 1};
    add_text(&d, "small");
    encode_bytes(&d.arguments, buffer_bytes(&source));
    buffer_free(&source);
    decrees_issue(w, &d);
}

static void issue_deal(world *w, const char *function, void (*then)(world *w, uint32_t counter))
{
    decree d = {function,
                1,
                .may_be_refused = true,
                .deals = true,
                .then = then,
                .subject = COUNT_VOTED_RESHUFFLE};
    encode_bool(&d.arguments, rng_chance(&w->random, 1, 2));
    decrees_issue(w, &d);
}

static void reshuffle(world *w)
{
    issue_deal(w, SYSTEM_RESHUFFLE, count_it);
}

static void add_shard(world *w)
{
    issue_deal(w, SYSTEM_ADD_SHARD, NULL);
}

void agenda_skip_to_epoch(world *w)
{
    uint64_t due_ms = annals_roster(w)->epoch_due_ms;
    if (due_ms <= world_wall_ms(w) || roster_is_in_transition(annals_roster(w))) return;
    world_trace(w, "world", "every clock jumps to the next epoch");
    world_count(w, COUNT_SCHEDULED_RESHUFFLE);
    world_skip_time(w, due_ms - world_wall_ms(w));
}

static const struct {
    void (*perform)(world *w);
    bool needs_calm; /* it does nothing during a transition */
} ACTS[ACT_KIND_COUNT] = {
    [ACT_ADD_NODE] = {add_node, false},
    [ACT_REMOVE_NODE] = {remove_node, false},
    [ACT_REKEY_NODE] = {rekey_node, false},
    [ACT_MOVE_NODE] = {move_node, false},
    [ACT_CHANGE_ADMIN] = {change_admin, false},
    [ACT_CHANGE_GUEST] = {change_guest, false},
    [ACT_CHANGE_MEASUREMENT] = {change_measurement, false},
    [ACT_DEPLOY] = {deploy, false},
    [ACT_RESHUFFLE] = {reshuffle, true},
    [ACT_AWAIT_EPOCH] = {agenda_skip_to_epoch, true},
    [ACT_ADD_SHARD] = {add_shard, true},
};

/* Now and then the admins do not wait for calm, and are refused. */
static void proceed(world *w, event *e)
{
    government *g = w->government;
    if (agenda_left(w) == 0) return;
    world_schedule(w, rng_below(&w->random, world_timeout_us(w) / (w->healed ? 8 : 1)), *e);
    if (g->is_busy) return;
    admin_act next = w->scenario.acts[g->acts_begun];
    if (ACTS[next].needs_calm && roster_is_in_transition(annals_roster(w)) &&
        rng_chance(&w->random, 99, 100))
        return;
    g->acts_begun++;
    ACTS[next].perform(w);
}

void agenda_open(world *w, uint32_t limit)
{
    w->government->act_limit = limit;
    world_schedule(w, 0, (event){.happen = proceed});
}

uint32_t agenda_left(const world *w)
{
    const government *g = w->government;
    return g->act_limit - g->acts_begun + g->is_busy;
}
