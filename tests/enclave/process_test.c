/* The real sherd-enclave, over real sockets. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "attest/evidence.h"
#include "base/memory.h"
#include "base/text.h"
#include "enclave/link.h"
#include "enclave/process/confine.h"
#include "enclave/process/incarnation.h"
#include "enclave/process/listener.h"
#include "os/clock.h"
#include "os/file.h"
#include "support/network.h"
#include "support/scratch.h"
#include "support/test.h"

static const digest NETWORK = {{0x5E}};
#define PROGRAM SHERD_BUILD_DIR "/sherd-enclave"

static digest program_hash;
static char key_path[PATH_MAX];
static char log_path[PATH_MAX];

static int write_key(void **state)
{
    signal(SIGPIPE, SIG_IGN);
    key_pair attestation = test_key(ROLE_ATTESTATION, 0);
    if (scratch_setup(state) != 0) return -1;
    buffer program = {0};
    assert_true(file_read(PROGRAM, 256 * MIB, &program, NULL));
    program_hash = hash_of(buffer_bytes(&program));
    buffer_free(&program);
    scratch_path(log_path, "stderr");
    return key_file_write(scratch_path(key_path, "attestation.pem"), &attestation, NULL) ? 0 : -1;
}

/* `inherited` becomes descriptor 100 in the program, unless it is negative. */
static pid_t spawn(const char *key, const char *flag, const char *value, int inherited)
{
    pid_t child = fork();
    assert_true(child >= 0);
    if (child > 0) return child;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    dup2(open(log_path, O_WRONLY | O_CREAT | O_TRUNC, 0600), STDERR_FILENO);
    if (inherited >= 0) dup2(inherited, 100);
    execl(PROGRAM, "sherd-enclave", "--attestation-key", key, flag, value, NULL);
    _exit(127);
}

static pid_t spawn_on_pair(const char *key, int *connection)
{
    int ends[2];
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends), 0);
    assert_int_equal(fcntl(ends[1], F_SETFL, O_NONBLOCK), 0);
    pid_t child = spawn(key, "--fd", "100", ends[1]);
    close(ends[1]);
    *connection = ends[0];
    return child;
}

static int wait_for(pid_t child)
{
    int status = 0;
    assert_int_equal(waitpid(child, &status, 0), child);
    return status;
}

static void assert_file_contains(const char *path, const char *part)
{
    buffer contents = {0};
    assert_true(file_read(path, MIB, &contents, NULL));
    assert_text_contains(buffer_text(&contents), part);
    buffer_free(&contents);
}

static void assert_exits(pid_t child, int expected, const char *message)
{
    int status = wait_for(child);
    assert_true(WIFEXITED(status));
    assert_int_equal(WEXITSTATUS(status), expected);
    assert_file_contains(log_path, message);
}

static bool exchange(void *context, bytes request, buffer *response)
{
    int connection = *(int *)context;
    uint8_t length[FRAME_LENGTH_BYTES];
    store_big_endian(length, sizeof length, request.size);
    if (!file_write_all(connection, bytes_of(length, 1)) ||
        !file_write_all(connection, bytes_of(length + 1, sizeof length - 1)) ||
        !file_write_all(connection, request) ||
        recv(connection, length, sizeof length, MSG_WAITALL) != sizeof length)
        return false;
    size_t size = load_big_endian(length, sizeof length);
    response->size = 0;
    return recv(connection, buffer_extend(response, size), size, MSG_WAITALL) == (ssize_t)size;
}

static public_key identify(int connection)
{
    public_key incarnation;
    public_key attestation = test_key(ROLE_ATTESTATION, 0).public;
    buffer evidence = {0};
    claims needed = {0};
    assert_true(enclave_identify(&(enclave_link){&connection, exchange}, &NETWORK, &incarnation,
                                 &evidence));
    assert_true(
        evidence_check(buffer_bytes(&evidence), &attestation, &NETWORK, &incarnation, &needed));
    assert_true(claims_verify(&needed));
    assert_true(evidence_is_approved(buffer_bytes(&evidence), &program_hash, 1));
    claims_free(&needed);
    buffer_free(&evidence);
    return incarnation;
}

/* Every shard, so that the confined process must ask the kernel for more memory. */
static void assert_keeps_the_rules(int connection, const public_key *incarnation)
{
    enclave_link link = {&connection, exchange};
    term_number term = {0, 1};
    ballot b = {0, 1, {{1}}};
    signature made;
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++)
        assert_true(enclave_enter(&link, shard, term, 0));
    assert_true(enclave_vote(&link, 0, VOTE_COMMIT, &b, &made));
    buffer statement = {0};
    statement_of_vote(&statement, &NETWORK, 0, term, VOTE_COMMIT, &b);
    assert_true(signature_holds(incarnation, buffer_bytes(&statement), &made));
    buffer_free(&statement);

    assert_false(enclave_vote(&link, 0, VOTE_COMMIT, &(ballot){0, 1, {{2}}}, &made));
    commit_report report;
    assert_true(enclave_view_change(&link, 0, 1, &report, &made));
    assert_int_equal(report.commit_count, 1);
    bool won = false;
    assert_true(enclave_draw(&link, 1, &NETWORK, 0, &won, &(digest){0}, &made) && won);
}

TEST(each_start_is_a_new_confined_incarnation_that_ends_with_its_socket)
{
    public_key keys[2];
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        int connection = -1;
        pid_t child = spawn_on_pair(key_path, &connection);
        keys[i] = identify(connection);
        char status[64];
        snprintf(status, sizeof status, "/proc/%d/status", child);
        assert_file_contains(status, "Seccomp:\t2");

        kill(child, SIGSTOP);
        kill(child, SIGCONT);
        assert_keeps_the_rules(connection, &keys[i]);
        close(connection);
        assert_exits(child, 0, "");
    }
    assert_false(public_key_equal(&keys[0], &keys[1]));
}

TEST(garbage_is_refused_and_an_oversized_frame_ends_the_process)
{
    int connection = -1;
    pid_t child = spawn_on_pair(key_path, &connection);
    static const uint8_t ZEROS[MAX_FRAME_BYTES + 1];
    buffer response = {0};
    assert_true(exchange(&connection, BYTES_EMPTY, &response));
    assert_true(exchange(&connection, bytes_of(ZEROS, MAX_FRAME_BYTES), &response));
    assert_bytes_are_hex(buffer_bytes(&response), "01");
    identify(connection);

    assert_false(exchange(&connection, bytes_of(ZEROS, sizeof ZEROS), &response));
    assert_exits(child, 1, "longer than the limit");
    close(connection);
    buffer_free(&response);
}

TEST(the_measurement_that_it_prints_is_the_hash_of_its_file)
{
    pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0) {
        dup2(open(log_path, O_WRONLY | O_CREAT | O_TRUNC, 0600), STDOUT_FILENO);
        execl(PROGRAM, "sherd-enclave", "--measurement", NULL);
        _exit(127);
    }
    char digits[2 * DIGEST_BYTES + 1];
    hex_encode(digest_bytes(&program_hash), digits);
    assert_exits(child, 0, digits);
    assert_exits(spawn(key_path, "--measurement", NULL, -1), 2, "Usage:");
}

TEST(wrong_usage_says_what_to_do)
{
    char absent[PATH_MAX];
    int connection = -1;
    assert_exits(spawn_on_pair(scratch_path(absent, "absent.pem"), &connection), 2, absent);
    close(connection);
    assert_exits(spawn(key_path, "--fd", "2", -1), 2, "not a stream socket");
    assert_exits(spawn(key_path, "--fd", "three", -1), 2, "Usage:");
    assert_exits(spawn(key_path, NULL, NULL, -1), 2, "Usage:");
    assert_exits(spawn(key_path, "--listen", key_path, -1), 1, "name an unused path");
    assert_file_contains(key_path, "PRIVATE KEY");
}

static int connect_when_ready(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    for (int tries = 0; tries < 6000; tries++) {
        int connection = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
        if (connect(connection, (struct sockaddr *)&address, sizeof address) == 0)
            return connection;
        close(connection);
        clock_sleep_ms(10);
    }
    fail_msg("nobody listens at %s", path);
    return -1;
}

TEST(a_listener_gives_each_connection_its_own_incarnation_up_to_a_limit)
{
    char path[PATH_MAX];
    pid_t listener = spawn(key_path, "--listen", scratch_path(path, "many.sock"), -1);
    int connections[MAX_INCARNATIONS];
    public_key keys[MAX_INCARNATIONS];
    for (size_t i = 0; i < MAX_INCARNATIONS; i++) {
        connections[i] = connect_when_ready(path);
        keys[i] = identify(connections[i]);
        for (size_t j = 0; j < i; j++) assert_false(public_key_equal(&keys[i], &keys[j]));
    }
    assert_keeps_the_rules(connections[0], &keys[0]);
    assert_keeps_the_rules(connections[1], &keys[1]);
    struct stat status;
    assert_int_equal(stat(path, &status), 0);
    assert_int_equal(status.st_mode & 0777, 0660);

    int one_more = connect_when_ready(path);
    assert_int_equal(read(one_more, &status, 1), 0);
    close(one_more);
    for (size_t i = 0; i < MAX_INCARNATIONS; i++) close(connections[i]);
    kill(listener, SIGTERM);
    wait_for(listener);
}

TEST(a_listener_replaces_a_dead_one_but_not_a_live_one)
{
    char path[PATH_MAX];
    scratch_path(path, "again.sock");
    for (int life = 0; life < 2; life++) {
        pid_t listener = spawn(key_path, "--listen", path, -1);
        int connection = connect_when_ready(path);
        public_key key = identify(connection);
        assert_exits(spawn(key_path, "--listen", path, -1), 1, "cannot listen");
        kill(listener, SIGKILL);
        wait_for(listener);
        assert_keeps_the_rules(connection, &key);
        close(connection);
    }
}

typedef enum {
    ATTEMPT_NOTHING,
    ATTEMPT_OPEN_FILE,
    ATTEMPT_MAKE_SOCKET,
    ATTEMPT_WRITE_ELSEWHERE,
    ATTEMPT_MAP_CODE,
    ATTEMPT_BECOME_DUMPABLE,
    ATTEMPT_COUNT
} attempt;

static _Noreturn void confine_and_try(attempt which, int connection)
{
    if (!confine_hide_memory(NULL) || prctl(PR_GET_DUMPABLE) != 0 ||
        !confine_to_connection(connection, NULL) || write(connection, "!", 1) != 1)
        _exit(1);
    switch (which) {
    case ATTEMPT_OPEN_FILE: _exit(open(key_path, O_RDONLY) < 0);
    case ATTEMPT_MAKE_SOCKET: _exit(socket(AF_UNIX, SOCK_STREAM, 0) < 0);
    case ATTEMPT_WRITE_ELSEWHERE: _exit(write(STDOUT_FILENO, "", 0) < 0);
    case ATTEMPT_MAP_CODE:
        _exit(mmap(NULL, 1, PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == MAP_FAILED);
    case ATTEMPT_BECOME_DUMPABLE: _exit(prctl(PR_SET_DUMPABLE, 1, 0, 0, 0) < 0);
    default: _exit(0);
    }
}

TEST(a_forbidden_system_call_kills_a_confined_process)
{
    for (attempt which = ATTEMPT_NOTHING; which < ATTEMPT_COUNT; which++) {
        int ends[2];
        assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
        pid_t child = fork();
        assert_true(child >= 0);
        if (child == 0) confine_and_try(which, ends[1]);
        close(ends[1]);
        char sign_of_life = 0;
        assert_int_equal(read(ends[0], &sign_of_life, 1), 1);
        close(ends[0]);

        int status = wait_for(child);
        if (which == ATTEMPT_NOTHING)
            assert_int_equal(status, 0);
        else
            assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGSYS);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_start_is_a_new_confined_incarnation_that_ends_with_its_socket),
        cmocka_unit_test(garbage_is_refused_and_an_oversized_frame_ends_the_process),
        cmocka_unit_test(the_measurement_that_it_prints_is_the_hash_of_its_file),
        cmocka_unit_test(wrong_usage_says_what_to_do),
        cmocka_unit_test(a_listener_gives_each_connection_its_own_incarnation_up_to_a_limit),
        cmocka_unit_test(a_listener_replaces_a_dead_one_but_not_a_live_one),
        cmocka_unit_test(a_forbidden_system_call_kills_a_confined_process),
    };
    return cmocka_run_group_tests(tests, write_key, scratch_teardown);
}
