/* The life of a client's connection. evhttp 2.1 neither counts connections nor bounds all that it
 * buffers, so this file watches each connection's stream from beside it. */
#include "server/http_connection.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "base/share.h"
#include "server/events.h"
#include "server/host_port.h"

enum {
    LIBEVENT_READ_BYTES = 4096,
    READ_AHEAD_BYTES = 256 * KIB,
    /* Large requests are refused sooner, so that slow uploads cannot shut out small ones. */
    SMALL_REQUEST_BYTES = 32 * KIB,
    CROWDED_BYTES = MAX_HTTP_HELD_BYTES / 4 * 3,
    /* With room for the sizes of chunks, and for the start of a pipelined request. */
    MAX_REQUEST_BYTES = MAX_HTTP_HEADER_BYTES + MAX_HTTP_BODY_BYTES + 64 * KIB + READ_AHEAD_BYTES,
    LINGER_MS = 2000,
};

static void set_phase(http_connection *c, http_phase phase)
{
    http_server *h = c->server;
    if (c->phase == PHASE_WAITING) {
        h->waiting_weight -= c->request.weight;
        c->client->waiting_weight -= c->request.weight;
        c->client->waiting_count--;
        event_del(c->hangup);
    } else if (c->phase != PHASE_NEW) {
        TAILQ_REMOVE(&c->client->quiet, c, quiet_link);
    }
    c->phase = phase;
    if (phase == PHASE_WAITING) {
        h->waiting_weight += c->request.weight;
        c->client->waiting_weight += c->request.weight;
        c->client->waiting_count++;
    } else if (phase != PHASE_NEW) {
        TAILQ_INSERT_TAIL(&c->client->quiet, c, quiet_link);
    }
}

void http_connection_enter(http_connection *c, http_phase phase)
{
    const http_limits *limits = &c->server->limits;
    set_phase(c, phase);
    alarm_set(c->deadline, phase == PHASE_IDLE      ? limits->idle_timeout_ms
                           : phase == PHASE_REFUSED ? LINGER_MS
                                                    : limits->transfer_timeout_ms);
}

void http_connection_hold(http_connection *c, size_t held_bytes)
{
    c->server->held_bytes = c->server->held_bytes - c->held_bytes + held_bytes;
    c->client->held_bytes = c->client->held_bytes - c->held_bytes + held_bytes;
    c->held_bytes = held_bytes;
}

bool http_wait(http_request *request, uint64_t timeout_ms, void (*ended)(void *context, bool gone),
               void *context, problem *why)
{
    http_connection *c = (http_connection *)request;
    const http_server *h = c->server;
    uint32_t before_last = request->weight - 1;
    /* A quarter of the connections can never be waiting, so one can always make room. */
    if (!share_has_room(c->client->waiting_weight + before_last, 1, h->waiting_weight + before_last,
                        h->limits.max_connections / 4 * 3) ||
        !share_has_room(c->client->held_bytes, 0, h->held_bytes, MAX_HTTP_HELD_BYTES))
        return FAIL(why, PROBLEM_BUSY,
                    "this node has too many requests under way; send this one again shortly");
    set_phase(c, PHASE_WAITING);
    c->ended = ended;
    c->ended_context = context;
    alarm_set(c->deadline, timeout_ms);
    INVARIANT(event_add(c->hangup, NULL) == 0);
    return true;
}

static void drop_input(http_connection *c)
{
    struct evbuffer *input = bufferevent_get_input(c->stream);
    evbuffer_drain(input, evbuffer_get_length(input));
}

static void refuse(http_connection *c, int status, const problem *why)
{
    http_connection_enter(c, PHASE_REFUSED);
    drop_input(c);
    bufferevent_disable(c->stream, EV_WRITE);
    buffer response = {0};
    http_print_refusal(c->server, status, why, &response);
    int socket = bufferevent_getfd(c->stream);
    send(socket, response.data, response.size, MSG_NOSIGNAL);
    shutdown(socket, SHUT_WR);
    buffer_free(&response);
}

static void refuse_as_too_large(http_connection *c)
{
    problem why;
    problem_set(&why, PROBLEM_TOO_LARGE,
                "the body is over %d bytes, or its chunks are malformed; send less at a time",
                MAX_HTTP_BODY_BYTES);
    refuse(c, HTTP_ENTITYTOOLARGE, &why);
}

static bool output_holds(http_connection *c, const char *text)
{
    return evbuffer_search(bufferevent_get_output(c->stream), text, strlen(text), NULL).pos >= 0;
}

static void refuse_unparsed(http_connection *c)
{
    if (output_holds(c, "<TITLE>413")) {
        refuse_as_too_large(c);
        return;
    }
    problem why;
    problem_set(&why, PROBLEM_INVALID,
                "this is not an HTTP/1.1 GET or POST with at most %d bytes of headers",
                MAX_HTTP_HEADER_BYTES);
    refuse(c, HTTP_BADREQUEST, &why);
}

/* Output that the handler did not ask for is "100 Continue", or one of evhttp's error pages. */
static void on_output(struct evbuffer *output, const struct evbuffer_cb_info *change, void *context)
{
    (void)output;
    http_connection *c = context;
    if (change->n_added == 0 || c->phase > PHASE_READING || !output_holds(c, "<TITLE>")) return;
    set_phase(c, PHASE_UNPARSED);
    alarm_ring(c->deadline);
}

/* libevent reads 4 KB for each turn of the loop. This takes what else has arrived. */
static void read_ahead(http_connection *c, struct evbuffer *input)
{
    int socket = bufferevent_getfd(c->stream);
    int ready = 0;
    struct evbuffer_iovec room;
    if (ioctl(socket, FIONREAD, &ready) != 0 || ready <= 0) return;
    ready = MIN_OF(ready, READ_AHEAD_BYTES);
    if (evbuffer_reserve_space(input, ready, &room, 1) != 1) return;
    ssize_t got = recv(socket, room.iov_base, (size_t)ready, 0);
    if (got <= 0) return;
    room.iov_len = (size_t)got;
    c->reading_ahead = true;
    evbuffer_commit_space(input, &room, 1);
    c->reading_ahead = false;
}

static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *context)
{
    http_connection *c = context;
    if (change->n_added == 0) return;
    if (c->phase == PHASE_UNPARSED || c->phase == PHASE_REFUSED) {
        drop_input(c);
        return;
    }
    if (c->phase == PHASE_IDLE) http_connection_enter(c, PHASE_READING);
    http_connection_hold(c, c->held_bytes + change->n_added);
    if (c->phase != PHASE_READING) {
        /* The next request is early. evhttp reads again once it has sent this response. */
        bufferevent_disable(c->stream, EV_READ);
    } else if (c->held_bytes > MAX_REQUEST_BYTES) {
        refuse_as_too_large(c);
    } else if (c->held_bytes > SMALL_REQUEST_BYTES &&
               !share_has_room(c->client->held_bytes, 0, c->server->held_bytes, CROWDED_BYTES)) {
        problem why;
        problem_set(&why, PROBLEM_BUSY, "this node's buffers are full; send it again shortly");
        refuse(c, 0, &why);
    } else if (change->n_added == LIBEVENT_READ_BYTES && !c->reading_ahead) {
        read_ahead(c, input);
    }
}

static void on_hangup(int descriptor, short what, void *context)
{
    (void)what;
    http_connection *c = context;
    char next = 0;
    ssize_t got = recv(descriptor, &next, 1, MSG_PEEK);
    if (got > 0)
        event_del(c->hangup); /* a pipelined request: leave the end to the deadline */
    else if (got == 0 || (errno != EAGAIN && errno != EINTR))
        evhttp_connection_free(c->parser);
}

static void join_client(http_connection *c)
{
    struct sockaddr_storage from = {0};
    socklen_t size = sizeof from;
    getpeername(bufferevent_getfd(c->stream), (struct sockaddr *)&from, &size);
    map_entry *place = map_insert(&c->server->clients, address_owner((struct sockaddr *)&from));
    if (!place->value) place->value = NEW(http_client);
    c->client = place->value;
    if (c->client->connection_count++ > 0) return;
    c->client->place = place;
    TAILQ_INIT(&c->client->quiet);
}

static void leave_client(http_connection *c)
{
    set_phase(c, PHASE_NEW);
    http_connection_hold(c, 0);
    if (--c->client->connection_count == 0)
        free(map_remove_entry(&c->server->clients, c->client->place));
}

static uint32_t quiet_count(const http_client *client)
{
    return client->connection_count - client->waiting_count;
}

/* Closes the idlest connection of the address that has the most; of equals, the oldest address. */
static void make_room(http_server *h)
{
    const http_client *greediest = h->clients.first->value;
    MAP_EACH (entry, &h->clients)
        if (quiet_count(entry->value) > quiet_count(greediest)) greediest = entry->value;
    evhttp_connection_free(TAILQ_FIRST(&greediest->quiet)->parser);
}

static void release(http_connection *c)
{
    if (c->client) leave_client(c);
    map_remove(&c->server->by_stream, bytes_of(&c->stream, sizeof(void *)));
    evbuffer_remove_cb(bufferevent_get_input(c->stream), on_input, c);
    evbuffer_remove_cb(bufferevent_get_output(c->stream), on_output, c);
    if (c->hangup) event_free(c->hangup);
    event_free(c->deadline);
    bufferevent_decref(c->stream);
    free(c);
}

static void on_closed(struct evhttp_connection *parser, void *context)
{
    (void)parser;
    http_connection *c = context;
    if (c->phase == PHASE_WAITING) c->ended(c->ended_context, true);
    /* When a write fails, evhttp lets go of an unfinished request, and leaves it to its user. */
    if (c->sending_pieces && !evhttp_request_get_connection(c->parsed))
        evhttp_request_free(c->parsed);
    c->server->adopted_count--;
    release(c);
}

/* evhttp shows a new connection only as the argument that it gives the stream's callbacks. */
static void adopt(http_connection *c)
{
    http_server *h = c->server;
    void *parser = NULL;
    bufferevent_getcb(c->stream, NULL, NULL, NULL, &parser);
    if (!parser) {
        release(c);
        return;
    }
    c->parser = parser;
    join_client(c);
    evhttp_connection_set_closecb(c->parser, on_closed, c);
    c->hangup = watch_new(h->base, bufferevent_getfd(c->stream), EV_READ, on_hangup, c);
    INVARIANT(evbuffer_add_cb(bufferevent_get_input(c->stream), on_input, c));
    INVARIANT(evbuffer_add_cb(bufferevent_get_output(c->stream), on_output, c));
    http_connection_enter(c, PHASE_IDLE);
    if (++h->adopted_count > h->limits.max_connections) make_room(h);
}

static void on_deadline(int descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    http_connection *c = context;
    problem why;
    switch (c->phase) {
    case PHASE_NEW: adopt(c); break;
    case PHASE_UNPARSED: refuse_unparsed(c); break;
    case PHASE_WAITING: c->ended(c->ended_context, false); break;
    case PHASE_READING:
        problem_set(&why, PROBLEM_INVALID, "the request took over %u ms to arrive; send it faster",
                    c->server->limits.transfer_timeout_ms);
        refuse(c, HTTP_REQUEST_TIMEOUT, &why);
        break;
    case PHASE_IDLE:
    case PHASE_REFUSED:
    case PHASE_WRITING: evhttp_connection_free(c->parser); break;
    }
}

struct bufferevent *http_connection_accept(struct event_base *base, void *server)
{
    http_connection *c = NEW(http_connection);
    c->server = server;
    c->stream = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
    INVARIANT(c->stream);
    bufferevent_incref(c->stream);
    bufferevent_set_max_single_write(c->stream, MAX_RECEIPT_BYTES);
    map_insert(&c->server->by_stream, bytes_of(&c->stream, sizeof(void *)))->value = c;
    c->deadline = alarm_new(base, on_deadline, c);
    alarm_ring(c->deadline);
    listener_pace(c->server->listener, ++c->server->accepted_count);
    return c->stream;
}
