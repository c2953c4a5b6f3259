/* The load itself. Operations are drawn one by one and wait in a batch for the shard of their
 * first account, so batching leaves the distribution alone. A closed loop sends whenever it has
 * room. An open loop sends by a timetable, and counts latency from that, however late it is. */
#include <inttypes.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <time.h>

#include "base/memory.h"
#include "cli/bench/run.h"
#include "cli/output.h"
#include "os/clock.h"

enum {
    NS_PER_US = 1000,
    NS_PER_MS = 1000 * NS_PER_US,
    STEP_MS = 100,
};

typedef enum {
    WARMING_UP,
    MEASURING,
    DRAINING,
} load_phase;

typedef struct load load;

typedef struct batch {
    TAILQ_ENTRY(batch) links;
    load *owner;
    uint32_t home;
    uint64_t number;
    uint64_t first_rival; /* the oldest envelope in flight when this one was sent */
    uint64_t intended_ns;
    uint32_t count;
    operation operations[];
} batch;

struct load {
    bench_run *run;
    batch *filling[MAX_SHARDS];
    TAILQ_HEAD(, batch) in_flight; /* oldest first */
    uint64_t sent;                 /* envelopes */
    uint64_t start_ns;
    uint64_t warm_ns; /* when the warm-up ends */
    uint64_t end_ns;
    load_phase phase;
    uint64_t warm_cpu_ns;
    uint64_t heights[MAX_SHARDS]; /* the highest in any proof so far */
    problem failure;
    buffer transactions;
    buffer envelope;
};

static void count_abort(bench_run *run, bytes error)
{
    const char *own = run->workload->own_abort;
    if (own && error.size > 0 && memmem(error.data, error.size, own, strlen(own))) return;
    if (run->results.conflict_aborts++ == 0)
        problem_set(&run->results.first_conflict, PROBLEM_BUSY, "%.*s", BYTES_PRINTF(error));
}

static void count_outcomes(const batch *b, bytes items)
{
    bench_run *run = b->owner->run;
    decoder outcomes = decoder_of(items);
    uint32_t committed = 0;
    uint32_t cross_shard = 0;
    for (uint32_t i = 0; i < b->count; i++) {
        outcome o = outcome_decode(&outcomes);
        if (!o.committed) {
            count_abort(run, o.error);
            continue;
        }
        decoder results = decoder_of(o.results);
        decoder shards = decoder_of(o.shards);
        decode_tuple(&results, 1);
        run->workload->book(&b->operations[i], decode_int(&results), b->first_rival,
                            run->accounts.books);
        committed++;
        cross_shard += decode_array(&shards, MAX_SHARDS) > 1;
    }

    uint64_t now_ns = clock_steady_ns();
    if (now_ns < b->owner->warm_ns) return;
    histogram_add(&run->results.latency, (now_ns - b->intended_ns) / NS_PER_US, committed);
    if (now_ns >= b->owner->end_ns) return;
    run->results.committed += committed;
    run->results.aborted += b->count - committed;
    run->results.cross_shard += cross_shard;
    timeline_add(&run->results.commits, b->home, (now_ns - b->owner->warm_ns) / NS_PER_MS,
                 committed);
}

static void count_blocks(load *l, const result_header *header)
{
    uint64_t *highest = &l->heights[header->shard];
    if (header->height <= *highest) return;
    if (l->phase == MEASURING)
        l->run->results.blocks += *highest > 0 ? header->height - *highest : 1;
    *highest = header->height;
}

static void on_reply(void *context, const client_reply *reply)
{
    batch *b = context;
    if (reply->failure) {
        b->owner->failure = *reply->failure;
    } else {
        count_outcomes(b, reply->receipt.proof.answer.items);
        count_blocks(b->owner, &reply->receipt.proof.header);
    }
    TAILQ_REMOVE(&b->owner->in_flight, b, links);
    free(b);
}

static batch *draw_full_batch(load *l, uint32_t *home)
{
    bench_run *run = l->run;
    for (;;) {
        operation o = run->workload->choose(&run->accounts);
        *home = client_roster(run->session.client)->owners[run->accounts.slots[o.accounts[0]]];
        batch *b = l->filling[*home];
        if (!b) b = memory_zeroed(1, sizeof(batch) + run->settings.batch * sizeof(operation));
        b->operations[b->count++] = o;
        bool full = b->count == run->settings.batch;
        l->filling[*home] = full ? NULL : b;
        if (full) return b;
    }
}

static void send_batch(load *l, uint64_t intended_ns)
{
    uint32_t home;
    batch *b = draw_full_batch(l, &home);
    b->owner = l;
    b->home = home;
    b->number = ++l->sent;
    b->intended_ns = intended_ns;
    TAILQ_INSERT_TAIL(&l->in_flight, b, links);
    b->first_rival = TAILQ_FIRST(&l->in_flight)->number;

    l->transactions.size = l->envelope.size = 0;
    for (uint32_t i = 0; i < b->count; i++)
        l->run->workload->encode(&b->operations[i], b->number, &l->transactions);
    session *to = &l->run->session;
    client_sign(to->client, &to->key, home, buffer_bytes(&l->transactions), b->count, &l->envelope);
    client_send(to->client, buffer_bytes(&l->envelope), on_reply, b, &l->failure);
}

static uint64_t next_due_ns(const load *l, uint64_t now_ns)
{
    const bench_settings *settings = &l->run->settings;
    if (settings->rate == 0) return now_ns;
    return l->start_ns + (uint64_t)((double)l->sent * settings->batch / settings->rate * 1e9);
}

/* Rounded up, and no longer than a step. */
static uint64_t wait_until_ms(uint64_t then_ns, uint64_t now_ns)
{
    return then_ns > now_ns ? MIN_OF((then_ns - now_ns - 1) / NS_PER_MS + 1, STEP_MS) : 0;
}

/* Sends what is due, and returns how long to wait for answers before looking again. */
static uint64_t send_due(load *l)
{
    while (client_in_flight(l->run->session.client) < l->run->settings.in_flight &&
           l->failure.code == PROBLEM_NONE) {
        uint64_t now_ns = clock_steady_ns();
        uint64_t due_ns = next_due_ns(l, now_ns);
        if (now_ns >= l->end_ns) break;
        if (due_ns > now_ns) return wait_until_ms(due_ns, now_ns);
        send_batch(l, due_ns);
    }
    return STEP_MS;
}

static void show_progress(const load *l, uint64_t now_ns)
{
    if (now_ns <= l->warm_ns) {
        output_progress("warming up");
        return;
    }
    double seconds = (double)(MIN_OF(now_ns, l->end_ns) - l->warm_ns) / 1e9;
    output_progress("measuring: %.1f s, %.0f committed a second", seconds,
                    (double)l->run->results.committed / seconds);
}

static uint64_t own_cpu_ns(void)
{
    struct timespec used;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    return (uint64_t)used.tv_sec * 1000 * NS_PER_MS + (uint64_t)used.tv_nsec;
}

/* Marks both ends of the measured time, and brings its end forward if asked to. */
static void keep_time(load *l, uint64_t now_ns)
{
    bench_run *run = l->run;
    if (l->phase == WARMING_UP && now_ns >= l->warm_ns) {
        l->phase = MEASURING;
        l->warm_cpu_ns = own_cpu_ns();
        run->results.commits.start_ms = clock_now().wall_ms - (now_ns - l->warm_ns) / NS_PER_MS;
        if (run->settings.shows_timeline) output_note("measuring");
    }
    if (l->phase != MEASURING) return;
    if (now_ns >= l->end_ns) {
        l->phase = DRAINING;
        run->results.client_cpu_ns = own_cpu_ns() - l->warm_cpu_ns;
        if (run->settings.shows_timeline) output_note("measured");
    } else if (*run->ends_early) {
        run->settings.duration_ms = (now_ns - l->warm_ns) / NS_PER_MS + 1;
        l->end_ns = l->warm_ns + run->settings.duration_ms * NS_PER_MS;
    }
}

static uint64_t phase_left_ms(const load *l)
{
    if (l->phase == DRAINING) return STEP_MS;
    return wait_until_ms(l->phase == WARMING_UP ? l->warm_ns : l->end_ns, clock_steady_ns());
}

static void load_free(load *l)
{
    for (batch *b = TAILQ_FIRST(&l->in_flight), *next; b; b = next) {
        next = TAILQ_NEXT(b, links);
        client_cancel(l->run->session.client, b);
        free(b);
    }
    for (size_t shard = 0; shard < MAX_SHARDS; shard++) free(l->filling[shard]);
    buffer_free(&l->transactions);
    buffer_free(&l->envelope);
}

bool bench_measure(bench_run *run, problem *why)
{
    const bench_settings *settings = &run->settings;
    load l = {.run = run, .start_ns = clock_steady_ns()};
    l.warm_ns = l.start_ns + settings->warm_up_ms * NS_PER_MS;
    l.end_ns = l.warm_ns + settings->duration_ms * NS_PER_MS;
    TAILQ_INIT(&l.in_flight);

    for (uint64_t now_ns = l.start_ns;
         l.failure.code == PROBLEM_NONE && (now_ns < l.end_ns || !TAILQ_EMPTY(&l.in_flight));
         now_ns = clock_steady_ns()) {
        keep_time(&l, now_ns);
        show_progress(&l, now_ns);
        uint64_t wait_ms = send_due(&l);
        client_step(run->session.client, MIN_OF(wait_ms, phase_left_ms(&l)));
    }
    keep_time(&l, clock_steady_ns());
    uint64_t due = (uint64_t)((double)(l.end_ns - l.start_ns) / 1e9 * settings->rate);
    run->results.unsent = due - MIN_OF(due, l.sent * settings->batch);
    timeline_end(&run->results.commits, settings->duration_ms);
    load_free(&l);
    return l.failure.code == PROBLEM_NONE ||
           FAIL(why, l.failure.code, "under load: %s", l.failure.message);
}
