/* sherd dev up: makes a network on this machine if need be, and starts it. */
#include <stdio.h>
#include <unistd.h>

#include "cli/dev_launch.h"
#include "cli/output.h"
#include "format/json.h"
#include "os/clock.h"
#include "server/host_port.h"
#include "server/stop_signals.h"

enum {
    DEFAULT_SHARDS = 2,
    DEFAULT_COMMITTEE = 3, /* both tolerate one fault */
    DEFAULT_PBFT_COMMITTEE = 4,
    DEFAULT_PORT = 7400,
    DEFAULT_TIMEOUT_MS = 60000,
    PORT_RELEASE_MS = 1000, /* a killed node's ports outlast its lock by a moment */
    MIN_EPOCH_MS = 1000,
};

#define MAX_EPOCH_MS (UINT64_C(86400000) * 365)

static bool read_formation(const invocation *in, dev_shape *shape, problem *why)
{
    const char *const names[] = {[FORMATION_FIXED] = formation_name(FORMATION_FIXED),
                                 [FORMATION_RANDOM] = formation_name(FORMATION_RANDOM),
                                 [FORMATION_DEV] = formation_name(FORMATION_DEV),
                                 NULL};
    bool has_beacon = strcmp(shape->protocol, "pbft") != 0;
    size_t formation = has_beacon ? FORMATION_DEV : FORMATION_FIXED;
    if (!flag_choice(in, "formation", names, &formation, why)) return false;
    shape->formation = (formation_kind)formation;
    if (!has_beacon && formation != FORMATION_FIXED)
        return FAIL(why, PROBLEM_INVALID,
                    "pbft has no enclaves to draw committees with; leave --formation out");
    return flag_duration_ms(in, "epoch-seconds", MIN_EPOCH_MS, MAX_EPOCH_MS, &shape->epoch_ms, why);
}

static bool read_shape(const invocation *in, dev_shape *shape, problem *why)
{
    static const char *const PROTOCOLS[] = {"ahl+", "pbft", NULL};
    size_t protocol = 0;
    if (!flag_choice(in, "protocol", PROTOCOLS, &protocol, why)) return false;
    shape->protocol = PROTOCOLS[protocol];
    shape->committee = protocol == 0 ? DEFAULT_COMMITTEE : DEFAULT_PBFT_COMMITTEE;
    return read_formation(in, shape, why) &&
           flag_uint32(in, "admins", 1, MAX_ADMINS, &shape->admins, why) &&
           flag_uint32(in, "shards", 1, MAX_SHARDS, &shape->shards, why) &&
           flag_uint32(in, "committee", 1, MAX_COMMITTEE, &shape->committee, why) &&
           flag_uint32(in, "port", 1, UINT16_MAX, &shape->port, why);
}

static bool check_new_network(const dev_shape *shape, problem *why)
{
    uint32_t node_count = shape->shards * shape->committee;
    if (node_count > MAX_DEV_NODES)
        return FAIL(why, PROBLEM_INVALID,
                    "that makes %u nodes, and `dev up` runs at most %d; lower --shards or "
                    "--committee",
                    node_count, MAX_DEV_NODES);
    if (shape->formation == FORMATION_FIXED && shape->epoch_ms > 0)
        return FAIL(why, PROBLEM_INVALID,
                    "fixed committees change only by a vote; leave --epoch-seconds out");
    if (shape->formation == FORMATION_RANDOM && shape->committee < DEFAULT_COMMITTEE)
        return FAIL(why, PROBLEM_INVALID,
                    "random committees need %d nodes, so that one can move; raise --committee",
                    DEFAULT_COMMITTEE);
    uint32_t last = shape->port + 2 * node_count - 1;
    if (last > UINT16_MAX)
        return FAIL(why, PROBLEM_INVALID, "the nodes need ports up to %u; lower --port", last);
    for (uint32_t port = shape->port; port <= last; port++) {
        char text[MAX_ADDRESS_BYTES];
        snprintf(text, sizeof text, DEV_HOST ":%u", port);
        if (!dev_check_port(text, 0, why))
            return FAIL(why, PROBLEM_INVALID,
                        "%s; choose the first of %u free ports with --port BASE", why->message,
                        2 * node_count);
    }
    return true;
}

static bool check_same(const invocation *in, const dev_network *network, const char *name,
                       uint32_t asked, uint32_t actual, problem *why)
{
    return !flag_given(in, name) || asked == actual ||
           FAIL(why, PROBLEM_INVALID,
                "the network in %s was made with --%s %u, not %u; leave the flag out, or make "
                "another network with --dir",
                network->folder, name, actual, asked);
}

static bool check_existing_network(const invocation *in, const dev_network *network,
                                   const dev_shape *asked, problem *why)
{
    const genesis *g = &network->profile.genesis;
    if (flag_given(in, "protocol") && strcmp(asked->protocol, g->protocol) != 0)
        return FAIL(
            why, PROBLEM_INVALID,
            "the network in %s runs %s; leave --protocol out, or make another network with --dir",
            network->folder, g->protocol);
    if ((flag_given(in, "formation") && asked->formation != g->formation) ||
        (flag_given(in, "epoch-seconds") && asked->epoch_ms != g->settings.epoch_ms))
        return FAIL(why, PROBLEM_INVALID,
                    "the network in %s was made with another --formation or --epoch-seconds; leave "
                    "them out, or make another network with --dir",
                    network->folder);
    host_port first;
    if (!host_port_parse(host_port_of_url(g->nodes[0].url), &first, why) ||
        !check_same(in, network, "shards", asked->shards, g->shard_count, why) ||
        !check_same(in, network, "committee", asked->committee, g->committees[0].size, why) ||
        !check_same(in, network, "admins", asked->admins, g->admin_count, why) ||
        !check_same(in, network, "port", asked->port, first.port, why))
        return false;
    uint64_t deadline_ms = clock_now().steady_ms + PORT_RELEASE_MS;
    for (uint32_t i = 0; i < network->node_count; i++)
        if (!network->nodes[i].process.held &&
            (!dev_check_port(host_port_of_url(network->nodes[i].entry.url), deadline_ms, why) ||
             !dev_check_port(network->nodes[i].entry.peer_address, deadline_ms, why)))
            return FAIL(why, PROBLEM_INVALID,
                        "%s, and %s needs it; stop what holds it, or make another network with "
                        "--dir and --port",
                        why->message, network->nodes[i].entry.name);
    return true;
}

static void announce(const invocation *in, const dev_launch *launch)
{
    const dev_network *network = launch->network;
    const genesis *g = &network->profile.genesis;
    uint32_t shard_count = atlas_roster(network->known)->shard_count;
    uint32_t size = atlas_newest(network->known, DIRECTORY_SHARD)->size;
    buffer profile_path = {0};
    buffer_printf(&profile_path, "%s/profile.json", network->folder);
    if (in->json) {
        output_json(json_pack("{s:o, s:i, s:i, s:o}", "network",
                              json_of_hex(digest_bytes(&g->network)), "shards", (int)shard_count,
                              "committee", (int)size, "profile",
                              json_of_string(buffer_bytes(&profile_path))));
    } else {
        output_line("The network is ready: %u shard%s of %u, from %s.", shard_count,
                    shard_count == 1 ? "" : "s", size, g->nodes[0].url);
        output_line("Its profile is %s%s", buffer_text(&profile_path),
                    flag_given(in, "dir") ? "; name it with --profile or SHERD_PROFILE." : ".");
        if (!launch->detach)
            output_line("Ctrl-C stops it.");
        else
            output_line("`sherd dev down%s%s` stops it.", flag_given(in, "dir") ? " --dir " : "",
                        flag_text(in, "dir", ""));
    }
    fflush(stdout);
    buffer_free(&profile_path);
}

/* Closes `lock`, as soon as the network is up. */
static bool launch_network(const invocation *in, dev_network *network, int lock,
                           uint64_t deadline_ms, problem *why)
{
    dev_launch launch = {.network = network,
                         .detach = flag_given(in, "detach"),
                         .stop_signals = stop_signals_open(why)};
    bool ready = launch.stop_signals >= 0 && dev_launch_start(&launch, deadline_ms, why);
    close(lock);
    if (ready) announce(in, &launch);
    bool done = ready && (launch.detach || dev_launch_supervise(&launch, why));
    if (launch.stop_signals >= 0) close(launch.stop_signals);
    return done;
}

static bool bring_up(const invocation *in, problem *why)
{
    const char *folder = flag_text(in, "dir", DEV_DEFAULT_DIR);
    dev_shape shape = {.shards = DEFAULT_SHARDS, .admins = 1, .port = DEFAULT_PORT};
    uint64_t timeout_ms = DEFAULT_TIMEOUT_MS;
    if (!read_shape(in, &shape, why) || !flag_timeout_ms(in, &timeout_ms, why)) return false;
    uint64_t deadline_ms = clock_now().steady_ms + timeout_ms;

    /* Taking the lock makes the folder, and a refusal should leave none behind. */
    if (access(folder, F_OK) != 0 && !check_new_network(&shape, why)) return false;
    int lock = dev_network_lock(folder, deadline_ms, why);
    if (lock < 0) return false;
    dev_network network;
    bool opened = (dev_network_exists(folder) ||
                   (check_new_network(&shape, why) && dev_network_create(folder, &shape, why))) &&
                  dev_network_open(&network, folder, why);
    bool checked = opened && check_existing_network(in, &network, &shape, why);
    if (!checked) close(lock);
    bool done = checked && launch_network(in, &network, lock, deadline_ms, why);
    if (opened) dev_network_close(&network);
    return done;
}

static exit_status run(const invocation *in)
{
    problem why;
    return bring_up(in, &why) ? STATUS_DONE : output_failure(&why);
}

const command dev_up_command = {
    .name = "dev up",
    .summary = "Run a network of real nodes on this machine",
    .details = "Makes the keys, genesis and a profile the first time. After that it starts\n"
               "whichever nodes are not running. It reports once every member votes and every\n"
               "shard answers.",
    .example = "sherd dev up --shards 3 --detach",
    .flags =
        (const flag[]){DEV_DIR_FLAG,
                       {"shards", "K", "How many shards (default 2)"},
                       {"committee", "N", "Nodes in each shard (default 3; 4 for pbft)"},
                       {"protocol", "P", "ahl+ (default), or pbft, which needs no enclave"},
                       {"formation", "F", "dev (default), random, or fixed (pbft's only one)"},
                       {"epoch-seconds", "S", "Reshuffle this often (default: only on request)"},
                       {"admins", "N", "How many admin keys (default 1)"},
                       {"port", "BASE", "The first port; a node takes two (default 7400)"},
                       {"detach", NULL, "Return once it is ready, and leave it running"},
                       {0}},
    .common = COMMON_JSON | COMMON_TIMEOUT,
    .run = run,
};
