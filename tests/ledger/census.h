/* Where the keys of a test cluster's contract "kv" are, once it is at rest. */
#pragma once

#include "ledger/nodes.h"

/* The keys in the shard's state, whether or not it owns their slots. */
uint32_t count_stored_keys(cluster *c, uint32_t shard);
/* Checks that all shards agree on each slot's owner, that each has an even share, that none stores
 * another's key, and that scans find `expected` keys in all. */
void assert_census(cluster *c, uint32_t expected);
