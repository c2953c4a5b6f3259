/* An HTTP server with a limit on everything that a client can hold: connections, bytes and time.
 * Addresses get fair shares of the first two. evhttp does the parsing. */
#pragma once

#include <event2/event.h>
#include <event2/http.h>
#include <jansson.h>

#include "server/config.h"

enum {
    MAX_HTTP_HEADER_BYTES = 16 * KIB,
    MAX_HTTP_BODY_BYTES = MAX_ENVELOPE_BYTES,
    MAX_HTTP_HELD_BYTES = 128 * MIB, /* requests and responses, over all connections */
};

/* The statuses that libevent has no name for. */
enum {
    HTTP_ACCEPTED_LATER = 202,
    HTTP_NEEDS_CREDENTIALS = 401,
    HTTP_NOT_ALLOWED = 403,
    HTTP_REQUEST_TIMEOUT = 408,
    HTTP_GONE = 410,
    HTTP_MISDIRECTED = 421,
    HTTP_TOO_EARLY = 425,
    HTTP_TOO_MANY_REQUESTS = 429,
    HTTP_GATEWAY_TIMEOUT = 504,
};

typedef struct http_server http_server;

/* One request. It and its views last until it is answered, or its client is reported gone. */
typedef struct {
    enum {
        METHOD_GET, /* or HEAD */
        METHOD_POST,
        METHOD_OTHER,
    } method;
    const char *path; /* as it was sent */
    const char *query;
    bytes body;
    bool wants_cbor;
    bool from_loopback;
    const char *host; /* that the client named, without its port; NULL if it named none */
    uint32_t client;  /* the same for all requests from one address */
    uint32_t weight;  /* how many waiting requests it counts as: 1, unless the handler says more */
} http_request;

/* Answers the request, or calls http_wait and answers later. */
typedef void (*http_handler)(void *context, http_request *request);

http_server *http_open(struct event_base *base, const char *listen_address,
                       const http_limits *limits, const digest *network, http_handler handler,
                       void *context, problem *why);
/* Reports every waiting client as gone. */
void http_close(http_server *h);

/* Unless the request is answered first, `ended` is called once: with `gone` when the client has
 * left and the request is no more, or else when the time is up, to answer it. False, with
 * PROBLEM_BUSY, when too much is waiting already. */
bool http_wait(http_request *request, uint64_t timeout_ms, void (*ended)(void *context, bool gone),
               void *context, problem *why);

/* Replaces `value` with the parameter, percent-decoded. False if it is absent. */
bool http_parameter(const http_request *request, const char *name, buffer *value);

void http_add_header(http_request *request, const char *name, const char *value);

/* Sends some of a CBOR sequence, with status 200. The request goes on waiting, and only
 * http_send_last_piece may answer it. */
void http_send_piece(http_request *request, bytes piece);

/* Appends what http_send_problem would send as a body, and returns the status. */
int http_print_problem(const problem *why, buffer *out);

/* Each of these answers the request. They release the JSON that they are given. */
void http_send_cbor(http_request *request, bytes body);
void http_send_last_piece(http_request *request, bytes piece); /* not empty */
void http_send_json(http_request *request, int status, json_t *body);
/* An RFC 9457 problem. A `status` of 0 follows from the code. `more` adds fields, or is NULL. */
void http_send_problem(http_request *request, int status, const problem *why, json_t *more);
