#include "server/channel.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "format/domain.h"
#include "server/events.h"

enum {
    OPENING_LIMIT_MS = 5000,
    SILENCE_LIMIT_MS = 10000, /* with data unacknowledged, or a full window */
    KEEPALIVE_SECONDS = 30,
    MAX_HELLO_BYTES = 256,
    MAX_REPLY_BYTES = 64 * KIB, /* what TLS itself may have left to send on an accepted channel */
    /* Each turn of the loop reads a channel once, and so takes in more consensus than requests. */
    REQUESTS_READ_BYTES = CHANNEL_READ_BYTES / 2,
};

struct channel {
    channel_commons *commons;
    const channel_events *events;
    void *owner;
    int socket;
    struct event *readable;
    struct event *writable;
    struct event *deadline; /* for opening; it also rings to report `failure` */
    tls_session *tls;
    traffic_class traffic;
    bool dialled;
    bool greeted;
    bool open;
    bool blocked; /* waiting for `writable` */
    problem failure;
    buffer incoming; /* decrypted, and not yet a whole frame */
    buffer wire;     /* encrypted */
    size_t wire_sent;
};

/* The owner hears of it from the loop, so that no caller finds the channel gone. */
void channel_refuse(channel *c, const problem *why)
{
    if (c->failure.code) return;
    c->failure = *why;
    event_del(c->readable);
    event_del(c->writable);
    alarm_ring(c->deadline);
}

static void fail_unreachable(channel *c, const char *reason)
{
    problem why;
    problem_set(&why, PROBLEM_UNREACHABLE, "%s", reason);
    channel_refuse(c, &why);
}

static void on_deadline(int descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    channel *c = context;
    problem why = c->failure;
    if (!why.code) problem_set(&why, PROBLEM_UNREACHABLE, "no handshake in time");
    c->events->closed(c->owner, c, &why);
}

static void send_wire(channel *c)
{
    size_t unsent = channel_unsent_bytes(c);
    if (c->failure.code || unsent == 0) return;
    ssize_t sent = send(c->socket, c->wire.data + c->wire_sent, unsent, MSG_NOSIGNAL);
    if (sent < 0 && errno != EAGAIN && errno != EINTR) {
        fail_unreachable(c, strerror(errno));
        return;
    }
    if (sent > 0) c->wire_sent += (size_t)sent;
    unsent = channel_unsent_bytes(c);
    if (c->wire_sent >= unsent) {
        memmove(c->wire.data, c->wire.data + c->wire_sent, unsent);
        c->wire.size = unsent;
        c->wire_sent = 0;
    }
    if (c->blocked == (unsent > 0)) return;
    c->blocked = unsent > 0;
    INVARIANT((c->blocked ? event_add(c->writable, NULL) : event_del(c->writable)) == 0);
}

static void on_writable(int descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    channel *c = context;
    send_wire(c);
    if (c->open && c->dialled && !c->blocked) c->events->drained(c->owner, c);
}

static void send_hello(channel *c)
{
    buffer frame = {0};
    buffer_extend(&frame, FRAME_HEAD_BYTES);
    domain_encode(&frame, "hello", &c->commons->network, 1);
    encode_uint(&frame, c->traffic);
    store_big_endian(frame.data, FRAME_HEAD_BYTES, frame.size - FRAME_HEAD_BYTES);
    channel_write(c, buffer_bytes(&frame));
    buffer_free(&frame);
    c->greeted = true;
}

static bool take_hello(channel *c, bytes hello, problem *why)
{
    decoder d = decoder_of(hello);
    if (!domain_decode(&d, "hello", &c->commons->network, 1, why)) return false;
    traffic_class traffic = decode_below(&d, TRAFFIC_CLASS_COUNT);
    if (!decoder_finished(&d)) return FAIL(why, PROBLEM_INVALID, "its hello has %s", d.fault);
    if (!c->dialled) c->traffic = traffic;
    c->open = true;
    event_del(c->deadline);
    c->events->opened(c->owner, c);
    return true;
}

static bool take_frames(channel *c, problem *why)
{
    bytes rest = buffer_bytes(&c->incoming);
    while (rest.size >= FRAME_HEAD_BYTES && !c->failure.code) {
        if (c->open && c->dialled) return FAIL(why, PROBLEM_INVALID, "it sent out of turn");
        size_t size = load_big_endian(rest.data, FRAME_HEAD_BYTES);
        if (size > (c->open ? SHARD_BYTES + MAX_PEER_MESSAGE_BYTES : MAX_HELLO_BYTES))
            return FAIL(why, PROBLEM_TOO_LARGE, "it announced a frame of %zu bytes", size);
        if (rest.size - FRAME_HEAD_BYTES < size) break;
        bytes frame = bytes_of(rest.data + FRAME_HEAD_BYTES, size);
        rest = bytes_after(rest, FRAME_HEAD_BYTES + size);
        if (c->open)
            c->events->message(c->owner, c, frame);
        else if (!take_hello(c, frame, why))
            return false;
    }
    if (rest.size > 0 && rest.size < c->incoming.size)
        memmove(c->incoming.data, rest.data, rest.size);
    c->incoming.size = rest.size;
    return true;
}

static bool take_received(channel *c, bytes received, problem *why)
{
    if (!tls_session_receive(c->tls, received, &c->incoming, why)) return false;
    if (!c->dialled && channel_unsent_bytes(c) > MAX_REPLY_BYTES)
        return FAIL(why, PROBLEM_INVALID, "it does not read");
    if (tls_session_peer(c->tls) == ANY_PEER) return true;
    if (!c->greeted) send_hello(c);
    return take_frames(c, why);
}

static void on_readable(int descriptor, short what, void *context)
{
    (void)what;
    channel *c = context;
    size_t room = c->traffic == TRAFFIC_CONSENSUS ? CHANNEL_READ_BYTES : REQUESTS_READ_BYTES;
    ssize_t got = recv(descriptor, c->commons->received, room, 0);
    if (got < 0 && (errno == EAGAIN || errno == EINTR)) return;
    if (got <= 0) {
        fail_unreachable(c, got < 0 ? strerror(errno) : "it closed the connection");
        return;
    }
    problem why;
    bool taken = take_received(c, bytes_of(c->commons->received, (size_t)got), &why);
    channel_flush(c); /* after a refusal too: the alert or our hello tells the peer why */
    if (!taken) channel_refuse(c, &why);
}

/* Without these a peer that vanishes would hold its channel for many minutes. */
static void tune_socket(int socket)
{
    static const int OPTIONS[][3] = {
        {IPPROTO_TCP, TCP_NODELAY, 1},
        {IPPROTO_TCP, TCP_USER_TIMEOUT, SILENCE_LIMIT_MS},
        {SOL_SOCKET, SO_KEEPALIVE, 1},
        {IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_SECONDS},
        {IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_SECONDS},
    };
    for (size_t i = 0; i < COUNT_OF(OPTIONS); i++)
        setsockopt(socket, OPTIONS[i][0], OPTIONS[i][1], &OPTIONS[i][2], sizeof(int));
}

channel *channel_dial(channel_commons *commons, int socket, uint32_t peer, traffic_class traffic,
                      const channel_events *events, void *owner)
{
    tune_socket(socket);
    channel *c = NEW(channel);
    *c = (channel){.commons = commons,
                   .events = events,
                   .owner = owner,
                   .socket = socket,
                   .readable = watch_reads(commons->base, socket, on_readable, c),
                   .writable = watch_new(commons->base, socket, EV_WRITE, on_writable, c),
                   .deadline = alarm_new(commons->base, on_deadline, c),
                   .traffic = traffic,
                   .dialled = peer != ANY_PEER};
    c->tls = tls_session_create(commons->identity, peer, &c->wire);
    alarm_set(c->deadline, OPENING_LIMIT_MS);
    channel_flush(c);
    return c;
}

channel *channel_accept(channel_commons *commons, int socket, const channel_events *events,
                        void *owner)
{
    return channel_dial(commons, socket, ANY_PEER, TRAFFIC_REQUESTS, events, owner);
}

void channel_destroy(channel *c)
{
    if (!c) return;
    event_free(c->readable);
    event_free(c->writable);
    event_free(c->deadline);
    close(c->socket);
    tls_session_destroy(c->tls);
    buffer_free(&c->incoming);
    buffer_free(&c->wire);
    free(c);
}

bool channel_is_open(const channel *c)
{
    return c && c->open;
}

uint32_t channel_peer(const channel *c)
{
    return tls_session_peer(c->tls);
}

traffic_class channel_traffic(const channel *c)
{
    return c->traffic;
}

void channel_write(channel *c, bytes frames)
{
    if (!c->failure.code && !tls_session_send(c->tls, frames))
        fail_unreachable(c, "TLS refused to send");
}

void channel_flush(channel *c)
{
    if (!c->blocked) send_wire(c);
}

size_t channel_unsent_bytes(const channel *c)
{
    return c->wire.size - c->wire_sent;
}

void channel_trim(channel *c)
{
    if (!c) return;
    if (c->incoming.size == 0) buffer_free(&c->incoming);
    if (c->wire.size == 0) buffer_free(&c->wire);
}
