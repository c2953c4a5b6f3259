/* The calls that wait, built on those that do not. */
#include <stdio.h>

#include "base/memory.h"
#include "client/internal.h"
#include "os/clock.h"

enum {
    /* client_query_any_shard asks one more shard after each such wait, up to this many. */
    HEDGE_AFTER_MS = 250,
    MAX_HEDGED_SHARDS = 8,
    RECEIPT_WAIT_MS = 5000, /* for each node */
    REFRESH_WAIT_MS = 3000,
    MAX_TEACHERS = 4, /* that a refresh hopes to hear from */
};

/* A blocking call in progress. */
typedef struct {
    client *client;
    size_t awaited;
    const client_reply *reply;
} vigil;

static bool is_conclusive(const client_reply *reply)
{
    return reply && (!reply->failure || reply->failure->code != PROBLEM_UNREACHABLE);
}

/* Keeps the first conclusive reply, or failing that the first. */
static void keep_reply(void *context, const client_reply *reply)
{
    vigil *v = context;
    v->awaited--;
    if (v->reply && (is_conclusive(v->reply) || !is_conclusive(reply))) return;
    errand_free(v->client->kept);
    v->client->kept = (errand *)reply;
    v->reply = reply;
}

/* Waits for a request, if it was `taken`, and for those that are awaited already. */
static const client_reply *await_reply(vigil *v, bool taken)
{
    client *c = v->client;
    v->awaited += taken;
    while (v->awaited > 0 && !is_conclusive(v->reply)) client_step(c, NEVER);
    if (v->awaited > 0) client_cancel(c, v);
    c->unsent_reply = (client_reply){.failure = &c->unsent};
    return v->reply ? v->reply : &c->unsent_reply;
}

const client_reply *client_submit(client *c, bytes encoded_envelope)
{
    vigil v = {.client = c};
    return await_reply(&v, client_send(c, encoded_envelope, keep_reply, &v, &c->unsent));
}

const client_reply *client_query(client *c, const query *q)
{
    vigil v = {.client = c};
    return await_reply(&v, client_send_query(c, q, keep_reply, &v, &c->unsent));
}

const client_reply *client_query_any_shard(client *c, const query *q)
{
    vigil v = {.client = c};
    query each = *q;
    uint32_t shards = MIN_OF(c->router.shard_count, MAX_HEDGED_SHARDS);
    for (each.head.home = 0; each.head.home < shards && !v.reply; each.head.home++) {
        if (!client_send_query(c, &each, keep_reply, &v, &c->unsent)) break;
        v.awaited++;
        uint64_t until_ms = clock_now().steady_ms + HEDGE_AFTER_MS;
        for (uint64_t now_ms; !v.reply && (now_ms = clock_now().steady_ms) < until_ms;)
            client_step(c, until_ms - now_ms);
    }
    return await_reply(&v, false);
}

static uint32_t count_lessons(const client *c, const endpoint_set *among)
{
    uint32_t count = 0;
    for (size_t i = 0; i < MAX_LESSONS; i++) {
        const lesson *l = &c->learner.lessons[i];
        count += l->exchange && endpoint_set_has(among, l->endpoint);
    }
    return count;
}

/* Hears from f + 1 nodes, and asks another for each that fails. It waits HEDGE_AFTER_MS for a
 * silent one: then it is content with any answer, or asks one more. */
static bool take_lessons(client *c, uint64_t deadline_ms)
{
    uint32_t wanted = MIN_OF(c->router.routes[DIRECTORY_SHARD].faults + 1, MAX_TEACHERS);
    uint64_t answered_before = c->learner.answered;
    uint64_t started_ms = clock_now().steady_ms;
    endpoint_set asked = {0};
    for (uint64_t now_ms = started_ms; now_ms < deadline_ms; now_ms = clock_now().steady_ms) {
        uint64_t answers = c->learner.answered - answered_before;
        uint64_t waits = (now_ms - started_ms) / HEDGE_AFTER_MS;
        if (answers >= wanted || (answers > 0 && waits > 0)) break;
        while (answers + count_lessons(c, &asked) < wanted + waits) {
            uint32_t next = router_choose(&c->router, DIRECTORY_SHARD, &asked, now_ms);
            if (next == NO_ENDPOINT) break;
            learner_ask(&c->learner, next);
            if (!learner_is_asking(&c->learner, next)) break;
            endpoint_set_add(&asked, next);
        }
        if (count_lessons(c, &asked) == 0) break;
        client_step(c, MIN_OF(deadline_ms, started_ms + (waits + 1) * HEDGE_AFTER_MS) - now_ms);
    }
    return c->learner.answered > answered_before;
}

bool client_refresh(client *c, uint64_t wait_ms)
{
    uint64_t deadline_ms = clock_now().steady_ms + MIN_OF(wait_ms, REFRESH_WAIT_MS);
    const route *directory = &c->router.routes[DIRECTORY_SHARD];
    uint64_t committees = directory->committees;
    c->awaits_lessons = true;
    /* The first f + 1 may all have left the directory, and turned silent about it. */
    learner_ask_in_turn(&c->learner, 0, clock_now().steady_ms);
    bool answered = take_lessons(c, deadline_ms);
    if (directory->committees != committees) take_lessons(c, deadline_ms);
    c->awaits_lessons = false;
    return answered;
}

bool client_find_shard(client *c, uint32_t shard, problem *why)
{
    if (shard < c->router.shard_count) return true;
    if (shard < MAX_SHARDS && !client_refresh(c, c->options.timeout_ms))
        return FAIL(why, PROBLEM_UNREACHABLE,
                    "the network is unreachable: no node tells whether it has a shard %u. Check "
                    "that the nodes are running and the profile's endpoints are right",
                    shard);
    return dispatch_check_home(c, shard, why);
}

typedef struct {
    const genesis *genesis;
    const request_id *id;
    buffer *out;
    bool waiting;
    bool found;
    problem trouble;
} receipt_search;

static void on_receipt(void *context, const problem *failure, bytes body)
{
    receipt_search *search = context;
    search->waiting = false;
    if (failure) {
        search->trouble = *failure;
        return;
    }
    receipt r;
    search->found = receipt_verify(body, search->genesis, &r, NULL) && r.is_envelope &&
                    bytes_equal(request_id_bytes(&r.envelope.id), request_id_bytes(search->id)) &&
                    r.proof.answer.kind == ANSWER_OUTCOMES;
    if (search->found)
        buffer_append(search->out, body);
    else
        problem_set(&search->trouble, PROBLEM_UNVERIFIED, "a node gave a false receipt");
}

bool client_recover_receipt(client *c, const request_id *envelope_id, buffer *out, problem *why)
{
    uint32_t home = request_id_home(envelope_id);
    if (!client_find_shard(c, home, why)) return false;
    char id[TRANSACTION_ID_TEXT];
    char path[TRANSACTION_ID_TEXT + 32];
    transaction_id_print(envelope_id, 0, id);
    snprintf(path, sizeof path, "/v1/transactions/%s/receipt", id);

    receipt_search search = {.genesis = c->genesis, .id = envelope_id, .out = out};
    problem_set(&search.trouble, PROBLEM_BUSY, "all are busy");
    endpoint_set asked = {0};
    uint64_t deadline_ms = clock_now().steady_ms + c->options.timeout_ms;
    for (uint64_t now_ms; !search.found && (now_ms = clock_now().steady_ms) < deadline_ms;) {
        uint32_t candidate = router_choose(&c->router, home, &asked, now_ms);
        if (candidate == NO_ENDPOINT) break;
        endpoint_set_add(&asked, candidate);
        http_request get = {.path = path,
                            .wants_cbor = true,
                            .limit_ms = MIN_OF(RECEIPT_WAIT_MS, deadline_ms - now_ms),
                            .answer_limit = MAX_RECEIPT_BYTES};
        dispatch_fetch(c, candidate, &get, on_receipt, &search);
        for (search.waiting = true; search.waiting;) client_step(c, NEVER);
    }
    return search.found || FAIL(why, PROBLEM_UNREACHABLE, "no node gave the receipt (%.800s)",
                                search.trouble.message);
}
