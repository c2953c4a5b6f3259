/* What the parts of the HTTP server share. Not for its users.
 *
 *     idle ──▶ reading ──▶ waiting ──▶ writing ──▶ idle
 *                 └──▶ refused ──▶ closed
 *
 * Each phase has one deadline, which no trickle of bytes extends. */
#pragma once

#include <sys/queue.h>

#include "base/map.h"
#include "server/http.h"

typedef enum {
    PHASE_NEW, /* evhttp is still setting it up */
    PHASE_IDLE,
    PHASE_READING,
    PHASE_UNPARSED, /* evhttp gave up on the request, and its page of HTML is to be replaced */
    PHASE_REFUSED,  /* input is dropped, so that closing does not reset the answer away */
    PHASE_WAITING,
    PHASE_WRITING,
} http_phase;

/* What one address holds. It is forgotten with its last connection. */
typedef struct {
    map_entry *place;
    TAILQ_HEAD(, http_connection) quiet; /* all but the waiting, longest in their phase first */
    uint32_t connection_count;
    uint32_t waiting_count;
    uint32_t waiting_weight;
    size_t held_bytes;
} http_client;

typedef struct http_connection {
    http_request request; /* first, so that a request leads to its connection */
    http_server *server;
    http_client *client; /* once it is past PHASE_NEW */
    TAILQ_ENTRY(http_connection) quiet_link;
    http_phase phase;
    struct bufferevent *stream;
    struct evhttp_connection *parser;
    struct evhttp_request *parsed;
    struct event *deadline;
    struct event *hangup; /* watched while waiting, when evhttp does not read */
    size_t held_bytes;
    bool reading_ahead;
    bool sending_pieces;
    void (*ended)(void *context, bool gone);
    void *ended_context;
} http_connection;

struct http_server {
    struct event_base *base;
    struct evhttp *evhttp;
    struct evconnlistener *listener;
    http_limits limits;
    http_handler handler;
    void *context;
    char network[2 * DIGEST_BYTES + 1];
    map by_stream;
    map clients;            /* by address_owner */
    uint32_t adopted_count; /* those past PHASE_NEW */
    uint32_t waiting_weight;
    size_t held_bytes;
    unsigned accepted_count;
};

/* For evhttp_set_bevcb. */
struct bufferevent *http_connection_accept(struct event_base *base, void *server);

void http_connection_enter(http_connection *c, http_phase phase);
void http_connection_hold(http_connection *c, size_t held_bytes);

/* Writes a whole response that closes its connection, for when evhttp has no request to answer. */
void http_print_refusal(const http_server *h, int status, const problem *why, buffer *out);
