/* HTTP exchanges over kept-alive connections. It calls nothing back: start exchanges, wait, and
 * collect those that have ended. */
#pragma once

#include "client/address.h"

typedef struct http_pool http_pool;

typedef enum {
    EXCHANGE_ANSWERED,
    EXCHANGE_BROKEN, /* refused, reset, or not HTTP within the limits */
    EXCHANGE_SILENT, /* no whole answer in time */
} exchange_ending;

typedef struct {
    void *owner;
    bool bundled; /* it is the bundler's, and not the pool's */
    bool ended;
    exchange_ending ending;
    bool written; /* it connected, so its bytes may have arrived */

    /* If answered. */
    int status;
    bool has_network;
    digest network;          /* from Sherd-Network */
    uint64_t retry_after_ms; /* 0 if absent */
    buffer body;             /* the owner may swap it for another */
} exchange;

/* Borrows `addresses`. Keeps at most `idle_limit` unused connections to each for exchanges with an
 * owner, and as many for those without: the two kinds never share one. */
http_pool *http_pool_create(const address *addresses, size_t count, size_t idle_limit,
                            problem *why);
/* Every exchange must have been released. */
void http_pool_destroy(http_pool *p);

typedef struct {
    const char *path;
    bytes body; /* CBOR to POST; empty for a GET */
    bool wants_cbor;
    uint64_t limit_ms;   /* for the whole exchange */
    size_t answer_limit; /* in bytes; 0 for that of a proof */
    bool in_pieces; /* the answer shows in the exchange as it comes; the owner may take from it */
} http_request;

/* Copies the request. */
exchange *http_pool_start(http_pool *p, size_t address_index, const http_request *asked,
                          void *owner);
/* Does some I/O, waiting at most `wait_ms` for any. Does not wait if an exchange has ended. */
void http_pool_wait(http_pool *p, uint64_t wait_ms);
/* The exchange that ended first, until it is released; NULL if none has. */
exchange *http_pool_first_ended(const http_pool *p);
/* Gives an exchange back, whether or not it has ended. */
void http_pool_release(http_pool *p, exchange *e);
