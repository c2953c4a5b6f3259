/* A benchmark's results, for people and as JSON. */
#include <inttypes.h>
#include <math.h>

#include "base/memory.h"
#include "cli/bench/run.h"
#include "cli/output.h"

static const char FULL_BAR[] = "########################################";

/* The latencies from one power of two to the next. Start it zeroed. */
typedef struct {
    uint64_t limit_us;
    uint64_t count;
    uint64_t so_far; /* in this band and those below it */
} band;

/* Goes from the first band that counts anything to the last. */
static bool next_band(const histogram *h, band *b)
{
    if (b->so_far == h->total) return false;
    uint64_t before = b->so_far;
    do {
        b->limit_us = MAX_OF(2 * b->limit_us, 1);
        b->so_far = histogram_count_below(h, b->limit_us);
    } while (b->so_far == 0);
    b->count = b->so_far - before;
    return true;
}

static double latency_ms(const bench_run *run, double percent)
{
    return (double)histogram_percentile_us(&run->results.latency, percent) / 1000;
}

static double committed_per_second(const bench_run *run)
{
    return (double)run->results.committed * 1000 / (double)run->settings.duration_ms;
}

static double cross_shard_share(const bench_results *r)
{
    return r->committed ? (double)r->cross_shard / (double)r->committed : 0;
}

static double transactions_per_block(const bench_results *r)
{
    return r->blocks ? (double)(r->committed + r->aborted) / (double)r->blocks : 0;
}

static void set_count(json_t *object, const char *name, uint64_t count)
{
    json_object_set_new(object, name, json_integer((json_int_t)count));
}

static void set_real(json_t *object, const char *name, double value)
{
    json_object_set_new(object, name, json_real(round(value * 1e4) / 1e4));
}

static void add_settings(const bench_run *run, json_t *out)
{
    const bench_settings *settings = &run->settings;
    json_object_set_new(out, "workload", json_string(run->workload->name));
    set_count(out, "shards", run->shard_count);
    set_count(out, "replicas", run->replicas);
    set_count(out, "accounts", settings->account_count);
    set_count(out, "batch", settings->batch);
    set_count(out, "in_flight", settings->in_flight);
    set_real(out, "zipf", settings->zipf);
    json_object_set_new(out, "shared_key",
                        json_boolean(run->workload == &PAYMENTS_WITH_FEE_WORKLOAD));
    set_real(out, "rate", settings->rate);
    set_real(out, "seconds", (double)settings->duration_ms / 1000);
}

static void add_latency(const bench_run *run, json_t *out)
{
    json_t *latency = json_object();
    set_real(latency, "p50", latency_ms(run, 50));
    set_real(latency, "p90", latency_ms(run, 90));
    set_real(latency, "p99", latency_ms(run, 99));
    set_real(latency, "max", latency_ms(run, 100));
    json_object_set_new(out, "latency_ms", latency);

    json_t *bands = json_array();
    for (band b = {0}; next_band(&run->results.latency, &b);) {
        json_t *entry = json_object();
        set_real(entry, "below_ms", (double)b.limit_us / 1000);
        set_count(entry, "count", b.count);
        json_array_append_new(bands, entry);
    }
    json_object_set_new(out, "latency_histogram", bands);
}

static void add_timeline(const bench_run *run, json_t *out)
{
    const timeline *t = &run->results.commits;
    set_count(out, "longest_gap_ms", t->longest_gap_ms);
    set_count(out, "longest_shard_gap_ms", t->longest_shard_gap_ms);
    if (!run->settings.shows_timeline) return;
    json_t *counts = json_array();
    for (size_t i = 0; i < t->step_count; i++)
        json_array_append_new(counts, json_integer(t->counts[i]));
    json_object_set_new(out, "timeline",
                        json_pack("{s:I, s:i, s:o}", "start_ms", (json_int_t)t->start_ms, "step_ms",
                                  TIMELINE_STEP_MS, "committed", counts));
}

static void print_json(const bench_run *run)
{
    const bench_results *r = &run->results;
    json_t *out = json_object();
    add_settings(run, out);
    set_count(out, "committed", r->committed);
    set_real(out, "committed_per_second", committed_per_second(run));
    set_count(out, "aborted", r->aborted);
    set_count(out, "conflict_aborts", r->conflict_aborts);
    set_count(out, "unsent", r->unsent);
    set_real(out, "cross_shard_share", cross_shard_share(r));
    set_count(out, "blocks", r->blocks);
    set_real(out, "transactions_per_block", transactions_per_block(r));
    set_real(out, "client_cpu_seconds", (double)r->client_cpu_ns / 1e9);
    add_latency(run, out);
    add_timeline(run, out);
    set_count(out, "cores", r->limit.cores);
    set_real(out, "verify_us", r->limit.verify_us);
    set_real(out, "signature_limit", r->limit.per_second);
    set_real(out, "signature_limit_ratio", committed_per_second(run) / r->limit.per_second);
    json_object_set_new(out, "books_balance", json_boolean(r->wrong_accounts == 0));
    output_json(out);
}

static void print_latency(const bench_run *run)
{
    const histogram *h = &run->results.latency;
    output_line("latency          p50 %.2f ms, p90 %.2f ms, p99 %.2f ms, longest %.2f ms",
                latency_ms(run, 50), latency_ms(run, 90), latency_ms(run, 99),
                latency_ms(run, 100));
    for (band b = {0}; next_band(h, &b);) {
        double share = (double)b.count / (double)h->total;
        output_line("  under %8.1f ms %5.1f%% %.*s", (double)b.limit_us / 1000, 100 * share,
                    (int)ceil(share * (double)strlen(FULL_BAR)), FULL_BAR);
    }
}

static void print_text(const bench_run *run)
{
    const bench_settings *settings = &run->settings;
    const bench_results *r = &run->results;
    output_line("%s on %u shard%s of %u: %u accounts, Zipf %g, batches of %u, at most %u in flight",
                run->workload->name, run->shard_count, run->shard_count == 1 ? "" : "s",
                run->replicas, settings->account_count, settings->zipf, settings->batch,
                settings->in_flight);
    output_line("committed        %.0f a second (%" PRIu64 " in %g s), %.0f%% across shards",
                committed_per_second(run), r->committed, (double)settings->duration_ms / 1000,
                100 * cross_shard_share(r));
    if (settings->rate > 0)
        output_line("offered          %g a second; %" PRIu64 " still due at the end",
                    settings->rate, r->unsent);
    output_line("aborted          %" PRIu64 "; conflict aborts %" PRIu64, r->aborted,
                r->conflict_aborts);
    output_line("blocks           %" PRIu64 ", of %.1f transactions on average", r->blocks,
                transactions_per_block(r));
    output_line("this client      %.0f%% of one core",
                100 * (double)r->client_cpu_ns / 1e6 / (double)settings->duration_ms);
    print_latency(run);
    output_line("longest gap      %" PRIu64 " ms between commits; %" PRIu64 " ms at one home shard",
                r->commits.longest_gap_ms, r->commits.longest_shard_gap_ms);
    output_line("signature limit  %.0f a second (%u cores, %.1f us to verify); this run is %.2f "
                "times that",
                r->limit.per_second, r->limit.cores, r->limit.verify_us,
                committed_per_second(run) / r->limit.per_second);
    output_line("books            %s", r->wrong_accounts == 0
                                           ? "balance: every account agrees with the receipts"
                                           : "DO NOT BALANCE");
}

void bench_report(const bench_run *run, bool json)
{
    if (json)
        print_json(run);
    else
        print_text(run);
    if (run->results.conflict_aborts > 0)
        output_note("The first abort that was not the contract's own: %s",
                    run->results.first_conflict.message);
}
