#include "client/bundler.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "base/memory.h"
#include "format/bundle.h"

enum {
    FULL_BYTES = 128 * KIB,
    PART_FRAMING_BYTES = 16,
    HTTP_OK = 200,
    HTTP_TOO_MANY_REQUESTS = 429,
    BUSY_PAUSE_MS = 1000, /* what Retry-After would have said */
};

typedef struct passenger {
    exchange exchange;   /* first, so that each converts to the other */
    struct trip *aboard; /* NULL once it has ended */
    uint32_t place;
    TAILQ_ENTRY(passenger) link; /* among the ended */
} passenger;

/* One bundle. It lasts while a passenger waits. */
typedef struct trip {
    exchange *carrier; /* NULL until it is sent */
    size_t address_index;
    uint64_t patience_ms;
    uint64_t limit_ms;
    buffer envelopes; /* CBOR byte strings end to end, until it is sent */
    bool written;
    uint32_t count;
    uint32_t waiting_count;
    passenger *waiting[MAX_BUNDLE_ENVELOPES]; /* by place, or NULL */
    TAILQ_ENTRY(trip) link;
} trip;

struct bundler {
    http_pool *pool;
    TAILQ_HEAD(, trip) trips;
    trip *boarding;
    TAILQ_HEAD(, passenger) ended;
};

bundler *bundler_create(http_pool *pool)
{
    bundler *b = NEW(bundler);
    b->pool = pool;
    TAILQ_INIT(&b->trips);
    TAILQ_INIT(&b->ended);
    return b;
}

void bundler_destroy(bundler *b)
{
    INVARIANT(!b || (TAILQ_EMPTY(&b->trips) && TAILQ_EMPTY(&b->ended)));
    free(b);
}

void bundler_send(bundler *b)
{
    trip *t = b->boarding;
    if (!t) return;
    b->boarding = NULL;
    char path[64];
    snprintf(path, sizeof path, "/v1/bundles?timeout_ms=%" PRIu64, t->patience_ms);
    buffer body = {0};
    encode_array(&body, t->count);
    buffer_append(&body, buffer_bytes(&t->envelopes));
    http_request post = {.path = path,
                         .body = buffer_bytes(&body),
                         .limit_ms = t->limit_ms,
                         .answer_limit = (size_t)t->count * (MAX_PROOF_BYTES + PART_FRAMING_BYTES),
                         .in_pieces = true};
    t->carrier = http_pool_start(b->pool, t->address_index, &post, t);
    buffer_free(&body);
    buffer_free(&t->envelopes);
}

exchange *bundler_add(bundler *b, size_t address_index, bytes encoded_envelope,
                      uint64_t patience_ms, uint64_t limit_ms, void *owner)
{
    trip *t = b->boarding;
    if (!t || t->address_index != address_index || t->patience_ms != patience_ms ||
        t->count == MAX_BUNDLE_ENVELOPES || t->envelopes.size >= FULL_BYTES) {
        bundler_send(b);
        t = b->boarding = NEW(trip);
        t->address_index = address_index;
        t->patience_ms = patience_ms;
        t->limit_ms = limit_ms;
        TAILQ_INSERT_TAIL(&b->trips, t, link);
    }
    passenger *p = NEW(passenger);
    *p = (passenger){.exchange = {.owner = owner, .bundled = true}, .aboard = t, .place = t->count};
    t->waiting[t->count++] = p;
    t->waiting_count++;
    encode_bytes(&t->envelopes, encoded_envelope);
    return &p->exchange;
}

static void alight(passenger *p)
{
    p->aboard->waiting[p->place] = NULL;
    p->aboard->waiting_count--;
    p->aboard = NULL;
}

static void end_trip_if_empty(bundler *b, trip *t)
{
    if (t->waiting_count > 0) return;
    if (t->carrier) http_pool_release(b->pool, t->carrier);
    if (b->boarding == t) b->boarding = NULL;
    TAILQ_REMOVE(&b->trips, t, link);
    buffer_free(&t->envelopes);
    free(t);
}

static void end_passenger(bundler *b, passenger *p, exchange_ending ending, int status, bytes body)
{
    const exchange *carrier = p->aboard->carrier;
    exchange *e = &p->exchange;
    e->ended = true;
    e->ending = ending;
    e->status = status;
    e->has_network = carrier->has_network;
    e->network = carrier->network;
    e->retry_after_ms = status == HTTP_TOO_MANY_REQUESTS ? BUSY_PAUSE_MS : 0;
    buffer_append(&e->body, body);
    alight(p);
    TAILQ_INSERT_TAIL(&b->ended, p, link);
}

/* A part that is malformed is never taken, and nor is any after it. */
static void take_parts(bundler *b, trip *t)
{
    buffer *heard = &t->carrier->body;
    bytes rest = buffer_bytes(heard);
    for (bundle_part part; bundle_part_take(&rest, &part);)
        if (t->waiting[part.place])
            end_passenger(b, t->waiting[part.place], EXCHANGE_ANSWERED, part.status, part.body);
    if (rest.size > 0 && rest.size < heard->size) memmove(heard->data, rest.data, rest.size);
    heard->size = rest.size;
}

/* Why a node refused the bundle is not passed on: that is no reason to refuse an envelope. */
static void end_the_rest(bundler *b, trip *t)
{
    const exchange *carrier = t->carrier;
    bool is_cut_short = carrier->ending == EXCHANGE_ANSWERED && carrier->status == HTTP_OK;
    for (uint32_t place = 0; place < t->count; place++)
        if (t->waiting[place])
            end_passenger(b, t->waiting[place], is_cut_short ? EXCHANGE_BROKEN : carrier->ending,
                          carrier->status, BYTES_EMPTY);
}

static void note_written(trip *t)
{
    t->written = true;
    for (uint32_t place = 0; place < t->count; place++)
        if (t->waiting[place]) t->waiting[place]->exchange.written = true;
}

void bundler_collect(bundler *b)
{
    INVARIANT(!b->boarding);
    for (trip *t = TAILQ_FIRST(&b->trips), *next; t; t = next) {
        next = TAILQ_NEXT(t, link);
        if (t->carrier->written && !t->written) note_written(t);
        if (t->carrier->status == HTTP_OK) take_parts(b, t);
        if (t->carrier->ended) end_the_rest(b, t);
        end_trip_if_empty(b, t);
    }
}

exchange *bundler_first_ended(const bundler *b)
{
    return (exchange *)TAILQ_FIRST(&b->ended);
}

void bundler_release(bundler *b, exchange *e)
{
    passenger *p = (passenger *)e;
    trip *t = p->aboard;
    if (t) {
        alight(p);
        end_trip_if_empty(b, t);
    } else {
        TAILQ_REMOVE(&b->ended, p, link);
    }
    buffer_free(&e->body);
    free(p);
}
