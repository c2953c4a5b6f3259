/* sherd sim run. Each of several seeds runs in a process of its own, so that they use every core
 * and one that crashes is reported like any other violation. A single seed runs in this process,
 * where a debugger can follow it. */
#include <errno.h>
#include <inttypes.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/text.h"
#include "cli/output.h"
#include "format/json.h"
#include "sim/sim.h"

enum {
    MAX_SEEDS = 100000000,
    MAX_JOBS = 256,
    /* Results are taken in the order of their seeds, so this many may wait for a slow one. */
    RESULT_SLOTS = 2 * MAX_JOBS,
    MAX_LISTED_FAILURES = 100,
    CPU_SECONDS_PER_SEED = 120,
};

typedef struct {
    pid_t child; /* 0 once it has ended */
    sim_result result;
} slot;

typedef struct {
    bool json;
    bool trace;
    bool messages;
    bool real_signatures;
    bool always_forms;
    protocol_choice protocol;
    uint64_t first_seed;
    uint64_t seeds;
    uint32_t jobs;

    uint64_t taken;
    uint64_t violations;
    uint64_t virtual_ms;
    uint64_t counts[SIM_COUNTER_COUNT];
    digest trace_hash;
    json_t *failures;
} campaign;

static const char *const PROTOCOL_NAMES[] = {
    [PROTOCOL_DRAWN] = "any", [PROTOCOL_AHL] = "ahl+", [PROTOCOL_PBFT] = "pbft", NULL};

static void print_trace(void *context, const char *line)
{
    if (((const campaign *)context)->json)
        output_note("%s", line);
    else
        output_line("%s", line);
}

static void run_seed(campaign *c, uint64_t index, sim_result *out)
{
    sim_options options = {c->first_seed + index,          c,
                           c->trace ? print_trace : NULL,  c->messages,
                           .protocol = c->protocol,        .real_signatures = c->real_signatures,
                           .always_forms = c->always_forms};
    sim_run(&options, out);
}

static void report_failure(campaign *c, uint64_t seed, const sim_result *r)
{
    char replay[160];
    snprintf(replay, sizeof replay, "sherd sim run --seed %" PRIu64 "%s%s%s%s --trace", seed,
             c->protocol ? " --protocol " : "", c->protocol ? PROTOCOL_NAMES[c->protocol] : "",
             c->real_signatures ? " --real-signatures" : "", c->always_forms ? " --formation" : "");
    if (c->json) {
        json_array_append_new(
            c->failures,
            json_pack("{s:o, s:s, s:o, s:s}", "seed", json_of_count(seed), "checker", r->checker,
                      "violation", json_of_string(bytes_of_text(r->violation)), "replay", replay));
        return;
    }
    output_line("Seed %" PRIu64 " violates %s: %s", seed, r->checker, r->violation);
    output_line("  Replay it with: %s", replay);
}

/* The hash of one seed is its own. Each further seed's is chained on. */
static void take_result(campaign *c, const sim_result *r)
{
    if (r->checker[0] && ++c->violations <= MAX_LISTED_FAILURES)
        report_failure(c, c->first_seed + c->taken, r);
    c->trace_hash = c->taken++ == 0
                        ? r->trace_hash
                        : hash_of_two(digest_bytes(&c->trace_hash), digest_bytes(&r->trace_hash));
    c->virtual_ms += r->virtual_ms;
    for (size_t i = 0; i < SIM_COUNTER_COUNT; i++) c->counts[i] += r->counts[i];
    if (c->seeds > 1)
        output_progress("%" PRIu64 " of %" PRIu64 " seeds, %" PRIu64 " violations", c->taken,
                        c->seeds, c->violations);
}

static bool start_child(campaign *c, uint64_t index, slot *s, problem *why)
{
    fflush(stdout);
    pid_t child = fork();
    if (child < 0)
        return FAIL(why, PROBLEM_SYSTEM, "cannot start a process: %s; try a lower --jobs",
                    strerror(errno));
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        setrlimit(RLIMIT_CPU, &(struct rlimit){CPU_SECONDS_PER_SEED, CPU_SECONDS_PER_SEED + 1});
        run_seed(c, index, &s->result);
        fflush(stdout);
        _exit(0);
    }
    s->child = child;
    return true;
}

static bool await_child(slot *slots, problem *why)
{
    for (;;) {
        int status;
        pid_t child = wait(&status);
        if (child < 0 && errno != EINTR)
            return FAIL(why, PROBLEM_SYSTEM, "cannot wait for a seed's process: %s",
                        strerror(errno));
        for (slot *s = slots; s < slots + RESULT_SLOTS; s++) {
            if (s->child != child) continue;
            s->child = 0;
            if (status == 0) return true;
            s->result = (sim_result){.checker = "survival"};
            snprintf(s->result.violation, sizeof s->result.violation, "its process ended: %s",
                     WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "with an error");
            return true;
        }
    }
}

static bool run_in_children(campaign *c, problem *why)
{
    size_t size = RESULT_SLOTS * sizeof(slot);
    slot *slots = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (slots == MAP_FAILED)
        return FAIL(why, PROBLEM_SYSTEM, "cannot map memory: %s", strerror(errno));
    signal(SIGCHLD, SIG_DFL);

    bool going = true;
    uint32_t running = 0;
    for (uint64_t started = 0; going && c->taken < c->seeds;) {
        if (started < c->seeds && running < c->jobs && started - c->taken < RESULT_SLOTS) {
            going = start_child(c, started, &slots[started % RESULT_SLOTS], why);
            started++;
            running++;
            continue;
        }
        going = await_child(slots, why);
        running--;
        while (c->taken < started && slots[c->taken % RESULT_SLOTS].child == 0)
            take_result(c, &slots[c->taken % RESULT_SLOTS].result);
    }
    munmap(slots, size);
    return going;
}

static json_t *json_of_counts(const campaign *c, sim_counter from, sim_counter to)
{
    json_t *counts = json_object();
    for (sim_counter i = from; i < to; i++)
        json_object_set_new(counts, sim_counter_name(i), json_of_count(c->counts[i]));
    return counts;
}

static void print_json(const campaign *c)
{
    output_json(json_pack(
        "{s:o, s:o, s:o, s:o, s:O, s:o, s:o, s:o}", "seed", json_of_count(c->first_seed), "seeds",
        json_of_count(c->seeds), "violations", json_of_count(c->violations), "trace_hash",
        json_of_hex(digest_bytes(&c->trace_hash)), "failures", c->failures, "virtual_ms",
        json_of_count(c->virtual_ms), "faults", json_of_counts(c, 0, FIRST_PROGRESS_COUNTER),
        "reached", json_of_counts(c, FIRST_PROGRESS_COUNTER, SIM_COUNTER_COUNT)));
}

static void print_text(const campaign *c)
{
    for (sim_counter i = 0; i < SIM_COUNTER_COUNT; i++) {
        if (i == 0 || i == FIRST_PROGRESS_COUNTER)
            output_line(i == 0 ? "Faults injected" : "Reached");
        output_line("  %-24s %10" PRIu64, sim_counter_name(i), c->counts[i]);
    }
    char hash[2 * DIGEST_BYTES + 1];
    hex_encode(digest_bytes(&c->trace_hash), hash);
    output_line("Trace hash %s", hash);
    output_line("%" PRIu64 " seed%s, %" PRIu64 " virtual seconds, %" PRIu64 " violation%s",
                c->seeds, c->seeds == 1 ? "" : "s", c->virtual_ms / 1000, c->violations,
                c->violations == 1 ? "" : "s");
}

static bool read_protocol(const invocation *in, protocol_choice *out, problem *why)
{
    size_t chosen = 0;
    if (!flag_choice(in, "protocol", PROTOCOL_NAMES, &chosen, why)) return false;
    *out = (protocol_choice)chosen;
    return true;
}

static bool read_flags(const invocation *in, campaign *c, problem *why)
{
    cpu_set_t cores;
    int core_count = sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : 1;
    *c = (campaign){.json = in->json,
                    .first_seed = 1,
                    .seeds = 1,
                    .jobs = (uint32_t)MIN_OF(core_count, MAX_JOBS)};
    c->messages = flag_given(in, "messages");
    c->trace = c->messages || flag_given(in, "trace");
    c->real_signatures = flag_given(in, "real-signatures");
    c->always_forms = flag_given(in, "formation");
    if (!read_protocol(in, &c->protocol, why) ||
        !flag_uint(in, "seed", 0, INT64_MAX, &c->first_seed, why) ||
        !flag_uint(in, "seeds", 1, MAX_SEEDS, &c->seeds, why) ||
        !flag_uint32(in, "jobs", 1, MAX_JOBS, &c->jobs, why))
        return false;
    if (c->trace) c->jobs = 1;
    return true;
}

static exit_status run(const invocation *in)
{
    campaign c;
    problem why;
    if (!read_flags(in, &c, &why)) return output_failure(&why);
    /* A trace is most needed up to the line before a crash. */
    if (c.trace) setvbuf(stdout, NULL, _IOLBF, 0);

    c.failures = json_array();
    bool ran = true;
    if (c.seeds == 1) {
        sim_result result;
        run_seed(&c, 0, &result);
        take_result(&c, &result);
    } else {
        ran = run_in_children(&c, &why);
    }
    if (ran) (c.json ? print_json : print_text)(&c);
    json_decref(c.failures);
    if (!ran) return output_failure(&why);
    return c.violations > 0 ? STATUS_FAILED : STATUS_DONE;
}

const command sim_run_command = {
    .name = "sim run",
    .summary = "Test a simulated network under faults drawn from a seed",
    .details =
        "Runs real nodes on a virtual network, disk and clock, with crashes, partitions and\n"
        "liars. Checks that replicas agree, that every request finishes, and that the\n"
        "books balance. A seed always gives the same run. Exits with 1 on a violation.",
    .example = "sherd sim run --seed 1 --seeds 100\nsherd sim run --seed 42 --trace",
    .flags =
        (const flag[]){{"seed", "S", "The first seed (default 1)"},
                       {"seeds", "COUNT", "How many seeds to run, from S up (default 1)"},
                       {"protocol", "NAME", "ahl+, pbft or any (default: each seed draws one)"},
                       {"formation", NULL, "Change committees in every seed, not one in three"},
                       {"real-signatures", NULL, "Use Ed25519 in every seed, not one in 100"},
                       {"trace", NULL, "Print what happens, with the nodes' reports"},
                       {"messages", NULL, "Like --trace, with every message between nodes"},
                       {"jobs", "COUNT", "How many seeds run at once (default: one a core)"},
                       {0}},
    .common = COMMON_JSON,
    .run = run,
};
