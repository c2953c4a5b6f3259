/* Runs a call to the built-in contract: it counts the caller's approval, and carries out the action
 * once more than half of the admins have approved. docs/governance.md has the functions. */
#pragma once

#include "ledger/backlog.h"
#include "ledger/ledger.h"

/* Takes a transaction that holds no locks, and ends it or queues it. */
void governance_on_call(ledger *l, transaction *t);
