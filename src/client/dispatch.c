/* Moves each request from node to node until its inquiry is settled or its time is up.
 *
 *     ready ─▶ on the wire ─▶ settled ─▶ callback
 *       ▲           │
 *       ├───────────┘ the next candidate
 *       └── resting ◀── every candidate has been asked
 *
 * A node is asked to answer within a short wait, with a 504 if need be. That tells a slow shard,
 * whose nodes still speak, from a frozen node, which says nothing.
 *
 * Long before that, the request is *hedged*: a copy goes to another member, and the first proof
 * wins. Followers can only replace a frozen or slow leader once they hold a request that it has
 * not served.
 *
 * A proof by a committee that the atlas lacks is *held*, and its node is asked for a lesson. The
 * copy counts as on the wire meanwhile, so a node that stalls there is hedged like any other. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "client/internal.h"
#include "os/clock.h"

enum {
    LEAST_PATIENCE_MS = 100,
    FIRST_PATIENCE_MS = 2000,
    MAX_PATIENCE_MS = 8000,
    LEAST_HEDGE_MS = 20,
    LATENCY_SMOOTHING = 4, /* an answer moves the estimate by one part in so many */
    REST_MS = 200,
    FIRST_BACKOFF_MS = 10,
    MAX_BACKOFF_MS = 1000,
    MAX_SLEEP_MS = 60 * 1000,
    USUAL_LESSON_INTERVAL_MS = 1000, /* while requests are in flight */
    URGENT_LESSON_INTERVAL_MS = 100, /* while a key cannot be found */
};

static shard_queue *queue_of(client *c, const errand *e)
{
    return &c->shards[e->inquiry.home];
}

static void enqueue(errand *e, struct errand_list *queue, bool first)
{
    e->queue = queue;
    if (first)
        TAILQ_INSERT_HEAD(queue, e, queue_link);
    else
        TAILQ_INSERT_TAIL(queue, e, queue_link);
}

static void dequeue(errand *e)
{
    if (e->queue) TAILQ_REMOVE(e->queue, e, queue_link);
    e->queue = NULL;
}

static void release_exchange(client *c, exchange *done_with)
{
    if (done_with->bundled)
        bundler_release(c->bundler, done_with);
    else
        http_pool_release(c->pool, done_with);
}

static void drop_copy(client *c, errand *e, uint32_t place)
{
    if (e->copies[place].exchange) release_exchange(c, e->copies[place].exchange);
    buffer_free(&e->copies[place].held);
    e->copy_count--;
    memmove(&e->copies[place], &e->copies[place + 1], (e->copy_count - place) * sizeof(sent_copy));
    if (e->fetched) return;
    shard_queue *shard = queue_of(c, e);
    --*(e->copy_count > 0 ? &shard->extra_copies : &shard->on_wire);
}

/* Takes it off the wire, and out of its queue. */
static void withdraw(client *c, errand *e)
{
    dequeue(e);
    while (e->copy_count > 0) drop_copy(c, e, e->copy_count - 1);
}

static void forget(client *c, errand *e)
{
    withdraw(c, e);
    TAILQ_REMOVE(e->fetched ? &c->fetches : &c->requests, e, age_link);
    c->in_flight--;
}

void errand_free(errand *e)
{
    if (e) inquiry_free(&e->inquiry);
    free(e);
}

static void finish(client *c, errand *e)
{
    forget(c, e);
    c->callbacks_run++;
    e->done(e->context, &e->inquiry.reply);
    if (e != c->kept) errand_free(e);
}

bool dispatch_check_home(const client *c, uint32_t home, problem *why)
{
    return home < c->router.shard_count ||
           FAIL(why, PROBLEM_INVALID, "its home is shard %u, but this network's shards are 0 to %u",
                home, c->router.shard_count - 1);
}

bool dispatch_start(client *c, buffer request, bool is_envelope, client_callback done,
                    void *context, problem *why)
{
    errand *e = NEW(errand);
    bool taken = inquiry_start(&e->inquiry, client_atlas(c), request, is_envelope, why) &&
                 dispatch_check_home(c, e->inquiry.home, why) &&
                 (c->in_flight < MAX_CLIENT_REQUESTS ||
                  FAIL(why, PROBLEM_BUSY, "%d requests are in flight; wait for some to end",
                       MAX_CLIENT_REQUESTS));
    if (!taken) {
        errand_free(e);
        return false;
    }
    e->done = done;
    e->context = context;
    e->started_ms = clock_now().steady_ms;
    /* Leave time to get past a frozen node, however short the timeout. */
    e->patience_ms =
        MIN_OF(FIRST_PATIENCE_MS, MAX_OF(LEAST_PATIENCE_MS, c->options.timeout_ms / 4));
    TAILQ_INSERT_TAIL(&c->requests, e, age_link);
    enqueue(e, &queue_of(c, e)->ready, false);
    c->in_flight++;
    return true;
}

static void drop_from(client *c, struct errand_list *list, bool all, const void *context)
{
    for (errand *e = TAILQ_FIRST(list), *next; e; e = next) {
        next = TAILQ_NEXT(e, age_link);
        if (!all && e->context != context) continue;
        forget(c, e);
        errand_free(e);
    }
}

void dispatch_drop(client *c, bool all, const void *context)
{
    drop_from(c, &c->requests, all, context);
    drop_from(c, &c->fetches, all, context);
}

/* Holds back all of a shard's requests, for twice as long each time that it has to. */
static void back_off(shard_queue *shard, uint64_t now_ms)
{
    if (now_ms < shard->paused_until_ms) return;
    shard->backoff_ms = MIN_OF(MAX_BACKOFF_MS, MAX_OF(FIRST_BACKOFF_MS, 2 * shard->backoff_ms));
    uint32_t jitter; /* so that clients that were refused together do not come back together */
    random_fill(&jitter, sizeof jitter);
    shard->paused_until_ms = now_ms + shard->backoff_ms - jitter % (shard->backoff_ms / 2);
}

static void rest(client *c, errand *e, uint64_t now_ms)
{
    e->asked = (endpoint_set){0};
    e->rest_until_ms = now_ms + REST_MS;
    enqueue(e, &c->resting, false);
}

static uint32_t owner_of_key(const client *c, const errand *e)
{
    return client_home_of_read(c, &e->inquiry.reply.receipt.query);
}

static void wake(client *c, errand *e)
{
    withdraw(c, e);
    if (e->is_misplaced) inquiry_redirect(&e->inquiry, owner_of_key(c, e));
    e->is_misplaced = false;
    enqueue(e, &queue_of(c, e)->ready, false);
}

static void end_round(client *c, errand *e, uint64_t now_ms)
{
    const route *way = &c->router.routes[e->inquiry.home];
    bool nobody_met = !e->inquiry.met_this_round;
    if (inquiry_end_round(&e->inquiry, &c->router.addresses[way->endpoints[0]],
                          now_ms - e->started_ms)) {
        finish(c, e);
        return;
    }
    shard_queue *shard = queue_of(c, e);
    if (nobody_met) shard->paused_until_ms = MAX_OF(shard->paused_until_ms, now_ms + REST_MS / 2);
    rest(c, e, now_ms);
}

/* Only a first try is bundled, so nothing that goes wrong with bundles can keep an envelope out. */
static exchange *start_exchange(client *c, errand *e, uint32_t endpoint, bool has_company)
{
    bytes body = buffer_bytes(&e->inquiry.request);
    bool is_envelope = e->inquiry.reply.receipt.is_envelope;
    uint64_t limit_ms = e->patience_ms * 3 / 2;
    if (has_company && is_envelope && !e->has_been_sent && body.size <= MAX_BUNDLED_ENVELOPE_BYTES)
        return bundler_add(c->bundler, endpoint, body, e->patience_ms, limit_ms, e);

    char path[64];
    snprintf(path, sizeof path, "/v1/%s?timeout_ms=%" PRIu64, is_envelope ? "envelopes" : "queries",
             e->patience_ms);
    http_request post = {.path = path, .body = body, .wants_cbor = true, .limit_ms = limit_ms};
    return http_pool_start(c->pool, endpoint, &post, e);
}

static void send_copy(client *c, errand *e, uint32_t endpoint, bool has_company, uint64_t now_ms)
{
    endpoint_set_add(&e->asked, endpoint);
    shard_queue *shard = queue_of(c, e);
    ++*(e->copy_count > 0 ? &shard->extra_copies : &shard->on_wire);
    exchange *started = start_exchange(c, e, endpoint, has_company);
    e->copies[e->copy_count++] =
        (sent_copy){.exchange = started, .endpoint = endpoint, .sent_ms = now_ms};
    e->has_been_sent = true;
    enqueue(e, &shard->unanswered, false);
}

static void ask_next_node(client *c, errand *e, bool has_company, uint64_t now_ms)
{
    uint32_t home = e->inquiry.home;
    uint32_t candidate = router_choose(&c->router, home, &e->asked, now_ms);
    if (candidate != NO_ENDPOINT) {
        send_copy(c, e, candidate, has_company, now_ms);
        return;
    }
    if (router_passed_over(&c->router, home, &e->asked)) inquiry_note_busy(&e->inquiry);
    end_round(c, e, now_ms);
}

/* One hedge at a time goes early, so that a slow leader cannot pass for a loaded shard. The rest
 * wait for twice the usual latency, so that a shard that is loaded does not get everything twice.
 */
static uint64_t hedge_delay_ms(const client *c, const shard_queue *shard)
{
    uint64_t early_ms = MAX_OF(LEAST_HEDGE_MS, c->genesis->settings.view_timeout_ms / 3);
    if (shard->extra_copies == 0) return early_ms;
    return MAX_OF(early_ms, 2 * (shard->latency_ms > 0 ? shard->latency_ms : early_ms));
}

/* Among f + 1 members, one is sound. */
static void hedge(client *c, errand *e, uint64_t now_ms)
{
    uint32_t home = e->inquiry.home;
    if (e->copy_count == MAX_COPIES || e->copy_count > c->router.routes[home].faults) return;
    uint32_t member = router_choose_member(&c->router, home, &e->asked, now_ms);
    if (member != NO_ENDPOINT) send_copy(c, e, member, false, now_ms);
}

/* Those that were asked earlier have been overtaken. */
static void note_winner(client *c, const errand *e, uint32_t place, uint64_t now_ms)
{
    uint32_t home = e->inquiry.home;
    for (uint32_t i = 0; i < place; i++)
        router_note_failure(&c->router, e->copies[i].endpoint, now_ms);
    router_note_answer(&c->router, home, e->copies[place].endpoint);

    shard_queue *shard = queue_of(c, e);
    uint64_t took_ms = now_ms - e->copies[place].sent_ms + 1;
    uint64_t usual_ms = shard->latency_ms > 0 ? shard->latency_ms : took_ms;
    shard->latency_ms = (usual_ms * (LATENCY_SMOOTHING - 1) + took_ms) / LATENCY_SMOOTHING;
    shard->backoff_ms = 0;
}

static witness witness_of(const client *c, const errand *e, uint32_t place)
{
    uint32_t endpoint = e->copies[place].endpoint;
    return (witness){&c->router.addresses[endpoint], endpoint,
                     router_is_member(&c->router, e->inquiry.home, endpoint), e->copy_count > 1};
}

/* The directory hears of a move last, so the new owner may take a few lessons to find. */
static void seek_owner(client *c, errand *e, uint32_t endpoint, uint64_t now_ms)
{
    withdraw(c, e);
    e->is_misplaced = true;
    rest(c, e, now_ms);
    if (owner_of_key(c, e) != e->inquiry.home) {
        wake(c, e);
        return;
    }
    learner_ask(&c->learner, endpoint);
    learner_ask_in_turn(&c->learner, URGENT_LESSON_INTERVAL_MS, now_ms);
}

/* Ends that copy, and perhaps the errand. Says whether the errand's other copies are left. */
static bool act_on(client *c, errand *e, uint32_t place, finding found, uint64_t now_ms)
{
    const sent_copy *copy = &e->copies[place];
    shard_queue *shard = queue_of(c, e);
    if (found == FINDING_ANSWERED || found == FINDING_REFUSED) {
        if (found == FINDING_ANSWERED) note_winner(c, e, place, now_ms);
        finish(c, e);
        return false;
    }
    if (found == FINDING_MISPLACED) {
        seek_owner(c, e, copy->endpoint, now_ms);
        return false;
    }
    if (found == FINDING_BUSY) {
        uint64_t wait_ms = copy->exchange ? copy->exchange->retry_after_ms : 0;
        router_note_busy(&c->router, copy->endpoint, now_ms + wait_ms);
        back_off(shard, now_ms);
    } else {
        router_note_failure(&c->router, copy->endpoint, now_ms);
    }
    /* An overloaded shard is not helped by being asked ever more often. */
    if (found == FINDING_NOT_YET) e->patience_ms = MIN_OF(MAX_PATIENCE_MS, e->patience_ms * 3 / 2);
    drop_copy(c, e, place);
    dequeue(e);
    enqueue(e, e->copy_count > 0 ? &shard->unanswered : &shard->ready, true);
    return true;
}

static void hear(client *c, errand *e, exchange *ended, uint64_t now_ms)
{
    uint32_t place = 0;
    while (e->copies[place].exchange != ended) place++;
    finding found = inquiry_hear(&e->inquiry, witness_of(c, e, place), ended, &c->headers);
    if (found != FINDING_UNCHECKED) {
        act_on(c, e, place, found, now_ms);
        return;
    }
    sent_copy *copy = &e->copies[place];
    copy->held = ended->body;
    ended->body = (buffer){0};
    release_exchange(c, ended);
    copy->exchange = NULL;
    copy->lessons_begun = c->learner.begun;
    learner_ask(&c->learner, copy->endpoint);
}

/* Says whether that may have run a callback. */
static bool review_errand(client *c, errand *e, const lesson *ended, uint64_t now_ms)
{
    if (e->is_misplaced && owner_of_key(c, e) != e->inquiry.home) wake(c, e);
    for (uint32_t place = e->copy_count; place-- > 0;) {
        sent_copy *copy = &e->copies[place];
        if (copy->exchange) continue;
        finding found =
            inquiry_hear_proof(&e->inquiry, witness_of(c, e, place), &copy->held, &c->headers);
        bool had_its_chance =
            ended->endpoint == copy->endpoint && ended->number > copy->lessons_begun;
        if (found == FINDING_UNCHECKED && !had_its_chance)
            learner_ask(&c->learner, copy->endpoint);
        else if (!act_on(c, e, place, found, now_ms))
            return true;
    }
    return false;
}

/* Looks again at all that waits for a lesson. A callback may cancel any errand, so after one it
 * starts over, and skips those that it has seen. */
static void hear_lesson(client *c, exchange *heard, uint64_t now_ms)
{
    lesson ended;
    if (!learner_hear(&c->learner, heard, &ended)) return;
    c->callbacks_run += c->awaits_lessons;
    for (errand *e = TAILQ_FIRST(&c->requests); e;) {
        bool is_new = e->reviewed_after != ended.number;
        e->reviewed_after = ended.number;
        bool starts_over = is_new && review_errand(c, e, &ended, now_ms);
        e = starts_over ? TAILQ_FIRST(&c->requests) : TAILQ_NEXT(e, age_link);
    }
}

static void finish_fetch(client *c, errand *e)
{
    problem why;
    const sent_copy *only = &e->copies[0];
    bool sound =
        inquiry_check_fetch(c->genesis, &c->router.addresses[only->endpoint], only->exchange, &why);
    buffer body = only->exchange->body;
    only->exchange->body = (buffer){0};
    forget(c, e);
    c->callbacks_run++;
    e->fetched(e->context, sound ? NULL : &why, sound ? buffer_bytes(&body) : BYTES_EMPTY);
    buffer_free(&body);
    errand_free(e);
}

void dispatch_fetch(client *c, size_t endpoint_index, const http_request *get,
                    client_fetch_callback done, void *context)
{
    INVARIANT(endpoint_index < c->router.endpoint_count);
    errand *e = NEW(errand);
    e->fetched = done;
    e->context = context;
    e->copies[e->copy_count++] =
        (sent_copy){.exchange = http_pool_start(c->pool, endpoint_index, get, e),
                    .endpoint = (uint32_t)endpoint_index};
    TAILQ_INSERT_TAIL(&c->fetches, e, age_link);
    c->in_flight++;
}

/* Returns the next deadline. */
static uint64_t give_up_on_overdue(client *c, uint64_t now_ms)
{
    for (errand *e; (e = TAILQ_FIRST(&c->requests));) {
        uint64_t deadline_ms = e->started_ms + c->options.timeout_ms;
        if (now_ms < deadline_ms) return deadline_ms;
        for (uint32_t i = 0; i < e->copy_count; i++)
            if (e->copies[i].exchange) inquiry_note_unfinished(&e->inquiry, e->copies[i].exchange);
        inquiry_give_up(&e->inquiry, c->options.timeout_ms);
        finish(c, e);
    }
    return NEVER;
}

static void wake_the_rested(client *c, uint64_t now_ms)
{
    for (errand *e; (e = TAILQ_FIRST(&c->resting)) && now_ms >= e->rest_until_ms;) wake(c, e);
}

/* Returns when a pause that holds some back will end. */
static uint64_t send_the_ready(client *c, shard_queue *shard, uint64_t now_ms)
{
    const errand *first = TAILQ_FIRST(&shard->ready);
    bool has_company =
        first && TAILQ_NEXT(first, queue_link) && shard->on_wire + 1 < c->options.connections;
    for (errand *e; shard->on_wire < c->options.connections && (e = TAILQ_FIRST(&shard->ready));) {
        if (now_ms < shard->paused_until_ms) return shard->paused_until_ms;
        withdraw(c, e);
        ask_next_node(c, e, has_company, now_ms);
    }
    return NEVER;
}

/* Returns when the next is due. */
static uint64_t hedge_the_unanswered(client *c, shard_queue *shard, uint64_t now_ms)
{
    for (errand *e; (e = TAILQ_FIRST(&shard->unanswered));) {
        uint64_t due_ms = e->copies[e->copy_count - 1].sent_ms + hedge_delay_ms(c, shard);
        due_ms = MAX_OF(due_ms, shard->paused_until_ms);
        if (now_ms < due_ms) return due_ms;
        dequeue(e);
        hedge(c, e, now_ms);
    }
    return NEVER;
}

/* Returns when more will be. */
static uint64_t do_what_is_due(client *c, uint64_t now_ms)
{
    uint64_t due_ms = give_up_on_overdue(c, now_ms);
    wake_the_rested(c, now_ms);
    if (!TAILQ_EMPTY(&c->requests))
        learner_ask_in_turn(&c->learner, USUAL_LESSON_INTERVAL_MS, now_ms);
    for (uint32_t shard = 0; shard < c->router.shard_count; shard++) {
        uint64_t resumes_ms = send_the_ready(c, &c->shards[shard], now_ms);
        uint64_t hedge_ms = hedge_the_unanswered(c, &c->shards[shard], now_ms);
        due_ms = MIN_OF(due_ms, MIN_OF(resumes_ms, hedge_ms));
    }
    bundler_send(c->bundler);
    const errand *rested_longest = TAILQ_FIRST(&c->resting);
    return rested_longest ? MIN_OF(due_ms, rested_longest->rest_until_ms) : due_ms;
}

void client_step(client *c, uint64_t wait_ms)
{
    INVARIANT(!c->stepping);
    c->stepping = true;
    uint64_t callbacks_before = c->callbacks_run;
    uint64_t now_ms = clock_now().steady_ms;
    uint64_t until_ms = wait_ms < NEVER - now_ms ? now_ms + wait_ms : NEVER;
    do {
        uint64_t due_ms = do_what_is_due(c, now_ms);
        due_ms = c->callbacks_run == callbacks_before ? MIN_OF(due_ms, until_ms) : now_ms;
        http_pool_wait(c->pool, due_ms > now_ms ? MIN_OF(due_ms - now_ms, MAX_SLEEP_MS) : 0);

        now_ms = clock_now().steady_ms;
        bundler_collect(c->bundler);
        for (exchange *ended; (ended = bundler_first_ended(c->bundler));)
            hear(c, ended->owner, ended, now_ms);
        for (exchange *ended; (ended = http_pool_first_ended(c->pool));) {
            errand *e = ended->owner;
            if (!e)
                hear_lesson(c, ended, now_ms);
            else if (e->fetched)
                finish_fetch(c, e);
            else
                hear(c, e, ended, now_ms);
        }
    } while (c->callbacks_run == callbacks_before && now_ms < until_ms);
    c->stepping = false;
}
