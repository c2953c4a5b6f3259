/* A client that trusts nothing but genesis. It finds a live node for each request, sends the same
 * bytes again until it has an answer, and verifies the answer's proof before anyone sees it.
 * It learns of new committees, nodes and shards as it goes.
 *
 * Signing and sending are separate steps, so an envelope can be written down before it is sent:
 *
 *     client_sign ─▶ client_send ─▶ client_step ... ─▶ callback      many in flight
 *                 └▶ client_submit                                   one, and wait for it
 *
 * A client belongs to one thread. The process must ignore SIGPIPE. */
#pragma once

#include "client/profile.h"
#include "format/receipt.h"

typedef struct client client;

/* A zero takes the default. */
typedef struct {
    uint64_t timeout_ms;  /* for each request, from when it is handed over; default 30 seconds */
    uint64_t lifetime_ms; /* from signing to expiry; default 5 minutes, if genesis allows that */
    /* Requests on the wire at once for each home shard; default 64. The rest wait their turn, in
     * order. Small envelopes that leave together share a kept-alive connection. Any other request
     * has its own, and more while it is hedged. */
    uint32_t connections;
} client_options;

enum {
    MAX_CLIENT_REQUESTS = 1 << 16 /* in flight */
};

/* Borrows `p`. `options` may be NULL. Connects to nothing yet. */
client *client_create(const profile *p, const client_options *options, problem *why);
/* Drops the requests in flight, with no callbacks. Not from a callback. */
void client_destroy(client *c);

const genesis *client_genesis(const client *c);
/* With the defaults filled in. */
const client_options *client_get_options(const client *c);

/* What it has learned so far. The pointers stay the same; each step may change what they show. */
const atlas *client_atlas(const client *c);
const roster *client_roster(const client *c);
uint32_t client_shard_of_key(const client *c, bytes key);
/* The same for a QUERY_KEY, whose contract may be the built-in one. */
uint32_t client_home_of_read(const client *c, const query *q);

/* Appends an envelope with a fresh nonce and expiry, around `count` transactions that stand end
 * to end. Any thread may call it. Signing the same transactions twice runs them twice. */
void client_sign(const client *c, const key_pair *signer, uint32_t home, bytes transactions,
                 uint32_t count, buffer *out);

/* How a request ended.
 *
 *     failure  certified
 *     NULL     true       answered: see receipt.proof.answer
 *     set      true       refused with a proof: see receipt.proof.answer.refused (never BUSY)
 *     set      false      PROBLEM_UNKNOWN: the envelope may have run, or may yet; the same bytes
 *                         are safe to send again
 *                         PROBLEM_UNREACHABLE: a query had no answer, or no byte of the envelope
 *                         left in this call
 *                         any other: f + 1 members refused it
 *
 * An envelope that is too old to tell (REFUSAL_FORGOTTEN), or that may run later
 * (REFUSAL_TOO_EARLY), is PROBLEM_UNKNOWN too. */
typedef struct {
    const problem *failure;
    bool certified;
    receipt receipt; /* its envelope or query is always set; its proof only if certified */
    bytes encoded_proof;
} client_reply;

/* Appends the receipt of a certified reply, for receipt_verify. */
void client_encode_receipt(const client *c, const client_reply *reply, buffer *out);

/* Runs once for each request, only from client_step, which blocking calls run too. `reply` lasts
 * for the call. It may send and cancel, but not step or block. */
typedef void (*client_callback)(void *context, const client_reply *reply);

/* Copies the envelope. False, with no callback to come, if it is malformed or for another
 * network, its home is a shard that the client has not learned of, or MAX_CLIENT_REQUESTS are in
 * flight (PROBLEM_BUSY). */
bool client_send(client *c, bytes encoded_envelope, client_callback done, void *context,
                 problem *why);
/* Copies the query, and sets its expiry and nonce: the caller sets head.home and the subject.
 * A QUERY_KEY follows its key to another shard, so the reply may have another home. */
bool client_send_query(client *c, const query *q, client_callback done, void *context,
                       problem *why);

/* Drops every request that has this context, with no callback. An envelope may still run. */
void client_cancel(client *c, const void *context);

size_t client_in_flight(const client *c);
/* Does the work that is ready, and returns once a callback has run or `wait_ms` has passed. */
void client_step(client *c, uint64_t wait_ms);
/* Steps until nothing is in flight. */
void client_drain(client *c);

/* Blocking calls. The reply is never NULL, and lasts until the next of these returns. One that
 * could not be handed over has only its failure set. */
const client_reply *client_submit(client *c, bytes encoded_envelope);
const client_reply *client_query(client *c, const query *q);
/* For a query that any shard can answer: the first answer, though some shards are down. */
const client_reply *client_query_any_shard(client *c, const query *q);

/* Blocks while it learns what a few nodes know, those of the directory first: for at most
 * `wait_ms`, and never more than a few seconds. Says whether any answered. They may all be behind.
 */
bool client_refresh(client *c, uint64_t wait_ms);
/* Whether the network has this shard. Blocks to refresh if the client has not learned of it. */
bool client_find_shard(client *c, uint32_t shard, problem *why);

/* Blocks, and appends the verified receipt of an envelope that is done, given only its id. */
bool client_recover_receipt(client *c, const request_id *envelope_id, buffer *out, problem *why);

/* One node's own word, which nothing proves: the body of a 200 to GET `path`, tried once.
 * `body` lasts for the call, and is empty if `failure` is set. Counts as in flight. */
typedef void (*client_fetch_callback)(void *context, const problem *failure, bytes body);

#define NO_ENDPOINT UINT32_MAX

/* Genesis' nodes come first, in its order, then the profile's other endpoints, and then the nodes
 * that it learns of. */
size_t client_endpoint_count(const client *c);
/* NO_ENDPOINT if it knows no URL for the node. */
uint32_t client_endpoint_of_node(const client *c, uint32_t node);
/* Whether the profile lists the endpoint. */
bool client_endpoint_is_named(const client *c, size_t endpoint_index);
void client_fetch(client *c, size_t endpoint_index, const char *path, uint64_t timeout_ms,
                  client_fetch_callback done, void *context);
/* The same for a POST of `body`, which is CBOR and not empty. Copies it. */
void client_post(client *c, size_t endpoint_index, const char *path, bytes body,
                 uint64_t timeout_ms, client_fetch_callback done, void *context);
