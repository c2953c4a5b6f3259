/* Before and after the measurement: passes over every account, in transactions that each stay on
 * one shard. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/memory.h"
#include "cli/bench/run.h"
#include "cli/output.h"

enum {
    TRANSACTION_ACCOUNTS = 100,
    ENVELOPE_ACCOUNTS = 500,
    IN_FLIGHT = 8,
    STEP_MS = 100,
};

typedef struct sweep sweep;

typedef struct {
    sweep *owner;
    uint32_t count; /* 0 while no envelope is in flight for it */
    uint32_t accounts[ENVELOPE_ACCOUNTS];
} group;

struct sweep {
    bench_run *run;
    bool auditing;        /* else opening */
    uint32_t shard_count; /* these two are as the sweep began, so that it misses no account */
    uint8_t owners[SLOT_COUNT];
    uint32_t cursors[MAX_SHARDS];
    uint32_t next_shard;
    uint32_t sent;
    uint32_t ended;
    group groups[IN_FLIGHT];
    problem failure;
    buffer transactions;
    buffer envelope;
};

static void compare_with_books(bench_run *run, const uint32_t *accounts, uint32_t count,
                               bytes results)
{
    decoder d = decoder_of(results);
    decode_tuple(&d, 1);
    decode_tuple(&d, count);
    for (uint32_t i = 0; i < count; i++) {
        int64_t booked = run->accounts.books[accounts[i]];
        int64_t audited = decode_int(&d);
        if (!d.fault && run->workload->agrees(booked, audited)) continue;
        if (run->results.wrong_accounts++ > 0) continue;
        problem_set(&run->results.first_wrong_account, PROBLEM_DIVERGED,
                    "account %u has %" PRId64 " where the receipts give %" PRId64, accounts[i],
                    audited, booked);
    }
}

static void on_reply(void *context, const client_reply *reply)
{
    group *g = context;
    sweep *s = g->owner;
    if (reply->failure) {
        s->failure = *reply->failure;
        return;
    }
    decoder outcomes = decoder_of(reply->receipt.proof.answer.items);
    for (uint32_t at = 0; at < g->count; at += TRANSACTION_ACCOUNTS) {
        outcome o = outcome_decode(&outcomes);
        if (!o.committed)
            problem_set(&s->failure, PROBLEM_DIVERGED, "a transaction aborted: %.*s",
                        BYTES_PRINTF(o.error));
        else if (s->auditing)
            compare_with_books(s->run, g->accounts + at,
                               MIN_OF(g->count - at, TRANSACTION_ACCOUNTS), o.results);
    }
    s->ended += g->count;
    g->count = 0;
}

/* Takes the next accounts of the next shard that has any left, and returns that shard. */
static uint32_t fill_group(sweep *s, group *g)
{
    const bench_accounts *accounts = &s->run->accounts;
    uint32_t shard = 0;
    while (g->count == 0) {
        shard = s->next_shard++ % s->shard_count;
        uint32_t *cursor = &s->cursors[shard];
        for (; *cursor < accounts->count && g->count < ENVELOPE_ACCOUNTS; ++*cursor)
            if (s->owners[accounts->slots[*cursor]] == shard) g->accounts[g->count++] = *cursor;
    }
    s->sent += g->count;
    return shard;
}

static void send_group(sweep *s, group *g)
{
    const workload *w = s->run->workload;
    uint32_t home = fill_group(s, g);
    uint32_t transaction_count = 0;
    s->transactions.size = s->envelope.size = 0;
    for (uint32_t at = 0; at < g->count; transaction_count++) {
        uint32_t count = MIN_OF(g->count - at, TRANSACTION_ACCOUNTS);
        workload_encode_call(&s->transactions, w->contract, s->auditing ? "audit" : "open",
                             s->auditing ? 1 : 2);
        encode_array(&s->transactions, count);
        while (count-- > 0) encode_uint(&s->transactions, g->accounts[at++]);
        if (!s->auditing) encode_int(&s->transactions, w->opening);
    }
    session *to = &s->run->session;
    client_sign(to->client, &to->key, home, buffer_bytes(&s->transactions), transaction_count,
                &s->envelope);
    g->owner = s;
    client_send(to->client, buffer_bytes(&s->envelope), on_reply, g, &s->failure);
}

static bool sweep_accounts(bench_run *run, bool auditing, problem *why)
{
    const char *doing = auditing ? "checking the books" : "opening accounts";
    sweep *s = NEW(sweep);
    s->run = run;
    s->auditing = auditing;
    const roster *known = client_roster(run->session.client);
    s->shard_count = known->shard_count;
    memcpy(s->owners, known->owners, sizeof s->owners);
    while (s->ended < run->accounts.count && s->failure.code == PROBLEM_NONE) {
        for (size_t i = 0; i < IN_FLIGHT && s->sent < run->accounts.count; i++)
            if (s->groups[i].count == 0) send_group(s, &s->groups[i]);
        client_step(run->session.client, STEP_MS);
        output_progress("%s: %u of %u", doing, s->ended, run->accounts.count);
    }
    bool swept = s->failure.code == PROBLEM_NONE ||
                 FAIL(why, s->failure.code, "%s: %s", doing, s->failure.message);
    for (size_t i = 0; i < IN_FLIGHT; i++) client_cancel(run->session.client, &s->groups[i]);
    buffer_free(&s->transactions);
    buffer_free(&s->envelope);
    free(s);
    return swept;
}

/* Runs one transaction, and frees it. False if it got no outcome. */
static bool submit(session *to, const char *doing, const workload *w, buffer *transaction,
                   outcome *out, problem *why)
{
    buffer signed_envelope = {0};
    client_sign(to->client, &to->key, 0, buffer_bytes(transaction), 1, &signed_envelope);
    const client_reply *reply = client_submit(to->client, buffer_bytes(&signed_envelope));
    buffer_free(transaction);
    buffer_free(&signed_envelope);
    if (reply->failure)
        return FAIL(why, reply->failure->code, "%s %s: %s", doing, w->contract,
                    reply->failure->message);
    decoder outcomes = decoder_of(reply->receipt.proof.answer.items);
    *out = outcome_decode(&outcomes);
    return true;
}

static bool deploy(session *to, const workload *w, problem *why)
{
    buffer transaction = {0};
    workload_encode_call(&transaction, SYSTEM_CONTRACT, SYSTEM_DEPLOY, 2);
    encode_text(&transaction, bytes_of_text(w->contract));
    encode_bytes(&transaction, bytes_of_text(w->source));
    outcome o;
    if (!submit(to, "deploying", w, &transaction, &o, why)) return false;
    if (!o.committed)
        return FAIL(why, PROBLEM_FORBIDDEN,
                    "deploying %s: %.*s; the first run needs an admin's key", w->contract,
                    BYTES_PRINTF(o.error));
    decoder results = decoder_of(o.results);
    decode_tuple(&results, 1);
    return decode_token(&results).kind == TOKEN_UINT ||
           FAIL(why, PROBLEM_FORBIDDEN,
                "%s is proposed, and needs more admins: have them run `sherd admin approve`, and "
                "then run this again",
                w->contract);
}

/* Asks every shard, which also shows that each is up before any load is sent. */
static bool ensure_deployed(session *to, const workload *w, problem *why)
{
    for (uint32_t shard = 0; shard < client_roster(to->client)->shard_count; shard++) {
        query q = {{.home = shard}, QUERY_CONTRACT, .contract = bytes_of_text(w->contract)};
        const client_reply *reply = client_query(to->client, &q);
        if (reply->failure) return FAIL(why, reply->failure->code, "%s", reply->failure->message);
        const answer *found = &reply->receipt.proof.answer;
        if (!found->found || !bytes_equal(found->source, bytes_of_text(w->source)))
            return deploy(to, w, why);
    }
    return true;
}

static bool set_up(session *to, const workload *w, problem *why)
{
    if (!w->encode_setup) return true;
    buffer transaction = {0};
    w->encode_setup(&transaction);
    outcome o;
    if (!submit(to, "setting up", w, &transaction, &o, why)) return false;
    return o.committed ||
           FAIL(why, PROBLEM_DIVERGED, "setting up %s: %.*s", w->contract, BYTES_PRINTF(o.error));
}

bool bench_prepare(bench_run *run, problem *why)
{
    return ensure_deployed(&run->session, run->workload, why) &&
           set_up(&run->session, run->workload, why) && sweep_accounts(run, false, why);
}

bool bench_audit(bench_run *run, problem *why)
{
    return sweep_accounts(run, true, why);
}
