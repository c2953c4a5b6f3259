/* Committees that change: an honest past passes, and a handover that its blocks do not give fails.
 */
#include "crypto/memo.h"
#include "support/succession.h"
#include "support/test.h"
#include "verdict.h"

/* Two shards of three, reshuffled twice or more; and one shard of three that grew to two. */
static past *shuffled;
static past *grown;

/* A node that keeps the shard from a state that it fetched, or NO_NODE. */
static uint32_t find_joiner(const past *p, uint32_t shard)
{
    for (uint32_t index = 0; index < p->node_count; index++)
        if (p->nodes[index].stores[shard].since > 0) return index;
    return NO_NODE;
}

static int set_up(void **unused)
{
    (void)unused;
    signature_memo_start(MEMO_ED25519);
    shuffled = past_create("ahl+", 2, 3);
    past_begin(shuffled);
    for (int64_t epoch = 1; epoch <= 2 || find_joiner(shuffled, 0) == NO_NODE; epoch++) {
        past_pay(shuffled, 3, epoch);
        past_reshuffle(shuffled);
        past_wait(shuffled, 1000);
    }
    past_pay(shuffled, 3, 100);
    past_end(shuffled);

    grown = past_create("ahl+", 1, 3);
    past_begin(grown);
    past_pay(grown, 4, 1);
    for (int added = 0; added < 3; added++) past_add_node(grown);
    past_add_shard(grown);
    past_pay(grown, 4, 2);
    past_end(grown);
    return 0;
}

static int tear_down(void **unused)
{
    (void)unused;
    verdict_forget();
    past_destroy(shuffled);
    past_destroy(grown);
    signature_memo_stop();
    return 0;
}

static atlas *final_atlas(const past *p)
{
    atlas *a = atlas_create(&p->genesis);
    assert_true(atlas_learn_news(a, buffer_bytes(&p->nodes[0].saved_atlas), NULL));
    return a;
}

TEST(with_the_leavers_folders_every_block_is_executed_and_every_handover_matched)
{
    const past *pasts[] = {shuffled, grown};
    for (uint32_t foundings = 0; foundings < 2; foundings++) {
        const verdict_of_audit *v = audit_archive(pasts[foundings]);
        assert_complete(v);
        atlas *known = final_atlas(pasts[foundings]);
        assert_true(atlas_newest(known, 0)->handover + foundings > 0);
        for (uint32_t shard = 0; shard < 2; shard++) {
            const uint64_t *n = v->report.shards[shard].counts;
            assert_true(n[AUDITED_EXECUTED] == n[AUDITED_HEIGHT] && n[AUDITED_MATCHED] > 0);
            assert_true(n[AUDITED_BULLETINS] >= n[AUDITED_HANDOVERS]);
            assert_int_equal(n[AUDITED_HANDOVERS],
                             atlas_newest(known, shard)->handover + (shard == 0 ? foundings : 0));
        }
        atlas_destroy(known);
    }
}

static exhibit joiner_of(const past *p, uint32_t shard, uint32_t *index)
{
    *index = find_joiner(p, shard);
    const shard_store *store = &p->nodes[*index].stores[shard];
    return (exhibit){store->disk, store->table, shard};
}

TEST(a_joiners_folder_is_checked_from_a_state_that_its_committee_certified)
{
    uint32_t index;
    exhibit joiner = joiner_of(shuffled, 1, &index);
    const verdict_of_audit *v =
        audit_with_atlas(shuffled, &joiner, 1, buffer_bytes(&shuffled->nodes[index].saved_atlas));
    assert_unchecked(v, "blocks 1 to ");
    assert_unchecked(v, "the root that f + 1 members signed");
    assert_int_equal(v->report.shards[1].counts[AUDITED_STATES], 1);
    assert_null(audit_everything(shuffled)->report.difference.check);
    assert_null(audit_everything(grown)->report.difference.check);
}

TEST(what_only_an_atlas_could_vouch_for_is_listed_when_there_is_none)
{
    uint32_t index;
    exhibit joiner = joiner_of(shuffled, 0, &index);
    assert_unchecked(audit_exhibits(shuffled, &joiner, 1), "no folder's atlas file knows");
}

static void add_money(state *s)
{
    state_put(s, bytes_of_text("D\4bankmallory"), bytes_of_text("\x01"));
}

TEST(a_joiner_cannot_pass_off_an_altered_state_as_the_one_that_it_fetched)
{
    uint32_t index;
    exhibit forged = joiner_of(shuffled, 1, &index);
    forged.state = table_copy(forged.state);
    table_alter(forged.state, &shuffled->nodes[index], 1, add_money);
    assert_difference(
        audit_with_atlas(shuffled, &forged, 1, buffer_bytes(&shuffled->nodes[index].saved_atlas)),
        "root", "is not the one that is stored");
    table_close(forged.state);
}

/* A store of the directory that goes back to its first block. */
static exhibit first_directory_folder(const past *p)
{
    const erased_store *first_to_leave = p->erased;
    while (first_to_leave->shard != 0) first_to_leave++;
    assert_int_equal(first_to_leave->store.since, 0);
    return (exhibit){first_to_leave->store.disk, first_to_leave->store.table, 0};
}

TEST(a_changed_byte_in_an_atlas_file_fails_though_another_file_is_sound)
{
    exhibit e = first_directory_folder(shuffled);
    buffer saved = {0};
    bytes sound = buffer_bytes(&shuffled->nodes[0].saved_atlas);
    buffer_set(&saved, sound);
    for (size_t at = 48; at < saved.size; at += at / 8) {
        saved.data[at] ^= 1;
        const audit_difference *d =
            &audit_with_two_atlases(shuffled, &e, sound, buffer_bytes(&saved))->report.difference;
        assert_string_equal(d->check, "handover");
        assert_string_equal(d->file, "atlas");
        saved.data[at] ^= 1;
    }
    buffer_free(&saved);
}

/* The directory's first committee kept its keys, and signs a committee of its own choice. */
static const verdict_of_audit *audit_forged(exhibit e, uint32_t shard, uint64_t handover)
{
    atlas *forged = atlas_create(&shuffled->genesis);
    committee chosen = test_committee(&shuffled->genesis, shard, handover, 0, 3);
    test_learn_committee(forged, handover > 0 ? 1000 : 3, &chosen);
    buffer saved = {0};
    atlas_save(forged, &saved);
    const verdict_of_audit *v = audit_with_atlas(shuffled, &e, 1, buffer_bytes(&saved));
    buffer_free(&saved);
    atlas_destroy(forged);
    return v;
}

TEST(a_handover_with_true_signatures_fails_if_the_blocks_do_not_give_it)
{
    exhibit e = first_directory_folder(shuffled);
    assert_difference(audit_forged(e, 0, 1), "handover", "another committee 1 of shard 0");
    const verdict_of_audit *v = audit_forged(e, 2, 0);
    assert_difference(v, "handover", "own blocks give another result there");
    assert_string_equal(v->report.difference.file, "atlas");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            with_the_leavers_folders_every_block_is_executed_and_every_handover_matched),
        cmocka_unit_test(a_joiners_folder_is_checked_from_a_state_that_its_committee_certified),
        cmocka_unit_test(what_only_an_atlas_could_vouch_for_is_listed_when_there_is_none),
        cmocka_unit_test(a_joiner_cannot_pass_off_an_altered_state_as_the_one_that_it_fetched),
        cmocka_unit_test(a_changed_byte_in_an_atlas_file_fails_though_another_file_is_sound),
        cmocka_unit_test(a_handover_with_true_signatures_fails_if_the_blocks_do_not_give_it),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
