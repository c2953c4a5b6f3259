/* The attested log, asked for what a lying host would want. */
#include <malloc.h>

#include "attest/evidence.h"
#include "base/memory.h"
#include "base/rng.h"
#include "enclave/enclave.h"
#include "enclave/link.h"
#include "enclave/wire.h"
#include "support/mutate.h"
#include "support/network.h"
#include "support/test.h"

enum {
    SHARD = 3,
    LOW_MARK = 100
};

static const digest NETWORK = {{0x5E}};
static const term_number TERM = {2, 1};

static enclave_link host;
static public_key incarnation;

static void start_unidentified(void)
{
    enclave_destroy(host.context);
    key_pair attestation = test_key(ROLE_ATTESTATION, 0);
    host = (enclave_link){enclave_create((uint8_t[SEED_BYTES]){9}, &attestation), enclave_serve};
}

static int start_in_term(void **unused __attribute__((unused)))
{
    start_unidentified();
    buffer evidence = {0};
    bool started = enclave_identify(&host, &NETWORK, &incarnation, &evidence) &&
                   enclave_enter(&host, SHARD, TERM, LOW_MARK);
    buffer_free(&evidence);
    return started ? 0 : -1;
}

static int stop(void **unused __attribute__((unused)))
{
    enclave_destroy(host.context);
    return 0;
}

static bool votes_in(uint32_t shard, vote_kind kind, uint64_t view, uint64_t sequence,
                     uint8_t block)
{
    signature made;
    return enclave_vote(&host, shard, kind, &(ballot){view, sequence, {{block}}}, &made);
}

static bool votes(vote_kind kind, uint64_t view, uint64_t sequence, uint8_t block)
{
    return votes_in(SHARD, kind, view, sequence, block);
}

static commit_report change_view(uint64_t view)
{
    commit_report report;
    signature made;
    assert_true(enclave_view_change(&host, SHARD, view, &report, &made));
    assert_int_equal(report.view, view);
    return report;
}

static void assert_ballot(const ballot *b, uint64_t view, uint64_t sequence, uint8_t block)
{
    assert_memory_equal(b, (&(ballot){view, sequence, {{block}}}), sizeof *b);
}

TEST(an_incarnation_serves_one_network_for_life)
{
    start_unidentified();
    assert_false(enclave_enter(&host, SHARD, TERM, 0));

    buffer evidence = {0};
    for (int asked = 0; asked < 2; asked++) {
        public_key attestation = test_key(ROLE_ATTESTATION, 0).public;
        claims needed = {0};
        assert_true(enclave_identify(&host, &NETWORK, &incarnation, &evidence));
        assert_true(
            evidence_check(buffer_bytes(&evidence), &attestation, &NETWORK, &incarnation, &needed));
        assert_true(claims_verify(&needed));
        assert_false(enclave_identify(&host, &(digest){{1}}, &incarnation, &evidence));
        claims_free(&needed);
    }
    buffer_free(&evidence);
}

static bool holds_attestation_key(void)
{
    key_pair attestation = test_key(ROLE_ATTESTATION, 0);
    return memmem(host.context, malloc_usable_size(host.context), attestation.secret, SEED_BYTES);
}

TEST(the_attestation_key_is_gone_once_it_has_been_used)
{
    assert_false(holds_attestation_key());
    start_unidentified();
    assert_true(holds_attestation_key());
}

static bool is_vote(const signature *made, const digest *network, uint32_t shard, term_number term,
                    vote_kind kind, ballot b)
{
    buffer statement = {0};
    statement_of_vote(&statement, network, shard, term, kind, &b);
    bool holds = signature_holds(&incarnation, buffer_bytes(&statement), made);
    buffer_free(&statement);
    return holds;
}

TEST(a_vote_counts_only_where_it_was_cast)
{
    ballot b = {0, 101, {{1}}};
    signature made;
    assert_true(enclave_vote(&host, SHARD, VOTE_PREPARE, &b, &made));
    assert_true(is_vote(&made, &NETWORK, SHARD, TERM, VOTE_PREPARE, b));
    assert_false(is_vote(&made, &(digest){{1}}, SHARD, TERM, VOTE_PREPARE, b));
    assert_false(is_vote(&made, &NETWORK, SHARD + 1, TERM, VOTE_PREPARE, b));
    assert_false(is_vote(&made, &NETWORK, SHARD, (term_number){3, 1}, VOTE_PREPARE, b));
    assert_false(is_vote(&made, &NETWORK, SHARD, (term_number){2, 2}, VOTE_PREPARE, b));
    assert_false(is_vote(&made, &NETWORK, SHARD, TERM, VOTE_COMMIT, b));
    assert_false(is_vote(&made, &NETWORK, SHARD, TERM, VOTE_PREPARE, (ballot){1, 101, {{1}}}));
    assert_false(is_vote(&made, &NETWORK, SHARD, TERM, VOTE_PREPARE, (ballot){0, 102, {{1}}}));
    assert_false(is_vote(&made, &NETWORK, SHARD, TERM, VOTE_PREPARE, (ballot){0, 101, {{2}}}));
}

TEST(a_slot_gets_one_block_of_each_kind_in_each_view)
{
    for (vote_kind kind = VOTE_PREPARE; kind < VOTE_KIND_COUNT; kind++) {
        assert_true(votes(kind, 0, 101, 1));
        assert_false(votes(kind, 0, 101, 2));
        assert_true(votes(kind, 0, 101, 1));
        assert_true(votes(kind, 0, 102, 2));
    }
    assert_false(votes(VOTE_KIND_COUNT, 0, 103, 1));
    change_view(1);
    assert_true(votes(VOTE_PREPARE, 1, 101, 2));
    assert_false(votes(VOTE_PREPARE, 1, 101, 1));
}

TEST(only_the_current_view_is_signed_and_views_only_rise)
{
    assert_false(votes(VOTE_PREPARE, 1, 101, 1));
    change_view(5);
    assert_false(votes(VOTE_COMMIT, 0, 101, 1));
    assert_false(votes(VOTE_COMMIT, 6, 101, 1));
    assert_true(votes(VOTE_COMMIT, 5, 101, 1));

    commit_report report;
    signature made;
    assert_false(enclave_view_change(&host, SHARD, 5, &report, &made));
    assert_false(enclave_view_change(&host, SHARD, 4, &report, &made));
}

TEST(only_the_window_is_signed_and_it_never_moves_back)
{
    assert_false(votes(VOTE_PREPARE, 0, LOW_MARK, 1));
    assert_false(votes(VOTE_PREPARE, 0, LOW_MARK + WINDOW_SLOTS + 1, 1));
    assert_true(votes(VOTE_PREPARE, 0, LOW_MARK + 1, 1));
    assert_true(votes(VOTE_PREPARE, 0, LOW_MARK + WINDOW_SLOTS, 1));

    assert_true(enclave_advance(&host, SHARD, LOW_MARK + 1));
    assert_true(votes(VOTE_PREPARE, 0, LOW_MARK + WINDOW_SLOTS + 1, 2));
    assert_false(votes(VOTE_PREPARE, 0, LOW_MARK + WINDOW_SLOTS, 2));
    assert_true(enclave_advance(&host, SHARD, 0));
    assert_false(votes(VOTE_PREPARE, 0, LOW_MARK + 1, 2));
}

TEST(the_window_does_not_wrap_at_the_last_sequence_number)
{
    assert_true(enclave_advance(&host, SHARD, UINT64_MAX - 1));
    assert_true(votes(VOTE_COMMIT, 0, UINT64_MAX, 1));
    assert_false(votes(VOTE_COMMIT, 0, 0, 1));
    assert_false(votes(VOTE_COMMIT, 0, 1, 1));
    assert_int_equal(change_view(1).commit_count, 1);
    assert_true(enclave_advance(&host, SHARD, UINT64_MAX));
    assert_int_equal(change_view(2).commit_count, 0);
}

TEST(a_view_change_reports_every_commit_of_every_earlier_view)
{
    assert_true(votes(VOTE_COMMIT, 0, 130, 3));
    assert_true(votes(VOTE_COMMIT, 0, 101, 1));
    assert_true(votes(VOTE_COMMIT, 0, 102, 2));
    assert_true(votes(VOTE_PREPARE, 0, 103, 9));
    assert_int_equal(change_view(1).commit_count, 3);

    assert_true(votes(VOTE_PREPARE, 1, 130, 9));
    assert_true(votes(VOTE_COMMIT, 1, 102, 4));
    assert_true(enclave_advance(&host, SHARD, 101));
    commit_report report = change_view(7);
    assert_int_equal(report.low_mark, 101);
    assert_int_equal(report.commit_count, 2);
    assert_ballot(&report.commits[0], 1, 102, 4);
    assert_ballot(&report.commits[1], 0, 130, 3);
}

static bool is_view_change(const signature *made, const commit_report *report)
{
    buffer statement = {0};
    statement_of_view_change(&statement, &NETWORK, SHARD, TERM, report);
    bool holds = signature_holds(&incarnation, buffer_bytes(&statement), made);
    buffer_free(&statement);
    return holds;
}

TEST(the_host_cannot_edit_a_report)
{
    for (uint64_t i = 1; i <= WINDOW_SLOTS; i++)
        assert_true(votes(VOTE_COMMIT, 0, LOW_MARK + i, 1));
    commit_report report;
    signature made;
    assert_true(enclave_view_change(&host, SHARD, 1, &report, &made));
    assert_int_equal(report.commit_count, WINDOW_SLOTS);
    assert_true(is_view_change(&made, &report));

    commit_report edited[] = {report, report, report, report};
    edited[0].commit_count--;
    edited[1].low_mark++;
    edited[2].view++;
    edited[3].commits[WINDOW_SLOTS - 1].block.data[31] ^= 1;
    for (size_t i = 0; i < COUNT_OF(edited); i++) assert_false(is_view_change(&made, &edited[i]));
}

TEST(a_term_is_entered_once_and_starts_empty)
{
    assert_true(votes(VOTE_COMMIT, 0, 101, 1));
    assert_false(enclave_enter(&host, SHARD, TERM, LOW_MARK));
    assert_false(enclave_enter(&host, SHARD, (term_number){2, 0}, LOW_MARK));
    assert_false(enclave_enter(&host, SHARD, (term_number){1, 9}, LOW_MARK));
    assert_false(votes(VOTE_COMMIT, 0, 101, 2));
    change_view(4);

    term_number next = {3, 0};
    ballot b = {0, 101, {{2}}};
    signature made;
    assert_true(enclave_enter(&host, SHARD, next, 90));
    assert_true(enclave_vote(&host, SHARD, VOTE_PREPARE, &b, &made));
    assert_true(is_vote(&made, &NETWORK, SHARD, next, VOTE_PREPARE, b));
    assert_int_equal(change_view(1).commit_count, 0);
}

TEST(serving_every_other_shard_makes_it_forget_nothing)
{
    assert_true(votes(VOTE_COMMIT, 0, 101, 1));
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++) {
        if (shard == SHARD) continue;
        assert_false(votes_in(shard, VOTE_COMMIT, 0, 1, 2));
        assert_false(enclave_advance(&host, shard, 1));
        assert_true(enclave_enter(&host, shard, (term_number){0, 0}, LOW_MARK));
        assert_true(votes_in(shard, VOTE_COMMIT, 0, 101, 2));
        assert_false(enclave_enter(&host, shard, (term_number){0, 0}, LOW_MARK));
    }
    assert_false(enclave_enter(&host, MAX_SHARDS, TERM, 0));
    assert_false(enclave_enter(&host, SHARD, TERM, LOW_MARK));
    assert_false(votes(VOTE_COMMIT, 0, 101, 2));
}

enum {
    MODEL_VIEWS = 12,
    MODEL_SEQUENCES = 400
};

/* Every vote ever signed, with no window and no reuse of slots: the block, or 0. */
typedef uint8_t vote_history[VOTE_KIND_COUNT][MODEL_VIEWS][MODEL_SEQUENCES];

static void assert_report_matches(const commit_report *report, vote_history history)
{
    uint32_t count = 0;
    for (uint64_t sequence = report->low_mark + 1; sequence < MODEL_SEQUENCES; sequence++)
        for (uint64_t view = report->view; view-- > 0;) {
            uint8_t block = history[VOTE_COMMIT][view][sequence];
            if (block == 0) continue;
            assert_true(count < report->commit_count);
            assert_ballot(&report->commits[count++], view, sequence, block);
            break;
        }
    assert_int_equal(report->commit_count, count);
}

TEST(a_random_host_gets_exactly_what_the_rules_allow)
{
    static vote_history history;
    uint64_t view = 0;
    uint64_t low_mark = LOW_MARK;
    rng r = {11};
    for (int step = 1; step <= 11000; step++) {
        vote_kind kind = (vote_kind)rng_below(&r, VOTE_KIND_COUNT);
        uint64_t asked_view = rng_chance(&r, 1, 8) ? rng_below(&r, MODEL_VIEWS) : view;
        uint64_t sequence = low_mark - 8 + rng_below(&r, WINDOW_SLOTS + 16);
        uint8_t block = (uint8_t)rng_between(&r, 1, 3);
        uint8_t *before = &history[kind][asked_view][sequence];
        bool allowed = asked_view == view && sequence > low_mark &&
                       sequence <= low_mark + WINDOW_SLOTS && (*before == 0 || *before == block);
        assert_int_equal(votes(kind, asked_view, sequence, block), allowed);
        if (allowed) *before = block;

        if (step % 333 == 0) assert_true(enclave_advance(&host, SHARD, low_mark += 6));
        if (step % 1000 != 0) continue;
        commit_report report = change_view(++view);
        assert_int_equal(report.low_mark, low_mark);
        assert_report_matches(&report, history);
    }
}

static bool is_served(bytes request, void *response)
{
    assert_true(enclave_serve(host.context, request, response));
    const buffer *answered = response;
    assert_true(answered->size == 1 || answered->data[0] == WIRE_DONE);
    return answered->data[0] == WIRE_DONE;
}

/* Tries damaged copies of each request on the way, then passes it on. */
static bool exchange_after_cut_copies(void *e, bytes request, buffer *response)
{
    assert_int_equal(try_every_truncation(request, is_served, response), 0);
    buffer changed = {0};
    buffer_set(&changed, request);
    buffer_append_byte(&changed, 0);
    assert_false(is_served(buffer_bytes(&changed), response));
    changed.size--;
    changed.data[0] = WIRE_VERSION + 1;
    assert_false(is_served(buffer_bytes(&changed), response));
    buffer_free(&changed);
    return enclave_serve(e, request, response);
}

static bool exchange_before_garbage(void *e, bytes request, buffer *response)
{
    enclave_serve(e, request, response);
    buffer ignored = {0};
    try_mutations(request, 5, 1000, is_served, &ignored);
    buffer_free(&ignored);
    return true;
}

static bool make_every_call(uint64_t generation)
{
    buffer evidence = {0};
    public_key key;
    commit_report report;
    signature made;
    bool done = enclave_identify(&host, &NETWORK, &key, &evidence);
    done &= enclave_enter(&host, SHARD, (term_number){generation, 0}, LOW_MARK);
    done &= votes(VOTE_COMMIT, 0, 101, 1);
    done &= enclave_advance(&host, SHARD, 101);
    done &= enclave_view_change(&host, SHARD, 1, &report, &made);
    done &= enclave_draw(&host, 1, &NETWORK, 0, &(bool){false}, &(digest){0}, &made);
    buffer_free(&evidence);
    return done;
}

TEST(a_malformed_request_is_refused_and_changes_nothing)
{
    host.exchange = exchange_after_cut_copies;
    assert_true(make_every_call(3));
}

TEST(garbage_cannot_bring_back_an_old_term)
{
    host.exchange = exchange_before_garbage;
    make_every_call(3);
    host.exchange = enclave_serve;
    assert_false(enclave_enter(&host, SHARD, (term_number){3, 0}, LOW_MARK));
}

static bool exchange_and_cut_the_answer(void *e, bytes request, buffer *response)
{
    enclave_serve(e, request, response);
    response->size--;
    return true;
}

TEST(the_host_refuses_an_answer_that_was_cut_short)
{
    host.exchange = exchange_and_cut_the_answer;
    commit_report report;
    signature made;
    assert_false(votes(VOTE_COMMIT, 0, 101, 1));
    assert_false(enclave_advance(&host, SHARD, LOW_MARK));
    assert_false(enclave_view_change(&host, SHARD, 1, &report, &made));
    assert_false(enclave_draw(&host, 1, &NETWORK, 0, &(bool){false}, &(digest){0}, &made));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(an_incarnation_serves_one_network_for_life, start_in_term),
        cmocka_unit_test_setup(the_attestation_key_is_gone_once_it_has_been_used, start_in_term),
        cmocka_unit_test_setup(a_vote_counts_only_where_it_was_cast, start_in_term),
        cmocka_unit_test_setup(a_slot_gets_one_block_of_each_kind_in_each_view, start_in_term),
        cmocka_unit_test_setup(only_the_current_view_is_signed_and_views_only_rise, start_in_term),
        cmocka_unit_test_setup(only_the_window_is_signed_and_it_never_moves_back, start_in_term),
        cmocka_unit_test_setup(the_window_does_not_wrap_at_the_last_sequence_number, start_in_term),
        cmocka_unit_test_setup(a_view_change_reports_every_commit_of_every_earlier_view,
                               start_in_term),
        cmocka_unit_test_setup(the_host_cannot_edit_a_report, start_in_term),
        cmocka_unit_test_setup(a_term_is_entered_once_and_starts_empty, start_in_term),
        cmocka_unit_test_setup(serving_every_other_shard_makes_it_forget_nothing, start_in_term),
        cmocka_unit_test_setup(a_random_host_gets_exactly_what_the_rules_allow, start_in_term),
        cmocka_unit_test_setup(a_malformed_request_is_refused_and_changes_nothing, start_in_term),
        cmocka_unit_test_setup(garbage_cannot_bring_back_an_old_term, start_in_term),
        cmocka_unit_test_setup(the_host_refuses_an_answer_that_was_cut_short, start_in_term),
    };
    return cmocka_run_group_tests(tests, NULL, stop);
}
