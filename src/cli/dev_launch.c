#include "cli/dev_launch.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/memory.h"
#include "cli/output.h"
#include "os/clock.h"
#include "server/path.h"
#include "server/stop_signals.h"

enum {
    READY_POLL_MS = 25,
    SUPERVISE_POLL_MS = 500,
    ASK_TIMEOUT_MS = 2000,
    LOG_END_BYTES = 8 * KIB,
    LOG_END_LINES = 12,
    EXIT_CANNOT_RUN = 127,
};

static const char *name_of(const dev_launch *launch, uint32_t index)
{
    return launch->network->nodes[index].entry.name;
}

/* In the child. It has a session of its own, and of its parent's descriptors only the log. */
static _Noreturn void become_node(char *const *arguments, int log, bool detach)
{
    setsid();
    if (!detach) prctl(PR_SET_PDEATHSIG, SIGTERM);
    log = fcntl(log, F_DUPFD, STDERR_FILENO + 1);
    dup2(log, STDOUT_FILENO);
    dup2(log, STDERR_FILENO);
    dup2(open("/dev/null", O_RDONLY), STDIN_FILENO);
    closefrom(STDERR_FILENO + 1);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    if (chdir("/") == 0) execv(arguments[0], arguments);
    perror(arguments[0]);
    _exit(EXIT_CANNOT_RUN);
}

static bool start_node(dev_launch *launch, uint32_t index, problem *why)
{
    const char *folder = launch->network->nodes[index].folder;
    char program[PATH_MAX];
    char config[PATH_MAX];
    char log_path[PATH_MAX];
    if (!program_path(program, why) || !path_within(folder, "node.json", config, why) ||
        !path_within(folder, "node.log", log_path, why))
        return false;
    int log = open(log_path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
    if (log < 0) return FAIL(why, PROBLEM_SYSTEM, "cannot open %s: %s", log_path, strerror(errno));

    pid_t child = fork();
    if (child == 0)
        become_node((char *[]){program, "node", "--config", config, NULL}, log, launch->detach);
    bool started = child > 0 || FAIL(why, PROBLEM_SYSTEM, "cannot start %s: %s",
                                     name_of(launch, index), strerror(errno));
    if (started) launch->network->nodes[index].child = child;
    close(log);
    return started;
}

static void show_log_end(const dev_node *n)
{
    char path[PATH_MAX];
    int log =
        path_within(n->folder, "node.log", path, NULL) ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    if (log < 0) return;
    char text[LOG_END_BYTES + 1] = "";
    off_t size = lseek(log, 0, SEEK_END);
    ssize_t got = pread(log, text, LOG_END_BYTES, MAX_OF(size - LOG_END_BYTES, 0));
    close(log);
    if (got <= 0) return;

    char *start = text + got;
    for (int lines = 0; start > text; start--)
        if (start[-1] == '\n' && ++lines > LOG_END_LINES) break;
    output_note("The end of %s:", path);
    for (char *line; (line = strsep(&start, "\n"));)
        if (*line) output_note("  %s", line);
}

/* If this node's process has ended, `how` says in what way. */
static bool reap(dev_launch *launch, uint32_t index, int *status, problem *how)
{
    pid_t child = launch->network->nodes[index].child;
    if (child == 0 || waitpid(child, status, WNOHANG) != child) return false;
    launch->network->nodes[index].child = 0;
    bool exited = WIFEXITED(*status);
    problem_set(how, PROBLEM_SYSTEM, "%s %s %d", name_of(launch, index),
                exited ? "exited with status" : "was ended by signal",
                exited ? WEXITSTATUS(*status) : WTERMSIG(*status));
    return true;
}

/* It looks on every pass, since a node that was just killed holds its lock a moment longer. */
static bool keep_nodes_started(dev_launch *launch, problem *why)
{
    dev_network *network = launch->network;
    if (!dev_network_find_processes(network, why)) return false;
    for (uint32_t i = launch->first_node; i < network->node_count; i++) {
        int status = 0;
        if (reap(launch, i, &status, why)) {
            show_log_end(&network->nodes[i]);
            return FAIL(why, PROBLEM_SYSTEM,
                        "%s while starting; fix what its log says, and run `sherd dev up` again",
                        why->message);
        }
        if (!network->nodes[i].process.held && network->nodes[i].child == 0 &&
            !start_node(launch, i, why))
            return false;
    }
    return true;
}

static void on_shard_answered(void *context, const client_reply *reply)
{
    if (reply->failure) *(problem *)context = *reply->failure;
}

/* NULL if it answers, and votes wherever it is a member. */
static const char *unready_state(const dev_network *network, const dev_node *n)
{
    if (!n->said) return dev_node_state(network, n, -1);
    for (uint32_t shard = 0; shard < atlas_roster(network->known)->shard_count; shard++)
        if (dev_node_is_member(network, n, shard) &&
            !dev_replica_says(dev_node_replica(n, shard), "voting"))
            return dev_node_state(network, n, (int)shard);
    return NULL;
}

static void query_shards(dev_network *network, problem *lacking)
{
    const roster *r = atlas_roster(network->known);
    if (!r->is_open) problem_set(lacking, PROBLEM_BUSY, "the first committees are being drawn");
    if (!lacking->code) client_find_shard(network->client, r->shard_count - 1, lacking);
    for (uint32_t shard = 0; !lacking->code && shard < r->shard_count; shard++)
        client_send_query(network->client, &(query){.head.home = shard, .kind = QUERY_SHARD},
                          on_shard_answered, lacking, lacking);
    client_drain(network->client);
}

/* When it is false, `lacking` says what is still awaited. */
static bool is_ready(const dev_launch *launch, problem *lacking)
{
    dev_network *network = launch->network;
    dev_network_ask_nodes(network, ASK_TIMEOUT_MS);
    buffer awaited = {0};
    for (uint32_t i = launch->first_node; i < network->node_count; i++) {
        const char *state = unready_state(network, &network->nodes[i]);
        if (state)
            buffer_printf(&awaited, "%s%s is %s", awaited.size ? ", " : "", name_of(launch, i),
                          state);
    }
    problem_set(lacking, awaited.size ? PROBLEM_UNREACHABLE : PROBLEM_NONE, "%.300s",
                buffer_text(&awaited));
    buffer_free(&awaited);
    if (!lacking->code && launch->first_node == 0) query_shards(network, lacking);
    return !lacking->code;
}

static bool await_ready(dev_launch *launch, uint64_t deadline_ms, problem *why)
{
    while (keep_nodes_started(launch, why)) {
        problem lacking;
        if (is_ready(launch, &lacking)) return true;
        output_progress("Starting: %.60s", lacking.message);
        if (clock_now().steady_ms >= deadline_ms)
            return FAIL(why, PROBLEM_UNREACHABLE,
                        "the network was not ready in time (%s); see node.log in each node's "
                        "folder under %s, or allow longer with --timeout",
                        lacking.message, launch->network->folder);
        if (stop_signals_wait(launch->stop_signals, READY_POLL_MS))
            return FAIL(why, PROBLEM_SYSTEM, "interrupted before the network was ready");
    }
    return false;
}

/* A child's pid cannot pass to another process until it is reaped. */
static void stop_children(dev_launch *launch)
{
    uint32_t count = launch->network->node_count;
    for (uint32_t i = 0; i < count; i++)
        if (launch->network->nodes[i].child) kill(launch->network->nodes[i].child, SIGTERM);
    uint64_t deadline_ms = clock_now().steady_ms + DEV_STOP_TIMEOUT_MS;
    for (uint32_t i = 0; i < count; i++) {
        int status = 0;
        while (launch->network->nodes[i].child && !reap(launch, i, &status, NULL)) {
            if (clock_now().steady_ms > deadline_ms) kill(launch->network->nodes[i].child, SIGKILL);
            clock_sleep_ms(READY_POLL_MS);
        }
    }
}

bool dev_launch_start(dev_launch *launch, uint64_t deadline_ms, problem *why)
{
    signal(SIGCHLD, SIG_DFL); /* if it were ignored, children would vanish unreaped */
    bool ready = await_ready(launch, deadline_ms, why);
    output_progress_clear();
    if (!ready) stop_children(launch);
    return ready;
}

bool dev_launch_supervise(dev_launch *launch, problem *why)
{
    dev_network *network = launch->network;
    bool crashed = false;
    do {
        if (!dev_network_find_processes(network, why)) return false;
        for (uint32_t i = 0; i < network->node_count; i++) {
            int status = 0;
            problem how;
            if (!reap(launch, i, &status, &how)) continue;
            crashed = status != 0;
            if (!crashed) continue;
            show_log_end(&network->nodes[i]);
            output_note("%s; `sherd dev up --detach` starts it again", how.message);
        }
        if (dev_network_running_count(network) == 0 && crashed)
            return FAIL(why, PROBLEM_SYSTEM, "no node is left running");
    } while (dev_network_running_count(network) > 0 &&
             !stop_signals_wait(launch->stop_signals, SUPERVISE_POLL_MS));

    uint32_t stopped_count = 0;
    bool stopped = dev_network_stop(network, DEV_STOP_TIMEOUT_MS, &stopped_count, why);
    stop_children(launch);
    return stopped;
}
