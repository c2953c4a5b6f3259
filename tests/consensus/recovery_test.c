#include "base/rng.h"
#include "consensus/cluster.h"
#include "format/waiver.h"
#include "support/network.h"

static void restart_all(cluster *k)
{
    for (uint32_t i = 0; i < k->size; i++) cluster_restart(k, i);
}

TEST(a_restarted_member_votes_again_in_a_new_term_without_a_recovery)
{
    for (uint32_t restarted = 0; restarted < 2; restarted++) {
        cluster *k = cluster_start(3);
        size_t reports = k->sent[MESSAGE_REPORT];
        uint64_t generation_before = status_of(k, 2).term.generation;
        cluster_restart(k, restarted);
        assert_false(status_of(k, restarted).voting);
        cluster_run(k, 1500);
        assert_int_equal(status_of(k, 2).term.generation, generation_before + 1);
        assert_int_equal(k->sent[MESSAGE_REPORT], reports);

        cluster_crash(k, 2);
        cluster_submit(k);
        cluster_run(k, 2000);
        assert_settled(k);
        cluster_free(k);
    }
}

TEST(a_member_that_restarts_all_the_time_ends_at_most_one_term_a_timeout)
{
    cluster *k = cluster_start(3);
    uint64_t generation_before = status_of(k, 0).term.generation;
    for (int i = 0; i < 10; i++) {
        cluster_restart(k, 2);
        cluster_run(k, 400);
    }
    assert_in_range(status_of(k, 0).term.generation - generation_before, 2, 4);
    cluster_free(k);
}

static bool keep_notices_from_member_0(cluster *k, const letter *l)
{
    (void)k;
    return l->type == MESSAGE_NOTICE && l->to == 0;
}

TEST(a_busy_leader_that_ignores_a_restart_is_replaced)
{
    cluster *k = cluster_start(3);
    k->loses = keep_notices_from_member_0;
    cluster_restart(k, 2);
    for (int i = 0; i < 16; i++) {
        cluster_submit(k);
        cluster_run(k, 500);
    }
    assert_settled(k);
    cluster_free(k);
}

static bool keep_the_notice_of_member_4_from_member_0(cluster *k, const letter *l)
{
    message m = message_open(buffer_bytes(&l->contents));
    if (!keep_notices_from_member_0(k, l)) return false;
    decode_tuple(&m.fields, 4);
    return decode_uint(&m.fields) == 4;
}

TEST(a_leader_cannot_keep_a_member_out_by_ending_terms_for_another)
{
    cluster *k = cluster_start(5);
    k->loses = keep_the_notice_of_member_4_from_member_0;
    cluster_restart(k, 4);
    for (int i = 0; i < 20; i++) {
        if (i % 2 == 0) cluster_restart(k, 3);
        cluster_submit(k);
        cluster_run(k, 600);
    }
    assert_true(status_of(k, 4).voting);
    cluster_free(k);
}

TEST(a_long_recovery_is_not_held_against_the_next_leader)
{
    cluster *k = cluster_start(5);
    for (uint32_t i = 2; i < 5; i++) cluster_restart(k, i);
    cluster_crash(k, 4);
    cluster_run(k, 20000);
    cluster_restart(k, 4);
    cluster_run(k, 7000);
    assert_settled(k);

    size_t wants = k->sent[MESSAGE_WANTS];
    cluster_restart(k, status_of(k, 0).leader == 0 ? 1 : 0);
    cluster_run(k, 2000);
    assert_settled(k);
    assert_int_equal(k->sent[MESSAGE_WANTS], wants);
    cluster_free(k);
}

static bool keep_notices_of_member_2_from_member_0(cluster *k, const letter *l)
{
    return l->from == 2 && keep_notices_from_member_0(k, l);
}

TEST(a_notice_that_the_leader_was_not_shown_does_not_depose_it)
{
    cluster *k = cluster_start(3);
    k->loses = keep_notices_of_member_2_from_member_0;
    cluster_restart(k, 2);
    cluster_run(k, 3000);
    assert_settled(k);
    assert_int_equal(k->sent[MESSAGE_WANTS], 0);
    cluster_free(k);
}

TEST(a_power_cut_loses_no_decided_block)
{
    cluster *k = cluster_start(3);
    uint64_t height = decide_at_member_0_alone(k);
    restart_all(k);
    assert_int_equal(k->seats[0].height, height - 1); /* the decision was not synced */
    cluster_run(k, 1500);
    assert_settled(k);
    assert_int_equal(k->height, height + 1);
    cluster_free(k);
}

TEST(a_recovery_waits_for_every_member_and_names_the_missing)
{
    cluster *k = cluster_start(3);
    cluster_restart(k, 0);
    cluster_restart(k, 1);
    cluster_crash(k, 2);
    cluster_submit(k);
    cluster_run(k, 10000);
    assert_true(status_of(k, 0).recovering);
    assert_int_equal(k->seats[0].highest_request, 0);
    for (uint32_t i = 0; i < 3; i++)
        assert_int_equal(consensus_awaits(k->seats[0].consensus, i), i == 2);

    cluster_restart(k, 2);
    cluster_run(k, 1500);
    assert_settled(k);
    cluster_free(k);
}

static bool lose_votes_in_view_0_of_a_recovered_term(cluster *k, const letter *l)
{
    consensus_status status = status_of(k, l->to);
    return l->type == MESSAGE_VOTE && status.term.attempt > 0 && status.view == 0;
}

TEST(what_a_recovery_adopted_outlives_a_view_change_before_anyone_votes_on_it)
{
    cluster *k = cluster_start(3);
    uint64_t height = decide_at_member_0_alone(k);
    restart_all(k);
    k->loses = lose_votes_in_view_0_of_a_recovered_term;
    cluster_run(k, 4000);
    assert_true(k->sent[MESSAGE_NEW_VIEW] > 0);
    assert_settled(k);
    assert_int_equal(k->height, height + 1);
    cluster_free(k);
}

static bool keep_the_record_from_members_1_and_2(cluster *k, const letter *l)
{
    (void)k;
    return l->to != 0 && (l->type == MESSAGE_ENDORSE || l->type == MESSAGE_RECORD);
}

TEST(a_recovery_that_completed_at_one_member_only_is_overtaken_by_the_next)
{
    cluster *k = cluster_start(3);
    decide_at_member_0_alone(k);
    restart_all(k);
    k->loses = keep_the_record_from_members_1_and_2;
    cluster_run(k, 600);
    assert_true(status_of(k, 0).term.attempt > 0);
    assert_int_equal(status_of(k, 1).term.attempt, 0);

    cluster_restart(k, 1);
    cluster_run(k, 600);
    k->loses = NULL;
    cluster_run(k, 3000);
    assert_settled(k);
    cluster_free(k);
}

TEST(a_member_with_an_empty_disk_catches_up_and_then_votes)
{
    for (uint32_t size = 3; size <= 4; size++) {
        cluster *k = cluster_start_with(size == 3 ? "ahl+" : "pbft", size);
        for (int i = 0; i < 20; i++) cluster_submit(k);
        cluster_run(k, 1500);
        cluster_wipe(k, 1);
        cluster_run(k, 20);
        assert_false(status_of(k, 1).voting || status_of(k, 1).has_whole_log);
        cluster_run(k, 2500);
        assert_true(status_of(k, 1).has_whole_log);

        cluster_restart(k, 1);
        cluster_run(k, 2000);
        cluster_crash(k, 2);
        cluster_submit(k);
        cluster_run(k, 2000);
        assert_settled(k);
        cluster_free(k);
    }
}

static verdict waive(cluster *k, uint32_t at, uint64_t generation_number, uint32_t member,
                     uint64_t issued_ms)
{
    buffer encoded = {0};
    key_pair admin = test_key(ROLE_ADMIN, 0);
    waiver w = {.generation = generation_number, .node = member, .issued_ms = issued_ms};
    waiver_sign(&encoded, &k->genesis.network, &w, &admin);
    claims needed = {0};
    verdict given =
        consensus_on_waiver(k->seats[at].consensus, buffer_bytes(&encoded), &needed, NULL);
    if (given == VERDICT_UNPROVEN && claims_verify(&needed)) {
        claims_rewind(&needed);
        given = consensus_on_waiver(k->seats[at].consensus, buffer_bytes(&encoded), &needed, NULL);
    }
    claims_free(&needed);
    buffer_free(&encoded);
    return given;
}

TEST(a_member_that_lost_its_log_is_missing_from_a_recovery_until_the_admins_waive_it)
{
    cluster *k = cluster_start(3);
    uint64_t height = decide_at_member_0_alone(k);
    restart_all(k);
    cluster_wipe(k, 0);
    cluster_run(k, 5000);
    assert_int_equal(k->height, height);
    for (uint32_t i = 0; i < 3; i++) assert_true(consensus_awaits(k->seats[i].consensus, 0));

    assert_int_equal(waive(k, 2, status_of(k, 2).term.generation, 0, 1), VERDICT_DONE);
    cluster_run(k, 5000);
    assert_settled(k);
    cluster_free(k);
}

TEST(one_dead_member_and_one_restart_need_the_admins)
{
    cluster *k = cluster_start(3);
    cluster_crash(k, 0);
    cluster_restart(k, 1);
    cluster_submit(k);
    cluster_run(k, 5000);
    assert_int_equal(k->seats[2].highest_request, 0);
    for (uint32_t i = 0; i < 3; i++)
        assert_int_equal(consensus_awaits(k->seats[2].consensus, i), i == 0);

    uint64_t now = status_of(k, 2).term.generation;
    assert_int_equal(waive(k, 2, now - 1, 0, 1), VERDICT_INVALID);
    assert_int_equal(waive(k, 2, now, 0, 1), VERDICT_DONE);
    cluster_run(k, 4000);
    assert_settled(k);
    cluster_free(k);
}

TEST(a_newer_waiver_replaces_a_wrong_one_and_never_the_reverse)
{
    cluster *k = cluster_start(3);
    cluster_crash(k, 0);
    cluster_restart(k, 1);
    cluster_submit(k);
    uint64_t now = status_of(k, 2).term.generation;
    assert_int_equal(waive(k, 2, now, 1, 10), VERDICT_DONE);
    cluster_run(k, 4000);
    assert_int_equal(k->seats[2].highest_request, 0);

    assert_int_equal(waive(k, 2, now, 0, 11), VERDICT_DONE);
    assert_int_equal(waive(k, 2, now, 1, 10), VERDICT_INVALID);
    assert_int_equal(waivers_append(k->seats[2].consensus, NULL), 1);
    cluster_run(k, 4000);
    assert_settled(k);
    cluster_free(k);
}

TEST(a_needless_waiver_ends_its_term_and_so_serves_no_later_recovery)
{
    cluster *k = cluster_start(3);
    uint64_t before = status_of(k, 2).term.generation;
    assert_int_equal(waive(k, 2, before, 1, 1), VERDICT_DONE);
    cluster_run(k, 1000);
    assert_settled(k);
    assert_int_equal(status_of(k, 2).term.generation, before + 1);
    assert_int_equal(waive(k, 2, before, 1, 1), VERDICT_INVALID);
    cluster_free(k);
}

TEST(pbft_resumes_from_its_logs_after_a_power_cut_with_one_member_gone)
{
    cluster *k = cluster_start_with("pbft", 4);
    cluster_submit(k);
    cluster_run(k, 60);
    restart_all(k);
    cluster_crash(k, 3);
    cluster_submit(k);
    cluster_run(k, 2500);
    assert_settled(k);
    assert_int_equal(k->sent[MESSAGE_NOTICE] + k->sent[MESSAGE_REPORT], 0);
    cluster_free(k);
}

static void propose(cluster *k, uint32_t to, uint64_t time_ms)
{
    buffer encoded = {0};
    buffer contents = {0};
    block_encode(&encoded, &k->genesis.network, &(block){.time_ms = time_ms});
    encode_uint(&contents, MESSAGE_PROPOSE);
    term_encode(&contents, (term_number){0});
    encode_uint(&contents, 0);
    encode_uint(&contents, 1);
    encode_bytes(&contents, buffer_bytes(&encoded));
    assert_int_equal(cluster_tell(k, 0, to, buffer_bytes(&contents)), VERDICT_DONE);
    buffer_free(&encoded);
    buffer_free(&contents);
}

TEST(a_restart_does_not_free_a_pbft_member_to_take_a_second_proposal)
{
    cluster *k = cluster_start_with("pbft", 4);
    propose(k, 1, k->now_ms);
    digest first = window_find(&k->seats[1].consensus->window, 1)->proposal;
    cluster_run(k, 20);
    cluster_restart(k, 1);
    propose(k, 1, k->now_ms);
    assert_true(digest_equal(&window_find(&k->seats[1].consensus->window, 1)->proposal, &first));
    cluster_free(k);
}

TEST(a_long_pbft_view_lets_the_log_be_pruned_and_is_restored_from_the_summary)
{
    cluster *k = cluster_start_with("pbft", 4);
    cluster_crash(k, 0);
    cluster_submit(k);
    cluster_run(k, 3000);
    seat *s = &k->seats[2];
    uint64_t view_position = s->consensus->view_position;
    assert_true(view_position > 0);
    for (int i = 0; i < 3 * MARK_INTERVAL; i++) cluster_submit(k);
    cluster_run(k, 3000);
    assert_true(consensus_oldest_position(s->consensus) > view_position);

    buffer summary = {0};
    consensus_summarise(s->consensus, &summary);
    consensus *resumed = consensus_create(&k->genesis, &k->first, &s->identity, &s->result_key,
                                          &k->genesis.network, &s->consensus->host, NULL);
    assert_true(consensus_restore_summary(resumed, buffer_bytes(&summary), NULL));
    assert_int_equal(resumed->view, 1);
    assert_false(resumed->changing_view);
    assert_true(bytes_equal(buffer_bytes(&resumed->view_message),
                            buffer_bytes(&s->consensus->view_message)));
    consensus_destroy(resumed);
    buffer_free(&summary);
    cluster_free(k);
}

static rng dice;

static bool lose_some(cluster *k, const letter *l)
{
    (void)k, (void)l;
    return rng_chance(&dice, 1, 5);
}

TEST(any_mix_of_crashes_and_loss_keeps_one_chain_and_ends_well)
{
    for (uint64_t seed = 0; seed < 20; seed++) {
        dice.state = seed;
        cluster *k =
            cluster_start_with(seed % 2 ? "pbft" : "ahl+", 1 + (uint32_t)(seed % CLUSTER_LIMIT));
        k->loses = lose_some;
        for (int round = 0; round < 30; round++) {
            uint32_t victim = (uint32_t)rng_below(&dice, k->size);
            cluster_submit(k);
            if (!k->seats[victim].consensus || rng_chance(&dice, 1, 5))
                cluster_restart(k, victim);
            else if (rng_chance(&dice, 1, 8))
                cluster_crash(k, victim);
            cluster_run(k, rng_between(&dice, 10, rng_chance(&dice, 1, 2) ? 100 : 1500));
        }
        k->loses = NULL;
        for (uint32_t i = 0; i < k->size; i++)
            if (!k->seats[i].consensus) cluster_restart(k, i);
        cluster_run(k, 8000);
        assert_settled(k);
        cluster_free(k);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_restarted_member_votes_again_in_a_new_term_without_a_recovery),
        cmocka_unit_test(a_member_that_restarts_all_the_time_ends_at_most_one_term_a_timeout),
        cmocka_unit_test(a_busy_leader_that_ignores_a_restart_is_replaced),
        cmocka_unit_test(a_notice_that_the_leader_was_not_shown_does_not_depose_it),
        cmocka_unit_test(a_power_cut_loses_no_decided_block),
        cmocka_unit_test(a_recovery_waits_for_every_member_and_names_the_missing),
        cmocka_unit_test(what_a_recovery_adopted_outlives_a_view_change_before_anyone_votes_on_it),
        cmocka_unit_test(a_recovery_that_completed_at_one_member_only_is_overtaken_by_the_next),
        cmocka_unit_test(a_member_with_an_empty_disk_catches_up_and_then_votes),
        cmocka_unit_test(
            a_member_that_lost_its_log_is_missing_from_a_recovery_until_the_admins_waive_it),
        cmocka_unit_test(one_dead_member_and_one_restart_need_the_admins),
        cmocka_unit_test(a_newer_waiver_replaces_a_wrong_one_and_never_the_reverse),
        cmocka_unit_test(a_needless_waiver_ends_its_term_and_so_serves_no_later_recovery),
        cmocka_unit_test(a_leader_cannot_keep_a_member_out_by_ending_terms_for_another),
        cmocka_unit_test(a_long_recovery_is_not_held_against_the_next_leader),
        cmocka_unit_test(pbft_resumes_from_its_logs_after_a_power_cut_with_one_member_gone),
        cmocka_unit_test(a_restart_does_not_free_a_pbft_member_to_take_a_second_proposal),
        cmocka_unit_test(a_long_pbft_view_lets_the_log_be_pruned_and_is_restored_from_the_summary),
        cmocka_unit_test(any_mix_of_crashes_and_loss_keeps_one_chain_and_ends_well),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
