/* The sender against a model of the network, which loses requests and answers, lets envelopes
 * expire, and forgets them. The client_ functions here are linked in place of the real ones. */
#include <stdlib.h>

#include "base/instant.h"
#include "base/memory.h"
#include "base/rng.h"
#include "cli/import/sender.h"
#include "cli/import_fixture.h"
#include "os/file.h"
#include "support/network.h"
#include "support/test.h"

enum {
    ROWS = 120,
    ABORTING_ROW = 17,
};

typedef struct {
    buffer envelope;
    client_callback done;
    void *context;
} request;

struct client {
    import_fixture fixture;
    genesis genesis;
    roster roster;
    client_options options;
    rng random;
    bool forgetful;
    bool clock_ahead; /* so that every new envelope has expired */
    map ran;          /* digests of envelopes */
    map expired;      /* likewise */
    uint32_t runs[ROWS];
    uint32_t order[2 * ROWS];
    uint32_t run_count;
    request requests[MAX_IMPORT_IN_FLIGHT];
    size_t request_count;
    uint64_t steps_left; /* until the import is stopped */
};

const genesis *client_genesis(const client *c)
{
    return &c->genesis;
}

const roster *client_roster(const client *c)
{
    return &c->roster;
}

const client_options *client_get_options(const client *c)
{
    return &c->options;
}

void client_sign(const client *c, const key_pair *signer, uint32_t home, bytes transactions,
                 uint32_t count, buffer *out)
{
    static uint64_t nonce;
    request_head head = {home, .expiry_ms = 1};
    store_big_endian(head.nonce, sizeof nonce, ++nonce);
    envelope_encode(out, &c->genesis.network, &head, transactions, count, signer);
}

static void expect_sealed_in_journal(import_fixture *f, bytes encoded_envelope)
{
    record_file file;
    digest key = journal_file_key(&f->identity);
    assert_true(journal_file_open(&file, f->directory, &f->identity.target, &key, RECORDS_INSPECT,
                                  &f->why));
    buffer contents = {0};
    assert_true(file_read(file.path, MIB, &contents, &f->why));
    const uint8_t *found =
        memmem(contents.data, contents.size, encoded_envelope.data, encoded_envelope.size);
    assert_non_null(found);
    digest seal = hash_of(digest_bytes(&key));
    assert_non_null(memmem(found, contents.size - (size_t)(found - contents.data), seal.data, 16));
    buffer_free(&contents);
    records_close(&file);
}

bool client_send(client *c, bytes encoded_envelope, client_callback done, void *context,
                 problem *why)
{
    (void)why;
    expect_sealed_in_journal(&c->fixture, encoded_envelope);
    request *r = &c->requests[c->request_count++];
    *r = (request){.done = done, .context = context};
    buffer_set(&r->envelope, encoded_envelope);
    return true;
}

/* Runs the envelope unless it has run, and appends its outcomes. */
static void execute(client *c, const envelope *e, buffer *outcomes)
{
    bool fresh = !map_find(&c->ran, digest_bytes(&e->digest));
    map_insert(&c->ran, digest_bytes(&e->digest));
    static const uint8_t NONE[] = {0x80};
    static const uint8_t ONE_ZERO[] = {0x81, 0x00};
    decoder transactions = decoder_of(e->transactions);
    for (uint32_t i = 0; i < e->transaction_count; i++) {
        decode_tuple(&transactions, 1);
        decoder arguments = decoder_of(call_decode(&transactions).arguments);
        uint32_t index = decode_below(&arguments, ROWS);
        assert_int_equal(index % FIXTURE_SHARDS, e->head.home);
        if (fresh) {
            assert_int_equal(++c->runs[index], 1);
            c->order[c->run_count++] = index;
        }
        outcome_encode(outcomes, &(outcome){index != ABORTING_ROW, bytes_of(ONE_ZERO, 2),
                                            bytes_of_text("no funds"), bytes_of(NONE, 1),
                                            bytes_of(ONE_ZERO, 2)});
    }
}

static void answer_request(client *c, const request *r, bool deliver)
{
    static const problem FAILURE = {PROBLEM_UNKNOWN, "no outcomes"};
    client_reply reply = {.failure = &FAILURE};
    envelope *e = &reply.receipt.envelope;
    answer *a = &reply.receipt.proof.answer;
    assert_true(envelope_decode(buffer_bytes(&r->envelope), &c->genesis.network, e, NULL));
    bytes name = digest_bytes(&e->digest);
    if (!map_find(&c->ran, name) && (c->clock_ahead || rng_chance(&c->random, 1, 5)))
        map_insert(&c->expired, name);

    buffer outcomes = {0};
    if (c->forgetful || map_find(&c->expired, name)) {
        reply.certified = true;
        *a = (answer){.kind = ANSWER_REFUSED,
                      .refused = c->forgetful ? REFUSAL_FORGOTTEN : REFUSAL_EXPIRED};
    } else if (rng_chance(&c->random, 4, 5)) {
        execute(c, e, &outcomes);
        *a = (answer){.kind = ANSWER_OUTCOMES, .items = buffer_bytes(&outcomes)};
        reply.certified = rng_chance(&c->random, 4, 5);
        if (reply.certified) reply.failure = NULL;
    }
    if (deliver) r->done(r->context, &reply);
    buffer_free(&outcomes);
}

static void settle(client *c, size_t index, bool deliver)
{
    request r = c->requests[index];
    c->requests[index] = c->requests[--c->request_count];
    answer_request(c, &r, deliver);
    buffer_free(&r.envelope);
}

void client_step(client *c, uint64_t wait_ms)
{
    (void)wait_ms;
    assert_true(c->request_count > 0);
    settle(c, rng_below(&c->random, c->request_count), true);
}

/* What the import no longer waits for may run all the same. */
void client_cancel(client *c, const void *context)
{
    for (size_t i = c->request_count; i-- > 0;)
        if (c->requests[i].context == context) settle(c, i, false);
}

static client *start_model(const char *name, uint64_t seed)
{
    client *c = NEW(client);
    fixture_start(&c->fixture, name, ROWS);
    test_genesis(&c->genesis, FIXTURE_SHARDS, 1, NULL, 0);
    c->roster.shard_count = FIXTURE_SHARDS;
    c->options.timeout_ms = NEVER;
    c->random.state = seed;
    return c;
}

static void end_model(client *c)
{
    fixture_end(&c->fixture);
    genesis_free(&c->genesis);
    map_free(&c->ran, NULL);
    map_free(&c->expired, NULL);
    free(c);
}

static bool count_step(void *context, problem *why)
{
    client *c = context;
    return --c->steps_left > 0 || FAIL(why, PROBLEM_UNKNOWN, "stopped");
}

static bool run_import(client *c, uint64_t steps, bool skip_forgotten, import_totals *totals)
{
    import_fixture *f = &c->fixture;
    journal *j = fixture_open_journal(f, false);
    assert_non_null(j);
    c->steps_left = steps;
    key_pair signer = test_key(ROLE_CLIENT, 0);
    sender_options options = {(uint32_t)rng_between(&c->random, 2, 9), 4, skip_forgotten, c,
                              count_step};
    bool finished = sender_run(c, &signer, &f->rows, j, &options, &f->why);
    *totals = *journal_totals(j);
    journal_close(j);
    return finished;
}

static void import_with_interruptions(client *c)
{
    import_totals totals;
    while (!run_import(c, rng_between(&c->random, 1, 12), false, &totals))
        assert_string_equal(c->fixture.why.message, "stopped");
    assert_int_equal(c->run_count, ROWS);
    assert_true(c->expired.count > 0);
    assert_int_equal(totals.committed, ROWS - 1);
    assert_string_equal(buffer_text(&c->fixture.heard), "19:no funds ");
}

TEST(every_row_runs_once_through_lost_answers_expiries_and_interruptions)
{
    for (uint64_t seed = 1; seed <= 8; seed++) {
        char name[16];
        snprintf(name, sizeof name, "seed%u", (unsigned)seed);
        client *c = start_model(name, seed);
        import_with_interruptions(c);
        end_model(c);
    }
}

TEST(ordered_rows_run_in_order_through_all_that)
{
    client *c = start_model("ordered", 1);
    c->fixture.identity.ordered = true;
    import_with_interruptions(c);
    for (uint32_t i = 0; i < ROWS; i++) assert_int_equal(c->order[i], i);
    end_model(c);
}

TEST(a_forgotten_envelope_stops_the_import_and_is_never_signed_anew)
{
    client *c = start_model("forgotten", 1);
    import_totals before;
    import_totals after;
    assert_false(run_import(c, 5, false, &before));
    c->forgetful = true;
    assert_false(run_import(c, NEVER, false, &after));
    assert_text_contains(c->fixture.why.message, "--skip-forgotten");
    assert_memory_equal(&before, &after, sizeof before);

    assert_false(run_import(c, 1, true, &after));
    assert_true(after.forgotten > 0);
    c->forgetful = false;
    assert_true(run_import(c, NEVER, false, &after));
    assert_int_equal(import_totals_ended(&after), ROWS);
    end_model(c);
}

TEST(a_wrong_clock_is_named_rather_than_signed_against_for_ever)
{
    client *c = start_model("clock", 1);
    import_totals totals;
    c->clock_ahead = true;
    assert_false(run_import(c, NEVER, false, &totals));
    assert_text_contains(c->fixture.why.message, "clock");
    c->clock_ahead = false;
    import_with_interruptions(c);
    end_model(c);
}

TEST(an_interruption_in_the_step_that_ends_the_last_row_is_no_failure)
{
    client *c = start_model("last", 1);
    import_totals totals;
    while (!run_import(c, 1, false, &totals)) assert_true(import_totals_ended(&totals) < ROWS);
    assert_int_equal(c->run_count, ROWS);
    end_model(c);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_row_runs_once_through_lost_answers_expiries_and_interruptions),
        cmocka_unit_test(ordered_rows_run_in_order_through_all_that),
        cmocka_unit_test(a_forgotten_envelope_stops_the_import_and_is_never_signed_anew),
        cmocka_unit_test(a_wrong_clock_is_named_rather_than_signed_against_for_ever),
        cmocka_unit_test(an_interruption_in_the_step_that_ends_the_last_row_is_no_failure),
    };
    return cmocka_run_group_tests(tests, scratch_setup, scratch_teardown);
}
