/* A request is sent, as the same bytes, until it has a certified answer. One that a client walks
 * away from is shelved, and so are some that were answered. The shelf is sent again at the end,
 * which leaves no operation of unknown fate, and shows that old answers have not changed. */
#include "chaos/load.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/map.h"
#include "base/memory.h"
#include "check/check.h"
#include "check/lists.h"
#include "os/clock.h"
#include "os/file.h"
#include "server/path.h"

enum {
    CLIENT_COUNT = 4,
    APPENDS_PER_KEY = 24,
    MAX_OPERATIONS = 2000000,
    HASTY_TIMEOUT_MS = 1500,
    HASTY_LIFETIME_MS = 700,
    STEP_MS = 20,
    POLL_MS = 5,
    MAX_RESENT_AT_ONCE = 32,
};

typedef struct {
    load *load;
    profile profile;
    client *client;
    pthread_t thread;
    bool has_thread;
    rng random;
    uint64_t latest_commit_invoked_us[MAX_HOSTS]; /* by shard */
} user;

typedef struct request {
    user *sender;
    size_t first_operation;
    buffer envelope; /* empty for a read of `key` */
    uint32_t key;
    bool is_final; /* a read that is no operation */
    struct request *next_shelved;
} request;

typedef enum {
    LOADING,
    DRAINING,
    STOPPING,
} load_phase;

struct load {
    cluster *cluster;
    load_plan plan;
    user users[CLIENT_COUNT];

    pthread_mutex_t lock; /* over all that follows, and the users' latest commits */
    load_phase phase;
    list_workload workload;
    history history;
    map requests; /* in flight or shelved, by address */
    request *shelf;
    size_t in_flight;
    uint64_t committed;
    uint64_t expired;
    uint64_t abandoned;
    problem trouble; /* what no client should have met */
};

static request *request_create(user *u)
{
    request *r = NEW(request);
    *r = (request){.sender = u, .first_operation = u->load->history.count};
    map_insert(&u->load->requests, bytes_of(&r, sizeof(void *)))->value = r;
    return r;
}

static void request_free(void *value)
{
    request *r = value;
    buffer_free(&r->envelope);
    free(r);
}

static void on_reply(void *context, const client_reply *reply);

static void request_send(request *r)
{
    load *l = r->sender->load;
    client *through = r->sender->client;
    char text[LIST_KEY_BYTES];
    query q = {.kind = QUERY_KEY,
               .contract = bytes_of_text(LISTS_CONTRACT),
               .key = lists_key(r->key, text)};
    q.head.home = client_shard_of_key(through, q.key);
    l->in_flight += r->envelope.size > 0
                        ? client_send(through, buffer_bytes(&r->envelope), on_reply, r, &l->trouble)
                        : client_send_query(through, &q, on_reply, r, &l->trouble);
}

static void note_commit(user *u, size_t operation, bytes shards)
{
    u->load->committed++;
    uint64_t invoked_us = u->load->history.operations[operation].invoked_at;
    decoder d = decoder_of(shards);
    for (size_t left = decode_array(&d, MAX_HOSTS); left > 0; left--) {
        uint64_t *latest_us = &u->latest_commit_invoked_us[decode_below(&d, MAX_HOSTS)];
        *latest_us = MAX_OF(*latest_us, invoked_us);
    }
}

static void record_envelope(const request *r, const receipt *answered, uint64_t now_us)
{
    load *l = r->sender->load;
    const answer *a = &answered->proof.answer;
    decoder outcomes = decoder_of(a->items);
    for (uint32_t i = 0; i < answered->envelope.transaction_count; i++) {
        size_t operation = r->first_operation + i;
        bool is_news = l->history.operations[operation].fate == FATE_UNKNOWN;
        if (a->kind == ANSWER_REFUSED) {
            history_abort(&l->history, operation, now_us);
            l->expired += is_news;
            continue;
        }
        outcome o = outcome_decode(&outcomes);
        lists_record_outcome(&l->history, operation, now_us, &o);
        if (o.committed && is_news) note_commit(r->sender, operation, o.shards);
        if (!o.committed && !l->history.operations[operation].transaction.aborts)
            problem_set(&l->trouble, PROBLEM_INVALID, "T%zu aborted for no reason of its own: %.*s",
                        operation, BYTES_PRINTF(o.error));
    }
}

/* Whether the reply settles the request. */
static bool record(const request *r, const client_reply *reply)
{
    load *l = r->sender->load;
    const answer *a = &reply->receipt.proof.answer;
    uint64_t now_us = cluster_time_us(l->cluster);
    bool is_envelope = r->envelope.size > 0;
    if (reply->failure && !(reply->certified && a->refused == REFUSAL_EXPIRED && is_envelope)) {
        problem_code code = reply->failure->code;
        bool may_pass = reply->certified ? !is_envelope && a->refused == REFUSAL_EXPIRED
                                         : code == PROBLEM_UNKNOWN || code == PROBLEM_UNREACHABLE ||
                                               code == PROBLEM_BUSY;
        if (!may_pass) l->trouble = *reply->failure;
        return !may_pass;
    }
    bytes value = a->found ? a->value : BYTES_EMPTY;
    if (is_envelope)
        record_envelope(r, &reply->receipt, now_us);
    else if (r->is_final)
        lists_record_final(&l->history, r->key, value);
    else
        lists_record_read(&l->history, r->first_operation, now_us, value);
    return true;
}

static void on_reply(void *context, const client_reply *reply)
{
    request *r = context;
    load *l = r->sender->load;
    pthread_mutex_lock(&l->lock);
    l->in_flight--;
    bool is_settled = record(r, reply);
    bool may_stray = l->plan.is_unruly && l->phase == LOADING && r->envelope.size > 0;
    if (may_stray && rng_chance(&r->sender->random, 1, is_settled ? 16 : 2)) {
        l->abandoned += !is_settled;
        r->next_shelved = l->shelf;
        l->shelf = r;
    } else if (!is_settled || (may_stray && rng_chance(&r->sender->random, 1, 16))) {
        request_send(r);
    } else {
        request_free(map_remove(&l->requests, bytes_of(&r, sizeof(void *))));
    }
    pthread_mutex_unlock(&l->lock);
}

static void draw_envelope(user *u, request *r)
{
    load *l = u->load;
    uint32_t count = (uint32_t)rng_between(&u->random, 1, l->plan.max_transactions);
    uint32_t home = (uint32_t)rng_below(&u->random, client_roster(u->client)->shard_count);
    char label[OPERATION_LABEL_BYTES];
    snprintf(label, sizeof label, "client %td, home %u", u - l->users, home);
    buffer transactions = {0};
    for (uint32_t i = 0; i < count; i++) {
        list_transaction t = lists_draw(&l->workload, &u->random);
        lists_encode(&transactions, &t);
        history_invoke(&l->history, cluster_time_us(l->cluster), &t, label);
    }
    client_sign(u->client, &l->cluster->admin, home, buffer_bytes(&transactions), count,
                &r->envelope);
    buffer_free(&transactions);
}

static void draw_request(user *u)
{
    load *l = u->load;
    request *r = request_create(u);
    if (l->plan.is_unruly && rng_chance(&u->random, 1, 4)) {
        r->key = lists_draw_key(&l->workload, &u->random);
        list_transaction read = lists_read_of(r->key);
        history_invoke(&l->history, cluster_time_us(l->cluster), &read, "query");
    } else {
        draw_envelope(u, r);
    }
    request_send(r);
}

static void *run_user(void *context)
{
    user *u = context;
    load *l = u->load;
    for (;;) {
        pthread_mutex_lock(&l->lock);
        if (l->history.count >= MAX_OPERATIONS)
            problem_set(&l->trouble, PROBLEM_TOO_LARGE,
                        "the history is full; make the run shorter");
        while (l->phase == LOADING && !l->trouble.code &&
               client_in_flight(u->client) < l->plan.in_flight)
            draw_request(u);
        bool is_over = l->phase == STOPPING;
        pthread_mutex_unlock(&l->lock);
        if (is_over) return NULL;
        client_step(u->client, STEP_MS);
    }
}

/* Clients ask the members of a shard in the order of genesis. So each gets a copy with the
 * addresses shifted, and they start at different nodes: a stale one would not go unseen. */
static bool open_user(load *l, uint32_t index, problem *why)
{
    const genesis *g = &l->cluster->profile.genesis;
    uint32_t size = l->cluster->plan.shape.committee;
    user *u = &l->users[index];
    *u = (user){.load = l, .profile.genesis = *g, .random = {l->plan.seed * CLIENT_COUNT + index}};
    u->profile.genesis.nodes = memory_copy(g->nodes, g->node_count * sizeof *g->nodes);
    bool uses_gateways = l->plan.is_unruly && index == 1;
    for (uint32_t i = 0; i < g->node_count; i++) {
        uint32_t shard = (i / size + uses_gateways) % g->shard_count;
        memcpy(u->profile.genesis.nodes[i].url, g->nodes[shard * size + (i + index) % size].url,
               MAX_ADDRESS_BYTES);
    }
    client_options hasty = {.timeout_ms = HASTY_TIMEOUT_MS, .lifetime_ms = HASTY_LIFETIME_MS};
    u->client = client_create(&u->profile, l->plan.is_unruly && index == 2 ? &hasty : NULL, why);
    u->has_thread = u->client && pthread_create(&u->thread, NULL, run_user, u) == 0;
    return u->client && (u->has_thread || FAIL(why, PROBLEM_SYSTEM, "cannot start a thread"));
}

load *load_start(cluster *c, const load_plan *plan, problem *why)
{
    load *l = NEW(load);
    l->cluster = c;
    l->plan = *plan;
    l->workload = lists_workload(plan->live_keys, APPENDS_PER_KEY);
    pthread_mutex_init(&l->lock, NULL);
    for (uint32_t i = 0; i < CLIENT_COUNT; i++) {
        if (open_user(l, i, why)) continue;
        load_free(l);
        return NULL;
    }
    return l;
}

static void enter_phase(load *l, load_phase phase)
{
    pthread_mutex_lock(&l->lock);
    l->phase = phase;
    pthread_mutex_unlock(&l->lock);
    for (user *u = l->users; phase == STOPPING && u < l->users + CLIENT_COUNT; u++) {
        if (u->has_thread) pthread_join(u->thread, NULL);
        u->has_thread = false;
    }
}

void load_free(load *l)
{
    enter_phase(l, STOPPING);
    for (user *u = l->users; u < l->users + CLIENT_COUNT; u++) {
        if (u->client) client_destroy(u->client);
        free(u->profile.genesis.nodes);
    }
    map_free(&l->requests, request_free);
    history_free(&l->history);
    pthread_mutex_destroy(&l->lock);
    free(l);
}

uint64_t load_committed(load *l)
{
    pthread_mutex_lock(&l->lock);
    uint64_t committed = l->committed;
    pthread_mutex_unlock(&l->lock);
    return committed;
}

static bool has_progressed(const load *l, uint64_t since_us)
{
    for (const user *u = l->users; u < l->users + CLIENT_COUNT; u++)
        for (uint32_t shard = 0; shard < cluster_shard_count(l->cluster); shard++)
            if (u->latest_commit_invoked_us[shard] <= since_us) return false;
    return true;
}

static bool is_drained(const load *l, uint64_t since_us)
{
    (void)since_us;
    return l->in_flight == 0;
}

static bool await(load *l, bool (*is_met)(const load *, uint64_t), const char *otherwise,
                  problem *why)
{
    uint64_t since_us = cluster_time_us(l->cluster);
    do {
        pthread_mutex_lock(&l->lock);
        bool met = is_met(l, since_us);
        *why = l->trouble;
        pthread_mutex_unlock(&l->lock);
        if (why->code || met) return !why->code;
        if (!cluster_wait(l->cluster, POLL_MS, why)) return false;
    } while (cluster_time_us(l->cluster) < since_us + SETTLE_LIMIT_MS * 1000);
    return FAIL(why, PROBLEM_UNREACHABLE, "%s within %d ms", otherwise, SETTLE_LIMIT_MS);
}

bool load_await_progress(load *l, problem *why)
{
    return await(l, has_progressed, "not every client committed on every shard", why);
}

/* Once the threads have ended: runs the first client until at most `count` are in flight. */
static bool step_down_to(load *l, size_t count, problem *why)
{
    uint64_t deadline_ms = clock_now().steady_ms + SETTLE_LIMIT_MS;
    while (l->in_flight > count && !l->trouble.code && clock_now().steady_ms < deadline_ms)
        client_step(l->users[0].client, STEP_MS);
    *why = l->trouble;
    return !why->code &&
           (l->in_flight <= count ||
            FAIL(why, PROBLEM_UNREACHABLE, "%zu closing requests had no answer", l->in_flight));
}

static bool resend_shelf(load *l, problem *why)
{
    if (!client_find_shard(l->users[0].client, cluster_shard_count(l->cluster) - 1, why))
        return false;
    while (l->shelf) {
        request *r = l->shelf;
        l->shelf = r->next_shelved;
        r->sender = &l->users[0];
        request_send(r);
        if (!step_down_to(l, MAX_RESENT_AT_ONCE, why)) return false;
    }
    return step_down_to(l, 0, why);
}

static bool read_final_lists(load *l, problem *why)
{
    for (uint32_t key = 0; key < l->workload.key_count; key++) {
        request *r = request_create(&l->users[0]);
        r->key = key;
        r->is_final = true;
        request_send(r);
        if (!step_down_to(l, MAX_RESENT_AT_ONCE, why)) return false;
    }
    return step_down_to(l, 0, why);
}

bool load_finish(load *l, problem *why)
{
    enter_phase(l, DRAINING);
    bool is_over = await(l, is_drained, "not every request finished", why);
    enter_phase(l, STOPPING);
    /* The first rest shows that shards finish what they began with no client to prompt them. */
    is_over = is_over && cluster_await_rest(l->cluster, why) && resend_shelf(l, why) &&
              cluster_await_rest(l->cluster, why) && read_final_lists(l, why);

    buffer explanation = {0};
    bool is_sound = check_history(&l->history, &explanation) == ANOMALY_NONE;
    printf("%s", buffer_text(&explanation));
    buffer_free(&explanation);
    if (!is_sound) return FAIL(why, PROBLEM_DIVERGED, "the history breaks a promise, as above");
    if (is_over)
        printf("The history is strictly serializable, and no lock is left: %zu operations, %" PRIu64
               " transactions committed, %" PRIu64 " expired, %" PRIu64 " envelopes abandoned.\n",
               l->history.count, l->committed, l->expired, l->abandoned);
    return is_over;
}

void load_save_history(load *l)
{
    enter_phase(l, STOPPING);
    char path[PATH_MAX];
    buffer text = {0};
    problem why;
    history_print(&l->history, &text);
    if (!path_within(l->cluster->plan.folder, "history.txt", path, &why) ||
        !file_replace(path, buffer_bytes(&text), 0644, &why))
        puts(why.message);
    buffer_free(&text);
}
