/* A network of mock nodes on loopback, served by a thread, that answer with real proofs or
 * misbehave as they are told. Every transaction commits with the result MOCK_RESULT, and the
 * one contract has the keys "k000" to "k199". */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "client/client.h"

enum {
    MOCK_RESULT = 42,
    MOCK_KEYS = 200,
    MAX_MOCK_NODES = 9,
};

typedef enum {
    MOCK_HONEST,
    MOCK_DOWN,    /* refuses connections */
    MOCK_FROZEN,  /* takes the request, and says nothing */
    MOCK_RESETS,  /* takes the request, and closes the connection */
    MOCK_WAITS,   /* 504 */
    MOCK_FOREIGN, /* serves another network */
    MOCK_NOT_SHERD,
    MOCK_FORGES,            /* another result, signed with its own key alone */
    MOCK_SWAPS_ANSWER,      /* another result, under the honest header */
    MOCK_ANSWERS_OTHER,     /* a true proof of another request */
    MOCK_INVENTS_COMMITTEE, /* another result, under a handover that has not happened */
    MOCK_GARBLES,
    MOCK_FORBIDS,    /* 403 */
    MOCK_IMPATIENT,  /* 408 */
    MOCK_OVERLOADED, /* 429, with Retry-After: 1 */
    MOCK_CERTIFIES_BUSY,
    MOCK_CERTIFIES_EXPIRED,
    MOCK_CERTIFIES_FORGOTTEN,
    MOCK_CERTIFIES_TOO_EARLY,
} mock_conduct;

typedef struct {
    struct mock_network *network;
    int socket;
    struct evhttp *http;
    mock_conduct conduct;
    atomic_uint honest_after; /* requests; 0 for never */
    atomic_uint requests;
    atomic_uint bundles;      /* among those */
    atomic_int bundle_status; /* unless 0, whole bundles are refused with it */
    atomic_bool cuts_bundles; /* the last part lacks its end */
    atomic_uint lessons;      /* requests for news, which `requests` leaves out */
    atomic_bool withholds_news;
    atomic_uint connections; /* that have carried a request */
    bool seen_port[UINT16_MAX + 1];
} mock_node;

typedef struct mock_network {
    profile profile;
    client *client;
    mock_node nodes[MAX_MOCK_NODES];
    atomic_uint distinct_requests; /* how often a request's bytes differed from the last one's */
    digest last_request;
    char spare_urls[3][MAX_ADDRESS_BYTES]; /* of the nodes that mock_add_shard lists */

    pthread_mutex_t lock; /* for the next five */
    atlas *told;          /* what the nodes tell, and whose newest committees sign */
    roster roster;        /* what is true; mock_publish tells it */
    uint64_t height;
    bool checks_owners;                         /* a query for another shard's key is refused */
    void (*after_page)(struct mock_network *m); /* runs with the lock held */

    struct event_base *base;
    struct event *stop;
    int stop_pipe[2];
    pthread_t thread;
} mock_network;

/* Shards of three, with one conduct for each node, and a client for them. */
mock_network *mock_start(uint32_t shards, const mock_conduct *conducts,
                         const client_options *options);
void mock_stop(mock_network *m);

/* These need the lock. */

/* Passes the shard to the three nodes from `first_node` on. */
void mock_hand_over(mock_network *m, uint32_t shard, uint32_t first_node);
/* Adds three honest nodes, which genesis lacks, as a new shard with no slots. */
void mock_add_shard(mock_network *m);
void mock_publish(mock_network *m);
