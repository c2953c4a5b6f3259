/* Faults come in rounds: up to three are injected, last a while, and are mended together. The
 * next round may begin while the network is still recovering. Kinds are dealt from a shuffled
 * deck, so a run of a few rounds has them all.
 *
 * Any number of nodes may crash, but only f of a committee may have lost data, and those cannot
 * help in a recovery. So a round that loses data begins and ends with every member whole, and
 * restarts no other member of any committee. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "base/rng.h"
#include "chaos/changes.h"
#include "chaos/damage.h"
#include "chaos/trials.h"
#include "os/clock.h"
#include "server/stores.h"

enum {
    MAX_ROUND_FAULTS = 3,
    MAX_GAP_MS = 400,
    CALM_MS = 500, /* after a recovery, so that the next fault meets work at full flow */
    MAX_HOLD_MS = 2500,
    HOLDS_PER_RUN = 8, /* at least, so that a short run has several rounds */
    LOSS_PERCENT = 20,
    MAX_ROOM_BYTES = 16 * KIB,
    MAX_CHANGE_ROUNDS = 4,
    MAX_CHANGE_HOLD_MS = 1500,
    MAX_HEADWAY_MS = 1500, /* for a change, between two rounds */
};

typedef struct {
    cluster *cluster;
    rng random; /* its own, so that what it draws moves no later fault */
    uint32_t shard;
    bool has_struck;
    bool is_cut;
    host_set cramped;
} attack;

typedef enum {
    DELAYS = 0,
    RESTARTS = 1,
    LOSES_DATA = 2,
    NEEDS_HOSTS = 4,
    NEEDS_ENCLAVES = 8,
} fault_trait;

typedef struct {
    const char *name;
    host_set (*choose)(attack *a);
    bool (*inject)(attack *a, host_set victims, problem *why);
    unsigned traits;
} fault;

static host_set some_of(attack *a, host_set set, uint32_t count)
{
    while ((uint32_t)__builtin_popcount(set) > count)
        set &= ~HOST(rng_below(&a->random, a->cluster->count));
    return set;
}

static host_set a_committee(attack *a)
{
    return cluster_committee(a->cluster, a->shard);
}

static host_set a_node(attack *a)
{
    return some_of(a, a_committee(a), 1);
}

static host_set a_leader(attack *a)
{
    return cluster_leader(a->cluster, a->shard);
}

static host_set f_members(attack *a)
{
    return some_of(a, a_committee(a), atlas_newest(a->cluster->known, a->shard)->faults);
}

static host_set all_nodes(attack *a)
{
    return cluster_everyone(a->cluster);
}

static host_set any_nodes(attack *a)
{
    return some_of(a, all_nodes(a), (uint32_t)rng_between(&a->random, 1, a->cluster->count - 1));
}

static bool kill_nodes(attack *a, host_set victims, problem *why)
{
    cluster_kill(a->cluster, victims);
    return rng_chance(&a->random, 2, 3) || cluster_start(a->cluster, victims, why);
}

static bool pause_nodes(attack *a, host_set victims, problem *why)
{
    (void)why;
    cluster_pause(a->cluster, victims);
    return true;
}

static bool kill_enclaves(attack *a, host_set victims, problem *why)
{
    (void)why;
    /* A node whose very first enclave fails takes that for a wrong setup, and exits. */
    a->has_struck = cluster_kill_enclaves(a->cluster, cluster_serving(a->cluster, victims)) > 0;
    return true;
}

static bool cut(attack *a, host_set from, host_set to, unsigned percent, problem *why)
{
    a->is_cut = true;
    return hosts_cut(&a->cluster->hosts, from, to, percent, why);
}

static bool deafen(attack *a, host_set victims, problem *why)
{
    return cut(a, all_nodes(a) & ~victims, victims, 100, why);
}

static bool cut_off(attack *a, host_set victims, problem *why)
{
    return deafen(a, victims, why) && cut(a, victims, all_nodes(a) & ~victims, 100, why);
}

static bool cut_one_link(attack *a, host_set leader, problem *why)
{
    host_set follower = some_of(a, a_committee(a) & ~leader, 1);
    return cut(a, leader | follower, leader | follower, 100, why);
}

static bool lose_packets(attack *a, host_set victims, problem *why)
{
    return cut(a, victims, all_nodes(a), LOSS_PERCENT, why);
}

/* With no disk of its own to shrink, a node gets a limit on the size of its files. That is a failed
 * write, at which it stops; at a full disk it must wait. */
static bool set_room(const cluster *c, const member *m, uint64_t room_bytes, problem *why)
{
    if (c->hosts.count) return hosts_resize_disk(m->folder, room_bytes, why);
    struct stat log;
    struct rlimit limit;
    if (!m->pid) return true;
    if (stat(m->log, &log) == 0 && getrlimit(RLIMIT_FSIZE, &limit) == 0) {
        if (room_bytes != ROOMY) limit.rlim_cur = (rlim_t)log.st_size + 4 * KIB + room_bytes;
        if (prlimit(m->pid, RLIMIT_FSIZE, &limit, NULL) == 0) return true;
    }
    return FAIL(why, PROBLEM_SYSTEM, "cannot limit the size of files: %s", strerror(errno));
}

static bool fill_disks(attack *a, host_set victims, problem *why)
{
    a->cramped |= victims;
    EACH_MEMBER (m, a->cluster, victims) {
        m->may_stop = !a->cluster->hosts.count;
        if (!set_room(a->cluster, m, rng_below(&a->random, MAX_ROOM_BYTES), why)) return false;
    }
    return true;
}

static bool scribble(attack *a, host_set victims, const char *pattern, problem *why)
{
    cluster_kill(a->cluster, victims);
    EACH_MEMBER (m, a->cluster, victims) {
        char store[PATH_MAX];
        if (!store_path(m->folder, a->shard, store, why) ||
            !damage_scribble(store, pattern, &a->random, why))
            return false;
    }
    return cluster_start(a->cluster, victims, why);
}

static bool damage_logs(attack *a, host_set victims, problem *why)
{
    return scribble(a, victims, "log/*.log", why);
}

static bool damage_states(attack *a, host_set victims, problem *why)
{
    return scribble(a, victims, "state/data.mdb", why);
}

static bool remove_data(attack *a, host_set victims, problem *why)
{
    cluster_kill(a->cluster, victims);
    uint64_t parts = rng_between(&a->random, 1, 3);
    EACH_MEMBER (m, a->cluster, victims) {
        char store[PATH_MAX];
        if (!store_path(m->folder, a->shard, store, why)) return false;
        if (parts & 1 && !damage_remove(store, "log", why)) return false;
        if (parts & 2 && !damage_remove(store, "state", why)) return false;
    }
    return cluster_start(a->cluster, victims, why);
}

static bool remove_stores(attack *a, host_set victims, problem *why)
{
    cluster_kill(a->cluster, victims);
    EACH_MEMBER (m, a->cluster, victims) {
        char store[PATH_MAX];
        if (!store_path(m->folder, a->shard, store, why) || !damage_remove(store, "", why))
            return false;
    }
    return cluster_start(a->cluster, victims, why);
}

static const fault FAULTS[] = {
    {"kill a node", a_node, kill_nodes, RESTARTS},
    {"kill a leader", a_leader, kill_nodes, RESTARTS},
    {"kill a committee", a_committee, kill_nodes, RESTARTS},
    {"kill every node", all_nodes, kill_nodes, RESTARTS},
    {"kill a leader's enclave", a_leader, kill_enclaves, RESTARTS | NEEDS_ENCLAVES},
    {"kill enclaves", any_nodes, kill_enclaves, RESTARTS | NEEDS_ENCLAVES},
    {"pause a leader", a_leader, pause_nodes, DELAYS},
    {"pause nodes", any_nodes, pause_nodes, DELAYS},
    {"cut off a leader", a_leader, cut_off, NEEDS_HOSTS},
    {"cut off a committee", a_committee, cut_off, NEEDS_HOSTS},
    {"cut off nodes", any_nodes, cut_off, NEEDS_HOSTS},
    {"cut one link of a leader", a_leader, cut_one_link, NEEDS_HOSTS},
    {"let nodes send but not hear", any_nodes, deafen, NEEDS_HOSTS},
    {"lose packets", any_nodes, lose_packets, NEEDS_HOSTS},
    {"fill disks", any_nodes, fill_disks, RESTARTS},
    {"damage logs", f_members, damage_logs, LOSES_DATA},
    {"damage states", f_members, damage_states, LOSES_DATA},
    {"remove a log, a state or both", f_members, remove_data, LOSES_DATA},
    {"remove a store with its key", f_members, remove_stores, LOSES_DATA},
};

typedef struct {
    attack attack;
    load *load;
    rng random;
    const fault *deck[COUNT_OF(FAULTS)];
    size_t deck_size;
    uint64_t counts[COUNT_OF(FAULTS)];
    uint64_t max_hold_ms;
    uint64_t slowest_recovery_us;
} campaign;

static bool is_possible(const cluster *c, const fault *f)
{
    return (c->hosts.count || !(f->traits & NEEDS_HOSTS)) &&
           (c->plan.spares == 0 || !(f->traits & LOSES_DATA)) &&
           (c->profile.genesis.attested || !(f->traits & NEEDS_ENCLAVES));
}

static const fault *top_of_deck(campaign *run)
{
    for (size_t i = 0, dealt = run->deck_size; dealt == 0 && i < COUNT_OF(FAULTS); i++) {
        if (!is_possible(run->attack.cluster, &FAULTS[i])) continue;
        size_t place = rng_below(&run->random, run->deck_size + 1);
        run->deck[run->deck_size++] = run->deck[place];
        run->deck[place] = &FAULTS[i];
    }
    INVARIANT(run->deck_size > 0);
    return run->deck[run->deck_size - 1];
}

static bool may_join(unsigned traits_so_far, const fault *f)
{
    unsigned barred = LOSES_DATA | (traits_so_far & LOSES_DATA ? RESTARTS : 0);
    return !(f->traits & barred);
}

static bool inject_next(campaign *run, problem *why)
{
    const fault *f = run->deck[--run->deck_size];
    attack *a = &run->attack;
    a->random = (rng){rng_next(&run->random)};
    a->shard = (uint32_t)rng_below(&a->random, cluster_shard_count(a->cluster));
    host_set victims = f->choose(a);
    a->has_struck = victims != 0;
    if (a->has_struck) cluster_tell(a->cluster, victims, "%s", f->name);
    if (a->has_struck && !f->inject(a, victims, why)) return false;
    run->counts[f - FAULTS] += a->has_struck;
    return true;
}

static bool mend(attack *a, problem *why)
{
    cluster *c = a->cluster;
    cluster_tell(c, 0, "mend");
    if (a->is_cut && !hosts_mend(&c->hosts, why)) return false;
    EACH_MEMBER (m, c, a->cramped) {
        if (!set_room(c, m, ROOMY, why)) return false;
    }
    a->is_cut = false;
    a->cramped = 0;
    cluster_resume(c, cluster_everyone(c));
    return cluster_start(c, cluster_everyone(c), why);
}

static bool await_recovery(campaign *run, problem *why)
{
    cluster *c = run->attack.cluster;
    uint64_t since_us = cluster_time_us(c);
    if (!cluster_await_whole(c, why) || !load_await_progress(run->load, why)) return false;
    EACH_MEMBER (m, c, cluster_everyone(c)) m->may_stop = false;
    run->slowest_recovery_us = MAX_OF(run->slowest_recovery_us, cluster_time_us(c) - since_us);
    cluster_tell(c, 0, "every node is whole, and every client commits");
    return cluster_wait(c, CALM_MS, why);
}

static bool strike_and_mend(campaign *run, unsigned *traits, problem *why)
{
    cluster *c = run->attack.cluster;
    for (uint64_t left = rng_between(&run->random, 2, MAX_ROUND_FAULTS); left > 0; left--) {
        *traits |= top_of_deck(run)->traits;
        if (!inject_next(run, why) || !cluster_wait(c, rng_below(&run->random, MAX_GAP_MS), why))
            return false;
        if (!may_join(*traits, top_of_deck(run))) break;
    }
    return cluster_wait(c, rng_below(&run->random, run->max_hold_ms), why) &&
           mend(&run->attack, why);
}

static bool run_round(campaign *run, problem *why)
{
    cluster *c = run->attack.cluster;
    unsigned traits = 0;
    if (!strike_and_mend(run, &traits, why)) return false;

    bool is_data_at_stake = (traits | top_of_deck(run)->traits) & LOSES_DATA;
    if ((rng_chance(&run->random, 1, 2) || is_data_at_stake) && !await_recovery(run, why))
        return false;
    return cluster_wait(c, rng_below(&run->random, MAX_GAP_MS), why);
}

static void print_counts(const campaign *run)
{
    printf("\n%-32s injected\n", "fault");
    for (size_t i = 0; i < COUNT_OF(FAULTS); i++)
        if (is_possible(run->attack.cluster, &FAULTS[i]))
            printf("%-32s %8" PRIu64 "\n", FAULTS[i].name, run->counts[i]);
    printf("The slowest recovery took %.1f s.\n", (double)run->slowest_recovery_us / 1e6);
}

bool trial_faults(cluster *c, load *l, uint64_t seed, uint64_t duration_ms, problem *why)
{
    campaign run = {.attack.cluster = c, .load = l, .random = {~seed}};
    run.max_hold_ms = MIN_OF(MAX_HOLD_MS, duration_ms / HOLDS_PER_RUN);
    uint64_t until_ms = clock_now().steady_ms + duration_ms;
    bool is_well = load_await_progress(l, why) && cluster_wait(c, CALM_MS, why);
    while (is_well && clock_now().steady_ms < until_ms) is_well = run_round(&run, why);
    is_well = is_well && await_recovery(&run, why);
    print_counts(&run);
    return is_well;
}

/* A node that stopped at a failed write may do so just after the mend, so all are started again. */
static bool see_change_through(campaign *run, changes *all, problem *why)
{
    cluster *c = run->attack.cluster;
    bool is_over = false;
    uint64_t deadline_ms = clock_now().steady_ms + SETTLE_LIMIT_MS;
    while (!is_over && clock_now().steady_ms < deadline_ms)
        if (!cluster_start(c, cluster_everyone(c), why) ||
            !changes_follow(all, CALM_MS, &is_over, why))
            return false;
    if (!is_over) cluster_describe(c);
    return is_over || FAIL(why, PROBLEM_UNREACHABLE,
                           "the change was not over after %d ms with no fault", SETTLE_LIMIT_MS);
}

static bool run_change(campaign *run, changes *all, problem *why)
{
    cluster *c = run->attack.cluster;
    if (!changes_begin(all, why)) return false;
    bool is_over = false;
    for (int round = 0; round < MAX_CHANGE_ROUNDS && !is_over; round++) {
        unsigned traits = 0;
        if (!strike_and_mend(run, &traits, why) ||
            !changes_follow(all, rng_below(&run->random, MAX_HEADWAY_MS), &is_over, why))
            return false;
    }
    if (!see_change_through(run, all, why)) return false;
    cluster_tell(c, 0, "the change is over");
    return cluster_await_tidy(c, why) && await_recovery(run, why);
}

bool trial_changes(cluster *c, load *l, uint64_t seed, uint64_t duration_ms, problem *why)
{
    campaign run = {
        .attack.cluster = c, .load = l, .random = {~seed}, .max_hold_ms = MAX_CHANGE_HOLD_MS};
    changes *all = changes_create(c, seed, why);
    if (!all) return false;
    bool is_fixed = c->profile.genesis.formation == FORMATION_FIXED;
    uint64_t until_ms = clock_now().steady_ms + (is_fixed ? 0 : duration_ms);
    bool is_well = load_await_progress(l, why) && cluster_wait(c, CALM_MS, why);
    while (is_well && (!changes_are_covered(all) || clock_now().steady_ms < until_ms))
        is_well = run_change(&run, all, why);
    changes_destroy(all);
    print_counts(&run);
    return is_well;
}
