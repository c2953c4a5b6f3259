/* Logs that were pruned, or have a jump: what is missing is named, and the rest still checked. */
#include "crypto/memo.h"
#include "node/notes.h"
#include "support/test.h"
#include "verdict.h"

enum {
    SEGMENT_BYTES = 4 * KIB
};

/* Nodes 0 and 1 pruned. Node 2 was away meanwhile, and so has the first blocks and then a jump. */
static past *pruned;

static int set_up(void **unused)
{
    (void)unused;
    signature_memo_start(MEMO_ED25519);
    pruned = past_create("ahl+", 1, 3);
    pruned->options =
        (node_options){.log_segment_bytes = SEGMENT_BYTES, .log_keep_bytes = 4 * SEGMENT_BYTES};
    past_begin(pruned);
    past_pay(pruned, 3, 1);
    past_stop(pruned, 2);
    past_pay(pruned, 80, 2);
    pruned->options.log_keep_bytes = 0;
    past_start(pruned, 2);
    past_wait(pruned, 10000);
    past_pay(pruned, 7, 3);
    past_end(pruned);
    return 0;
}

static int tear_down(void **unused)
{
    (void)unused;
    verdict_forget();
    past_destroy(pruned);
    signature_memo_stop();
    return 0;
}

TEST(a_pruned_log_is_checked_from_its_certified_state_on)
{
    exhibit alone = exhibit_of(pruned, 0);
    const verdict_of_audit *v = audit_exhibits(pruned, &alone, 1);
    assert_unchecked(v, "blocks 1 to ");
    assert_unchecked(v, "were not executed again");
    assert_unchecked(v, "the root that f + 1 members signed");
    const uint64_t *n = v->report.shards[0].counts;
    assert_true(n[AUDITED_EXECUTED] > 0 && n[AUDITED_CERTIFICATES] > n[AUDITED_EXECUTED]);
    assert_int_equal(n[AUDITED_EXECUTED], n[AUDITED_HEIGHT] - v->folders[0].state_height);
}

TEST(a_log_with_a_jump_is_executed_up_to_it_and_after_it)
{
    exhibit alone = exhibit_of(pruned, 2);
    const verdict_of_audit *v = audit_exhibits(pruned, &alone, 1);
    assert_unchecked(v, "are in none of the folders");
    const audit_folder *f = &v->folders[0];
    assert_true(f->first_height == 1 && f->blocks < f->last_height);
    assert_true(v->report.shards[0].counts[AUDITED_EXECUTED] > f->last_height - f->state_height);
    assert_unchecked(audit_everything(pruned), "are in none of the folders");
}

static void add_money(state *s)
{
    state_put(s, bytes_of_text("D\4bankmallory"), bytes_of_text("\x01"));
}

TEST(pruning_does_not_hide_an_altered_state)
{
    exhibit forged = {past_store(pruned, 0)->disk, table_copy(past_store(pruned, 0)->table), 0};
    table_alter(forged.state, &pruned->nodes[0], 0, add_money);
    assert_difference(audit_exhibits(pruned, &forged, 1), "root", "is not the one that is stored");
    table_close(forged.state);
}

TEST(a_pruned_log_with_no_state_has_certificates_that_nothing_vouches_for)
{
    exhibit alone = {.log = past_store(pruned, 0)->disk};
    const verdict_of_audit *v = audit_exhibits(pruned, &alone, 1);
    assert_unchecked(v, "certificates of shard 0 were not checked");
    assert_int_equal(v->report.shards[0].counts[AUDITED_EXECUTED], 0);
}

TEST(another_folder_fills_the_gap)
{
    past *p = past_create("ahl+", 1, 3);
    p->options.log_segment_bytes = SEGMENT_BYTES;
    past_begin(p);
    past_pay(p, 40, 1);
    past_end(p);
    disk *log = past_store(p, 0)->disk;
    assert_true(log->remove(log, 1, NULL) && log->remove(log, 2, NULL));
    const verdict_of_audit *v = audit_everything(p);
    assert_complete(v);
    assert_true(v->folders[0].first_height > 1 && v->folders[0].state_entries > 0);

    assert_true(log->remove(log, 4, NULL));
    v = audit_everything(p);
    assert_difference(v, "log", "the file is missing");
    assert_string_equal(v->report.difference.file, "log/0000000004.log");
    past_destroy(p);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_pruned_log_is_checked_from_its_certified_state_on),
        cmocka_unit_test(a_log_with_a_jump_is_executed_up_to_it_and_after_it),
        cmocka_unit_test(pruning_does_not_hide_an_altered_state),
        cmocka_unit_test(a_pruned_log_with_no_state_has_certificates_that_nothing_vouches_for),
        cmocka_unit_test(another_folder_fills_the_gap),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
