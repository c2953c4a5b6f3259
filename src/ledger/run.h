/* One run of a transaction, against the keys that this shard has at this instant: its own, unless
 * they are lent out, and those that it has borrowed. Any other read stops it. So whatever a run
 * sees is consistent, and an abort is as sound as a commit. A run changes nothing. */
#pragma once

#include "contract/contract.h"
#include "ledger/backlog.h"
#include "ledger/ledger.h"

typedef struct {
    bytes key;            /* the data key */
    lock *lock;           /* NULL if it has none here */
    uint32_t fingerprint; /* of the contract's own key */
    uint32_t owner;
    key_access access; /* what this transaction may do with it now */
    key_access needed;
} touched_key;

static inline bool touched_key_is_at_hand(const touched_key *key)
{
    return key->access >= key->needed;
}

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
