/* sherd-chaos: puts one network of real processes through one trial, under load, and checks the
 * clients' history. run.sh beside this file gives it a folder and ports. */
#include <signal.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/text.h"
#include "chaos/changes.h"
#include "chaos/trials.h"

static const char USAGE[] =
    "usage: sherd-chaos TRIAL SHERD FOLDER PROTOCOL PORT SHARDS COMMITTEE SEED SECONDS\n"
    "TRIAL is faults, changes, loopback-faults, failover or throughput. SECONDS is at most 3600.\n";

typedef enum {
    FAULTS,
    CHANGES,
    LOOPBACK_FAULTS,
    FAILOVER,
    THROUGHPUT,
    TRIAL_COUNT,
} trial_kind;

static const struct {
    const char *name;
    load_plan load;
} TRIALS[TRIAL_COUNT] = {
    {"faults", {.live_keys = 40, .in_flight = 4, .max_transactions = 3, .is_unruly = true}},
    {"changes", {.live_keys = 40, .in_flight = 2, .max_transactions = 3, .is_unruly = true}},
    {"loopback-faults",
     {.live_keys = 40, .in_flight = 2, .max_transactions = 3, .is_unruly = true}},
    {"failover", {.live_keys = 64, .in_flight = 2, .max_transactions = 1}},
    {"throughput", {.live_keys = 64, .in_flight = 8, .max_transactions = 16}},
};

typedef struct {
    trial_kind kind;
    cluster_plan cluster;
    uint32_t seed;
    uint32_t seconds;
} order;

static bool read_number(const char *text, int64_t least, int64_t most, uint32_t *out)
{
    int64_t number = 0;
    bool is_exact = text_read_decimal(bytes_of_text(text), 0, &number) == NUMBER_EXACT;
    *out = (uint32_t)number;
    return is_exact && number >= least && number <= most;
}

static bool read_order(int count, char **words, order *o)
{
    if (count != 10) return false;
    while (o->kind < TRIAL_COUNT && strcmp(words[1], TRIALS[o->kind].name) != 0) o->kind++;
    o->cluster = (cluster_plan){.sherd = words[2],
                                .folder = words[3],
                                .shape = {.protocol = words[4], .admins = 1},
                                .wants_hosts = o->kind <= CHANGES,
                                .has_small_files = o->kind <= LOOPBACK_FAULTS};
    dev_shape *shape = &o->cluster.shape;
    shape->formation = strcmp(shape->protocol, "pbft") == 0 ? FORMATION_FIXED : FORMATION_DEV;
    bool is_valid = o->kind < TRIAL_COUNT &&
                    read_number(words[5], 1, UINT16_MAX - 2 * MAX_HOSTS, &shape->port) &&
                    read_number(words[6], 1, MAX_HOSTS, &shape->shards) &&
                    read_number(words[7], 1, MAX_HOSTS, &shape->committee) &&
                    read_number(words[8], 0, UINT32_MAX, &o->seed) &&
                    read_number(words[9], 1, 3600, &o->seconds);
    o->cluster.spares = o->kind == CHANGES ? changes_spares(shape) : 0;
    return is_valid;
}

static bool run_trial(cluster *c, const order *o, problem *why)
{
    load_plan plan = TRIALS[o->kind].load;
    plan.seed = o->seed;
    load *l = load_start(c, &plan, why);
    if (!l) return false;

    uint64_t duration_ms = o->seconds * UINT64_C(1000);
    bool passed = o->kind == FAILOVER     ? trial_failover(c, l, why)
                  : o->kind == CHANGES    ? trial_changes(c, l, o->seed, duration_ms, why)
                  : o->kind == THROUGHPUT ? trial_throughput(c, l, duration_ms, why)
                                          : trial_faults(c, l, o->seed, duration_ms, why);
    passed = passed && load_finish(l, why) && cluster_await_whole(c, why);
    if (!passed) load_save_history(l);
    load_free(l);
    return passed;
}

int main(int count, char **words)
{
    order o = {0};
    if (!read_order(count, words, &o)) {
        fputs(USAGE, stderr);
        return 2;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* nodes inherit this, so a limit on files acts as a full disk */

    const dev_shape *shape = &o.cluster.shape;
    printf("== %s: %s, %u shard%s of %u, seed %u\n", words[1], shape->protocol, shape->shards,
           shape->shards == 1 ? "" : "s", shape->committee, o.seed);
    static cluster c;
    problem why;
    bool passed = cluster_open(&c, &o.cluster, &why) && run_trial(&c, &o, &why);
    if (!passed) printf("FAIL: %s\n", why.message);
    cluster_close(&c);
    return !passed;
}
