/* One run of a transaction, against what it can have at this instant: the local keys that nobody
 * else has locked, and the remote keys that it holds. Any other read stops it. So whatever a run
 * sees is consistent, and an abort is as sound as a commit. A run changes nothing. */
#pragma once

#include "contract/contract.h"
#include "ledger/backlog.h"
#include "ledger/ledger.h"

typedef enum {
    KEY_FREE,    /* local, and not locked */
    KEY_HELD,    /* locked by this transaction, here or elsewhere */
    KEY_BLOCKED, /* local, and locked by another or in a frozen slot */
    KEY_REMOTE,  /* another shard's, and not held */
} key_standing;

typedef struct {
    bytes key; /* the data key */
    uint32_t owner;
    key_standing standing;
    uint32_t place; /* in the transaction's keys, if it is held elsewhere */
} touched_key;

typedef enum {
    VERDICT_COMMIT,
    VERDICT_ABORT,
    VERDICT_NEEDS_LOCKS,
    VERDICT_HELD_BACK, /* a contract that it calls is switching versions */
    VERDICT_SYSTEM,    /* it calls the built-in contract */
} run_verdict;

/* Its views last until the next run. */
typedef struct {
    run_verdict verdict;
    contract_result result;
    const touched_key *keys; /* one for each of the result's accesses */
} run_report;

/* Charges the block for the work. */
void run_transaction(ledger *l, const transaction *t, const contract_request *request,
                     run_report *out);
