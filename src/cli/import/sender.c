/* Each envelope holds a flight from when it is recorded until it ends.
 *
 *     free ─ sign, or take from an earlier run ─▶ ready ─ save the journal, send ─▶ sent
 *      ▲                                            ▲── no answer: the same bytes ───┤
 *      │                                            ▲── certified expiry: sign anew ─┤
 *      └───────────────────────── certified outcomes ────────────────────────────────┘
 *
 * What earlier runs left is settled before any new row is signed. */
#include "cli/import/sender.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/memory.h"
#include "cli/import/batcher.h"
#include "os/clock.h"

enum {
    STEP_MS = 100,
    MAX_FLIGHT_EXPIRIES = 16, /* on average, with no row ending in between */
};

typedef struct sender sender;

typedef struct {
    sender *owner;
    journal_batch *batch; /* NULL while the flight is free */
    bool sent;
} flight;

struct sender {
    client *client;
    const key_pair *signer;
    journal *journal;
    uint64_t row_count;
    sender_options options;
    batcher *batcher;
    const map_entry *inherited; /* the next batch of an earlier run */
    bool settled;               /* all of those have ended */
    flight flights[MAX_IMPORT_IN_FLIGHT];
    uint64_t progress_ms;
    uint32_t expiries; /* since then */
    problem failure;
    buffer envelope;
    setback setbacks[MAX_ENVELOPE_TRANSACTIONS];
};

static journal_batch *sign(sender *s, uint32_t home, bytes transactions, const row_place *rows,
                           uint32_t count)
{
    s->envelope.size = 0;
    client_sign(s->client, s->signer, home, transactions, count, &s->envelope);
    return journal_sign(s->journal, rows, count, buffer_bytes(&s->envelope));
}

static void end_flight(flight *f, const envelope *e, uint32_t setback_count)
{
    sender *s = f->owner;
    journal_end(s->journal, f->batch, &e->id, s->setbacks, setback_count);
    f->batch = NULL;
    s->progress_ms = clock_now().steady_ms;
    s->expiries = 0;
}

static void on_outcomes(flight *f, const receipt *r)
{
    decoder outcomes = decoder_of(r->proof.answer.items);
    uint32_t count = 0;
    for (uint32_t i = 0; i < f->batch->count; i++) {
        outcome o = outcome_decode(&outcomes);
        if (!o.committed) f->owner->setbacks[count++] = (setback){i, false, o.error};
    }
    end_flight(f, &r->envelope, count);
}

static void on_expired(flight *f, const envelope *e)
{
    sender *s = f->owner;
    sign(s, e->head.home, e->transactions, f->batch->rows, f->batch->count);
    if (++s->expiries > MAX_FLIGHT_EXPIRIES * s->options.in_flight)
        problem_set(&s->failure, PROBLEM_UNKNOWN,
                    "rows expire as fast as they are signed. Check this machine's clock against "
                    "the nodes', or raise --expires; then " RESUME_ADVICE);
}

static void on_forgotten(flight *f, const envelope *e)
{
    sender *s = f->owner;
    const journal_batch *batch = f->batch;
    if (s->options.skip_forgotten) {
        bytes reason = bytes_of_text("the network no longer remembers whether it ran");
        for (uint32_t i = 0; i < batch->count; i++) s->setbacks[i] = (setback){i, true, reason};
        end_flight(f, e, batch->count);
        return;
    }
    problem_set(&s->failure, PROBLEM_UNKNOWN,
                "%u of the rows from line %" PRIu64 " to line %" PRIu64 " were signed so long ago "
                "that the network has forgotten whether they ran, and signing them anew could run "
                "them twice. Pass --skip-forgotten to list them and finish the rest; then check "
                "the listed rows against the ledger",
                batch->count, batch->rows[0].line, batch->rows[batch->count - 1].line);
}

static bool is_refusal(const client_reply *reply, refusal kind)
{
    const answer *a = &reply->receipt.proof.answer;
    return reply->certified && a->kind == ANSWER_REFUSED && a->refused == kind;
}

static void on_reply(void *context, const client_reply *reply)
{
    flight *f = context;
    const envelope *e = &reply->receipt.envelope;
    f->sent = false;
    if (!reply->failure)
        on_outcomes(f, &reply->receipt);
    else if (is_refusal(reply, REFUSAL_EXPIRED))
        on_expired(f, e);
    else if (is_refusal(reply, REFUSAL_FORGOTTEN))
        on_forgotten(f, e);
    else if (reply->certified || (reply->failure->code != PROBLEM_UNKNOWN &&
                                  reply->failure->code != PROBLEM_UNREACHABLE))
        f->owner->failure = *reply->failure;
}

/* Leaves the flight free if there is nothing to send for now. */
static bool load_flight(sender *s, flight *f, problem *why)
{
    if (s->inherited) {
        f->batch = s->inherited->value;
        s->inherited = s->inherited->next;
        return true;
    }
    s->settled = s->settled || journal_batches(s->journal)->count == 0;
    const row_batch *next;
    read_step step = s->settled ? batcher_next(s->batcher, &next, why) : READ_END;
    if (step == READ_ONE)
        f->batch = sign(s, next->home, buffer_bytes(&next->transactions), next->rows, next->count);
    return step != READ_FAILED;
}

static bool launch_flights(sender *s, problem *why)
{
    flight *end = s->flights + s->options.in_flight;
    for (flight *f = s->flights; f < end; f++)
        if (!f->batch && !load_flight(s, f, why)) return false;
    if (!journal_save(s->journal, why)) return false;
    for (flight *f = s->flights; f < end; f++) {
        if (!f->batch || f->sent) continue;
        f->sent = client_send(s->client, buffer_bytes(&f->batch->envelope), on_reply, f, why);
        if (!f->sent) return false;
    }
    return true;
}

static bool check_progress(const sender *s, problem *why)
{
    uint64_t timeout_ms = client_get_options(s->client)->timeout_ms;
    const map_entry *oldest = journal_batches(s->journal)->first;
    if (!oldest || clock_now().steady_ms - s->progress_ms < timeout_ms) return true;

    const journal_batch *batch = oldest->value;
    envelope e;
    if (!envelope_decode(buffer_bytes(&batch->envelope), &client_genesis(s->client)->network, &e,
                         why))
        return false;
    char id[TRANSACTION_ID_TEXT];
    transaction_id_print(&e.id, 0, id);
    return FAIL(why, PROBLEM_UNKNOWN,
                "no row has ended for %g seconds. The oldest in flight is line %" PRIu64
                ", transaction %s, at shard %u. See `sherd status`, then " RESUME_ADVICE,
                (double)timeout_ms / 1000, batch->rows[0].line, id, e.head.home);
}

static bool send_all(sender *s, problem *why)
{
    for (;;) {
        if (!launch_flights(s, why)) return false;
        if (journal_batches(s->journal)->count == 0) return true;
        client_step(s->client, STEP_MS);
        /* Whatever else happened in that step, there is nothing left to stop or to resume. */
        if (import_totals_ended(journal_totals(s->journal)) == s->row_count)
            return journal_save(s->journal, why);
        if (s->failure.code == PROBLEM_NONE && check_progress(s, &s->failure) &&
            s->options.on_step(s->options.context, &s->failure))
            continue;
        if (journal_save(s->journal, why)) *why = s->failure;
        return false;
    }
}

bool sender_run(client *c, const key_pair *signer, spool *rows, journal *j,
                const sender_options *options, problem *why)
{
    INVARIANT(options->in_flight <= MAX_IMPORT_IN_FLIGHT);
    sender *s = NEW(sender);
    s->client = c;
    s->signer = signer;
    s->journal = j;
    s->row_count = rows->count;
    s->options = *options;
    /* The transactions of one envelope may run in any order, so order allows only one. */
    if (journal_is_ordered(j)) s->options.batch_rows = s->options.in_flight = 1;
    s->batcher = batcher_create(rows, j, client_roster(c)->shard_count, s->options.batch_rows);
    s->inherited = journal_batches(j)->first;
    s->progress_ms = clock_now().steady_ms;
    for (size_t i = 0; i < MAX_IMPORT_IN_FLIGHT; i++) s->flights[i].owner = s;

    bool finished = send_all(s, why);

    for (size_t i = 0; i < MAX_IMPORT_IN_FLIGHT; i++)
        if (s->flights[i].sent) client_cancel(c, &s->flights[i]);
    batcher_destroy(s->batcher);
    buffer_free(&s->envelope);
    free(s);
    return finished;
}
