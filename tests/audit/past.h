/* A network's past: real nodes run on disks in memory, and leave them to be audited. */
#pragma once

#include "audit/audit.h"
#include "enclave/enclave.h"
#include "node/node.h"
#include "store/state.h"
#include "store/task_queue.h"

enum {
    MAX_PAST_NODES = 6,
    MAX_PAST_SHARDS = 2,
    MAX_ERASED = 36,
    CHECKPOINT_BLOCKS = 4,
};

typedef struct past past;

typedef struct {
    past *past;
    uint32_t index;
    shard_store stores[MAX_PAST_SHARDS]; /* with no disk where it has none */
    buffer saved_atlas;
    node *node; /* NULL while it is stopped */
    enclave *enclave;
    task_queue tasks;
    buffer mail;
} past_node;

/* A store as it was when its node left the shard. */
typedef struct {
    shard_store store;
    uint32_t shard;
} erased_store;

struct past {
    genesis genesis;
    node_options options; /* what every node starts with */
    past_node nodes[MAX_PAST_NODES];
    erased_store erased[MAX_ERASED];
    uint32_t erased_count;
    uint32_t node_count; /* those past genesis's are yet to be added */
    uint64_t now_ms;
    uint64_t serial;
    bool replied;
};

/* Pasts of one shape have the same genesis, with formation `dev` under `ahl+`. No node runs yet. */
past *past_create(const char *protocol, uint32_t shards, uint32_t committee_size);
void past_destroy(past *p);

void past_start(past *p, uint32_t index);
void past_stop(past *p, uint32_t index);
/* Starts every node, and deploys the bank. */
void past_begin(past *p);
/* Lets the nodes draw level, and stops them all. */
void past_end(past *p);
void past_wait(past *p, uint64_t duration_ms);

/* These ask node 0, and wait for its reply. */
void past_pay(past *p, uint32_t payments, int64_t amount);
void past_waive(past *p, uint32_t member);
/* Each of these is voted for by the admin, and waits until every running node sees it done. */
void past_reshuffle(past *p);
/* Starts the next node too. */
void past_add_node(past *p);
void past_add_shard(past *p);

/* The store of the shard that genesis gives the node. */
static inline const shard_store *past_store(const past *p, uint32_t index)
{
    return &p->nodes[index].stores[p->genesis.nodes[index].shard];
}

table *table_copy(table *original);
/* Changes a copy of the node's table as the node itself would, root and all. */
void table_alter(table *copy, const past_node *n, uint32_t shard, void (*alter)(state *s));

/* May change the entry. Returns false to leave it out. */
typedef bool log_editor(void *context, uint8_t type, buffer *entry);
/* A new log of the node's entries for its shard in genesis, with every checksum right. */
disk *log_rewrite(const past_node *n, log_editor *edit, void *context);
