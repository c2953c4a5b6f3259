/* Changes that the admin makes to a running cluster, in a fixed order with victims from a seed. */
#pragma once

#include "base/rng.h"
#include "chaos/cluster.h"

typedef struct changes changes;

/* The spare nodes that all of them take. */
uint32_t changes_spares(const dev_shape *shape);

changes *changes_create(cluster *c, uint64_t seed, problem *why);
void changes_destroy(changes *all);

/* Whether each kind has been made. Reshuffles can follow without end, unless
 * committees are fixed. */
bool changes_are_covered(const changes *all);

/* Sends the next one, and does not wait for its answer. The cluster is in no transition. */
bool changes_begin(changes *all, problem *why);
/* Lets time pass, or less of it if the change is seen through meanwhile. False if it was refused.
 */
bool changes_follow(changes *all, uint64_t duration_ms, bool *is_over, problem *why);
