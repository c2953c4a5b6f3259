/* SmallBank, and its sendPayment alone. The books hold each account's two balances together. */
#include "base/limits.h"
#include "cli/bench/workload.h"
#include "format/codec.h"

extern const char smallbank_source[];

enum {
    OPENING_CENTS = 2000000,
    MOST_CENTS = 10000,
    FEE_RATE = 150,
    WHOLE_RATE = 10000,
};

typedef enum {
    SEND_PAYMENT,
    AMALGAMATE,
    BALANCE,
    DEPOSIT_CHECKING,
    TRANSACT_SAVINGS,
    WRITE_CHECK,
    SEND_PAYMENT_WITH_FEE,
} operation_kind;

static const struct {
    const char *function;
    uint32_t percent;
    uint32_t account_count;
    bool has_amount;
    int effect; /* of the amount returned, on the first account; a second gets the opposite */
} KINDS[] = {
    [SEND_PAYMENT] = {"sendPayment", 25, 2, true, -1},
    [AMALGAMATE] = {"amalgamate", 15, 2, false, -1},
    [BALANCE] = {"balance", 15, 1, false, 0},
    [DEPOSIT_CHECKING] = {"depositChecking", 15, 1, true, 1},
    [TRANSACT_SAVINGS] = {"transactSavings", 15, 1, true, 1},
    [WRITE_CHECK] = {"writeCheck", 15, 1, true, -1},
    [SEND_PAYMENT_WITH_FEE] = {"sendPaymentWithFee", 0, 2, true, -1},
};

static const char CONTRACT[] = "bench_smallbank";

static operation choose_of_kind(bench_accounts *accounts, operation_kind kind)
{
    operation o = {kind, .amount = (int64_t)rng_between(&accounts->random, 1, MOST_CENTS)};
    if (kind == TRANSACT_SAVINGS && rng_chance(&accounts->random, 1, 2)) o.amount = -o.amount;
    if (KINDS[kind].account_count == 2)
        accounts_pick_pair(accounts, o.accounts);
    else
        accounts_pick(accounts, o.accounts, 1);
    return o;
}

static operation choose_payment(bench_accounts *accounts)
{
    return choose_of_kind(accounts, SEND_PAYMENT);
}

static operation choose_payment_with_fee(bench_accounts *accounts)
{
    return choose_of_kind(accounts, SEND_PAYMENT_WITH_FEE);
}

static operation choose_any(bench_accounts *accounts)
{
    uint64_t point = rng_below(&accounts->random, 100);
    operation_kind kind = SEND_PAYMENT;
    for (; kind < WRITE_CHECK && point >= KINDS[kind].percent; kind++) point -= KINDS[kind].percent;
    return choose_of_kind(accounts, kind);
}

static void encode_fee_rate(buffer *out)
{
    workload_encode_call(out, CONTRACT, "setFeeRate", 1);
    encode_int(out, FEE_RATE);
}

static void encode(const operation *o, uint64_t envelope_number, buffer *out)
{
    (void)envelope_number;
    uint32_t account_count = KINDS[o->kind].account_count;
    bool has_amount = KINDS[o->kind].has_amount;
    workload_encode_call(out, CONTRACT, KINDS[o->kind].function, account_count + has_amount);
    for (uint32_t i = 0; i < account_count; i++) encode_uint(out, o->accounts[i]);
    if (has_amount) encode_int(out, o->amount);
}

static void book(const operation *o, int64_t result, uint64_t first_rival, int64_t *books)
{
    (void)first_rival;
    int64_t change = KINDS[o->kind].effect * result;
    books[o->accounts[0]] += change;
    if (KINDS[o->kind].account_count == 2) books[o->accounts[1]] -= change;
    /* Worked out here, so that a payment which read a wrong rate shows in the books. */
    if (o->kind == SEND_PAYMENT_WITH_FEE) books[o->accounts[0]] -= result * FEE_RATE / WHOLE_RATE;
}

static bool agrees(int64_t booked, int64_t audited)
{
    return booked == audited;
}

#define BANK_WORKLOAD(title, chooser, setup)                                                       \
    {                                                                                              \
        .name = (title), .contract = CONTRACT, .source = smallbank_source, .least_accounts = 2,    \
        .most_batch = MAX_ENVELOPE_TRANSACTIONS, .shard_in_flight = 3200,                          \
        .opening = OPENING_CENTS, .own_abort = "insufficient funds", .choose = (chooser),          \
        .encode_setup = (setup), .encode = encode, .book = book, .agrees = agrees,                 \
    }

const workload SMALLBANK_WORKLOAD = BANK_WORKLOAD("smallbank", choose_any, NULL);
const workload PAYMENTS_WORKLOAD = BANK_WORKLOAD("payments", choose_payment, NULL);
const workload PAYMENTS_WITH_FEE_WORKLOAD =
    BANK_WORKLOAD("payments", choose_payment_with_fee, encode_fee_rate);
