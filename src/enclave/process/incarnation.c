#include "enclave/process/incarnation.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "enclave/process/confine.h"
#include "os/file.h"

typedef struct {
    bool loaded;
    key_pair keys;
    problem why;
} key_reading;

/* False at the end of the stream, or if it breaks. */
static bool read_exactly(int descriptor, void *out, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = read(descriptor, (uint8_t *)out + done, size - done);
        if (got == 0 || (got < 0 && errno != EINTR)) return false;
        if (got > 0) done += (size_t)got;
    }
    return true;
}

/* A PEM parser leaves copies of a key in freed memory. So a child parses the file and ends, and
 * this process holds the one copy, which it can erase. */
static bool read_key_apart(const char *path, key_pair *out, problem *why)
{
    int ends[2];
    if (pipe(ends) != 0)
        return FAIL(why, PROBLEM_SYSTEM, "cannot make a pipe: %s", strerror(errno));
    key_reading reading = {0};
    pid_t child = fork();
    if (child == 0) {
        reading.loaded = key_file_read(path, &reading.keys, &reading.why);
        _exit(file_write_all(ends[1], bytes_of(&reading, sizeof reading)) ? 0 : 1);
    }
    close(ends[1]);
    if (child < 0 || !read_exactly(ends[0], &reading, sizeof reading))
        reading.loaded =
            FAIL(&reading.why, PROBLEM_SYSTEM,
                 "cannot run a process to read %s; check the limit on processes", path);
    close(ends[0]);
    if (child > 0) waitpid(child, NULL, 0);

    memcpy(out, &reading.keys, sizeof *out);
    key_pair_erase(&reading.keys);
    return reading.loaded ||
           FAIL(why, reading.why.code, "--attestation-key: %s", reading.why.message);
}

bool incarnation_check_key(const char *key_path, problem *why)
{
    key_pair attestation;
    bool loaded = read_key_apart(key_path, &attestation, why);
    key_pair_erase(&attestation);
    return loaded;
}

bool incarnation_measure(digest *out, problem *why)
{
    buffer program = {0};
    bool is_read = file_read("/proc/self/exe", 256 * MIB, &program, why);
    *out = hash_of(buffer_bytes(&program));
    buffer_free(&program);
    if (!is_read) problem_add_context(why, "cannot measure this program");
    return is_read;
}

static enclave *start(const char *key_path, problem *why)
{
    digest measurement;
    key_pair attestation;
    if (!incarnation_measure(&measurement, why) || !read_key_apart(key_path, &attestation, why))
        return NULL;
    uint8_t seed[SEED_BYTES];
    random_fill(seed, sizeof seed);
    enclave *e = enclave_create(seed, &attestation);
    enclave_set_measurement(e, &measurement);
    sodium_memzero(seed, sizeof seed);
    key_pair_erase(&attestation);
    enclave_lock_keys(e); /* containers often forbid it, and the rules hold without it */
    return e;
}

static bool prepare_connection(int connection, problem *why)
{
    int type = 0;
    socklen_t size = sizeof type;
    if (getsockopt(connection, SOL_SOCKET, SO_TYPE, &type, &size) == 0 && type == SOCK_STREAM &&
        fcntl(connection, F_SETFL, fcntl(connection, F_GETFL) & ~O_NONBLOCK) == 0)
        return true;
    return FAIL(why, PROBLEM_INVALID,
                "descriptor %d is not a stream socket; give --fd one end of a socket pair",
                connection);
}

bool incarnation_serve_frames(enclave *e, int connection, problem *why)
{
    static uint8_t request[MAX_FRAME_BYTES];
    uint8_t length[FRAME_LENGTH_BYTES];
    buffer response = {0};
    buffer frame = {0};
    uint64_t size = 0;
    while (read_exactly(connection, length, sizeof length)) {
        size = load_big_endian(length, sizeof length);
        if (size > MAX_FRAME_BYTES || !read_exactly(connection, request, size)) break;
        enclave_serve(e, bytes_of(request, size), &response);
        frame.size = 0;
        buffer_append_big_endian(&frame, FRAME_LENGTH_BYTES, response.size);
        buffer_append(&frame, buffer_bytes(&response));
        if (!file_write_all(connection, buffer_bytes(&frame))) break;
    }
    buffer_free(&response);
    buffer_free(&frame);
    return size <= MAX_FRAME_BYTES ||
           FAIL(why, PROBLEM_TOO_LARGE,
                "a frame is longer than the limit of %d bytes; is the other end a Sherd node?",
                MAX_FRAME_BYTES);
}

bool incarnation_run(const char *key_path, int connection, problem *why)
{
    enclave *e = prepare_connection(connection, why) ? start(key_path, why) : NULL;
    bool served =
        e && confine_to_connection(connection, why) && incarnation_serve_frames(e, connection, why);
    enclave_destroy(e);
    return served;
}
