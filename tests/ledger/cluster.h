/* Several ledgers on memory tables, with blocks made and stream batches carried by hand.
 *
 * Each shard has a twin that executes the same blocks, but is closed and reopened at random
 * checkpoints. Every block checks that the two give the same header, and the same state root. */
#pragma once

#include "base/arena.h"
#include "base/map.h"
#include "base/rng.h"
#include "ledger/ledger.h"
#include "store/task_queue.h"
#include "support/network.h"
#include "support/test.h"

enum {
    MAX_TEST_SHARDS = 5,
    MAX_TEST_NODES = 64,
    START_MS = 1000000,
    LIFETIME_MS = 60000,
    SEAT_WAIT_MS = 30000,
    RETENTION_MS = 500000,
};

typedef struct {
    table *table;
    state *state;
    ledger *ledger;
} test_replica;

typedef struct {
    test_replica steady;
    test_replica twin;
    buffer items; /* of its next block */
    uint32_t item_count;
    bool down; /* cluster_settle leaves it out */
} test_shard;

typedef struct {
    genesis genesis;
    uint32_t shard_count; /* a shard starts in the block that founds it */
    test_shard shards[MAX_TEST_SHARDS];
    bool is_absent[MAX_TEST_NODES]; /* ledger/nodes.h says nothing for it */
    task_queue tasks;
    rng random;
    uint64_t now_ms; /* of the next block; each block adds one */
    uint64_t blocks; /* on all shards */
    uint64_t nonce;
    key_pair signer;
    map answers; /* the latest given_answer for each request */
    arena memory;
} cluster;

typedef struct {
    answer answer;
    uint64_t block; /* cluster.blocks after the one that gave it */
    uint32_t times; /* that the request has been answered */
} given_answer;

/* What differs from a test_genesis of one node a shard, where it is not zero. */
typedef struct {
    uint32_t shards;
    uint32_t size;
    uint32_t admins;
    formation_kind formation;
    bool is_pbft;
    genesis_settings settings; /* checkpoint_blocks, epoch_ms, moves and risk_bits */
    uint64_t seed;
} cluster_shape;

cluster *cluster_of(cluster_shape shape);
cluster *cluster_start(uint32_t shards, uint64_t checkpoint_blocks, uint64_t seed);
void cluster_stop(cluster *c);

static inline ledger *cluster_ledger(cluster *c, uint32_t shard)
{
    return c->shards[shard].steady.ledger;
}

static inline const ledger_head *cluster_head(cluster *c, uint32_t shard)
{
    return ledger_last(cluster_ledger(c, shard));
}

static inline const roster *cluster_roster(cluster *c)
{
    return ledger_roster(cluster_ledger(c, DIRECTORY_SHARD));
}

static inline const committee *cluster_committee(cluster *c, uint32_t shard)
{
    return &ledger_charter(cluster_ledger(c, shard))->committee;
}

/* Adds an item to the shard's next block, and executes that block. */
void cluster_add(cluster *c, uint32_t shard, item_kind kind, bytes encoded);
void cluster_block(cluster *c, uint32_t shard);

/* A batch under `from`'s last header, with at most `limit` held packets from number `first`. */
stream_batch cluster_batch(cluster *c, uint32_t from, uint32_t to, uint64_t first, uint32_t limit);
void cluster_add_batch(cluster *c, uint32_t to, const stream_batch *batch);
/* Carries all that is held for `to`, and executes a block there. */
void cluster_deliver(cluster *c, uint32_t from, uint32_t to);
/* One round of cluster_settle. Returns whether it made a block. */
bool cluster_step(cluster *c);
/* Makes blocks and carries batches among the shards that are up, until none has work. */
void cluster_settle(cluster *c);

/* NULL if the request has had none. */
const given_answer *cluster_answer(cluster *c, const request_id *id);
