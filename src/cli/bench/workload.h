/* A workload: an ordinary contract, the transactions to send it, and how to keep books on them.
 *
 * Each contract also has open(accounts, opening) and audit(accounts), which gives one integer an
 * account to compare with the books. */
#pragma once

#include "base/buffer.h"
#include "cli/bench/accounts.h"

enum {
    MAX_OPERATION_ACCOUNTS = 3
};

typedef struct {
    uint32_t kind;
    uint32_t accounts[MAX_OPERATION_ACCOUNTS]; /* the contract touches the first one first */
    int64_t amount;
} operation;

typedef struct {
    const char *name;
    const char *contract;
    const char *source;
    uint32_t least_accounts;
    uint32_t most_batch;      /* that fits an envelope */
    uint32_t shard_in_flight; /* transactions that keep one shard busy */
    int64_t opening;          /* each account's entry in the books at the start */
    const char *own_abort;    /* the one reason for which the contract aborts; may be NULL */
    /* Appends a transaction that must commit before the load; may be NULL. */
    void (*encode_setup)(buffer *out);
    operation (*choose)(bench_accounts *accounts);
    /* Appends the transaction. Envelopes are numbered from 1 as they are sent. */
    void (*encode)(const operation *o, uint64_t envelope_number, buffer *out);
    /* Books one that committed. All envelopes below `first_rival` ended before it was sent. */
    void (*book)(const operation *o, int64_t result, uint64_t first_rival, int64_t *books);
    bool (*agrees)(int64_t booked, int64_t audited);
} workload;

extern const workload SMALLBANK_WORKLOAD;
extern const workload PAYMENTS_WORKLOAD;
extern const workload PAYMENTS_WITH_FEE_WORKLOAD; /* each also reads one shared key */
extern const workload KV_WORKLOAD;

/* Appends a transaction of one call, up to its arguments, which the caller appends. */
void workload_encode_call(buffer *out, const char *contract, const char *function,
                          uint32_t argument_count);
