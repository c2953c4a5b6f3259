#include "server/outbox.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "os/clock.h"
#include "server/events.h"
#include "server/host_port.h"
#include "server/journal.h"

enum {
    FIRST_BACKOFF_MS = 20,
    MAX_BACKOFF_MS = 800,
    STEADY_MS = 1000,        /* a channel that closes sooner counts as a failed dial */
    DIRECT_BYTES = 16 * KIB, /* a smaller message waits to share a TLS record with others */
};

struct outbox {
    const peers_setup *setup;
    channel_commons *commons;
    uint32_t peer;
    traffic_class traffic;
    buffer frames; /* not yet given to a channel */
    channel *channel;
    bool looking_up;
    struct addrinfo *places; /* the peer's addresses, during a dial */
    const struct addrinfo *next_place;
    struct event *backoff;
    uint64_t backoff_ms;
    uint64_t opened_ms;
    bool overflowed;
    problem_code reported; /* the last failure in the log, since the channel was last open */
};

typedef struct {
    task task;
    outbox *outbox;
    host_port wanted;
    struct addrinfo *found;
    problem why;
} name_lookup;

static const genesis_node *peer_of(const outbox *o)
{
    return &o->commons->known->nodes[o->peer];
}

static const char *traffic_name(const outbox *o)
{
    return o->traffic == TRAFFIC_CONSENSUS ? "consensus" : "requests";
}

static void forget_places(outbox *o)
{
    if (o->places) freeaddrinfo(o->places);
    o->places = NULL;
    o->next_place = NULL;
}

static void give_up(outbox *o, const problem *why)
{
    if (why->code != o->reported)
        journal_write(why->code == PROBLEM_UNREACHABLE ? LEVEL_INFO : LEVEL_WARNING,
                      "cannot send %s to %s at %s: %s", traffic_name(o), peer_of(o)->name,
                      peer_of(o)->peer_address, why->message);
    o->reported = why->code;
    forget_places(o);
    buffer_free(&o->frames);
    alarm_set(o->backoff, o->backoff_ms);
    o->backoff_ms = MIN_OF(2 * o->backoff_ms, MAX_BACKOFF_MS);
}

static void on_opened(void *owner, channel *c)
{
    (void)c;
    outbox *o = owner;
    journal_write(o->reported ? LEVEL_INFO : LEVEL_DEBUG, "sending %s to %s", traffic_name(o),
                  peer_of(o)->name);
    forget_places(o);
    o->opened_ms = clock_now().steady_ms;
    o->reported = PROBLEM_NONE;
    o->overflowed = false;
    outbox_flush(o);
    o->setup->connected(o->setup->context, o->peer);
}

static void on_drained(void *owner, channel *c)
{
    (void)c;
    outbox *o = owner;
    if (!o->overflowed) return;
    o->overflowed = false;
    o->setup->connected(o->setup->context, o->peer);
}

static void dial_next_place(outbox *o, problem why);

static void on_closed(void *owner, channel *c, const problem *why)
{
    outbox *o = owner;
    if (channel_is_open(c) && clock_now().steady_ms >= o->opened_ms + STEADY_MS)
        o->backoff_ms = FIRST_BACKOFF_MS;
    channel_destroy(c);
    o->channel = NULL;
    dial_next_place(o, *why);
}

/* `why` is the failure to report if no address is left to try. */
static void dial_next_place(outbox *o, problem why)
{
    static const channel_events EVENTS = {
        .opened = on_opened, .drained = on_drained, .closed = on_closed};
    while (o->next_place) {
        const struct addrinfo *place = o->next_place;
        o->next_place = place->ai_next;
        int dialled = socket(place->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
        if (dialled >= 0 &&
            (connect(dialled, place->ai_addr, place->ai_addrlen) == 0 || errno == EINPROGRESS)) {
            o->channel = channel_dial(o->commons, dialled, o->peer, o->traffic, &EVENTS, o);
            return;
        }
        problem_set(&why, PROBLEM_UNREACHABLE, "%s", strerror(errno));
        if (dialled >= 0) close(dialled);
    }
    give_up(o, &why);
}

static void dial_places(outbox *o, struct addrinfo *places, const problem *why)
{
    o->places = places;
    o->next_place = places;
    dial_next_place(o, *why);
}

static void lookup_run(task *self)
{
    name_lookup *lookup = (name_lookup *)self;
    lookup->found = host_port_resolve(&lookup->wanted, false, &lookup->why);
}

static void lookup_finish(task *self)
{
    name_lookup *lookup = (name_lookup *)self;
    lookup->outbox->looking_up = false;
    dial_places(lookup->outbox, lookup->found, &lookup->why);
    free(lookup);
}

static void lookup_discard(task *self)
{
    name_lookup *lookup = (name_lookup *)self;
    if (lookup->found) freeaddrinfo(lookup->found);
    free(lookup);
}

/* A name is looked up again for each dial, since the peer may have moved. */
static void dial(outbox *o)
{
    problem why = {0};
    host_port wanted;
    if (!host_port_parse(peer_of(o)->peer_address, &wanted, &why)) {
        give_up(o, &why);
        return;
    }
    struct addrinfo *numeric = host_port_resolve(&wanted, true, NULL);
    if (numeric) {
        dial_places(o, numeric, &why);
        return;
    }
    name_lookup *lookup = NEW(name_lookup);
    lookup->task = (task){.run = lookup_run, .finish = lookup_finish, .discard = lookup_discard};
    lookup->outbox = o;
    lookup->wanted = wanted;
    o->looking_up = true;
    workers_submit(o->setup->workers, QUEUE_LOOKUP, &lookup->task);
}

static void on_backed_off(int descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    outbox_flush(context);
}

outbox *outbox_create(const peers_setup *setup, channel_commons *commons, uint32_t peer,
                      traffic_class traffic)
{
    outbox *o = NEW(outbox);
    *o = (outbox){.setup = setup,
                  .commons = commons,
                  .peer = peer,
                  .traffic = traffic,
                  .backoff = alarm_new(setup->base, on_backed_off, o),
                  .backoff_ms = FIRST_BACKOFF_MS};
    return o;
}

void outbox_destroy(outbox *o)
{
    if (!o) return;
    channel_destroy(o->channel);
    forget_places(o);
    event_free(o->backoff);
    buffer_free(&o->frames);
    free(o);
}

static void write_frames(outbox *o)
{
    channel_write(o->channel, buffer_bytes(&o->frames));
    o->frames.size = 0;
}

void outbox_add(outbox *o, uint32_t shard, bytes message)
{
    size_t queued = o->frames.size + (o->channel ? channel_unsent_bytes(o->channel) : 0);
    if (queued + FRAME_HEAD_BYTES + SHARD_BYTES + message.size > MAX_PEER_QUEUE_BYTES) {
        if (!o->overflowed && !o->reported)
            journal_write(LEVEL_WARNING, "%s is not keeping up; dropping %s for it",
                          peer_of(o)->name, traffic_name(o));
        o->overflowed = true;
        return;
    }
    buffer_append_big_endian(&o->frames, FRAME_HEAD_BYTES, SHARD_BYTES + message.size);
    buffer_append_big_endian(&o->frames, SHARD_BYTES, shard);
    if (message.size >= DIRECT_BYTES && channel_is_open(o->channel)) {
        write_frames(o);
        channel_write(o->channel, message);
    } else {
        buffer_append(&o->frames, message);
    }
}

void outbox_flush(outbox *o)
{
    if (channel_is_open(o->channel)) {
        write_frames(o);
        channel_flush(o->channel);
    } else if (o->frames.size > 0 && !o->channel && !o->looking_up && !alarm_is_set(o->backoff)) {
        dial(o);
    }
}

void outbox_hurry(outbox *o)
{
    o->backoff_ms = FIRST_BACKOFF_MS;
    event_del(o->backoff);
    outbox_flush(o);
}

void outbox_trim(outbox *o)
{
    if (!o) return;
    if (o->frames.size == 0) buffer_free(&o->frames);
    channel_trim(o->channel);
}
