/* A closed loop of puts to etcd on loopback, over its own gRPC interface, for `make bench`.
 *
 *     sherd-etcd-load PORT IN_FLIGHT PUTS_PER_REQUEST SECONDS
 *
 * One put is a KV.Put, and more are one KV.Txn. Only requests that end with the gRPC status 0
 * count. Frames are written in bulk, so that the cores are left to etcd. Prints JSON. */
#include <arpa/inet.h>
#include <errno.h>
#include <inttypes.h>
#include <netinet/tcp.h>
#include <nghttp2/nghttp2.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "base/buffer.h"
#include "base/memory.h"
#include "base/rng.h"
#include "os/clock.h"

enum {
    KEYS = 100000,
    FIELD_BYTES = 8, /* of a key, and of a value */
    PUT_BYTES = 2 * (2 + FIELD_BYTES),
    MOST_PUTS = 128, /* etcd's limit for one request */
    MOST_IN_FLIGHT = 65536,
    GRPC_HEAD_BYTES = 5,
    WINDOW_BYTES = 1 << 30,
    READ_BYTES = 1 << 16,
    WARM_UP_MS = 1000,
    STEP_MS = 10,
};

typedef struct {
    nghttp2_session *session;
    int socket;
    buffer unsent;
    uint32_t most_in_flight;
    uint32_t puts_per_request;
    uint32_t in_flight;
    uint64_t ended;
    uint64_t succeeded;
    rng random;
} load;

static _Noreturn void fail(const char *doing, const char *reason)
{
    fprintf(stderr, "sherd-etcd-load: %s: %s\n", doing, reason);
    exit(1);
}

static void check(ssize_t result)
{
    if (result < 0) fail("HTTP/2", nghttp2_strerror((int)result));
}

/* The head of a protobuf field of under 128 bytes. */
static uint8_t *begin_field(uint8_t *out, uint8_t number, uint8_t size)
{
    out[0] = (uint8_t)(number << 3 | 2);
    out[1] = size;
    return out + 2;
}

/* PutRequest {key = 1, value = 2} */
static uint8_t *encode_put(uint8_t *out, uint64_t key, uint64_t value)
{
    out = begin_field(out, 1, FIELD_BYTES);
    store_big_endian(out, FIELD_BYTES, key);
    out = begin_field(out + FIELD_BYTES, 2, FIELD_BYTES);
    store_big_endian(out, FIELD_BYTES, value);
    return out + FIELD_BYTES;
}

static ssize_t write_body(nghttp2_session *session, int32_t stream, uint8_t *out, size_t room,
                          uint32_t *flags, nghttp2_data_source *source, void *context)
{
    (void)session, (void)stream, (void)source;
    load *l = context;
    bool is_transaction = l->puts_per_request > 1;
    size_t size = is_transaction ? l->puts_per_request * (4 + PUT_BYTES) : PUT_BYTES;
    if (room < GRPC_HEAD_BYTES + size) return NGHTTP2_ERR_PAUSE;
    store_big_endian(out, GRPC_HEAD_BYTES, size);
    out += GRPC_HEAD_BYTES;

    /* A transaction may not put one key twice, so each put draws from its own share of them. */
    uint64_t share = KEYS / l->puts_per_request;
    for (uint32_t i = 0; i < l->puts_per_request; i++) {
        /* TxnRequest {success = 2: RequestOp {request_put = 2}} */
        if (is_transaction) out = begin_field(begin_field(out, 2, 2 + PUT_BYTES), 2, PUT_BYTES);
        out = encode_put(out, i * share + rng_below(&l->random, share), l->ended);
    }
    *flags |= NGHTTP2_DATA_FLAG_EOF;
    return (ssize_t)(GRPC_HEAD_BYTES + size);
}

static int on_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
                     size_t name_size, const uint8_t *value, size_t value_size, uint8_t flags,
                     void *context)
{
    (void)session, (void)frame, (void)flags;
    load *l = context;
    l->succeeded += bytes_equal(bytes_of(name, name_size), bytes_of_text("grpc-status")) &&
                    bytes_equal(bytes_of(value, value_size), bytes_of_text("0"));
    return 0;
}

static int on_stream_end(nghttp2_session *session, int32_t stream, uint32_t error, void *context)
{
    (void)session, (void)stream, (void)error;
    load *l = context;
    l->in_flight--;
    l->ended++;
    return 0;
}

static nghttp2_nv header(const char *name, const char *value)
{
    return (nghttp2_nv){(uint8_t *)name, (uint8_t *)value, strlen(name), strlen(value),
                        NGHTTP2_NV_FLAG_NO_COPY_NAME | NGHTTP2_NV_FLAG_NO_COPY_VALUE};
}

static void submit_requests(load *l)
{
    const nghttp2_nv headers[] = {
        header(":method", "POST"),
        header(":scheme", "http"),
        header(":authority", "127.0.0.1"),
        header(":path", l->puts_per_request > 1 ? "/etcdserverpb.KV/Txn" : "/etcdserverpb.KV/Put"),
        header("content-type", "application/grpc"),
        header("te", "trailers"),
    };
    const nghttp2_data_provider body = {.read_callback = write_body};
    for (; l->in_flight < l->most_in_flight; l->in_flight++)
        check(nghttp2_submit_request(l->session, NULL, headers, COUNT_OF(headers), &body, NULL));
}

static void send_frames(load *l)
{
    const uint8_t *frame;
    for (ssize_t size; (size = nghttp2_session_mem_send(l->session, &frame)) != 0;) {
        check(size);
        buffer_append(&l->unsent, bytes_of(frame, (size_t)size));
    }
    if (l->unsent.size == 0) return;
    ssize_t sent = send(l->socket, l->unsent.data, l->unsent.size, MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent < 0 && errno == EAGAIN) return;
    if (sent < 0) fail("sending", strerror(errno));
    l->unsent.size -= (size_t)sent;
    memmove(l->unsent.data, l->unsent.data + sent, l->unsent.size);
}

static void receive_frames(load *l)
{
    uint8_t received[READ_BYTES];
    ssize_t size = recv(l->socket, received, sizeof received, MSG_DONTWAIT);
    if (size < 0 && errno == EAGAIN) return;
    if (size <= 0) fail("receiving", size == 0 ? "etcd closed the connection" : strerror(errno));
    check(nghttp2_session_mem_recv(l->session, received, (size_t)size));
}

/* Returns the seconds that it really took. */
static double run_for(load *l, double seconds)
{
    uint64_t start_ns = clock_steady_ns();
    double taken = 0;
    while (taken < seconds) {
        submit_requests(l);
        send_frames(l);
        poll(&(struct pollfd){l->socket, l->unsent.size > 0 ? POLLIN | POLLOUT : POLLIN, 0}, 1,
             STEP_MS);
        receive_frames(l);
        taken = (double)(clock_steady_ns() - start_ns) / 1e9;
    }
    return taken;
}

static void connect_to(load *l, uint16_t port)
{
    struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
    l->socket = socket(AF_INET, SOCK_STREAM, 0);
    if (l->socket < 0 || connect(l->socket, (struct sockaddr *)&address, sizeof address) != 0 ||
        setsockopt(l->socket, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) != 0)
        fail("connecting", strerror(errno));

    nghttp2_session_callbacks *callbacks;
    check(nghttp2_session_callbacks_new(&callbacks));
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_stream_end);
    check(nghttp2_session_client_new(&l->session, callbacks, l));
    nghttp2_session_callbacks_del(callbacks);
    check(nghttp2_submit_settings(l->session, NGHTTP2_FLAG_NONE, NULL, 0));
    check(nghttp2_session_set_local_window_size(l->session, NGHTTP2_FLAG_NONE, 0, WINDOW_BYTES));
}

static double argument(const char *text, double least, double most)
{
    char *end;
    double value = strtod(text, &end);
    if (*end != 0 || !(value >= least && value <= most)) fail(text, "not a number in range");
    return value;
}

int main(int argc, char **argv)
{
    if (argc != 5) fail("usage", "sherd-etcd-load PORT IN_FLIGHT PUTS_PER_REQUEST SECONDS");
    load l = {
        .most_in_flight = (uint32_t)argument(argv[2], 1, MOST_IN_FLIGHT),
        .puts_per_request = (uint32_t)argument(argv[3], 1, MOST_PUTS),
    };
    double seconds = argument(argv[4], 0.1, 3600);
    connect_to(&l, (uint16_t)argument(argv[1], 1, UINT16_MAX));

    run_for(&l, WARM_UP_MS / 1000.0);
    l.ended = l.succeeded = 0;
    clock_t cpu_before = clock();
    seconds = run_for(&l, seconds);
    printf(
        "{\"in_flight\": %u, \"puts_per_request\": %u, \"per_second\": %.1f, \"failed\": %" PRIu64
        ", \"seconds\": %.3f, \"client_cpu_seconds\": %.3f}\n",
        l.most_in_flight, l.puts_per_request, (double)(l.succeeded * l.puts_per_request) / seconds,
        l.ended - l.succeeded, seconds, (double)(clock() - cpu_before) / CLOCKS_PER_SEC);
    nghttp2_session_del(l.session);
    buffer_free(&l.unsent);
    return 0;
}
