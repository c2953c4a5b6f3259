/* sherd bench: loads a network with ordinary transactions, and checks what they did.
 * docs/benchmarks.md gives the method. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/memory.h"
#include "cli/bench/run.h"
#include "cli/output.h"

enum {
    MAX_DURATION_MS = 24 * 3600 * 1000,
    MAX_ACCOUNTS = 100000000,
    MAX_IN_FLIGHT = 16384,
    MAX_SHARD_CONNECTIONS = 1024,
    LEAST_SHARD_IN_FLIGHT = 4,
    /* Few shards that share a machine reach their peak only with the load of this many. */
    LEAST_SHARDS_OF_LOAD = 8,
    OPEN_LOOP_HEADROOM = 8, /* times what a closed loop keeps in flight */
};

static volatile sig_atomic_t ends_early;

static void on_early_end(int signal_number)
{
    (void)signal_number;
    ends_early = 1;
}

static const workload *find_workload(const char *name, problem *why)
{
    static const workload *const WORKLOADS[] = {&SMALLBANK_WORKLOAD, &PAYMENTS_WORKLOAD,
                                                &KV_WORKLOAD};
    for (size_t i = 0; i < COUNT_OF(WORKLOADS); i++)
        if (strcmp(WORKLOADS[i]->name, name) == 0) return WORKLOADS[i];
    problem_set(why, PROBLEM_INVALID,
                "there is no workload \"%s\"; choose smallbank, payments or kv", name);
    return NULL;
}

/* The workload that the argument names, as the flags vary it. */
static const workload *read_workload(const invocation *in, problem *why)
{
    const workload *w = find_workload(in->arguments[0], why);
    if (!w) return NULL;
    if (w == &KV_WORKLOAD && flag_given(in, "cross-shard")) {
        problem_set(why, PROBLEM_INVALID, "--cross-shard is for payments and smallbank, not kv");
        return NULL;
    }
    if (!flag_given(in, "shared-key")) return w;
    if (w == &PAYMENTS_WORKLOAD) return &PAYMENTS_WITH_FEE_WORKLOAD;
    problem_set(why, PROBLEM_INVALID, "--shared-key is for payments, not %s", w->name);
    return NULL;
}

static bool read_settings(const invocation *in, const workload *w, bench_settings *out,
                          problem *why)
{
    *out = (bench_settings){
        .duration_ms = 10000, .account_count = 100000, .batch = 100, .cross_shard = -1, .seed = 1};
    if (!flag_duration_ms(in, "seconds", 100, MAX_DURATION_MS, &out->duration_ms, why))
        return false;
    out->shows_timeline = flag_given(in, "timeline");
    out->warm_up_ms = MIN_OF(out->duration_ms / 5, 2000);
    return flag_duration_ms(in, "warm-up", 0, MAX_DURATION_MS, &out->warm_up_ms, why) &&
           flag_uint32(in, "accounts", w->least_accounts, MAX_ACCOUNTS, &out->account_count, why) &&
           flag_uint32(in, "batch", 1, w->most_batch, &out->batch, why) &&
           flag_uint32(in, "in-flight", 1, MAX_IN_FLIGHT, &out->in_flight, why) &&
           flag_real(in, "zipf", 0, 4, &out->zipf, why) &&
           flag_real(in, "cross-shard", 0, 1, &out->cross_shard, why) &&
           flag_real(in, "rate", 1, 1e8, &out->rate, why) &&
           flag_uint(in, "seed", 0, INT64_MAX, &out->seed, why);
}

static uint32_t default_in_flight(const bench_run *run)
{
    uint32_t load = run->workload->shard_in_flight * MAX_OF(run->shard_count, LEAST_SHARDS_OF_LOAD);
    uint32_t envelopes = load / run->shard_count / run->settings.batch;
    envelopes = MIN_OF(MAX_OF(envelopes, LEAST_SHARD_IN_FLIGHT), MAX_SHARD_CONNECTIONS);
    envelopes *= run->shard_count;
    if (run->settings.rate > 0) envelopes *= OPEN_LOOP_HEADROOM;
    return MIN_OF(envelopes, MAX_IN_FLIGHT);
}

static bool run_stages(bench_run *run, bool json, problem *why)
{
    client *c = run->session.client;
    client_refresh(c, client_get_options(c)->timeout_ms);
    run->shard_count = client_roster(c)->shard_count;
    run->replicas = atlas_newest(client_atlas(c), DIRECTORY_SHARD)->size;
    bench_settings *settings = &run->settings;
    if (settings->in_flight == 0) settings->in_flight = default_in_flight(run);
    accounts_start(&run->accounts, settings->account_count, settings->zipf, run->workload->opening,
                   settings->seed);
    if (settings->cross_shard >= 0 &&
        !accounts_set_cross_shard_share(&run->accounts, client_roster(c)->owners,
                                        settings->cross_shard, why))
        return false;
    run->results.limit = signature_limit_measure(run->replicas);
    if (!bench_prepare(run, why) || !bench_measure(run, why) || !bench_audit(run, why))
        return false;
    signature_limit after = signature_limit_measure(run->replicas);
    if (after.per_second > run->results.limit.per_second) run->results.limit = after;
    bench_report(run, json);
    return run->results.wrong_accounts == 0 ||
           FAIL(why, PROBLEM_DIVERGED,
                "the books do not balance for %" PRIu64 " of the accounts: %s. Unless something "
                "else, such as a second benchmark, wrote to %s meanwhile, this is a fault in "
                "Sherd: please report it",
                run->results.wrong_accounts, run->results.first_wrong_account.message,
                run->workload->contract);
}

static exit_status run_bench(const invocation *in)
{
    problem why;
    bench_run *run = NEW(bench_run);
    run->ends_early = &ends_early;
    signal(SIGUSR1, on_early_end);
    run->workload = read_workload(in, &why);
    bool opened = run->workload && read_settings(in, run->workload, &run->settings, &why) &&
                  session_open(&run->session, in,
                               &(client_options){.connections = MAX_SHARD_CONNECTIONS}, &why);
    bool passed = opened && run_stages(run, in->json, &why);
    if (opened) session_close(&run->session);
    accounts_free(&run->accounts);
    timeline_free(&run->results.commits);
    free(run);
    return passed ? STATUS_DONE : output_failure(&why);
}

static const flag FLAGS[] = {
    {"seconds", "S", "How long to measure (default 10)"},
    {"warm-up", "SECONDS", "Load before that (default a fifth of it, at most 2)"},
    {"accounts", "A", "Accounts or records (default 100000)"},
    {"batch", "N", "Transactions under one signature (default 100)"},
    {"zipf", "Z", "Skew in the choice of accounts, such as 0.99 (default 0: none)"},
    {"cross-shard", "SHARE", "Make this share of payments, 0 to 1, cross shards (default: chance)"},
    {"shared-key", NULL, "Make every payment also read one shared key, a fee rate"},
    {"rate", "PER_SECOND", "Send transactions at this rate, rather than as answers come"},
    {"in-flight", "ENVELOPES", "The most that await an answer (default: enough to keep it busy)"},
    {"seed", "NUMBER", "For the choice of transactions (default 1)"},
    {"timeline", NULL, "Add to the JSON what committed in each tenth of a second"},
    {0},
};

const command bench_command = {
    .name = "bench",
    .arguments = "smallbank|payments|kv",
    .summary = "Measure the network's throughput and latency",
    .details = "Deploys the contract bench_smallbank or bench_kv, resets its accounts, and sends\n"
               "signed transactions. Only those with a verified proof count. At the end, every\n"
               "account is compared with what the receipts say it should hold. SIGUSR1 ends\n"
               "the measured time early.",
    .example = "sherd bench payments --seconds 5 --batch 100",
    .flags = FLAGS,
    .common = COMMON_JSON | COMMON_TIMEOUT | COMMON_PROFILE | COMMON_KEY,
    .least_arguments = 1,
    .most_arguments = 1,
    .run = run_bench,
};
