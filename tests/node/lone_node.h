/* A real node on a memory disk, with its enclave in this process. Equal events give equal runs. */
#pragma once

#include "enclave/enclave.h"
#include "node/node.h"
#include "store/task_queue.h"

typedef struct {
    node_host host; /* the caller sets `send` and `reply`; `context` is the lone_node */
    node *node;
    task_queue tasks;
    shard_store store; /* of its shard in genesis; it can have no other */
    uint32_t shard;
} lone_node;

/* Starts with an empty disk. `life` is 0 for a node that has never run. */
void lone_node_start(lone_node *m, const genesis *g, uint32_t index, uint8_t life, instant now);
void lone_node_stop(lone_node *m);
/* Steps, and runs tasks, until there is no more to do at this time. */
void lone_node_settle(lone_node *m);

/* These append an admin's envelope, which the nonce tells from others. */
void sign_deployment(buffer *out, const genesis *g, uint64_t now_ms);
void sign_payment(buffer *out, const genesis *g, uint32_t home, uint64_t now_ms, uint8_t nonce);
