/* A connection carries one exchange at a time, and is kept only after a whole answer, so that a
 * late answer can never be taken for the next request's.
 *
 * libevent may report a failure from inside the call that starts a request, and a connection must
 * not be freed from inside its own callback. So callbacks here only take notes. */
#include "client/http_pool.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "base/memory.h"
#include "base/text.h"

enum {
    MAX_HEADER_BYTES = 16 * KIB,
    MAX_RETRY_AFTER_SECONDS = 5, /* a node's word cannot hold a client up for longer */
    MAX_KEPT_BODY_BYTES = 64 * KIB,
    LIBEVENT_TIMEOUT_SECONDS = 600, /* out of the way: each exchange has a timer of its own */
    /* An address keeps the connections of exchanges without an owner apart, so that those never
     * widen the set of connections that requests travel on. */
    LANES_PER_ADDRESS = 2,
};

typedef struct connection {
    exchange exchange; /* first, so that each converts to the other */
    http_pool *pool;
    size_t lane;
    struct evhttp_connection *http;
    struct event *timer;
    bool nagle_off;
    TAILQ_ENTRY(connection) link; /* among the idle, or the ended */
} connection;

TAILQ_HEAD(connection_list, connection);

typedef struct {
    struct connection_list list;
    size_t count;
} idle_connections;

struct http_pool {
    struct event_base *base;
    struct event *alarm;
    const address *addresses;
    size_t lane_count;
    size_t idle_limit;
    idle_connections *idle; /* by lane */
    struct connection_list ended;
};

static void start_timer(struct event *timer, uint64_t wait_ms)
{
    struct timeval wait = {(time_t)(wait_ms / 1000), (suseconds_t)(wait_ms % 1000 * 1000)};
    evtimer_add(timer, &wait);
}

static void end_exchange(connection *c, exchange_ending ending)
{
    if (c->exchange.ended) return;
    c->exchange.ended = true;
    c->exchange.ending = ending;
    evtimer_del(c->timer);
    TAILQ_INSERT_TAIL(&c->pool->ended, c, link);
}

static void on_silence(evutil_socket_t unused_socket, short unused_events, void *context)
{
    (void)unused_socket, (void)unused_events;
    if (context) end_exchange(context, EXCHANGE_SILENT);
}

static void take_head(exchange *e, struct evhttp_request *response)
{
    e->status = evhttp_request_get_response_code(response);
    const struct evkeyvalq *headers = evhttp_request_get_input_headers(response);
    const char *network = evhttp_find_header(headers, "Sherd-Network");
    e->has_network = network && hex_decode(bytes_of_text(network), e->network.data, DIGEST_BYTES);
    const char *retry_after = evhttp_find_header(headers, "Retry-After");
    unsigned long seconds = retry_after ? strtoul(retry_after, NULL, 10) : 0;
    e->retry_after_ms = MIN_OF(seconds, MAX_RETRY_AFTER_SECONDS) * 1000;
}

static void on_piece(struct evhttp_request *response, void *context)
{
    exchange *e = &((connection *)context)->exchange;
    if (e->ended) return;
    if (!e->status) take_head(e, response);
    struct evbuffer *body = evhttp_request_get_input_buffer(response);
    size_t size = evbuffer_get_length(body);
    evbuffer_remove(body, buffer_extend(&e->body, size), size);
}

static void on_response(struct evhttp_request *response, void *context)
{
    bool is_answer = response && evhttp_request_get_response_code(response) != 0;
    if (is_answer) on_piece(response, context);
    end_exchange(context, is_answer ? EXCHANGE_ANSWERED : EXCHANGE_BROKEN);
}

/* libevent gives a request to the socket only once it has connected, so this is where "nothing
 * was sent" stops being true. */
static void on_output(struct evbuffer *output, const struct evbuffer_cb_info *change, void *context)
{
    (void)output;
    if (change->n_added == 0) return;
    connection *c = context;
    c->exchange.written = true;
    if (c->nagle_off) return;
    int on = 1;
    setsockopt(bufferevent_getfd(evhttp_connection_get_bufferevent(c->http)), IPPROTO_TCP,
               TCP_NODELAY, &on, sizeof on);
    c->nagle_off = true;
}

/* The next request opens another socket. */
static void on_close(struct evhttp_connection *http, void *context)
{
    (void)http;
    ((connection *)context)->nagle_off = false;
}

static struct evbuffer *output_of(const connection *c)
{
    return bufferevent_get_output(evhttp_connection_get_bufferevent(c->http));
}

static connection *connection_create(http_pool *p, size_t lane)
{
    const address *to = &p->addresses[lane / LANES_PER_ADDRESS];
    connection *c = NEW(connection);
    c->pool = p;
    c->lane = lane;
    c->timer = evtimer_new(p->base, on_silence, c);
    c->http = evhttp_connection_base_new(p->base, NULL, to->host, to->port);
    INVARIANT(c->timer && c->http);
    evhttp_connection_set_max_headers_size(c->http, MAX_HEADER_BYTES);
    evhttp_connection_set_timeout(c->http, LIBEVENT_TIMEOUT_SECONDS);
    evhttp_connection_set_closecb(c->http, on_close, c);
    bufferevent_set_max_single_write(evhttp_connection_get_bufferevent(c->http), MIB);
    evbuffer_add_cb(output_of(c), on_output, c);
    return c;
}

static void connection_destroy(connection *c)
{
    evbuffer_remove_cb(output_of(c), on_output, c);
    evhttp_connection_free(c->http);
    event_free(c->timer);
    buffer_free(&c->exchange.body);
    free(c);
}

/* The most recently used, or NULL. */
static connection *take_idle(idle_connections *idle)
{
    connection *c = TAILQ_FIRST(&idle->list);
    if (!c) return NULL;
    TAILQ_REMOVE(&idle->list, c, link);
    idle->count--;
    return c;
}

http_pool *http_pool_create(const address *addresses, size_t count, size_t idle_limit, problem *why)
{
    struct event_config *options = event_config_new();
    INVARIANT(options);
    /* Not EVENT_BASE_FLAG_EPOLL_USE_CHANGELIST: that closes a socket before epoll forgets it, which
     * goes wrong once the program has a child that holds the socket too. */
    /* The coarse clock ticks only every few milliseconds, about as long as a payment takes. */
    event_config_set_flag(options, EVENT_BASE_FLAG_PRECISE_TIMER);
    struct event_base *base = event_base_new_with_config(options);
    event_config_free(options);
    if (!base) {
        problem_set(why, PROBLEM_SYSTEM, "cannot start an event loop; check `ulimit -n`");
        return NULL;
    }
    http_pool *p = NEW(http_pool);
    *p = (http_pool){.base = base,
                     .alarm = evtimer_new(base, on_silence, NULL),
                     .addresses = addresses,
                     .lane_count = count * LANES_PER_ADDRESS,
                     .idle_limit = idle_limit,
                     .idle = NEW_ARRAY(idle_connections, count * LANES_PER_ADDRESS)};
    INVARIANT(p->alarm);
    TAILQ_INIT(&p->ended);
    for (size_t i = 0; i < p->lane_count; i++) TAILQ_INIT(&p->idle[i].list);
    return p;
}

void http_pool_destroy(http_pool *p)
{
    for (size_t i = 0; i < p->lane_count; i++) {
        for (connection *c = TAILQ_FIRST(&p->idle[i].list), *next; c; c = next) {
            next = TAILQ_NEXT(c, link);
            connection_destroy(c);
        }
    }
    event_free(p->alarm);
    event_base_free(p->base);
    free(p->idle);
    free(p);
}

exchange *http_pool_start(http_pool *p, size_t address_index, const http_request *asked,
                          void *owner)
{
    size_t lane = address_index * LANES_PER_ADDRESS + (owner ? 0 : 1);
    connection *c = take_idle(&p->idle[lane]);
    if (!c) c = connection_create(p, lane);
    c->exchange = (exchange){.owner = owner, .body = c->exchange.body};
    c->exchange.body.size = 0;
    start_timer(c->timer, asked->limit_ms);
    size_t answer_limit = asked->answer_limit > 0 ? asked->answer_limit : MAX_PROOF_BYTES;
    evhttp_connection_set_max_body_size(c->http, (ev_ssize_t)answer_limit);

    struct evhttp_request *request = evhttp_request_new(on_response, c);
    INVARIANT(request);
    if (asked->in_pieces) evhttp_request_set_chunked_cb(request, on_piece);
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    evhttp_add_header(headers, "Host", p->addresses[address_index].authority);
    if (asked->wants_cbor) evhttp_add_header(headers, "Accept", "application/cbor");
    bytes body = asked->body;
    if (body.size > 0) {
        evhttp_add_header(headers, "Content-Type", "application/cbor");
        evbuffer_add(evhttp_request_get_output_buffer(request), body.data, body.size);
    }
    enum evhttp_cmd_type method = body.size > 0 ? EVHTTP_REQ_POST : EVHTTP_REQ_GET;
    if (evhttp_make_request(c->http, request, method, asked->path) != 0)
        end_exchange(c, EXCHANGE_BROKEN);
    return &c->exchange;
}

void http_pool_wait(http_pool *p, uint64_t wait_ms)
{
    bool may_wait = wait_ms > 0 && TAILQ_EMPTY(&p->ended);
    if (may_wait) start_timer(p->alarm, wait_ms);
    event_base_loop(p->base, may_wait ? EVLOOP_ONCE : EVLOOP_NONBLOCK);
    evtimer_del(p->alarm);
}

exchange *http_pool_first_ended(const http_pool *p)
{
    return (exchange *)TAILQ_FIRST(&p->ended);
}

void http_pool_release(http_pool *p, exchange *e)
{
    connection *c = (connection *)e;
    if (c->exchange.ended) TAILQ_REMOVE(&p->ended, c, link);
    idle_connections *idle = &p->idle[c->lane];
    if (!c->exchange.ended || e->ending != EXCHANGE_ANSWERED || idle->count >= p->idle_limit) {
        connection_destroy(c);
        return;
    }
    if (e->body.capacity > MAX_KEPT_BODY_BYTES) buffer_free(&e->body);
    TAILQ_INSERT_HEAD(&idle->list, c, link);
    idle->count++;
}
