/* A network of real node processes. They are children of this one, and die with it. */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "chaos/hosts.h"
#include "cli/dev_network.h"

enum {
    /* The bound on whatever must happen once faults stop. It is loose, for a busy machine. */
    SETTLE_LIMIT_MS = 60000
};

typedef struct {
    const char *sherd;  /* the program */
    const char *folder; /* a new one */
    dev_shape shape;
    uint32_t spares; /* nodes that run from the start, and that genesis lacks */
    bool wants_hosts;
    bool has_small_files; /* so that checkpoints and pruning come every few seconds */
} cluster_plan;

typedef struct {
    genesis_node entry;
    char folder[PATH_MAX]; /* of its node.json and data */
    char log[PATH_MAX];
    pid_t pid; /* 0 while it is down */
    bool is_paused;
    bool may_stop; /* by itself, at a failed write */
    json_t *said;  /* its answer to /v1/node at the last look, or NULL */
} member;

typedef struct {
    cluster_plan plan;
    hosts hosts;
    profile profile;
    key_pair admin;
    client *client; /* member i is its endpoint i */
    atlas *known;   /* what the nodes had told at the last cluster_learn */
    member members[MAX_HOSTS];
    uint32_t count;
    uint64_t began_ns;
} cluster;

/* Makes the network, starts it, and deploys the list-append contract. Close it in either case. */
bool cluster_open(cluster *c, const cluster_plan *plan, problem *why);
/* Kills the nodes. Their data and logs stay in the folder. */
void cluster_close(cluster *c);

/* Microseconds since the cluster was opened: the clock of the history and of the narration. */
uint64_t cluster_time_us(const cluster *c);
/* Prints a line, and adds it to each node's log. */
__attribute__((format(printf, 3, 4))) void cluster_tell(const cluster *c, host_set about,
                                                        const char *format, ...);

host_set cluster_everyone(const cluster *c);
/* The member that has this number in the roster. */
host_set cluster_host_of(const cluster *c, uint32_t node);
/* The newest that is known. */
host_set cluster_committee(const cluster *c, uint32_t shard);
uint32_t cluster_shard_count(const cluster *c);

#define EACH_MEMBER(m, c, set)                                                                     \
    for (member * (m) = (c)->members; (m) < (c)->members + (c)->count; (m)++)                      \
        if ((set)&HOST((m) - (c)->members))

/* Each leaves out the members that it does not apply to, such as those that are down. */
bool cluster_start(cluster *c, host_set set, problem *why);
void cluster_kill(cluster *c, host_set set);
void cluster_pause(cluster *c, host_set set);
void cluster_resume(cluster *c, host_set set);
/* Returns how many there were. */
uint32_t cluster_kill_enclaves(cluster *c, host_set set);

/* Lets time pass. False if a node has ended without being told to. */
bool cluster_wait(cluster *c, uint64_t duration_ms, problem *why);

/* Asks every node that runs what it knows. */
void cluster_learn(cluster *c);
/* Prints the roster, and what each node says. */
void cluster_describe(cluster *c);
/* Those of the set that answer now. */
host_set cluster_serving(cluster *c, host_set set);
/* Asks the nodes, and believes the one that is in the latest view. */
host_set cluster_leader(cluster *c, uint32_t shard);
/* Until every member votes, and has what its committee had when the wait began. */
bool cluster_await_whole(cluster *c, problem *why);
/* Until each node has a replica and a folder for just the shards of which it is a member. */
bool cluster_await_tidy(cluster *c, problem *why);
/* Until no shard has a transaction in flight, a lock, or a packet to deliver. */
bool cluster_await_rest(cluster *c, problem *why);
