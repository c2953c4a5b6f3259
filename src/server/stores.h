/* A node's stores, one folder for each shard that it has a replica of.
 *
 *     shard-N.new ──rename──▶ shard-N ──rename──▶ shard-N.gone-XXXXXX ──▶ swept by a worker
 *
 * So a store is whole or absent after any crash, and the next start sweeps what was left. */
#pragma once

#include <limits.h>

#include "node/node.h"
#include "server/workers.h"

/* In a store's folder. */
#define RESULT_KEY_FILE "result.pem"
#define SINCE_FILE "since"             /* in decimal; absent for 0 */
#define FIRST_START_FILE "first-start" /* empty; there while the store is fresh */

typedef struct stores stores;

bool store_path(const char *node_folder, uint32_t shard, char out[PATH_MAX], problem *why);
/* Makes a fresh store, durably, with a new result key. */
bool store_make(const char *node_folder, uint32_t shard, uint64_t since, public_key *result_key,
                problem *why);

/* Borrows `node_folder`, whose lock the caller holds. */
stores *stores_open(const char *node_folder, problem *why);
/* Every task must have been finished or discarded. */
void stores_close(stores *all);

/* The shards that have a store, ascending. Returns how many. */
uint32_t stores_list(const stores *all, uint32_t out[MAX_SHARDS]);

/* These three are those of node_host. */
bool stores_open_shard(stores *all, uint32_t shard, uint64_t since, shard_store *out, problem *why);
void stores_settle_shard(stores *all, uint32_t shard);
void stores_close_shard(stores *all, uint32_t shard, bool erase);

/* Starts to delete the data of erased stores, if there is any. */
void stores_sweep(stores *all, workers *w);

/* As lmdb_table_rest, for each open store. */
bool stores_rest(stores *all);
