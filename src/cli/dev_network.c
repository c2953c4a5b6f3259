#include "cli/dev_network.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/pidfd.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/text.h"
#include "cli/output.h"
#include "format/json.h"
#include "os/clock.h"
#include "server/atlas_file.h"
#include "server/folder_lock.h"
#include "server/host_port.h"
#include "server/path.h"

enum {
    QUERY_TIMEOUT_MS = 3000,
    KILL_TIMEOUT_MS = 10000,
    STOP_POLL_MS = 10,
    RETRY_MS = 20,
};

bool dev_network_exists(const char *folder)
{
    char path[PATH_MAX];
    return path_within(folder, "genesis.json", path, NULL) && access(path, F_OK) == 0;
}

int dev_network_lock(const char *folder, uint64_t deadline_ms, problem *why)
{
    int lock = -1;
    while ((lock = folder_lock(folder, why)) < 0 && why->code == PROBLEM_BUSY) {
        problem_set(why, PROBLEM_UNREACHABLE,
                    "another `dev up` or `dev grow` is at work in %s; let it finish", folder);
        if (clock_now().steady_ms >= deadline_ms) break;
        clock_sleep_ms(RETRY_MS);
    }
    return lock;
}

bool dev_check_port(const char *listen_address, uint64_t deadline_ms, problem *why)
{
    int listening = -1;
    while ((listening = host_port_listen(listen_address, why)) < 0) {
        if (why->code != PROBLEM_BUSY || clock_now().steady_ms >= deadline_ms) return false;
        clock_sleep_ms(RETRY_MS);
    }
    close(listening);
    return true;
}

json_t *dev_entry_json(const genesis_node *entry)
{
    return json_pack("{s:s, s:s, s:o, s:o, s:s, s:s}", "name", entry->name, "organisation",
                     entry->organisation, "identity",
                     json_of_hex(public_key_bytes(&entry->identity)), "attestation",
                     json_of_hex(public_key_bytes(&entry->attestation)), "peer_address",
                     entry->peer_address, "url", entry->url);
}

static bool read_text(const json_t *json, const char *field, char *out, size_t room)
{
    const char *text = json_string_value(json_object_get(json, field));
    return text && (size_t)snprintf(out, room, "%s", text) < room;
}

static bool read_key(const json_t *json, const char *field, public_key *out)
{
    const json_t *text = json_object_get(json, field);
    return json_is_string(text) && hex_decode(json_string_bytes(text), out->data, PUBLIC_KEY_BYTES);
}

static bool read_entry(const char *path, genesis_node *out, problem *why)
{
    *out = (genesis_node){0};
    json_t *json = json_load_file(path, 0, NULL);
    bool whole = read_text(json, "name", out->name, sizeof out->name) &&
                 read_text(json, "organisation", out->organisation, sizeof out->organisation) &&
                 read_text(json, "peer_address", out->peer_address, sizeof out->peer_address) &&
                 read_text(json, "url", out->url, sizeof out->url) &&
                 read_key(json, "identity", &out->identity) &&
                 read_key(json, "attestation", &out->attestation) && genesis_node_check(out, why);
    json_decref(json);
    return whole ||
           FAIL(why, PROBLEM_INVALID, "%s is not as `dev grow` wrote it; restore it", path);
}

static bool list_node(dev_network *network, const genesis_node *entry, problem *why)
{
    network->nodes = memory_resize(network->nodes, network->node_count + 1, sizeof(dev_node));
    dev_node *n = &network->nodes[network->node_count++];
    *n = (dev_node){.entry = *entry};
    if (!path_within(network->folder, entry->name, n->folder, why)) return false;
    buffer saved = {0};
    problem unheeded; /* one node's file may be damaged, and the others make up for it */
    if (atlas_file_read(n->folder, &saved, &unheeded))
        atlas_learn_news(network->known, buffer_bytes(&saved), &unheeded);
    buffer_free(&saved);
    return true;
}

static bool find_later_nodes(dev_network *network, problem *why)
{
    profile *p = &network->profile;
    while (network->node_count < MAX_DEV_NODES) {
        char name[48];
        char path[PATH_MAX];
        snprintf(name, sizeof name, "node%u/" DEV_ENTRY_FILE, network->node_count);
        if (!path_within(network->folder, name, path, why)) return false;
        if (access(path, F_OK) != 0) break;
        genesis_node entry;
        if (!read_entry(path, &entry, why) || !list_node(network, &entry, why)) return false;
        if (network->client) client_destroy(network->client);
        network->client = NULL;
        p->endpoints =
            (char **)memory_resize((void *)p->endpoints, p->endpoint_count + 1, sizeof(char *));
        p->endpoints[p->endpoint_count++] = memory_copy(entry.url, strlen(entry.url) + 1);
    }
    if (!network->client)
        network->client = client_create(p, &(client_options){.timeout_ms = QUERY_TIMEOUT_MS}, why);
    return network->client != NULL;
}

bool dev_network_open(dev_network *network, const char *folder, problem *why)
{
    *network = (dev_network){0};
    if (!dev_network_exists(folder) || !realpath(folder, network->folder))
        return FAIL(why, PROBLEM_NOT_FOUND,
                    "there is no network in %s; make one with `sherd dev up`, or name its folder "
                    "with --dir",
                    folder);
    char path[PATH_MAX];
    const genesis *g = &network->profile.genesis;
    if (!path_within(network->folder, "genesis.json", path, why) ||
        !profile_read_genesis(path, &network->profile.genesis, why))
        return false;

    network->known = atlas_create(g);
    bool opened = true;
    for (uint32_t i = 0; opened && i < g->node_count; i++)
        opened = list_node(network, &g->nodes[i], why);
    if (opened && dev_network_find_processes(network, why)) return true;
    dev_network_close(network);
    return false;
}

void dev_network_close(dev_network *network)
{
    if (network->client) client_destroy(network->client);
    for (uint32_t i = 0; i < network->node_count; i++) json_decref(network->nodes[i].said);
    free(network->nodes);
    atlas_destroy(network->known);
    profile_free(&network->profile);
}

bool dev_network_find_processes(dev_network *network, problem *why)
{
    if (!find_later_nodes(network, why)) return false;
    for (uint32_t i = 0; i < network->node_count; i++)
        if (!node_lock_holder(network->nodes[i].folder, &network->nodes[i].process, why))
            return false;
    return true;
}

static void on_node_answered(void *context, const problem *failure, bytes body)
{
    dev_node *n = context;
    if (!failure) n->said = json_loadb((const char *)body.data, body.size, 0, NULL);
}

static void on_news(void *known, const problem *failure, bytes body)
{
    problem unheeded;
    if (!failure) atlas_learn_news(known, body, &unheeded);
}

void dev_network_ask_nodes(dev_network *network, uint64_t timeout_ms)
{
    buffer summary = {0};
    atlas_summarise(network->known, &summary);
    for (uint32_t i = 0; i < network->node_count; i++) {
        dev_node *n = &network->nodes[i];
        json_decref(n->said);
        n->said = NULL;
        if (!n->process.held) continue;
        client_fetch(network->client, i, "/v1/node", timeout_ms, on_node_answered, n);
        client_post(network->client, i, "/v1/directory", buffer_bytes(&summary), timeout_ms,
                    on_news, network->known);
    }
    client_drain(network->client);
    buffer_free(&summary);
}

int dev_node_number(const dev_network *network, const dev_node *n)
{
    const roster *r = atlas_roster(network->known);
    for (uint32_t i = 0; i < r->node_count; i++)
        if (public_key_equal(&r->nodes[i].identity, &n->entry.identity)) return (int)i;
    return -1;
}

bool dev_node_is_member(const dev_network *network, const dev_node *n, uint32_t shard)
{
    const committee *c = atlas_newest(network->known, shard);
    int number = dev_node_number(network, n);
    return c && number >= 0 && committee_member_of_node(c, (uint32_t)number) >= 0;
}

int dev_node_shard(const dev_network *network, const dev_node *n)
{
    for (uint32_t shard = 0; shard < atlas_roster(network->known)->shard_count; shard++)
        if (dev_node_is_member(network, n, shard)) return (int)shard;
    return -1;
}

json_t *dev_node_replica(const dev_node *n, uint32_t shard)
{
    const json_t *replicas = json_object_get(n->said, "replicas");
    for (size_t i = 0; i < json_array_size(replicas); i++)
        if (json_integer_value(json_object_get(json_array_get(replicas, i), "shard")) == shard)
            return json_array_get(replicas, i);
    return NULL;
}

bool dev_replica_says(const json_t *replica, const char *field)
{
    return json_is_true(json_object_get(replica, field));
}

static const char *unseated_state(const dev_network *network, const dev_node *n)
{
    int number = dev_node_number(network, n);
    if (number < 0) return "unlisted";
    if (atlas_roster(network->known)->standings[number] != STANDING_ACTIVE) return "removed";
    return json_array_size(json_object_get(n->said, "replicas")) > 0 ? "joining" : "spare";
}

const char *dev_node_state(const dev_network *network, const dev_node *n, int shard)
{
    if (!n->process.held) return "stopped";
    if (!n->said) return "silent";
    if (shard < 0) return unseated_state(network, n);
    const json_t *replica = dev_node_replica(n, (uint32_t)shard);
    if (dev_replica_says(replica, "recovering")) return "recovering";
    if (!dev_replica_says(replica, "voting")) return "joining";
    return dev_replica_says(replica, "changing_view") ? "changing-view" : "voting";
}

/* The pidfd pins the process, and the second look at the lock shows that it is still the node. */
static bool signal_node(const dev_node *n, int number, problem *why)
{
    pid_t pid = n->process.pid;
    if (pid == 0)
        return FAIL(why, PROBLEM_SYSTEM, "the node in %s runs in another container; stop it there",
                    n->folder);
    int pinned = pidfd_open(pid, 0);
    node_holder now;
    bool sent = node_lock_holder(n->folder, &now, why);
    if (sent && now.pid == pid) {
        int result = pinned >= 0 ? pidfd_send_signal(pinned, number, NULL, 0) : kill(pid, number);
        sent = result == 0 || errno == ESRCH ||
               FAIL(why, PROBLEM_SYSTEM, "cannot stop process %d, the node in %s: %s", (int)pid,
                    n->folder, strerror(errno));
    }
    if (pinned >= 0) close(pinned);
    return sent;
}

static bool signal_running(const dev_network *network, int number, problem *why)
{
    bool sent = true;
    for (uint32_t i = 0; i < network->node_count; i++)
        if (network->nodes[i].process.held && !signal_node(&network->nodes[i], number, why))
            sent = false;
    return sent;
}

uint32_t dev_network_running_count(const dev_network *network)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < network->node_count; i++) count += network->nodes[i].process.held;
    return count;
}

static bool await_stop(dev_network *network, uint64_t timeout_ms, problem *why)
{
    uint64_t deadline_ms = clock_now().steady_ms + timeout_ms;
    while (dev_network_find_processes(network, why)) {
        if (dev_network_running_count(network) == 0 || clock_now().steady_ms >= deadline_ms)
            return true;
        clock_sleep_ms(STOP_POLL_MS);
    }
    return false;
}

bool dev_network_stop(dev_network *network, uint64_t timeout_ms, uint32_t *stopped_count,
                      problem *why)
{
    if (!dev_network_find_processes(network, why)) return false;
    *stopped_count = dev_network_running_count(network);
    if (!signal_running(network, SIGTERM, why) || !signal_running(network, SIGCONT, why) ||
        !await_stop(network, timeout_ms, why))
        return false;
    if (dev_network_running_count(network) == 0) return true;

    output_note("%u nodes did not stop in time; killing them", dev_network_running_count(network));
    return signal_running(network, SIGKILL, why) && await_stop(network, KILL_TIMEOUT_MS, why) &&
           (dev_network_running_count(network) == 0 ||
            FAIL(why, PROBLEM_SYSTEM, "%u nodes outlived SIGKILL; check the disk under %s",
                 dev_network_running_count(network), network->folder));
}
