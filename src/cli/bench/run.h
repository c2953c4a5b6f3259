/* What the stages of one benchmark share. */
#pragma once

#include <signal.h>

#include "cli/bench/histogram.h"
#include "cli/bench/signature_limit.h"
#include "cli/bench/timeline.h"
#include "cli/bench/workload.h"
#include "cli/session.h"

typedef struct {
    uint64_t duration_ms; /* cut to what was measured, if the load is ended early */
    uint64_t warm_up_ms;
    uint32_t account_count;
    uint32_t batch;     /* transactions under one signature */
    uint32_t in_flight; /* envelopes, at most */
    double zipf;
    double cross_shard; /* the share of payments to cross shards; negative to leave it to chance */
    double rate;        /* transactions a second; 0 for a closed loop */
    uint64_t seed;
    bool shows_timeline;
} bench_settings;

typedef struct {
    /* Of the transactions whose proof was verified within the measured time. */
    uint64_t committed;
    uint64_t aborted;
    uint64_t cross_shard; /* among the committed */
    timeline commits;
    uint64_t blocks; /* that the home shards made meanwhile, by the heights in those proofs */
    uint64_t client_cpu_ns; /* of this process, in the measured time */

    uint64_t conflict_aborts; /* any abort that is not the contract's own, at any time */
    problem first_conflict;
    uint64_t unsent;   /* transactions that an open loop had due when it ended */
    histogram latency; /* of those that committed after the warm-up, the last in flight too */

    signature_limit limit;

    uint64_t wrong_accounts; /* at the audit */
    problem first_wrong_account;
} bench_results;

typedef struct {
    const workload *workload;
    bench_settings settings;
    session session;
    uint32_t shard_count; /* these two are as the run began */
    uint32_t replicas;
    const volatile sig_atomic_t *ends_early;
    bench_accounts accounts;
    bench_results results;
} bench_run;

/* The stages, in order. Each fails if an envelope gets no certified outcomes in time. */

/* Deploys the contract unless it is there, and sets every account to its opening state. */
bool bench_prepare(bench_run *run, problem *why);
/* Sends the load, waits for all of it to end, and keeps the books. */
bool bench_measure(bench_run *run, problem *why);
/* Compares every account with the books. */
bool bench_audit(bench_run *run, problem *why);
void bench_report(const bench_run *run, bool json);
