/* sherd.deploy: installs or upgrades a contract on all shards as one act.
 *
 * Shard 0 takes deployments one at a time, through three steps. It starts each step once every
 * shard has done the one before:
 *
 *     STAGE    store the new code          a shard that is down holds up only the deployment
 *     HOLD     stop running the old code
 *     SWITCH   start running the new code  so every old run precedes every new one
 *
 * No step waits for a lock or a transaction. */
#pragma once

#include "ledger/action.h"
#include "ledger/message.h"
#include "ledger/shard_set.h"

enum {
    MAX_FUNCTIONS_BYTES = 256 * KIB
};

/* Shard 0's progress with the first transaction of QUEUE_DEPLOY. */
typedef struct {
    uint64_t version; /* 0 until it is under way */
    message_kind step;
    shard_set done; /* the shards that have done that step */
} deployment;

bool deployment_check(ledger *l, action *a, problem *why);
/* Queues the transaction that completed the admins' approval. Copies the call. */
void deployment_submit(ledger *l, transaction *t, bytes approved_call);

/* Takes a call that lacks approval, if its source is deployed or queued already: it must open no
 * proposal, which a later approval could turn into a way back. */
bool deployment_take_repeat(ledger *l, transaction *t, bytes encoded_call);

/* Whether a deployment waits to be started, and starting it. */
bool deployment_is_due(const ledger *l);
void deployment_start(ledger *l);

/* These read the rest of a message from `shard`. */
void deployment_on_step(ledger *l, uint32_t shard, message_kind step, decoder *d);
void deployment_on_step_done(ledger *l, uint32_t shard, decoder *d);

void deployment_save(const deployment *progress, buffer *out);
void deployment_load(deployment *progress, decoder *d);
