#include "server/incarnation.h"

#include <errno.h>
#include <malloc.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "server/atlas_file.h"
#include "server/enclave_process.h"
#include "server/events.h"
#include "server/introduction.h"
#include "server/journal.h"
#include "server/peers.h"
#include "server/routes.h"
#include "server/stores.h"

enum {
    FLUSH_WAIT_MS = 2000,
    /* Memory goes back to the system after a period with fewer steps than this. */
    REST_PERIOD_MS = 3000,
    STEPS_AT_REST = 30,
};

struct incarnation {
    const server_config *config;
    struct event_base *base;
    enclave_process *enclave;
    stores *stores;
    atlas_file *atlas_file;
    workers *workers;
    peers *peers;
    http_server *http;
    turn turn;
    errands errands;

    int timer;         /* a timerfd: libevent's own timers are coarse, or cost a call each turn */
    uint64_t timer_ms; /* when it will fire */
    struct event *rest;
    uint64_t busy_steps; /* in this period of `rest` */
    bool stop_requested;
    bool enclave_hung_up;
};

static void host_send(void *context, uint32_t peer, uint32_t shard, traffic_class traffic,
                      bytes message)
{
    incarnation *life = context;
    peers_send(life->peers, peer, shard, traffic, message);
}

static void host_flush(void *context)
{
    incarnation *life = context;
    peers_flush(life->peers);
}

static void host_reply(void *context, uint64_t ticket, const problem *failure, bytes body)
{
    incarnation *life = context;
    errands_take_reply(&life->errands, ticket, failure, body);
}

static void host_report(void *context, report_level level, const char *line)
{
    (void)context;
    journal_write(level, "%s", line);
}

static bool host_open_shard(void *context, uint32_t shard, uint64_t since, shard_store *out,
                            problem *why)
{
    incarnation *life = context;
    return stores_open_shard(life->stores, shard, since, out, why);
}

static void host_settle_shard(void *context, uint32_t shard)
{
    incarnation *life = context;
    stores_settle_shard(life->stores, shard);
}

static void host_close_shard(void *context, uint32_t shard, bool erase)
{
    incarnation *life = context;
    stores_close_shard(life->stores, shard, erase);
}

/* The file follows after the step. */
static void host_learned(void *context, const atlas *known)
{
    incarnation *life = context;
    const roster *r = atlas_roster(known);
    peers_follow(life->peers, r);
    int self = roster_node_with_identity(r, &life->config->identity.public);
    if (self >= 0)
        snprintf(life->errands.own_url, sizeof life->errands.own_url, "%s", r->nodes[self].url);
}

static void on_peer_message(void *context, uint32_t peer, uint32_t shard, bytes message)
{
    node_on_message(turn_node(context), peer, shard, message);
}

static void on_peer_connected(void *context, uint32_t peer)
{
    node_on_connected(turn_node(context), peer);
}

static void on_tasks_done(int descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    incarnation *life = context;
    turn_node(&life->turn);
    workers_finish(life->workers);
}

static void on_timer(int descriptor, short what, void *context)
{
    (void)what;
    incarnation *life = context;
    uint64_t expirations = 0;
    if (read(descriptor, &expirations, sizeof expirations) < 0) return;
    life->timer_ms = NEVER;
    turn_node(&life->turn);
}

static void on_flag(int descriptor, short what, void *flag)
{
    (void)descriptor, (void)what;
    *(bool *)flag = true;
}

static void on_rest_period(int descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    incarnation *life = context;
    bool is_quiet = life->busy_steps < STEPS_AT_REST;
    if (!is_quiet || !stores_rest(life->stores)) alarm_set(life->rest, REST_PERIOD_MS);
    if (is_quiet) {
        peers_trim(life->peers);
        malloc_trim(0);
    }
    life->busy_steps = 0;
}

static bool open_loop(incarnation *life, problem *why)
{
    struct event_config *options = event_config_new();
    INVARIANT(options);
    event_config_set_flag(options, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_EPOLL_USE_CHANGELIST |
                                       EVENT_BASE_FLAG_NO_CACHE_TIME);
    life->base = event_base_new_with_config(options);
    event_config_free(options);
    life->timer = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    if (!life->base || life->timer < 0)
        return FAIL(why, PROBLEM_SYSTEM, "cannot start the event loop: %s", strerror(errno));
    life->rest = alarm_new(life->base, on_rest_period, life);
    life->workers = workers_create(why);
    life->errands = (errands){.turn = &life->turn,
                              .genesis = &life->config->genesis,
                              .workers = life->workers,
                              .base = life->base};
    return life->workers != NULL;
}

static bool open_sockets(incarnation *life, problem *why)
{
    const server_config *config = life->config;
    peers_setup setup = {.base = life->base,
                         .workers = life->workers,
                         .genesis = &config->genesis,
                         .identity = &config->identity,
                         .listen_address = config->peer_listen,
                         .context = &life->turn,
                         .message = on_peer_message,
                         .connected = on_peer_connected};
    life->peers = peers_open(&setup, why);
    if (life->peers)
        life->http = http_open(life->base, config->http_listen, &config->http,
                               &config->genesis.network, routes_serve, &life->errands, why);
    if (life->http) return true;
    problem_set(why, why->code == PROBLEM_BUSY ? PROBLEM_INVALID : PROBLEM_SYSTEM,
                "%s; free it, or set %s in node.json", why->message,
                life->peers ? "http_listen" : "peer_listen");
    return false;
}

static bool open_enclave(incarnation *life, problem *why)
{
    const server_config *config = life->config;
    if (!config->genesis.attested) return true;
    life->enclave = config->enclave_socket[0] ? enclave_process_connect(config->enclave_socket, why)
                                              : enclave_process_start(config->enclave_program,
                                                                      config->attestation_key, why);
    return life->enclave != NULL;
}

static bool is_link_broken(const incarnation *life)
{
    return life->enclave && enclave_process_is_lost(life->enclave);
}

static node_host host_of(incarnation *life)
{
    return (node_host){.context = life,
                       .send = host_send,
                       .flush = host_flush,
                       .reply = host_reply,
                       .report = host_report,
                       .tasks = workers_executor(life->workers),
                       .enclave =
                           life->enclave ? enclave_process_link(life->enclave) : (enclave_link){0},
                       .open_shard = host_open_shard,
                       .settle_shard = host_settle_shard,
                       .close_shard = host_close_shard,
                       .learned = host_learned};
}

static bool open_node(incarnation *life, shard_damage damage, problem *why)
{
    const server_config *config = life->config;
    buffer saved = {0};
    life->stores = stores_open(config->folder, why);
    if (life->stores) life->atlas_file = atlas_file_open(config->folder, &saved, why);
    if (!life->atlas_file) return false;

    uint32_t shards[MAX_SHARDS];
    uint32_t shard_count = stores_list(life->stores, shards);
    node_options options = {.genesis = &config->genesis,
                            .identity = config->identity,
                            .shards = shards,
                            .shard_count = shard_count,
                            .saved_atlas = buffer_bytes(&saved),
                            .log_segment_bytes = config->log_segment_bytes,
                            .log_keep_bytes = config->log_keep_bytes,
                            .damage = damage.kind,
                            .damaged_shard = damage.shard,
                            .verifier_count = workers_thread_count(life->workers, LANE_VERIFY),
                            .verifies_in_step = true};
    random_fill(&options.entropy, sizeof options.entropy);
    node_host host = host_of(life);
    life->turn.node = node_open(&options, &host, clock_now(), why);
    key_pair_erase(&options.identity);
    buffer_free(&saved);
    if (life->turn.node)
        host_learned(life, node_atlas(life->turn.node));
    else if (is_link_broken(life))
        why->code = PROBLEM_UNREACHABLE;
    return life->turn.node != NULL;
}

incarnation *incarnation_open(const server_config *config, shard_damage damage, problem *why)
{
    incarnation *life = NEW(incarnation);
    *life = (incarnation){.config = config, .timer = -1, .timer_ms = NEVER};
    if (open_enclave(life, why) && open_loop(life, why) && open_sockets(life, why) &&
        open_node(life, damage, why)) {
        introduce_node(config, life->turn.node);
        return life;
    }
    incarnation_close(life);
    return NULL;
}

/* The timer only ever moves earlier. Waking once for nothing is cheaper than a call each step. */
static void set_timer(incarnation *life, uint64_t due_ms)
{
    if (due_ms >= life->timer_ms) return;
    life->timer_ms = due_ms;
    struct itimerspec when = {
        .it_value = {(time_t)(due_ms / 1000), (long)(due_ms % 1000) * 1000000}};
    INVARIANT(timerfd_settime(life->timer, TFD_TIMER_ABSTIME, &when, NULL) == 0);
}

static void step(incarnation *life)
{
    instant now = clock_now();
    node_set_time(life->turn.node, now);
    uint64_t due_ms = node_step(life->turn.node);
    life->turn.needs_step = false;
    peers_flush(life->peers);
    atlas_file_keep(life->atlas_file, node_atlas(life->turn.node), life->workers);
    stores_sweep(life->stores, life->workers);
    if (due_ms <= now.steady_ms)
        life->turn.needs_step = true;
    else
        set_timer(life, due_ms);
    errands_deliver(&life->errands);
    if (++life->busy_steps == STEPS_AT_REST && !alarm_is_set(life->rest))
        alarm_set(life->rest, REST_PERIOD_MS);
}

static bool enclave_is_lost(const incarnation *life)
{
    return life->enclave_hung_up || is_link_broken(life);
}

/* Nothing is lost without this, but the folder then holds every block that the node executed. */
static void flush_log(incarnation *life)
{
    struct pollfd done = {.fd = workers_descriptor(life->workers), .events = POLLIN};
    uint64_t deadline_ms = clock_now().steady_ms + FLUSH_WAIT_MS;
    while (node_flush(life->turn.node) && clock_now().steady_ms < deadline_ms &&
           poll(&done, 1, FLUSH_WAIT_MS) > 0)
        workers_finish(life->workers);
}

incarnation_end incarnation_serve(incarnation *life, int stop_descriptor, problem *why)
{
    struct event *watches[] = {
        watch_reads(life->base, stop_descriptor, on_flag, &life->stop_requested),
        life->enclave ? watch_reads(life->base, enclave_process_descriptor(life->enclave), on_flag,
                                    &life->enclave_hung_up)
                      : NULL,
        watch_reads(life->base, workers_descriptor(life->workers), on_tasks_done, life),
        watch_reads(life->base, life->timer, on_timer, life),
    };
    life->turn.needs_step = true;
    while (!life->stop_requested && !enclave_is_lost(life) && !node_failure(life->turn.node)) {
        int flags = EVLOOP_ONCE | (life->turn.needs_step ? EVLOOP_NONBLOCK : 0);
        INVARIANT(event_base_loop(life->base, flags) == 0);
        if (life->turn.needs_step) step(life);
    }
    for (size_t i = 0; i < COUNT_OF(watches); i++)
        if (watches[i]) event_free(watches[i]);

    /* One more turn sends these answers, as far as the sockets take them at once. */
    errands_give_up(&life->errands);
    event_base_loop(life->base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
    flush_log(life);

    const problem *failure = node_failure(life->turn.node);
    if (failure) *why = *failure;
    if (failure && !is_link_broken(life)) return ENDED_BY_FAILURE;
    return life->stop_requested ? ENDED_BY_REQUEST : ENDED_BY_LOST_ENCLAVE;
}

shard_damage incarnation_damage(const incarnation *life)
{
    shard_damage found = {0};
    found.kind = node_damage_found(life->turn.node, &found.shard);
    return found;
}

void incarnation_close(incarnation *life)
{
    http_close(life->http);
    errands_free(&life->errands);
    workers_destroy(life->workers);
    atlas_file_close(life->atlas_file, life->turn.node ? node_atlas(life->turn.node) : NULL);
    if (life->turn.node) node_close(life->turn.node);
    peers_close(life->peers);
    stores_close(life->stores);
    enclave_process_close(life->enclave);
    if (life->rest) event_free(life->rest);
    if (life->timer >= 0) close(life->timer);
    if (life->base) event_base_free(life->base);
    free(life);
}
