/* One life of a node: its enclave, storage, sockets and threads, and the loop that drives it.
 *
 *     wait ──▶ every event that is ready ──▶ node_step ──▶ replies ──▶ messages ──▶ wait
 *
 * Nothing polls: the loop sleeps until a socket, a task or the node's one timer wakes it. */
#pragma once

#include "server/config.h"

typedef struct incarnation incarnation;

typedef enum {
    ENDED_BY_REQUEST,
    ENDED_BY_LOST_ENCLAVE,
    ENDED_BY_FAILURE,
} incarnation_end;

/* What a life must set aside. */
typedef struct {
    node_damage kind;
    uint32_t shard;
} shard_damage;

/* Borrows `config`. The caller holds the folder's lock. PROBLEM_UNREACHABLE means the enclave. */
incarnation *incarnation_open(const server_config *config, shard_damage damage, problem *why);

/* Serves until `stop_descriptor` is readable, or the node fails, which fills `why`. */
incarnation_end incarnation_serve(incarnation *life, int stop_descriptor, problem *why);

/* After a failure: what the next life must set aside, if that would help. */
shard_damage incarnation_damage(const incarnation *life);

void incarnation_close(incarnation *life);
