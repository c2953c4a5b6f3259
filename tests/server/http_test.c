#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/memory.h"
#include "loop.h"
#include "server/http.h"

enum {
    CONNECTIONS = 8,
    LONG_MS = 600000,
};

/* A server that echoes each body, but keeps a request for /wait waiting. */
static struct {
    struct event_base *base;
    http_server *server;
    int reservation;
    uint16_t port;
    unsigned waiting;
    unsigned gone;
    uint32_t weight; /* of each that waits, unless 0 */
    http_request *newest;
    buffer received;
} rig;

static void on_wait_ended(void *request, bool gone)
{
    rig.waiting--;
    rig.gone += gone;
    if (!gone) http_send_cbor(request, bytes_of_text("waited"));
}

static void serve(void *context, http_request *request)
{
    (void)context;
    problem why;
    rig.newest = request;
    if (rig.weight) request->weight = rig.weight;
    if (strcmp(request->path, "/wait") != 0)
        http_send_cbor(request, request->body);
    else if (http_wait(request, request->query[0] ? 300 : LONG_MS, on_wait_ended, request, &why))
        rig.waiting++;
    else
        http_send_problem(request, 0, &why, NULL);
}

static void start(uint32_t connections, uint32_t idle_timeout_ms, uint32_t transfer_timeout_ms)
{
    memset(&rig, 0, sizeof rig);
    rig.base = event_base_new();
    rig.reservation = port_reserve(&rig.port);
    char place[32];
    snprintf(place, sizeof place, "127.0.0.1:%u", rig.port);
    problem why;
    rig.server = http_open(rig.base, place,
                           &(http_limits){connections, idle_timeout_ms, transfer_timeout_ms},
                           &(digest){{0xAB}}, serve, NULL, &why);
    if (!rig.server) fail_msg("%s", why.message);
}

static void stop(void)
{
    http_close(rig.server);
    assert_int_equal(rig.waiting, 0);
    event_base_free(rig.base);
    close(rig.reservation);
    buffer_free(&rig.received);
}

static bool send_some(int client, bytes *rest)
{
    ssize_t sent = send(client, rest->data, rest->size, MSG_NOSIGNAL);
    if (sent > 0) *rest = bytes_after(*rest, (size_t)sent);
    return rest->size == 0;
}

static void send_text(int client, const char *text)
{
    bytes rest = bytes_of_text(text);
    RUN_UNTIL(rig.base, send_some(client, &rest));
}

static int connect_and_send(const char *text)
{
    int client = loopback_connect(rig.port);
    send_text(client, text);
    return client;
}

static bool has_received(int client, const char *part)
{
    bool closed = socket_drain(client, &rig.received);
    if (closed) assert_text_contains(buffer_text(&rig.received), part);
    return strstr(buffer_text(&rig.received), part) != NULL;
}

static void expect(int client, const char *part)
{
    rig.received.size = 0;
    RUN_UNTIL(rig.base, has_received(client, part));
}

static void expect_closed(int client)
{
    RUN_UNTIL(rig.base, socket_drain(client, &rig.received));
    close(client);
}

static void expect_refusal(int client, const char *status_line)
{
    rig.received.size = 0;
    expect_closed(client);
    const char *response = buffer_text(&rig.received);
    assert_text_contains(response, status_line);
    assert_text_contains(response, "application/problem+json");
    assert_text_contains(response, "Sherd-Network: ab00");
    assert_null(strstr(response, "HTML"));
}

static void expect_echo(int client)
{
    send_text(client, "POST / HTTP/1.1\r\nContent-Length: 5\r\n\r\nhello");
    expect(client, "\r\n\r\nhello");
}

static const char *filled(buffer *out, const char *before, size_t size, const char *after)
{
    buffer_set(out, bytes_of_text(before));
    memset(buffer_extend(out, size), '0', size);
    buffer_append(out, bytes_of_text(after));
    return buffer_text(out);
}

TEST(a_connection_serves_the_largest_body_and_then_more_requests)
{
    start(CONNECTIONS, LONG_MS, LONG_MS);
    buffer request = {0};
    int client = connect_and_send("POST / HTTP/1.1\r\nExpect: 100-continue\r\n"
                                  "Content-Length: 1048576\r\n\r\n");
    expect(client, "100 Continue");
    send_text(client, filled(&request, "", MAX_HTTP_BODY_BYTES - 3, "end"));
    expect(client, buffer_text(&request));
    send_text(client, filled(&request, "POST / HTTP/1.1\r\nContent-Length: 1048576\r\n\r\n",
                             MAX_HTTP_BODY_BYTES - 5, "again"));
    expect(client, "0again");
    expect_echo(client);
    close(client);
    buffer_free(&request);
    stop();
}

TEST(pipelined_requests_are_answered_in_order)
{
    start(CONNECTIONS, LONG_MS, LONG_MS);
    int client = connect_and_send("GET /wait?briefly HTTP/1.1\r\n\r\n"
                                  "POST / HTTP/1.1\r\nContent-Length: 6\r\n\r\nsecond");
    RUN_UNTIL(rig.base, rig.waiting == 1 || has_received(client, "waited"));
    send_text(client, "POST / HTTP/1.1\r\nContent-Length: 5\r\n\r\nthird");
    RUN_UNTIL(rig.base, has_received(client, "third"));
    const char *first = strstr(buffer_text(&rig.received), "waited");
    assert_non_null(first);
    assert_non_null(strstr(first, "second"));
    close(client);
    stop();
}

TEST(a_malformed_or_huge_request_gets_a_problem_and_harms_nobody)
{
    start(CONNECTIONS, LONG_MS, LONG_MS);
    int bystander = loopback_connect(rig.port);
    const char *malformed[] = {
        "\x16\x03\x01 not HTTP at all\r\n\r\n",
        "BREW / HTTP/1.1\r\n\r\n",
        "CONNECT sherd:1 HTTP/1.1\r\n\r\n",
        "GET / HTTP/1.1\r\nno colon\r\n\r\n",
        "POST / HTTP/1.1\r\nContent-Length: -1\r\n\r\n",
        "POST / HTTP/1.1\r\nExpect: magic\r\nContent-Length: 1\r\n\r\n",
    };
    for (size_t i = 0; i < COUNT_OF(malformed); i++)
        expect_refusal(connect_and_send(malformed[i]), "HTTP/1.1 400");

    buffer text = {0};
    expect_refusal(connect_and_send(filled(&text, "GET /", 2 * MAX_HTTP_HEADER_BYTES, "")),
                   "HTTP/1.1 400");
    const char *huge[] = {
        "POST / HTTP/1.1\r\nContent-Length: 1048577\r\n\r\n",
        "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n100001\r\n",
        "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n", /* a size that never ends */
    };
    for (size_t i = 0; i < COUNT_OF(huge); i++)
        expect_refusal(connect_and_send(filled(&text, huge[i], 2 * MIB, "")), "HTTP/1.1 413");
    expect_echo(bystander);
    close(bystander);
    buffer_free(&text);
    stop();
}

static bool trickle_until_closed(int client)
{
    send(client, "x", 1, MSG_NOSIGNAL);
    return socket_drain(client, &rig.received);
}

TEST(a_trickle_of_bytes_does_not_keep_a_request_alive)
{
    start(CONNECTIONS, LONG_MS, 100);
    int client = connect_and_send("GET / HTTP/1.1\r\nSlow: ");
    RUN_UNTIL(rig.base, trickle_until_closed(client));
    assert_text_contains(buffer_text(&rig.received), "HTTP/1.1 408");
    close(client);
    stop();
}

TEST(an_idle_connection_is_closed_but_a_waiting_one_is_not)
{
    start(CONNECTIONS, 100, LONG_MS);
    int waiting = connect_and_send("GET /wait?briefly HTTP/1.1\r\n\r\n");
    expect_closed(loopback_connect(rig.port));
    expect(waiting, "waited");
    expect_closed(waiting);
    stop();
}

TEST(a_client_that_leaves_ends_its_wait)
{
    start(CONNECTIONS, LONG_MS, LONG_MS);
    int polite = connect_and_send("GET /wait HTTP/1.1\r\n\r\n");
    int abrupt = connect_and_send("GET /wait HTTP/1.1\r\n\r\n");
    RUN_UNTIL(rig.base, rig.waiting == 2);
    setsockopt(abrupt, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
    close(abrupt);
    close(polite);
    RUN_UNTIL(rig.base, rig.gone == 2);
    stop();
}

TEST(an_answer_in_pieces_arrives_as_it_is_sent_and_leaves_the_connection_usable)
{
    start(CONNECTIONS, LONG_MS, LONG_MS);
    int client = connect_and_send("GET /wait HTTP/1.1\r\n\r\n");
    RUN_UNTIL(rig.base, rig.waiting == 1);
    http_send_piece(rig.newest, bytes_of_text("first"));
    expect(client, "5\r\nfirst\r\n");
    http_send_last_piece(rig.newest, bytes_of_text("last"));
    rig.waiting--;
    expect(client, "last\r\n0\r\n\r\n");
    expect_echo(client);

    send_text(client,
              "GET /wait HTTP/1.0\r\nConnection: keep-alive\r\nConnection: keep-alive\r\n\r\n");
    RUN_UNTIL(rig.base, rig.waiting == 1);
    http_send_last_piece(rig.newest, bytes_of_text("only"));
    rig.waiting--;
    expect(client, "\r\n\r\nonly");
    assert_null(strstr(buffer_text(&rig.received), "Content-Length"));
    expect_closed(client);
    stop();
}

/* After a pipelined request, only a failed write shows that the client has gone. */
TEST(a_client_that_leaves_between_pieces_ends_its_wait)
{
    start(CONNECTIONS, LONG_MS, LONG_MS);
    for (unsigned pipelines = 0; pipelines < 2; pipelines++) {
        int client = connect_and_send("GET /wait HTTP/1.1\r\n\r\n");
        RUN_UNTIL(rig.base, rig.waiting == 1);
        if (pipelines) send_text(client, "GET /");
        http_send_piece(rig.newest, bytes_of_text("first"));
        expect(client, "first");
        close(client);
        RUN_UNTIL(rig.base,
                  rig.waiting == 0 || (http_send_piece(rig.newest, bytes_of_text("more")), false));
        assert_int_equal(rig.gone, pipelines + 1);
    }
    stop();
}

TEST(a_request_that_counts_as_several_takes_as_many_waits)
{
    start(CONNECTIONS, LONG_MS, LONG_MS);
    rig.weight = CONNECTIONS / 2;
    int first = connect_and_send("GET /wait HTTP/1.1\r\n\r\n");
    RUN_UNTIL(rig.base, rig.waiting == 1);
    int second = connect_and_send("GET /wait HTTP/1.1\r\n\r\n");
    expect(second, "429 Too Many Requests");
    close(first);
    RUN_UNTIL(rig.base, rig.waiting == 0);
    send_text(second, "GET /wait HTTP/1.1\r\n\r\n");
    RUN_UNTIL(rig.base, rig.waiting == 1);
    close(second);
    stop();
}

TEST(a_full_server_says_busy_and_makes_room_at_the_cost_of_the_idlest)
{
    start(CONNECTIONS, LONG_MS, LONG_MS);
    int waiting[CONNECTIONS / 4 * 3];
    for (size_t i = 0; i < COUNT_OF(waiting); i++) {
        waiting[i] = loopback_connect_from((uint8_t)(2 + i), rig.port);
        send_text(waiting[i], "GET /wait HTTP/1.1\r\n\r\n");
    }
    RUN_UNTIL(rig.base, rig.waiting == COUNT_OF(waiting));
    int idlest = connect_and_send("GET /wait HTTP/1.1\r\n\r\n");
    expect(idlest, "\"code\":\"busy\"");
    assert_text_contains(buffer_text(&rig.received), "429 Too Many Requests\r\nRetry-After: 1");

    int newer = loopback_connect(rig.port);
    int newest = loopback_connect(rig.port);
    expect_closed(idlest);
    expect_echo(newer);
    expect_echo(newest);
    assert_int_equal(rig.gone, 0);
    stop();
    assert_int_equal(rig.gone, COUNT_OF(waiting));
    for (size_t i = 0; i < COUNT_OF(waiting); i++) close(waiting[i]);
    close(newer);
    close(newest);
}

TEST(one_address_takes_neither_every_wait_nor_anothers_connection)
{
    start(2 * CONNECTIONS, LONG_MS, LONG_MS);
    int other = loopback_connect_from(2, rig.port);
    expect_echo(other);
    int greedy[4 * CONNECTIONS];
    for (size_t i = 0; i < COUNT_OF(greedy); i++) {
        unsigned waiting_before = rig.waiting;
        greedy[i] = connect_and_send("GET /wait HTTP/1.1\r\n\r\n");
        rig.received.size = 0;
        RUN_UNTIL(rig.base, rig.waiting > waiting_before || has_received(greedy[i], "busy"));
    }
    assert_int_equal(rig.waiting, 9); /* three quarters of the 12 */
    send_text(other, "GET /wait?briefly HTTP/1.1\r\n\r\n");
    expect(other, "waited");
    stop();
    close(other);
    for (size_t i = 0; i < COUNT_OF(greedy); i++) close(greedy[i]);
}

TEST(unfinished_uploads_fill_a_bounded_space_and_shut_out_no_small_request)
{
    int uploads[MAX_HTTP_HELD_BYTES / MIB + 8];
    start(2 * COUNT_OF(uploads), LONG_MS, LONG_MS);
    buffer text = {0};
    filled(&text, "POST / HTTP/1.1\r\nContent-Length: 1048576\r\n\r\n", MIB - 1, "");
    for (size_t i = 0; i < COUNT_OF(uploads); i++)
        uploads[i] = connect_and_send(buffer_text(&text));
    size_t turn = 0;
    RUN_UNTIL(rig.base, has_received(uploads[turn++ % COUNT_OF(uploads)], "HTTP/1.1 429"));

    int small = connect_and_send("GET /wait?briefly HTTP/1.1\r\n\r\n");
    expect(small, "waited");
    int other = loopback_connect_from(2, rig.port);
    send_text(other, filled(&text, "POST /wait?briefly HTTP/1.1\r\nContent-Length: 1048576\r\n\r\n",
                            MIB, ""));
    expect(other, "waited");
    close(other);
    close(small);
    for (size_t i = 0; i < COUNT_OF(uploads); i++) close(uploads[i]);
    buffer_free(&text);
    stop();
}

TEST(running_out_of_descriptors_does_not_spin_and_passes)
{
    start(CONNECTIONS, LONG_MS, LONG_MS);
    int client = loopback_connect(rig.port);
    struct rlimit usual;
    getrlimit(RLIMIT_NOFILE, &usual);
    int lowest_free = dup(client);
    close(lowest_free);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){(rlim_t)lowest_free, usual.rlim_max});

    uint64_t end_ms = loop_now_ms() + 250;
    unsigned turns = 0;
    RUN_UNTIL(rig.base, (turns++, loop_now_ms() >= end_ms));
    setrlimit(RLIMIT_NOFILE, &usual);
    assert_in_range(turns, 1, 250); /* a loop that sleeps makes about 50 */
    expect_echo(client);
    close(client);
    stop();
}

int main(void)
{
    signal(SIGPIPE, SIG_IGN);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_connection_serves_the_largest_body_and_then_more_requests),
        cmocka_unit_test(pipelined_requests_are_answered_in_order),
        cmocka_unit_test(a_malformed_or_huge_request_gets_a_problem_and_harms_nobody),
        cmocka_unit_test(a_trickle_of_bytes_does_not_keep_a_request_alive),
        cmocka_unit_test(an_idle_connection_is_closed_but_a_waiting_one_is_not),
        cmocka_unit_test(a_client_that_leaves_ends_its_wait),
        cmocka_unit_test(
            an_answer_in_pieces_arrives_as_it_is_sent_and_leaves_the_connection_usable),
        cmocka_unit_test(a_client_that_leaves_between_pieces_ends_its_wait),
        cmocka_unit_test(a_request_that_counts_as_several_takes_as_many_waits),
        cmocka_unit_test(a_full_server_says_busy_and_makes_room_at_the_cost_of_the_idlest),
        cmocka_unit_test(one_address_takes_neither_every_wait_nor_anothers_connection),
        cmocka_unit_test(unfinished_uploads_fill_a_bounded_space_and_shut_out_no_small_request),
        cmocka_unit_test(running_out_of_descriptors_does_not_spin_and_passes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
