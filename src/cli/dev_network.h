/* A network on this machine, as the `dev` commands see it:
 *
 *     D/genesis.json  D/profile.json  D/admin.pem  D/client.pem  D/NODE/{node.json,node.log,...}
 *
 * A node that genesis lacks has an entry.json too. */
#pragma once

#include <jansson.h>
#include <limits.h>

#include "cli/command.h"
#include "client/client.h"
#include "server/node_lock.h"

#define DEV_DEFAULT_DIR ".sherd"
#define DEV_ENTRY_FILE "entry.json"
#define DEV_HOST "127.0.0.1"
#define DEV_DIR_FLAG                                                                               \
    {                                                                                              \
        "dir", "D", "The network's folder (default " DEV_DEFAULT_DIR ")"                           \
    }

typedef struct {
    genesis_node entry;
    char folder[PATH_MAX];
    node_holder process;
    pid_t child;  /* if this process started it, and has not reaped it */
    json_t *said; /* its answer to /v1/node, or NULL */
} dev_node;

typedef struct {
    char folder[PATH_MAX]; /* absolute */
    profile profile;       /* its genesis, and the later nodes as endpoints */
    client *client;
    atlas *known;    /* all that any of its nodes knows */
    dev_node *nodes; /* node i is the client's endpoint i */
    uint32_t node_count;
} dev_network;

typedef struct {
    uint32_t shards;
    uint32_t committee;
    const char *protocol;
    formation_kind formation;
    uint64_t epoch_ms;
    uint32_t admins;
    uint32_t port; /* node i serves clients on port + 2i, and peers on the next */
} dev_shape;

enum {
    DEV_STOP_TIMEOUT_MS = 20000,
    MAX_DEV_NODES = 512,
};

bool dev_network_exists(const char *folder);

/* Writes a new network's files. Genesis comes last: without it there is no network. */
bool dev_network_create(const char *folder, const dev_shape *shape, problem *why);

/* Writes the folder of a node that genesis lacks, and gives `n` its keys. */
bool dev_node_create(const char *network_folder, genesis_node *n, problem *why);
/* Writes the folder of the next node, and lists it in the profile. The roster does not know of it.
 */
bool dev_network_create_node(dev_network *network, problem *why);
/* admin.pem, admin2.pem and so on, by the admin's place in genesis. */
bool dev_admin_key_path(const char *folder, uint32_t admin, char out[PATH_MAX], problem *why);

/* One `dev up` or `dev grow` at a time works in a folder. Returns the lock's descriptor, or -1. */
int dev_network_lock(const char *folder, uint64_t deadline_ms, problem *why);
/* Waits until `deadline_ms` for the port to be free. */
bool dev_check_port(const char *listen_address, uint64_t deadline_ms, problem *why);

/* `network` must not move while it is open. On failure there is nothing to close. */
bool dev_network_open(dev_network *network, const char *folder, problem *why);
void dev_network_close(dev_network *network);

/* Looks for nodes that have been made since, which moves `nodes` and replaces `client`. Then learns
 * from their locks which nodes run. */
bool dev_network_find_processes(dev_network *network, problem *why);
uint32_t dev_network_running_count(const dev_network *network);
/* Asks each running node how it is and what it knows, and waits at most this long. */
void dev_network_ask_nodes(dev_network *network, uint64_t timeout_ms);
/* Whether the newest committee of that shard seats it. */
bool dev_node_is_member(const dev_network *network, const dev_node *n, uint32_t shard);
/* What it said of its replica of that shard, or NULL. */
json_t *dev_node_replica(const dev_node *n, uint32_t shard);
bool dev_replica_says(const json_t *replica, const char *field);
/* The lowest shard of which it is a member, or -1. */
int dev_node_shard(const dev_network *network, const dev_node *n);
/* "stopped", "silent", "unlisted", "spare", "removed", "recovering", "joining", "changing-view" or
 * "voting". `shard` is one of which it is a member, or -1. */
const char *dev_node_state(const dev_network *network, const dev_node *n, int shard);
/* Its number in the roster, even if it is gone, or -1. */
int dev_node_number(const dev_network *network, const dev_node *n);

/* The arguments of `add_node`, by their names. */
json_t *dev_entry_json(const genesis_node *entry);

/* Stops the running nodes, with SIGKILL for those that SIGTERM does not stop in time. */
bool dev_network_stop(dev_network *network, uint64_t timeout_ms, uint32_t *stopped_count,
                      problem *why);
