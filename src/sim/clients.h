/* Simulated clients. Each request goes to any node, and to another when that one crashes or takes
 * too long, until it has an answer whose proof holds. */
#pragma once

#include "check/lists.h"
#include "format/receipt.h"
#include "sim/machine.h"
#include "sim/workload.h"

typedef struct errand errand;

/* One request, from its first sending to its answer. */
struct errand {
    uint64_t number;
    request_kind kind;
    buffer encoded;
    uint32_t home;
    digest digest;
    request_id id;
    /* Takes the proven answer. False sends the request again. */
    bool (*judge)(world *w, errand *e, const answer *a);

    /* For the judge. */
    uint32_t transaction_count;
    planned_transaction *plans; /* from malloc, or NULL */
    uint32_t account;           /* or list */
    size_t first_operation;     /* in the history of lists */
    errand *original;           /* the envelope that this one repeats or asks about */

    machine *first_server; /* or NULL for any */
    bool is_work;          /* the first sending of an envelope of the workload */
    bool vanishes; /* its client leaves just after sending it, and is back only at the end */
    bool patient;  /* leaves a node only if it crashes, since a node must keep trying */
    /* A node that lags may not know of these two. The first is sent again when it is turned away,
     * and the second is then judged with no answer. */
    bool is_signer_new;
    bool is_signer_revoked;
    uint64_t sent_us;
    uint64_t answered_us; /* NEVER until then */
    answer_kind answered_with;
    buffer answer_body;
    buffer proof;

    machine *server; /* NULL between attempts */
    uint64_t attempt;
    bool handing_over; /* this attempt does not wait for the outcome */
};

typedef struct clients {
    errand **errands; /* by number */
    size_t count;
    size_t unanswered;
    atlas *atlas; /* shared by all of them, and often out of date */
    key_pair admins[SIM_ADMIN_KEYS];
    key_pair keys[SIM_CLIENT_KEYS];
    books books;
    list_workload lists;
    history history;
    const char *contract_source;

    /* Of the last envelope of the workload. */
    request_head last_head;
    const key_pair *last_signer;
    digest last_contents;
    bool may_conflict;

    bool aged; /* the clocks have jumped past every envelope's retention */
} clients;

clients *clients_create(const genesis *g);
void clients_free(clients *c);

/* Both go by what the clients know. */
uint32_t clients_draw_home(world *w);
uint32_t clients_owner_of(const world *w, bytes key);

/* A newcomer learns the network from one honest node, and with that must be able to make a receipt
 * that verifies out of each proof so far. */
void clients_verify_again(world *w);

/* Takes over `wanted`, which has its kind, bytes and judge set, and starts to send it. */
errand *clients_send(world *w, const errand *wanted);

/* The clients that vanished come back, to learn what became of their envelopes. */
void clients_recall(world *w);

/* What the current attempt is known by at its node. */
uint64_t clients_ticket(const errand *e);

void clients_on_reply(machine *m, uint64_t ticket, const problem *failure, bytes body);
void clients_on_crash(machine *m);
