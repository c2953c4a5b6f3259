#include <signal.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/memory.h"
#include "loop.h"
#include "server/routes.h"
#include "support/network.h"

static void serve_as_if_remote(void *all, http_request *request)
{
    assert_true(request->from_loopback);
    request->from_loopback = false;
    routes_serve(all, request);
}

/* A case is a request, its status, and perhaps its Host. There is no node behind these routes: one
 * that let a good request through would crash. */
static void expect_statuses(http_handler handler, const char *const cases[][3], size_t count)
{
    genesis g;
    test_genesis(&g, 1, 1, NULL, 0);
    errands all = {.genesis = &g, .own_url = "http://own.example:7400"};
    struct event_base *base = event_base_new();
    uint16_t port = 0;
    int reservation = port_reserve(&port);
    buffer text = {0};
    buffer_printf(&text, "127.0.0.1:%u", port);
    problem why;
    http_server *server = http_open(base, buffer_text(&text), &(http_limits){8, 60000, 60000},
                                    &g.network, handler, &all, &why);
    assert_non_null(server);

    for (size_t i = 0; i < count; i++) {
        int client = loopback_connect(port);
        dprintf(client, "%s HTTP/1.0\r\nHost: %s\r\n\r\n", cases[i][0],
                cases[i][2] ? cases[i][2] : "localhost");
        text.size = 0;
        RUN_UNTIL(base, socket_drain(client, &text));
        assert_memory_equal(buffer_text(&text) + strlen("HTTP/1.0 "), cases[i][1], 3);
        close(client);
    }
    http_close(server);
    event_base_free(base);
    close(reservation);
    buffer_free(&text);
    genesis_free(&g);
}

TEST(another_machine_may_write_but_not_read)
{
    static const char *const CASES[][3] = {
        {"GET /healthz", "200"},
        {"POST /v1/envelopes?wait=perhaps", "400"},
        {"POST /v1/bundles", "400"},
        {"POST /v1/queries", "401"},
        {"POST /v1/dry-run", "401"},
        {"GET /v1/transactions/id", "401"},
        {"GET /v1/transactions/id/receipt", "401"},
        {"GET /v1/contracts", "401"},
        {"GET /v1/contracts/bank", "401"},
        {"GET /v1/contracts/bank/value?key=a", "401"},
        {"HEAD /v1/contracts/bank/keys", "401"},
        {"GET /v1/shards/0/blocks/1", "401"},
        {"POST /v1/directory", "400"},
        {"GET /v1/directory", "401"},
        {"GET /v1/node", "401"},
        {"GET /v1/status", "401"},
        {"GET /healthz/../v1/status", "404"},
    };
    expect_statuses(serve_as_if_remote, CASES, COUNT_OF(CASES));
}

TEST(a_web_page_that_points_its_name_at_this_machine_cannot_read)
{
    static const char *const CASES[][3] = {
        {"GET /v1/transactions/id", "403", "page.example:7400"},
        {"GET /v1/transactions/id", "403", "127.0.0.1.page.example"},
        {"GET /v1/transactions/id", "403", "localhost.page.example"},
        {"GET /v1/transactions/id", "400", "LocalHost:7400"},
        {"GET /v1/transactions/id", "400", "127.0.0.2"},
        {"GET /v1/transactions/id", "400", "[::1]:7400"},
        {"GET /v1/transactions/id", "400", "own.example:7400"},
        {"GET /healthz", "200", "page.example"},
    };
    expect_statuses(routes_serve, CASES, COUNT_OF(CASES));
}

int main(void)
{
    signal(SIGPIPE, SIG_IGN);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(another_machine_may_write_but_not_read),
        cmocka_unit_test(a_web_page_that_points_its_name_at_this_machine_cannot_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
