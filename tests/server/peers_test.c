#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "loop.h"
#include "server/channel.h"
#include "server/events.h"
#include "server/host_port.h"
#include "server/peers.h"
#include "support/network.h"

enum {
    NODES = 3,
    MAX_HEARD = 128,
};

/* A node's peers, with a record of what they delivered. */
typedef struct {
    peers *peers;
    workers *workers;
    struct event *tasks_done;
    unsigned hints;
    size_t heard_count;
    struct {
        uint32_t from;
        uint32_t shard;
        size_t size;
        digest hash;
    } heard[MAX_HEARD];
} party;

static struct event_base *base;
static genesis network;
static uint16_t ports[NODES];
static int reservations[NODES];

static int set_up(void **unused)
{
    (void)unused;
    base = event_base_new();
    test_genesis(&network, 1, NODES, NULL, 0);
    for (uint32_t i = 0; i < NODES; i++) {
        reservations[i] = port_reserve(&ports[i]);
        snprintf(network.nodes[i].peer_address, MAX_ADDRESS_BYTES, "127.0.0.1:%u", ports[i]);
    }
    return 0;
}

static int tear_down(void **unused)
{
    (void)unused;
    for (uint32_t i = 0; i < NODES; i++) close(reservations[i]);
    genesis_free(&network);
    event_base_free(base);
    return 0;
}

static void on_message(void *context, uint32_t peer, uint32_t shard, bytes message)
{
    party *p = context;
    assert_true(p->heard_count < MAX_HEARD);
    p->heard[p->heard_count].from = peer;
    p->heard[p->heard_count].shard = shard;
    p->heard[p->heard_count].size = message.size;
    p->heard[p->heard_count++].hash = hash_of(message);
}

static void on_connected(void *context, uint32_t peer)
{
    (void)peer;
    ((party *)context)->hints++;
}

static void on_tasks_done(int descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    workers_finish(context);
}

/* It listens at the address that genesis gives node `place`. */
static party *join_as(const genesis *g, key_pair identity, uint32_t place)
{
    party *p = NEW(party);
    problem why;
    p->workers = workers_create(&why);
    p->tasks_done = watch_reads(base, workers_descriptor(p->workers), on_tasks_done, p->workers);
    peers_setup setup = {base, p->workers, g,           &identity, g->nodes[place].peer_address,
                         p,    on_message, on_connected};
    p->peers = peers_open(&setup, &why);
    if (!p->peers) fail_msg("%s", why.message);
    return p;
}

static party *join(uint32_t index)
{
    return join_as(&network, test_key(ROLE_IDENTITY, index), index);
}

static void leave(party *p)
{
    event_free(p->tasks_done);
    workers_destroy(p->workers);
    peers_close(p->peers);
    free(p);
}

static void say(party *from, uint32_t to, const char *text)
{
    peers_send(from->peers, to, 0, TRAFFIC_CONSENSUS, bytes_of_text(text));
    peers_flush(from->peers);
}

static void run_for_ms(uint64_t duration_ms)
{
    uint64_t end_ms = loop_now_ms() + duration_ms;
    RUN_UNTIL(base, loop_now_ms() >= end_ms);
}

TEST(messages_of_every_size_arrive_whole_and_in_order)
{
    static const size_t SIZES[] = {0, 1, 16379, 16384, 100, MAX_PEER_MESSAGE_BYTES, 3, 300000};
    party *a = join(0);
    party *b = join(1);
    uint8_t *contents = memory_zeroed(MAX_PEER_MESSAGE_BYTES, 1);
    for (size_t i = 0; i < MAX_PEER_MESSAGE_BYTES; i++) contents[i] = (uint8_t)(i % 251);

    for (int round = 0; round < 2; round++) { /* while dialling, and then on the open channel */
        b->heard_count = 0;
        for (size_t i = 0; i < COUNT_OF(SIZES); i++)
            peers_send(a->peers, 1, MAX_SHARDS - 1 - (uint32_t)i, TRAFFIC_REQUESTS,
                       bytes_of(contents, SIZES[i]));
        peers_flush(a->peers);
        RUN_UNTIL(base, b->heard_count == COUNT_OF(SIZES));
        for (size_t i = 0; i < COUNT_OF(SIZES); i++) {
            digest expected = hash_of(bytes_of(contents, SIZES[i]));
            assert_int_equal(b->heard[i].from, 0);
            assert_int_equal(b->heard[i].shard, MAX_SHARDS - 1 - i);
            assert_true(digest_equal(&b->heard[i].hash, &expected));
        }
        peers_trim(a->peers);
        peers_trim(b->peers);
    }
    assert_int_equal(a->hints, 1);
    assert_int_equal(b->hints, 1);
    free(contents);
    leave(a);
    leave(b);
}

TEST(a_flood_of_requests_is_cut_short_and_does_not_hold_up_a_vote)
{
    party *a = join(0);
    party *b = join(1);
    say(a, 1, "open");
    peers_send(a->peers, 1, 0, TRAFFIC_REQUESTS, BYTES_EMPTY);
    peers_flush(a->peers);
    RUN_UNTIL(base, b->heard_count == 2 && a->hints == 2);
    b->heard_count = 0;

    size_t fitting = MAX_PEER_QUEUE_BYTES / MIB - 1;
    uint8_t *contents = memory_zeroed(MIB, 1);
    for (size_t i = 0; i < 4 * fitting; i++)
        peers_send(a->peers, 1, 0, TRAFFIC_REQUESTS, bytes_of(contents, MIB));
    say(a, 1, "vote");
    RUN_UNTIL(base, a->hints == 3); /* the node learns that it should send again */
    peers_send(a->peers, 1, 0, TRAFFIC_REQUESTS, BYTES_EMPTY);
    peers_flush(a->peers);
    RUN_UNTIL(base, b->heard_count > 0 && b->heard[b->heard_count - 1].size == 0);
    assert_int_equal(b->heard[0].size, strlen("vote"));
    assert_int_equal(b->heard_count, 1 + fitting + 1);
    free(contents);
    leave(a);
    leave(b);
}

static bool repeat_until_heard(party *from, uint32_t to, const party *listener)
{
    if (listener->heard_count == 0) say(from, to, "again");
    return listener->heard_count > 0;
}

TEST(a_peer_that_comes_late_or_comes_back_is_reached)
{
    party *a = join(0);
    for (int life = 0; life < 2; life++) {
        say(a, 1, "lost");
        run_for_ms(50);
        party *b = join(1);
        unsigned hints = a->hints;
        say(b, 0, "I am here");
        RUN_UNTIL(base, a->hints > hints);
        RUN_UNTIL(base, repeat_until_heard(a, 1, b));
        leave(b);
    }
    leave(a);
}

static bool ipv6_is_available(uint16_t port)
{
    char text[32];
    snprintf(text, sizeof text, "[::1]:%u", port);
    int listening = host_port_listen(text, NULL);
    return listening >= 0 && close(listening) == 0;
}

static void expect_reached_at(const char *host)
{
    snprintf(network.nodes[1].peer_address, MAX_ADDRESS_BYTES, "%s:%u", host, ports[1]);
    party *a = join(0);
    party *b = join(1);
    say(a, 1, "hello");
    RUN_UNTIL(base, b->heard_count == 1);
    leave(a);
    leave(b);
}

TEST(a_peer_is_reached_by_host_name)
{
    expect_reached_at("localhost");
}

TEST(a_peer_is_reached_over_ipv6)
{
    if (!ipv6_is_available(ports[1])) skip();
    expect_reached_at("[::1]");
}

/* One channel, dialled by hand, that writes `stream` once it opens. */
typedef struct {
    bytes stream;
    bool opened;
    problem closed;
} probe;

static void on_probe_opened(void *owner, channel *c)
{
    probe *p = owner;
    p->opened = true;
    channel_write(c, p->stream);
    channel_flush(c);
}

static void on_probe_closed(void *owner, channel *c, const problem *why)
{
    ((probe *)owner)->closed = *why;
    channel_destroy(c);
}

/* Dials node 0's port, and returns once the channel has closed. */
static probe dial(key_pair identity, uint32_t expected, digest network_id, bytes stream)
{
    static const channel_events EVENTS = {.opened = on_probe_opened, .closed = on_probe_closed};
    channel_commons *commons = NEW(channel_commons);
    commons->base = base;
    commons->network = network_id;
    roster known;
    roster_at_genesis(&network, &known);
    commons->identity = tls_identity_create(&known, &identity, NULL);
    probe p = {.stream = stream};
    channel_dial(commons, loopback_connect(ports[0]), expected, TRAFFIC_CONSENSUS, &EVENTS, &p);
    RUN_UNTIL(base, p.closed.code);
    tls_identity_destroy(commons->identity);
    roster_free(&known);
    free(commons);
    return p;
}

static const uint8_t MESSAGE_THEN_HUGE_FRAME[] = {0, 0, 0, 2, 0, 'm', 0, 0x80, 0, 2};
static const bytes STREAM = {MESSAGE_THEN_HUGE_FRAME, sizeof MESSAGE_THEN_HUGE_FRAME};

TEST(a_frame_past_the_limit_ends_the_connection)
{
    party *a = join(0);
    assert_true(dial(test_key(ROLE_IDENTITY, 2), 0, network.network, STREAM).opened);
    assert_int_equal(a->heard_count, 1);
    assert_int_equal(a->heard[0].from, 2);
    leave(a);
}

TEST(a_message_that_names_no_shard_ends_the_connection)
{
    static const uint8_t EMPTY_FRAME[FRAME_HEAD_BYTES];
    party *a = join(0);
    bytes stream = bytes_of(EMPTY_FRAME, sizeof EMPTY_FRAME);
    assert_true(dial(test_key(ROLE_IDENTITY, 2), 0, network.network, stream).opened);
    assert_int_equal(a->heard_count, 0);
    leave(a);
}

TEST(a_new_node_is_heard_and_dialled_once_the_roster_lists_it)
{
    key_pair identity = test_key(ROLE_STRANGER, 0);
    party *a = join(0);
    party *newcomer = join_as(&network, identity, 1);
    say(a, NODES, "dropped");
    assert_false(dial(identity, 0, network.network, STREAM).opened);

    roster grown;
    roster_at_genesis(&network, &grown);
    genesis_node entry = network.nodes[1];
    entry.identity = identity.public;
    roster_add_node(&grown, &entry);
    peers_follow(a->peers, &grown);
    roster_free(&grown);
    RUN_UNTIL(base, repeat_until_heard(newcomer, 0, a));
    assert_int_equal(a->heard[0].from, NODES);
    RUN_UNTIL(base, repeat_until_heard(a, NODES, newcomer));
    assert_int_equal(newcomer->heard[0].size, strlen("again"));
    leave(a);
    leave(newcomer);
}

TEST(a_peer_that_reconnects_in_a_loop_is_refused_and_others_are_not)
{
    party *a = join(0);
    party *b = join(1);
    uint64_t first_ms = loop_now_ms();
    for (int i = 0; i < 4 * MAX_OPENINGS_PER_SECOND; i++)
        dial(test_key(ROLE_IDENTITY, 2), 0, network.network, STREAM);
    uint64_t seconds = loop_now_ms() / 1000 - first_ms / 1000 + 1;
    assert_in_range(a->hints, MAX_OPENINGS_PER_SECOND, seconds * MAX_OPENINGS_PER_SECOND);
    assert_int_equal(a->heard_count, a->hints);
    a->heard_count = 0;
    RUN_UNTIL(base, repeat_until_heard(b, 0, a));
    leave(a);
    leave(b);
}

TEST(a_stranger_or_another_network_is_not_heard)
{
    party *a = join(0);
    probe stranger = dial(test_key(ROLE_STRANGER, 0), 0, network.network, STREAM);
    assert_false(stranger.opened);
    assert_text_contains(stranger.closed.message, "bad certificate");
    assert_false(dial(test_key(ROLE_RESULT, 1), 0, network.network, STREAM).opened);

    probe foreign = dial(test_key(ROLE_IDENTITY, 1), 0, (digest){{1}}, STREAM);
    assert_false(foreign.opened);
    assert_int_equal(foreign.closed.code, PROBLEM_WRONG_NETWORK);
    assert_int_equal(a->heard_count + a->hints, 0);
    leave(a);
}

TEST(a_member_at_anothers_address_is_told_nothing)
{
    party *impostor = join_as(&network, test_key(ROLE_IDENTITY, 2), 0);
    probe p = dial(test_key(ROLE_IDENTITY, 1), 0, network.network, STREAM);
    assert_false(p.opened);
    assert_int_equal(p.closed.code, PROBLEM_FORBIDDEN);
    assert_int_equal(impostor->heard_count + impostor->hints, 0);
    leave(impostor);
}

TEST(silent_connections_are_dropped_and_keep_no_member_out)
{
    party *a = join(0);
    party *b = join(1);
    int silent[MAX_HANDSHAKES + 1];
    for (size_t i = 0; i < COUNT_OF(silent); i++) silent[i] = loopback_connect(ports[0]);
    buffer received = {0};
    RUN_UNTIL(base, socket_drain(silent[0], &received));
    assert_false(socket_drain(silent[MAX_HANDSHAKES], &received));
    RUN_UNTIL(base, repeat_until_heard(b, 0, a));

    for (size_t i = 0; i < COUNT_OF(silent); i++) {
        RUN_UNTIL(base, socket_drain(silent[i], &received));
        close(silent[i]);
    }
    assert_int_equal(received.size, 0);
    buffer_free(&received);
    leave(a);
    leave(b);
}

#define PEERS_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        PEERS_TEST(messages_of_every_size_arrive_whole_and_in_order),
        PEERS_TEST(a_flood_of_requests_is_cut_short_and_does_not_hold_up_a_vote),
        PEERS_TEST(a_peer_that_comes_late_or_comes_back_is_reached),
        PEERS_TEST(a_peer_is_reached_by_host_name),
        PEERS_TEST(a_peer_is_reached_over_ipv6),
        PEERS_TEST(a_frame_past_the_limit_ends_the_connection),
        PEERS_TEST(a_message_that_names_no_shard_ends_the_connection),
        PEERS_TEST(a_new_node_is_heard_and_dialled_once_the_roster_lists_it),
        PEERS_TEST(a_peer_that_reconnects_in_a_loop_is_refused_and_others_are_not),
        PEERS_TEST(a_stranger_or_another_network_is_not_heard),
        PEERS_TEST(a_member_at_anothers_address_is_told_nothing),
        PEERS_TEST(silent_connections_are_dropped_and_keep_no_member_out),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
