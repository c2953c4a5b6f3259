/* The transactions that clients send to bank.lua, and what each must have done. */
#pragma once

#include "format/answer.h"
#include "sim/books.h"
#include "sim/scenario.h"

#define BANK_NAME "bank"
extern const char sim_bank_source[];

enum {
    MAX_PLANNED_CALLS = 3,
    ACCOUNT_KEY_BYTES = 12,
};

typedef enum {
    BANK_TRANSFER,
    BANK_SPLIT,
    BANK_CHASE,
    BANK_AUDIT,
    BANK_RENEGE,
} bank_function;

typedef struct {
    bank_function function;
    uint32_t accounts[3];
    int64_t amount;
} planned_call;

typedef struct {
    uint32_t call_count;
    planned_call calls[MAX_PLANNED_CALLS];
} planned_transaction;

bytes workload_account_key(uint32_t account, char key[ACCOUNT_KEY_BYTES]);
uint32_t workload_draw_account(rng *r, const scenario *s);

planned_transaction workload_draw(rng *r, const scenario *s);
void workload_encode(buffer *out, const planned_transaction *plan);
void workload_encode_deployment(buffer *out, const char *name, bytes source);

/* False if the plan cannot end in this outcome. Adds a committed one's touches to `out`, with the
 * amounts that the plan asked for. */
bool workload_judge(const planned_transaction *plan, const outcome *o, posting *out, problem *why);
