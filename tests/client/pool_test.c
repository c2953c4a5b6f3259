/* The client's sockets, in a program that also starts other processes. */
#include <arpa/inet.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/http_pool.h"
#include "support/test.h"

static int listen_on_loopback(address *out)
{
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    struct sockaddr_in place = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof place;
    assert_int_equal(bind(listener, (struct sockaddr *)&place, size), 0);
    assert_int_equal(listen(listener, 4), 0);
    assert_int_equal(getsockname(listener, (struct sockaddr *)&place, &size), 0);
    buffer url = {0};
    buffer_printf(&url, "http://127.0.0.1:%u", ntohs(place.sin_port));
    assert_true(address_parse(buffer_text(&url), out, NULL));
    buffer_free(&url);
    return listener;
}

static exchange *start_and_write(http_pool *pool)
{
    exchange *e = http_pool_start(pool, 0, &(http_request){.path = "/", .limit_ms = 60000}, NULL);
    while (!e->written) http_pool_wait(pool, 10);
    http_pool_wait(pool, 0);
    return e;
}

/* epoll goes on reporting a socket that was closed before it was removed, while any process has it.
 * The next socket with that number then looks readable for ever, and a wait never returns. */
TEST(a_closed_socket_that_a_child_still_holds_does_not_trouble_the_next)
{
    address server;
    int listener = listen_on_loopback(&server);
    http_pool *pool = http_pool_create(&server, 1, 1, NULL);
    exchange *first = start_and_write(pool);
    int lifeline[2];
    assert_int_equal(pipe(lifeline), 0);
    pid_t child = fork();
    if (child == 0) {
        close(lifeline[1]);
        _exit((int)read(lifeline[0], &(char){0}, 1));
    }
    int accepted = accept(listener, NULL, NULL);
    http_pool_release(pool, first);
    close(accepted);

    alarm(60);
    exchange *second = start_and_write(pool);
    alarm(0);
    assert_false(second->ended);
    http_pool_release(pool, second);
    http_pool_destroy(pool);
    close(lifeline[0]);
    close(lifeline[1]);
    close(listener);
    assert_int_equal(waitpid(child, NULL, 0), child);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_closed_socket_that_a_child_still_holds_does_not_trouble_the_next),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
