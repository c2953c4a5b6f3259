/* sherd-enclave: the attested log in a process of its own, on the software platform. */
#include <getopt.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "enclave/process/confine.h"
#include "enclave/process/incarnation.h"
#include "enclave/process/listener.h"

enum {
    EXIT_DONE,
    EXIT_FAILED,
    EXIT_USAGE
};

static const char USAGE[] =
    "Usage: sherd-enclave --attestation-key FILE (--fd N | --listen SOCKET_PATH)\n"
    "       sherd-enclave --measurement\n"
    "\n"
    "Signs a Sherd node's votes, and never two that conflict.\n"
    "\n"
    "  --attestation-key FILE  the node's attestation key, as PEM\n"
    "  --fd N                  serve this inherited stream socket until it closes\n"
    "  --listen SOCKET_PATH    serve each connection with a new incarnation\n"
    "  --measurement           print this program's hash, for admins to approve\n"
    "\n"
    "Example, as a user other than the node's:\n"
    "  sherd-enclave --attestation-key attestation.pem --listen /run/sherd/enclave.sock\n";

typedef struct {
    const char *key_path;
    const char *socket_path;
    int connection;
    bool measure;
    bool help;
} options;

static bool read_descriptor(const char *text, int *out)
{
    int64_t number = -1;
    if (text_read_decimal(bytes_of_text(text), 0, &number) != NUMBER_EXACT || number < 0 ||
        number > INT_MAX)
        return false;
    *out = (int)number;
    return true;
}

static bool read_options(int count, char **words, options *out)
{
    static const struct option KNOWN[] = {
        {"attestation-key", required_argument, NULL, 'k'},
        {"fd", required_argument, NULL, 'f'},
        {"listen", required_argument, NULL, 'l'},
        {"measurement", no_argument, NULL, 'm'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    *out = (options){.connection = -1};
    for (int found; (found = getopt_long(count, words, "h", KNOWN, NULL)) != -1;) {
        if (found == '?' || (found == 'f' && !read_descriptor(optarg, &out->connection)))
            return false;
        if (found == 'k') out->key_path = optarg;
        if (found == 'l') out->socket_path = optarg;
        if (found == 'm') out->measure = true;
        if (found == 'h') out->help = true;
    }
    if (out->measure) return count == 2;
    bool one_way_in = (out->connection >= 0) != (out->socket_path != NULL);
    return out->help || (optind == count && out->key_path && one_way_in);
}

static bool print_measurement(problem *why)
{
    digest measurement;
    char digits[2 * DIGEST_BYTES + 1];
    if (!incarnation_measure(&measurement, why)) return false;
    hex_encode(digest_bytes(&measurement), digits);
    return dprintf(STDOUT_FILENO, "%s\n", digits) > 0 ||
           FAIL(why, PROBLEM_SYSTEM, "cannot write to standard output");
}

static bool run(const options *given, problem *why)
{
    if (given->measure) return print_measurement(why);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGCHLD, SIG_DFL); /* the listener counts its children, whatever it inherited */
    if (!confine_hide_memory(why)) return false;
    if (!given->socket_path) return incarnation_run(given->key_path, given->connection, why);

    if (!incarnation_check_key(given->key_path, why)) return false;
    int connection = listener_fork_for_each(given->socket_path, why);
    return connection >= 0 && incarnation_run(given->key_path, connection, why);
}

int main(int count, char **words)
{
    options given;
    if (!read_options(count, words, &given)) {
        fputs(USAGE, stderr);
        return EXIT_USAGE;
    }
    if (given.help) {
        fputs(USAGE, stdout);
        return EXIT_DONE;
    }

    /* A confined process may not run exit handlers. */
    problem why;
    if (run(&given, &why)) _exit(EXIT_DONE);
    fprintf(stderr, "sherd-enclave: %s\n", why.message);
    _exit(why.code == PROBLEM_INVALID || why.code == PROBLEM_NOT_FOUND ? EXIT_USAGE : EXIT_FAILED);
}
