#include "sim/workload.h"

#include <stdio.h>

#include "base/memory.h"
#include "format/envelope.h"

static const char *const FUNCTION_NAMES[] = {"transfer", "split", "chase", "audit", "renege"};

bytes workload_account_key(uint32_t account, char key[ACCOUNT_KEY_BYTES])
{
    snprintf(key, ACCOUNT_KEY_BYTES, "a%u", account);
    return bytes_of_text(key);
}

uint32_t workload_draw_account(rng *r, const scenario *s)
{
    return (uint32_t)rng_below(r, rng_chance(r, s->hot_percent, 100) ? s->hot_accounts
                                                                     : ACCOUNT_COUNT);
}

planned_transaction workload_draw(rng *r, const scenario *s)
{
    static const bank_function mix[] = {
        BANK_TRANSFER, BANK_TRANSFER, BANK_TRANSFER, BANK_TRANSFER, BANK_TRANSFER,
        BANK_SPLIT,    BANK_CHASE,    BANK_CHASE,    BANK_AUDIT,    BANK_RENEGE,
    };
    planned_transaction plan = {.call_count = 1};
    if (rng_chance(r, 1, 6)) plan.call_count = (uint32_t)rng_between(r, 2, MAX_PLANNED_CALLS);
    for (planned_call *c = plan.calls; c < plan.calls + plan.call_count; c++) {
        c->function = mix[rng_below(r, COUNT_OF(mix))];
        if (s->mostly_reads && rng_chance(r, 3, 4)) c->function = BANK_AUDIT;
        for (size_t i = 0; i < COUNT_OF(c->accounts); i++)
            c->accounts[i] = workload_draw_account(r, s);
        c->amount = (int64_t)rng_between(r, 1, rng_chance(r, 1, 10) ? 2 * OPENING_BALANCE : 15);
    }
    return plan;
}

static void encode_call(buffer *out, const char *contract, const char *function, uint32_t count,
                        buffer *arguments)
{
    call c = {bytes_of_text(contract), bytes_of_text(function), count, buffer_bytes(arguments)};
    call_encode(out, &c);
    buffer_free(arguments);
}

void workload_encode(buffer *out, const planned_transaction *plan)
{
    encode_array(out, plan->call_count);
    for (const planned_call *c = plan->calls; c < plan->calls + plan->call_count; c++) {
        buffer arguments = {0};
        for (size_t i = 0; i < COUNT_OF(c->accounts); i++) encode_uint(&arguments, c->accounts[i]);
        encode_int(&arguments, c->amount);
        encode_call(out, BANK_NAME, FUNCTION_NAMES[c->function], COUNT_OF(c->accounts) + 1,
                    &arguments);
    }
}

void workload_encode_deployment(buffer *out, const char *name, bytes source)
{
    buffer arguments = {0};
    encode_text(&arguments, bytes_of_text(name));
    encode_bytes(&arguments, source);
    encode_array(out, 1);
    encode_call(out, SYSTEM_CONTRACT, SYSTEM_DEPLOY, 2, &arguments);
}

/* Reads one touch from a call's result, which must be of this account. Returns the value seen. */
static int64_t expect_touch(decoder *d, posting *out, touch expected)
{
    uint32_t account = decode_below(d, ACCOUNT_COUNT);
    expected.seen = decode_int(d);
    if (account != expected.account || expected.seen < 0)
        decoder_fail(d, "it touched another account, or saw a value that cannot be");
    else if (expected.seen % VERSION_UNIT + expected.change < 0)
        decoder_fail(d, "it overdrew an account");
    INVARIANT(out->touch_count < MAX_TOUCHES);
    out->touches[out->touch_count++] = expected;
    return d->fault ? 0 : expected.seen;
}

static int64_t expect_look(decoder *d, posting *out, uint32_t account)
{
    return expect_touch(d, out, (touch){.account = account});
}

static int64_t expect_change(decoder *d, posting *out, uint32_t account, int64_t amount)
{
    return expect_touch(d, out, (touch){.account = account, .written = true, .change = amount});
}

static void expect_result(decoder *d, const planned_call *c, posting *out)
{
    size_t count = decode_array(d, 2 * MAX_TOUCHES);
    uint32_t first_touch = out->touch_count;
    if (c->function == BANK_RENEGE) {
        decoder_fail(d, "it was to abort");
    } else if (c->function == BANK_AUDIT) {
        for (size_t i = 0; i < COUNT_OF(c->accounts); i++) expect_look(d, out, c->accounts[i]);
    } else if (c->function == BANK_CHASE) {
        int64_t via = expect_change(d, out, c->accounts[0], -c->amount) % ACCOUNT_COUNT;
        int64_t to = expect_look(d, out, (uint32_t)via) % ACCOUNT_COUNT;
        expect_change(d, out, (uint32_t)to, c->amount);
    } else {
        for (size_t payee = 1; payee <= (c->function == BANK_SPLIT ? 2U : 1U); payee++) {
            expect_change(d, out, c->accounts[0], -c->amount);
            expect_change(d, out, c->accounts[payee], c->amount);
        }
    }
    if (count != 2 * (size_t)(out->touch_count - first_touch))
        decoder_fail(d, "it touched too many accounts, or too few");
}

static bool mentions(bytes text, const char *part)
{
    return text.size > 0 && memmem(text.data, text.size, part, strlen(part)) != NULL;
}

/* Only the contract may abort a transaction: a conflict never does. */
static bool may_abort_with(const planned_transaction *plan, bytes error)
{
    for (const planned_call *c = plan->calls; c < plan->calls + plan->call_count; c++) {
        if (c->function == BANK_RENEGE && mentions(error, "reneged")) return true;
        if (c->function != BANK_AUDIT && mentions(error, "insufficient funds")) return true;
    }
    return false;
}

bool workload_judge(const planned_transaction *plan, const outcome *o, posting *out, problem *why)
{
    if (!o->committed)
        return may_abort_with(plan, o->error) ||
               FAIL(why, PROBLEM_DIVERGED, "it aborted with \"%.*s\"", BYTES_PRINTF(o->error));
    decoder d = decoder_of(o->results);
    decode_tuple(&d, plan->call_count);
    for (uint32_t i = 0; i < plan->call_count; i++) expect_result(&d, &plan->calls[i], out);
    return decoder_finished(&d) || FAIL(why, PROBLEM_DIVERGED, "it committed, but %s", d.fault);
}
