/* Makes a network as `sherd dev up` does, but starts and signals its nodes itself. A child's pid
 * cannot be reused until it is reaped, so no signal goes astray. */
#include "chaos/cluster.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/memory.h"
#include "check/lists.h"
#include "os/clock.h"
#include "os/file.h"
#include "server/path.h"

enum {
    SMALL_CHECKPOINT_BLOCKS = 48,
    SMALL_SEGMENT_BYTES = 64 * KIB,
    ARCHIVE_PERIOD = 6,
    REAP_PERIOD_MS = 10,
    CANNOT_EXECUTE = 127,
};

uint64_t cluster_time_us(const cluster *c)
{
    return (clock_steady_ns() - c->began_ns) / 1000;
}

void cluster_tell(const cluster *c, host_set about, const char *format, ...)
{
    char what[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(what, sizeof what, format, arguments);
    va_end(arguments);

    buffer line = {0};
    buffer_printf(&line, "%8.3f  %s%s", (double)cluster_time_us(c) / 1e6, what, about ? ":" : "");
    for (uint32_t i = 0; i < c->count; i++)
        if (about & HOST(i)) buffer_printf(&line, " node%u", i);
    puts(buffer_text(&line));
    for (uint32_t i = 0; i < c->count; i++) {
        FILE *log = fopen(c->members[i].log, "ae");
        if (!log) continue;
        fprintf(log, "chaos %s\n", buffer_text(&line));
        fclose(log);
    }
    buffer_free(&line);
}

host_set cluster_everyone(const cluster *c)
{
    return (host_set)((UINT64_C(1) << c->count) - 1);
}

host_set cluster_host_of(const cluster *c, uint32_t node)
{
    const roster *r = atlas_roster(c->known);
    for (uint32_t i = 0; node < r->node_count && i < c->count; i++)
        if (public_key_equal(&c->members[i].entry.identity, &r->nodes[node].identity))
            return HOST(i);
    return 0;
}

host_set cluster_committee(const cluster *c, uint32_t shard)
{
    const committee *newest = atlas_newest(c->known, shard);
    host_set set = 0;
    for (uint32_t i = 0; newest && i < newest->size; i++)
        set |= cluster_host_of(c, newest->members[i].node);
    return set;
}

uint32_t cluster_shard_count(const cluster *c)
{
    return atlas_roster(c->known)->shard_count;
}

static void give_addresses(const cluster *c, uint32_t index, genesis_node *n)
{
    char host[32] = DEV_HOST;
    if (c->hosts.count) snprintf(host, sizeof host, HOST_ADDRESS, index + 2);
    uint32_t port = c->plan.shape.port + (c->hosts.count ? 0 : 2 * index);
    snprintf(n->url, sizeof n->url, "http://%s:%u", host, port);
    snprintf(n->peer_address, sizeof n->peer_address, "%s:%u", host, port + 1);
}

static bool adjust_genesis(const cluster *c, const char *path, problem *why)
{
    genesis g;
    if (!profile_read_genesis(path, &g, why)) return false;
    if (c->plan.has_small_files) g.settings.checkpoint_blocks = SMALL_CHECKPOINT_BLOCKS;
    for (uint32_t i = 0; i < g.node_count; i++) give_addresses(c, i, &g.nodes[i]);
    buffer text = {0};
    genesis_print(&g, &text);
    bool written = file_replace(path, buffer_bytes(&text), 0644, why);
    buffer_free(&text);
    genesis_free(&g);
    return written;
}

/* Most nodes keep as little of the log as they may, and some keep all. */
static bool shrink_log(const char *folder, bool keeps_all, problem *why)
{
    char path[PATH_MAX];
    if (!path_within(folder, "node.json", path, why)) return false;
    json_t *config = json_load_file(path, 0, NULL);
    json_object_set_new(config, "log_segment_bytes", json_integer(SMALL_SEGMENT_BYTES));
    json_object_set_new(config, "log_keep_bytes", keeps_all ? json_string("all") : json_integer(1));
    bool written = config && json_dump_file(config, path, JSON_INDENT(2)) == 0;
    json_decref(config);
    return written || FAIL(why, PROBLEM_SYSTEM, "cannot rewrite %s", path);
}

static void print_home(const cluster *c, uint32_t index, char out[PATH_MAX])
{
    snprintf(out, PATH_MAX, "%s/node%u", c->plan.folder, index);
}

static bool make_entry(cluster *c, uint32_t index, problem *why)
{
    profile *p = &c->profile;
    genesis_node *entry = &c->members[index].entry;
    if (index < p->genesis.node_count) {
        *entry = p->genesis.nodes[index];
        return true;
    }
    snprintf(entry->name, sizeof entry->name, "node%u", index);
    snprintf(entry->organisation, sizeof entry->organisation, "node%u", index);
    give_addresses(c, index, entry);
    p->endpoints[p->endpoint_count++] = memory_copy(entry->url, strlen(entry->url) + 1);
    return dev_node_create(c->plan.folder, entry, why);
}

/* On a host of its own a node works on a tmpfs beside its folder, and only its log stays there. */
static bool prepare_member(cluster *c, uint32_t index, problem *why)
{
    member *m = &c->members[index];
    char home[PATH_MAX];
    print_home(c, index, home);
    snprintf(m->folder, sizeof m->folder, "%s%s", home, c->hosts.count ? ".disk" : "");
    return make_entry(c, index, why) && path_within(home, "node.log", m->log, why) &&
           (!c->plan.has_small_files ||
            shrink_log(home, index % ARCHIVE_PERIOD == ARCHIVE_PERIOD - 1, why)) &&
           (!c->hosts.count || hosts_mount_disk(&c->hosts, home, m->folder, why));
}

static bool make_files(cluster *c, uint32_t count, problem *why)
{
    const char *folder = c->plan.folder;
    char path[PATH_MAX];
    if (!directory_make(folder, 0700, why) || !dev_network_create(folder, &c->plan.shape, why) ||
        !path_within(folder, "genesis.json", path, why) || !adjust_genesis(c, path, why) ||
        !profile_read_genesis(path, &c->profile.genesis, why) ||
        !path_within(folder, "admin.pem", path, why) || !key_file_read(path, &c->admin, why))
        return false;
    c->known = atlas_create(&c->profile.genesis);
    c->profile.endpoints = NEW_ARRAY(char *, MAX_HOSTS);
    for (; c->count < count; c->count++)
        if (!prepare_member(c, c->count, why)) return false;
    return true;
}

static bool deploy_lists(cluster *c, problem *why)
{
    buffer arguments = {0};
    buffer transaction = {0};
    buffer sealed = {0};
    encode_text(&arguments, bytes_of_text(LISTS_CONTRACT));
    encode_text(&arguments, bytes_of_text(lists_source));
    encode_array(&transaction, 1);
    call_encode(&transaction, &(call){bytes_of_text(SYSTEM_CONTRACT), bytes_of_text(SYSTEM_DEPLOY),
                                      2, buffer_bytes(&arguments)});
    client_sign(c->client, &c->admin, 0, buffer_bytes(&transaction), 1, &sealed);
    const client_reply *reply = client_submit(c->client, buffer_bytes(&sealed));
    buffer_free(&arguments);
    buffer_free(&transaction);
    buffer_free(&sealed);
    if (reply->failure)
        return FAIL(why, reply->failure->code, "cannot deploy: %s", reply->failure->message);

    decoder outcomes = decoder_of(reply->receipt.proof.answer.items);
    outcome o = outcome_decode(&outcomes);
    return o.committed || FAIL(why, PROBLEM_INVALID, "cannot deploy: %.*s", BYTES_PRINTF(o.error));
}

bool cluster_open(cluster *c, const cluster_plan *plan, problem *why)
{
    *c = (cluster){.plan = *plan, .began_ns = clock_steady_ns()};
    uint32_t count = plan->shape.shards * plan->shape.committee + plan->spares;
    if (count > MAX_HOSTS)
        return FAIL(why, PROBLEM_TOO_LARGE, "that makes %u nodes; at most %d fit", count,
                    MAX_HOSTS);
    prctl(PR_SET_CHILD_SUBREAPER, 1); /* to reap the enclave of a node that is killed */

    if (plan->wants_hosts && !hosts_create(&c->hosts, count, why)) {
        if (why->code != PROBLEM_FORBIDDEN) return false;
        printf("%s. Going on over loopback, with no partitions; run as root for those.\n",
               why->message);
    }
    if (!make_files(c, count, why)) return false;
    c->client = client_create(&c->profile, &(client_options){.timeout_ms = SETTLE_LIMIT_MS}, why);
    return c->client && cluster_start(c, cluster_everyone(c), why) && cluster_await_whole(c, why) &&
           deploy_lists(c, why);
}

void cluster_close(cluster *c)
{
    cluster_kill(c, cluster_everyone(c));
    while (wait(NULL) > 0) continue;
    for (uint32_t i = 0; i < c->count; i++) {
        char home[PATH_MAX];
        print_home(c, i, home);
        if (c->hosts.count) folder_copy(c->members[i].folder, home, NULL);
        json_decref(c->members[i].said);
    }
    if (c->client) client_destroy(c->client);
    atlas_destroy(c->known);
    profile_free(&c->profile);
}

/* Other threads may have held locks at the fork, so this makes only system calls. */
static _Noreturn void become_node(const cluster *c, const member *m, char *config, pid_t parent)
{
    char *arguments[] = {(char *)c->plan.sherd, "node", "--config", config, NULL};
    int log = open(m->log, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0644);
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == parent &&
        (!c->hosts.count || setns(c->hosts.namespaces[m - c->members], CLONE_NEWNET) == 0) &&
        log >= 0 && dup2(log, STDOUT_FILENO) >= 0 && dup2(log, STDERR_FILENO) >= 0)
        execv(arguments[0], arguments);
    _exit(CANNOT_EXECUTE);
}

bool cluster_start(cluster *c, host_set set, problem *why)
{
    pid_t parent = getpid();
    EACH_MEMBER (m, c, set) {
        if (m->pid) continue;
        char config[PATH_MAX];
        if (!path_within(m->folder, "node.json", config, why)) return false;
        pid_t child = fork();
        if (child == 0) become_node(c, m, config, parent);
        if (child < 0) return FAIL(why, PROBLEM_SYSTEM, "cannot fork: %s", strerror(errno));
        m->pid = child;
    }
    return true;
}

static void send_signal(cluster *c, host_set set, int number)
{
    EACH_MEMBER (m, c, set) {
        if (!m->pid) continue;
        kill(m->pid, number);
        m->is_paused = number == SIGSTOP;
    }
}

void cluster_kill(cluster *c, host_set set)
{
    send_signal(c, set, SIGKILL);
    EACH_MEMBER (m, c, set) {
        if (m->pid) waitpid(m->pid, NULL, 0);
        m->pid = 0;
    }
}

void cluster_pause(cluster *c, host_set set)
{
    send_signal(c, set, SIGSTOP);
}

void cluster_resume(cluster *c, host_set set)
{
    send_signal(c, set, SIGCONT);
}

static pid_t first_child_of(pid_t parent)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task/%d/children", parent, parent);
    buffer text = {0};
    long child = file_read(path, KIB, &text, NULL) ? strtol(buffer_text(&text), NULL, 10) : 0;
    buffer_free(&text);
    return (pid_t)child;
}

uint32_t cluster_kill_enclaves(cluster *c, host_set set)
{
    uint32_t killed = 0;
    EACH_MEMBER (m, c, set) {
        pid_t enclave = m->pid ? first_child_of(m->pid) : 0;
        killed += enclave > 0 && kill(enclave, SIGKILL) == 0;
    }
    return killed;
}

static bool reap(cluster *c, problem *why)
{
    int status = 0;
    for (pid_t ended; (ended = waitpid(-1, &status, WNOHANG)) > 0;) {
        EACH_MEMBER (m, c, cluster_everyone(c)) {
            if (m->pid != ended) continue;
            m->pid = 0;
            bool has_exited = WIFEXITED(status);
            if (!m->may_stop || !has_exited || WEXITSTATUS(status) != 1)
                return FAIL(why, PROBLEM_SYSTEM, "a node ended by itself, with %s %d; see %s",
                            has_exited ? "status" : "signal",
                            has_exited ? WEXITSTATUS(status) : WTERMSIG(status), m->log);
            cluster_tell(c, HOST(m - c->members), "stopped at a failed write");
        }
    }
    return true;
}

bool cluster_wait(cluster *c, uint64_t duration_ms, problem *why)
{
    uint64_t until_ms = clock_now().steady_ms + duration_ms;
    for (uint64_t now_ms; (now_ms = clock_now().steady_ms) < until_ms;) {
        clock_sleep_ms(MIN_OF(REAP_PERIOD_MS, until_ms - now_ms));
        if (!reap(c, why)) return false;
    }
    return true;
}
