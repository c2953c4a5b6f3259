/* A change of committees or shards, as users see it. */
#pragma once

#include <jansson.h>

#include "client/client.h"

/* Each of these lists holds text. `shards` is a survey's, or NULL to go by the roster alone. */

/* What is under way, and whom it waits for. Empty if there is no transition. */
json_t *transition_waits(const client *c, const json_t *shards);
/* What the admins should know about the layout and the schedule. */
json_t *transition_warnings(const client *c);

/* {beacon, round, growth, seats_to_change, slots_to_move}, or null if there is no transition. */
json_t *transition_progress(const client *c);
/* How many seats of the shard have yet to be given, or taken away. */
uint32_t transition_seats_to_change(const client *c, uint32_t shard);

/* The roster has at least these once the transition has begun. */
typedef struct {
    uint64_t epoch;
    uint64_t plan;
    uint32_t shard_count;
} transition_goal;

/* Blocks until it has ended, and shows progress. PROBLEM_UNKNOWN says what it still waits for. */
bool transition_await(client *c, const transition_goal *goal, uint64_t wait_ms, problem *why);
