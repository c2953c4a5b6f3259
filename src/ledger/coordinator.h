/* Home's side of two-phase commit: it runs a transaction, gathers the locks that the run lacked,
 * and runs it again from the start, until a run ends. docs/transactions.md has the protocol. */
#pragma once

#include "ledger/backlog.h"
#include "ledger/ledger.h"

/* BeginTx. With its last transaction, `e` may be freed during the call. */
void coordinator_begin(ledger *l, open_envelope *e, uint32_t index, bytes calls);
/* Runs a transaction from QUEUE_RUN. */
void coordinator_resume(ledger *l, transaction *t);

/* These read the rest of a message from `shard`. */
void coordinator_on_prepare_ok(ledger *l, uint32_t shard, decoder *d);
void coordinator_on_prepare_not_ok(ledger *l, uint32_t shard, decoder *d);
void coordinator_on_moved(ledger *l, uint32_t shard, decoder *d);

/* The same three votes, from this shard's own lock table. A refused claim has been released,
 * and one whose slot is moving has not. */
void coordinator_on_home_granted(ledger *l, uint64_t serial);
void coordinator_on_home_refused(ledger *l, uint64_t serial, bytes key);
void coordinator_on_home_moved(ledger *l, uint64_t serial);
