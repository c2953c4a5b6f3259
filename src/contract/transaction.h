/* One transaction in progress, and the `ledger` table through which its calls reach it. Whatever
 * goes wrong in a function of that table aborts the transaction: pcall cannot catch it. */
#pragma once

#include "base/arena.h"
#include "contract/contract.h"
#include "contract/sandbox.h"

/* A zeroed one is ready. It keeps its memory from one transaction to the next. */
typedef struct transaction {
    const contract_host *host;
    const contract_request *request;

    size_t access_count;
    contract_access accesses[MAX_TRANSACTION_KEYS];
    uint32_t fingerprints[MAX_TRANSACTION_KEYS]; /* of their keys */
    bytes values[MAX_TRANSACTION_KEYS]; /* what a get gives, once read or written; empty for nil */
    size_t written_bytes;
    arena copies;
    buffer encoded; /* scratch */

    buffer results; /* the whole array */
    buffer events;  /* end to end, without the array's head */
    size_t event_count;
} transaction;

void transaction_begin(transaction *t, const contract_host *host, const contract_request *request,
                       size_t call_count);
void transaction_free(transaction *t);

/* Takes the value on top of the stack as the result of the running call. */
void transaction_add_result(sandbox *box);
/* The array of events. */
bytes transaction_events(transaction *t);

/* Sets the global `ledger`. */
void transaction_open_library(sandbox *box);
