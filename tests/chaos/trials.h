/* What can be done to a cluster under load. Each leaves every node running. */
#pragma once

#include "chaos/load.h"

/* Rounds of faults that are drawn from the seed, for about this long. Prints how often each was
 * injected. */
bool trial_faults(cluster *c, load *l, uint64_t seed, uint64_t duration_ms, problem *why);

/* Each change of members and shards in turn, with faults that lose no data while it is under way.
 * Reshuffles fill what is left of the time. The cluster needs changes_spares. */
bool trial_changes(cluster *c, load *l, uint64_t seed, uint64_t duration_ms, problem *why);

/* Both print figures beside their targets. They fail only if the network does not recover. */
bool trial_failover(cluster *c, load *l, problem *why);
bool trial_throughput(cluster *c, load *l, uint64_t duration_ms, problem *why);
