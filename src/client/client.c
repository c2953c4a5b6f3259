#include "client/client.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/memory.h"
#include "client/internal.h"
#include "format/placement.h"
#include "os/clock.h"

enum {
    DEFAULT_TIMEOUT_MS = 30 * 1000,
    DEFAULT_LIFETIME_MS = 5 * 60 * 1000,
    DEFAULT_CONNECTIONS = 64,
};

/* A shard's time may trail this machine's, so stay short of the most that genesis allows. */
static uint64_t longest_lifetime_ms(const genesis *g)
{
    uint64_t most_ms = g->settings.max_lifetime_ms;
    return most_ms - MIN_OF(most_ms / 2, 2 * g->settings.clock_skew_ms);
}

static bool settle_options(client_options *options, const genesis *g, problem *why)
{
    uint64_t longest_ms = longest_lifetime_ms(g);
    if (options->timeout_ms == 0) options->timeout_ms = DEFAULT_TIMEOUT_MS;
    if (options->connections == 0) options->connections = DEFAULT_CONNECTIONS;
    if (options->lifetime_ms == 0) options->lifetime_ms = MIN_OF(DEFAULT_LIFETIME_MS, longest_ms);
    options->timeout_ms = MIN_OF(options->timeout_ms, MAX_EXPIRY_MS);
    return options->lifetime_ms <= longest_ms ||
           FAIL(why, PROBLEM_INVALID,
                "an expiry in this network may be at most %" PRIu64 " seconds ahead; choose a "
                "nearer one",
                longest_ms / 1000);
}

client *client_create(const profile *p, const client_options *options, problem *why)
{
    client *c = NEW(client);
    c->genesis = &p->genesis;
    if (options) c->options = *options;
    for (uint32_t i = 0; i < MAX_SHARDS; i++) {
        TAILQ_INIT(&c->shards[i].ready);
        TAILQ_INIT(&c->shards[i].unanswered);
    }
    TAILQ_INIT(&c->requests);
    TAILQ_INIT(&c->fetches);
    TAILQ_INIT(&c->resting);

    if (settle_options(&c->options, c->genesis, why) && router_start(&c->router, p, why))
        c->pool = http_pool_create(c->router.addresses, c->router.endpoint_limit,
                                   c->options.connections, why);
    if (!c->pool) {
        client_destroy(c);
        return NULL;
    }
    c->bundler = bundler_create(c->pool);
    learner_start(&c->learner, p, &c->router, c->pool);
    return c;
}

void client_destroy(client *c)
{
    if (!c) return;
    INVARIANT(!c->stepping);
    dispatch_drop(c, true, NULL);
    errand_free(c->kept);
    learner_free(&c->learner);
    bundler_destroy(c->bundler);
    if (c->pool) http_pool_destroy(c->pool);
    router_free(&c->router);
    header_cache_free(&c->headers);
    free(c);
}

const genesis *client_genesis(const client *c)
{
    return c->genesis;
}

const client_options *client_get_options(const client *c)
{
    return &c->options;
}

const atlas *client_atlas(const client *c)
{
    return c->learner.atlas;
}

const roster *client_roster(const client *c)
{
    return atlas_roster(c->learner.atlas);
}

uint32_t client_shard_of_key(const client *c, bytes key)
{
    return client_roster(c)->owners[slot_of_key(key)];
}

uint32_t client_home_of_read(const client *c, const query *q)
{
    bool is_built_in = bytes_equal(q->contract, bytes_of_text(SYSTEM_CONTRACT));
    return is_built_in ? DIRECTORY_SHARD : client_shard_of_key(c, q->key);
}

size_t client_endpoint_count(const client *c)
{
    return c->router.endpoint_count;
}

uint32_t client_endpoint_of_node(const client *c, uint32_t node)
{
    return router_endpoint_of_node(&c->router, node);
}

bool client_endpoint_is_named(const client *c, size_t endpoint_index)
{
    for (size_t i = 0; i < c->router.named_count; i++)
        if (c->router.named[i] == endpoint_index) return true;
    return false;
}

size_t client_in_flight(const client *c)
{
    return c->in_flight;
}

static request_head fresh_head(uint32_t home, uint64_t lifetime_ms)
{
    request_head head = {.home = home, .expiry_ms = clock_now().wall_ms + lifetime_ms};
    random_fill(head.nonce, sizeof head.nonce);
    return head;
}

void client_sign(const client *c, const key_pair *signer, uint32_t home, bytes transactions,
                 uint32_t count, buffer *out)
{
    request_head head = fresh_head(home, c->options.lifetime_ms);
    envelope_encode(out, &c->genesis->network, &head, transactions, count, signer);
}

void client_encode_receipt(const client *c, const client_reply *reply, buffer *out)
{
    INVARIANT(reply->certified);
    const receipt *r = &reply->receipt;
    receipt_encode(out, client_atlas(c), r->is_envelope ? r->envelope.encoded : r->query.encoded,
                   reply->encoded_proof);
}

bool client_send(client *c, bytes encoded_envelope, client_callback done, void *context,
                 problem *why)
{
    buffer request = {0};
    buffer_append(&request, encoded_envelope);
    return dispatch_start(c, request, true, done, context, why);
}

bool client_send_query(client *c, const query *q, client_callback done, void *context, problem *why)
{
    /* The nonce is what stops a node from passing off an old answer. The expiry need only
     * outlast the wait. */
    uint64_t lifetime_ms = c->options.timeout_ms + DEFAULT_LIFETIME_MS;
    uint64_t longest_ms = longest_lifetime_ms(c->genesis);
    query fresh = *q;
    fresh.head = fresh_head(q->head.home, MIN_OF(lifetime_ms, longest_ms));
    buffer request = {0};
    query_encode(&request, &c->genesis->network, &fresh);
    return dispatch_start(c, request, false, done, context, why);
}

void client_fetch(client *c, size_t endpoint_index, const char *path, uint64_t timeout_ms,
                  client_fetch_callback done, void *context)
{
    dispatch_fetch(c, endpoint_index, &(http_request){.path = path, .limit_ms = timeout_ms}, done,
                   context);
}

void client_post(client *c, size_t endpoint_index, const char *path, bytes body,
                 uint64_t timeout_ms, client_fetch_callback done, void *context)
{
    http_request post = {.path = path, .body = body, .limit_ms = timeout_ms};
    dispatch_fetch(c, endpoint_index, &post, done, context);
}

void client_cancel(client *c, const void *context)
{
    dispatch_drop(c, false, context);
}

void client_drain(client *c)
{
    while (c->in_flight > 0) client_step(c, NEVER);
}
