/* Home's side of two-phase commit: it runs a transaction, claims the keys that the run lacked, and
 * runs it again from the start, until a run ends. docs/transactions.md has the protocol. */
#pragma once

#include "ledger/backlog.h"
#include "ledger/ledger.h"

/* BeginTx. With its last transaction, `e` may be freed during the call. */
void coordinator_begin(ledger *l, open_envelope *e, uint32_t index, bytes calls);
/* Runs a transaction from QUEUE_RUN, or parks it if it lacks a key that it has claimed. */
void coordinator_resume(ledger *l, transaction *t);
