/* An errand: an HTTP request that waits on the node, for one question or several.
 *
 *     route ──▶ errand_ask ──▶ node ──▶ errands_take_reply ──▶ errands_deliver ──▶ next step
 *
 * Replies are held until the node has returned, because a step may ask it something else. An
 * errand ends when it is answered or its client leaves, and that cancels its open questions. */
#pragma once

#include "base/map.h"
#include "format/receipt.h"
#include "server/http.h"
#include "server/turn.h"
#include "server/workers.h"

typedef struct errand errand;

/* Start it with the first four fields set. */
typedef struct {
    turn *turn;
    const genesis *genesis;
    workers *workers;
    struct event_base *base;
    char own_url[MAX_ADDRESS_BYTES]; /* as the roster has it; empty until then */
    uint32_t dry_run_count;
    uint64_t last_ticket;
    map asked;   /* ticket to question */
    map replied; /* the same, in the order of their replies */
    map running; /* every errand, by its address */
} errands;

static inline const atlas *errands_atlas(const errands *all)
{
    return node_atlas(all->turn->node);
}

static inline const roster *errands_roster(const errands *all)
{
    return atlas_roster(errands_atlas(all));
}

typedef struct {
    uint32_t shard;         /* as it was asked */
    const problem *failure; /* or NULL */
    bytes body;
    uint32_t number;      /* of the question, among the errand's, from 0 */
    bool another_follows; /* the errand's next step comes at once */
} errand_reply;

/* Answers the errand, or has another question, a task or a pause under way when it returns. */
typedef void (*errand_step)(errand *e, const errand_reply *reply);

struct errand {
    errands *all;
    http_request *request;
    /* Answers when the time is up. The default says that the outcome is unknown. */
    void (*give_up)(errand *e);
    buffer sent; /* the envelope or query that the errand made last */
    map open;    /* its questions, by ticket */
    uint32_t asked_count;
    struct event *pause;
    void (*resume)(errand *e);
    errand_step after_lookup;

    /* For the route's own use. The errand releases them. */
    json_t *gathered;
    void *notes;
    void (*release_notes)(void *notes); /* free, unless the route says otherwise */
};

/* ?timeout_ms= overrides `timeout_ms`. NULL if the request has been refused instead. */
errand *errand_start(errands *all, http_request *request, uint64_t timeout_ms);

void errand_ask(errand *e, const client_request *question, errand_step next);
/* Gives `q` an expiry and a nonce, and keeps its bytes in `sent`. */
void errand_query(errand *e, query *q, errand_step next);

/* The same for a QUERY_KEY, whose home it chooses. It asks again while the key is on the move. */
void errand_look_up(errand *e, query *q, errand_step next);
/* Gives the atlas a moment to catch up with a slot that has moved. */
void errand_pause(errand *e, void (*resume)(errand *e));

/* Reads the proof that answers `request`, an envelope or a query. If the node failed, or the shard
 * refused, it answers the errand and is false. Views in `out` point into both arguments. */
bool errand_open_receipt(errand *e, bytes request, bool is_envelope, const errand_reply *reply,
                         receipt *out);

/* Each of these answers the errand, and ends it. They release the JSON that they are given. */
void errand_send_cbor(errand *e, bytes body);
void errand_send_last_piece(errand *e, bytes piece);
void errand_send_json(errand *e, int status, json_t *body);
void errand_send_problem(errand *e, int status, const problem *why, json_t *more);
/* The CBOR receipt made of `sent` and this reply, or the node's failure. */
void errand_send_receipt(errand *e, const errand_reply *reply);

/* For node_host's `reply`. */
void errands_take_reply(errands *all, uint64_t ticket, const problem *failure, bytes body);
void errands_deliver(errands *all);
/* Answers every errand as if its time were up. */
void errands_give_up(errands *all);
/* No errand may be left. */
void errands_free(errands *all);
