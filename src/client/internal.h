/* The client's state, for the files of this folder alone. */
#pragma once

#include <sys/queue.h>

#include "client/bundler.h"
#include "client/inquiry.h"
#include "client/learner.h"

TAILQ_HEAD(errand_list, errand);

enum {
    MAX_COPIES = 4
};

/* A request's bytes on the wire to one node. */
typedef struct {
    exchange *exchange; /* NULL while its proof is held */
    uint32_t endpoint;
    uint64_t sent_ms;
    buffer held;            /* a proof by a committee that the node has yet to show us */
    uint64_t lessons_begun; /* when that came: a later one must explain it */
} sent_copy;

/* A request on its way, or a fetch. */
typedef struct errand {
    inquiry inquiry; /* first, so that a reply leads back to its errand; zeroed in a fetch */
    client_callback done;
    client_fetch_callback fetched;
    void *context;
    uint64_t started_ms;
    uint64_t rest_until_ms;
    uint64_t patience_ms; /* how long the next node is asked to wait */
    endpoint_set asked;   /* in this round */
    bool has_been_sent;
    bool is_misplaced;       /* its home has proved that it does not own the key */
    uint64_t reviewed_after; /* the number of a lesson */

    uint32_t copy_count;
    sent_copy copies[MAX_COPIES]; /* oldest first */
    struct errand_list *queue;    /* where it waits, if anywhere */
    TAILQ_ENTRY(errand) queue_link;
    TAILQ_ENTRY(errand) age_link;
} errand;

/* The errands for one home shard. Each has its own connections, so that a shard that is down
 * cannot hold up the others. */
typedef struct {
    struct errand_list ready;
    struct errand_list unanswered; /* on the wire, and may get another copy; longest silent first */
    uint32_t on_wire;              /* errands */
    uint32_t extra_copies;
    uint64_t latency_ms; /* of recent answers, smoothed; 0 before the first */
    uint64_t paused_until_ms;
    uint64_t backoff_ms;
} shard_queue;

struct client {
    const genesis *genesis;
    client_options options;
    router router;
    http_pool *pool;
    bundler *bundler;
    learner learner;
    header_cache headers;

    shard_queue shards[MAX_SHARDS];
    struct errand_list requests; /* oldest first, which is the order of their deadlines */
    struct errand_list fetches;
    struct errand_list resting; /* between rounds; all rest equally long, so it is in order */
    size_t in_flight;
    uint64_t callbacks_run;
    bool awaits_lessons; /* so the end of one ends a step, as a callback does */
    bool stepping;

    errand *kept;   /* holds the reply of the last blocking call */
    problem unsent; /* or these two do */
    client_reply unsent_reply;
};

bool dispatch_check_home(const client *c, uint32_t home, problem *why);
/* Takes over `request`. */
bool dispatch_start(client *c, buffer request, bool is_envelope, client_callback done,
                    void *context, problem *why);
void dispatch_fetch(client *c, size_t endpoint_index, const http_request *get,
                    client_fetch_callback done, void *context);
/* Drops every errand, or only those with this context. */
void dispatch_drop(client *c, bool all, const void *context);
void errand_free(errand *e);
