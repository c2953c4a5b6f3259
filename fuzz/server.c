/* What arrives on a node's two ports: a peer's frames inside TLS, and a client's HTTP. */
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "format/domain.h"
#include "fuzz.h"
#include "node/lone_node.h"
#include "server/channel.h"
#include "server/loop.h"
#include "server/routes.h"
#include "support/network.h"

enum {
    PIECE_BYTES = 61, /* so that frames and their heads arrive split */
    QUIET_TURNS = 8,
};

static genesis network;
static struct event_base *base;
static problem why;

static void turn_loop(void)
{
    assert_true(event_base_loop(base, EVLOOP_ONCE | EVLOOP_NONBLOCK) >= 0);
}

static roster listed;
static channel_commons commons;
static tls_identity *dialler;
static channel *accepted;
static buffer heard; /* the messages, framed again */

static void append_frame(buffer *out, bytes message)
{
    buffer_append_big_endian(out, FRAME_HEAD_BYTES, message.size);
    buffer_append(out, message);
}

static void on_opened(void *owner, channel *c)
{
    (void)owner;
    assert_true(channel_peer(c) == 1 && channel_traffic(c) < TRAFFIC_CLASS_COUNT);
}

static void on_message(void *owner, channel *c, bytes message)
{
    (void)owner;
    assert_true(channel_is_open(c));
    append_frame(&heard, message);
}

static void on_closed(void *owner, channel *c, const problem *cause)
{
    (void)owner, (void)cause;
    channel_destroy(c);
    accepted = NULL;
}

void channel_seed(void)
{
    test_genesis(&network, 1, 2, NULL, 0);
    key_pair keys[] = {test_key(ROLE_IDENTITY, 0), test_key(ROLE_IDENTITY, 1)};
    commons.base = base = event_base_new();
    commons.network = network.network;
    roster_at_genesis(&network, &listed);
    commons.known = &listed;
    commons.identity = tls_identity_create(&listed, &keys[0], &why);
    dialler = tls_identity_create(&listed, &keys[1], &why);

    buffer hello = {0};
    domain_encode(&hello, "hello", &network.network, 1);
    encode_uint(&hello, TRAFFIC_REQUESTS);
    buffer seed = {0};
    append_frame(&seed, buffer_bytes(&hello));
    for (size_t size = 0; size < hello.size; size += 13)
        append_frame(&seed, bytes_of(hello.data, size));
    fuzz_take_seed(&seed);
    buffer_free(&hello);
}

static void exchange(int socket, tls_session *session, buffer *wire)
{
    send(socket, wire->data, wire->size, 0);
    wire->size = 0;
    turn_loop();
    buffer received = {0};
    buffer plain = {0};
    socket_drain(socket, &received);
    tls_session_receive(session, buffer_bytes(&received), &plain, &why);
    buffer_free(&received);
    buffer_free(&plain);
}

/* What is heard must be what followed the hello, up to some frame's end. */
bool channel_try(bytes input)
{
    static const channel_events EVENTS = {on_opened, on_message, NULL, on_closed};
    int ends[2];
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends), 0);
    accepted = channel_accept(&commons, ends[1], &EVENTS, NULL);
    buffer wire = {0};
    tls_session *session = tls_session_create(dialler, 0, &wire);
    while (tls_session_peer(session) == ANY_PEER) exchange(ends[0], session, &wire);
    heard.size = 0;
    for (bytes rest = input; rest.size > 0 && accepted; rest = bytes_after(rest, PIECE_BYTES)) {
        tls_session_send(session, bytes_of(rest.data, MIN_OF(rest.size, PIECE_BYTES)));
        exchange(ends[0], session, &wire);
    }
    channel_destroy(accepted);
    tls_session_destroy(session);
    buffer_free(&wire);
    close(ends[0]);
    if (heard.size == 0) return false;
    bytes frames =
        bytes_after(input, FRAME_HEAD_BYTES + load_big_endian(input.data, FRAME_HEAD_BYTES));
    assert_true(bytes_has_prefix(frames, buffer_bytes(&heard)));
    return heard.size == frames.size;
}

static lone_node served;
static turn node_turn;
static errands all;
static uint16_t port;

static void on_send(void *context, uint32_t peer, uint32_t shard, traffic_class traffic,
                    bytes message)
{
    (void)context, (void)shard, (void)traffic, (void)message;
    fail_msg("a network of one node sent to node %u", peer);
}

static void on_reply(void *context, uint64_t ticket, const problem *failure, bytes body)
{
    (void)context;
    errands_take_reply(&all, ticket, failure, body);
}

static void serve_one_turn(void)
{
    turn_loop();
    workers_finish(all.workers);
    node_turn.needs_step = false;
    turn_node(&node_turn);
    lone_node_settle(&served);
    errands_deliver(&all);
}

/* Frees `body`. Seeds are tried in order, so each may rely on those before it. */
static void seed_post(const char *path, buffer *body)
{
    buffer seed = {0};
    buffer_printf(&seed, "POST %s HTTP/1.1\r\nContent-Length: %zu\r\n\r\n", path, body->size);
    buffer_append(&seed, buffer_bytes(body));
    assert_true(http_try(buffer_bytes(&seed)));
    fuzz_take_seed(&seed);
    buffer_free(body);
}

static void seed_get(const char *path, const char *more)
{
    for (int cbor = 0; cbor < 2; cbor++) {
        buffer seed = {0};
        buffer_printf(&seed, "GET %s%s HTTP/1.1\r\nHost: localhost:1\r\n%s\r\n", path, more,
                      cbor ? "Accept: application/cbor\r\n" : "");
        fuzz_take_seed(&seed);
    }
}

static void start_server(void)
{
    test_genesis(&network, 1, 1, NULL, 0);
    fuzz_give_keys(network.admins, 1);
    base = event_base_new();
    all = (errands){
        .turn = &node_turn, .genesis = &network, .workers = workers_create(&why), .base = base};
    served.host = (node_host){.send = on_send, .reply = on_reply};
    lone_node_start(&served, &network, 0, 0, clock_now());
    node_turn.node = served.node;
    port_reserve(&port);
    char place[32];
    snprintf(place, sizeof place, "127.0.0.1:%u", port);
    assert_non_null(http_open(base, place, &(http_limits){64, 60000, 60000}, &network.network,
                              routes_serve, &all, &why));
}

void http_seed(void)
{
    start_server();
    buffer body = {0};
    sign_deployment(&body, &network, clock_now().wall_ms);
    seed_post("/v1/envelopes", &body);
    sign_payment(&body, &network, 0, clock_now().wall_ms, 1);
    envelope paid;
    assert_true(envelope_decode(buffer_bytes(&body), &network.network, &paid, &why));
    char transaction[TRANSACTION_ID_TEXT + 32] = "/v1/transactions/";
    transaction_id_print(&paid.id, 0, transaction + strlen(transaction));
    seed_post("/v1/envelopes?wait=false&timeout_ms=5000", &body);
    encode_array(&body, 2);
    for (uint8_t nonce = 2; nonce < 4; nonce++) {
        buffer bundled = {0};
        sign_payment(&bundled, &network, 0, clock_now().wall_ms, nonce);
        encode_bytes(&body, buffer_bytes(&bundled));
        buffer_free(&bundled);
    }
    seed_post("/v1/bundles", &body);
    query_encode(&body, &network.network, &(query){.head = paid.head, .kind = QUERY_SHARD});
    seed_post("/v1/queries", &body);
    buffer_printf(
        &body,
        "{\"calls\": [{\"contract\": \"c\", \"function\": \"pay\", \"arguments\": [[\"a\"]]}]}");
    seed_post("/v1/dry-run", &body);
    atlas_summarise(node_atlas(served.node), &body);
    seed_post("/v1/directory", &body);

    seed_get(transaction, "");
    seed_get(transaction, "/receipt");
    static const char *const READS[] = {"contracts",
                                        "contracts/c",
                                        "contracts/c/value?key=%61",
                                        "contracts/c/keys?prefix=&limit=2",
                                        "shards/0/blocks/1",
                                        "directory",
                                        "node",
                                        "status"};
    for (size_t i = 0; i < COUNT_OF(READS); i++) seed_get("/v1/", READS[i]);
}

bool http_try(bytes input)
{
    int client = loopback_connect(port);
    send(client, input.data, input.size, 0);
    buffer response = {0};
    for (int quiet = 0; quiet < QUIET_TURNS && response.size == 0; quiet++) {
        serve_one_turn();
        socket_drain(client, &response);
        if (all.dry_run_count > 0) quiet = 0;
    }
    setsockopt(client, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
    close(client);
    serve_one_turn();

    const char *text = buffer_text(&response);
    assert_true(response.size == 0 ||
                (strncmp(text, "HTTP/", 5) == 0 && !strstr(text, "\"status\":500")));
    bool succeeded = strncmp(text, "HTTP/1.1 20", 11) == 0;
    buffer_free(&response);
    return succeeded;
}
