/* The directory's rounds give one seed that nobody can choose, and a record that anyone can check.
 */
#include <stdlib.h>

#include "base/memory.h"
#include "ledger/epoch_record.h"
#include "ledger/nodes.h"
#include "support/mutate.h"

enum {
    EPOCH_MS = 20000
};

static cluster *dev_cluster(uint32_t shards, uint32_t size)
{
    return cluster_of((cluster_shape){.shards = shards, .size = size, .formation = FORMATION_DEV});
}

static void close_phase(cluster *c)
{
    const committee *members = cluster_committee(c, DIRECTORY_SHARD);
    for (uint32_t i = 0, faults = members->faults; i <= faults; i++)
        tell_shard(c, close_of(c, members->members[i].node));
}

/* Two shards of three, with a round in which nodes 0 to 4 have registered. */
static cluster *cluster_at_draw(void)
{
    cluster *c = dev_cluster(2, 3);
    assert_text_contains(results_of(c, govern(c, "reshuffle false")), "\"epoch\":1");
    for (uint32_t node = 0; node < 5; node++) tell_shard(c, registration_of(c, node));
    close_phase(c);
    assert_int_equal(cluster_roster(c)->beacon, BEACON_DRAW);
    return c;
}

/* It lasts as long as the cluster. */
static const epoch_summary *checked_epoch(cluster *c, const char *key)
{
    epoch_summary *e = arena_allocate(&c->memory, sizeof *e);
    problem why;
    if (!epoch_check(system_value(c, key), &c->genesis, cluster_roster(c), e, &why))
        fail_msg("%s", why.message);
    return e;
}

static void assert_seated_as_dealt(cluster *c, const epoch_summary *e)
{
    assert_int_equal(e->dealt.shard_count, c->shard_count);
    for (uint32_t shard = 0; shard < c->shard_count; shard++) {
        member_list members = committee_nodes(cluster_committee(c, shard));
        node_list seated = {members.nodes, members.count};
        assert_true(assignment_reached(seated, assignment_committee(&e->dealt, shard)));
    }
    assert_false(roster_is_in_transition(cluster_roster(c)));
}

TEST(the_lowest_draw_deals_the_committees_and_the_record_proves_it)
{
    cluster *c = cluster_at_draw();
    bulletin lowest = draw_of(c, 4, 10);
    tell_shard(c, draw_of(c, 1, 30));
    tell_shard(c, lowest);
    tell_shard(c, draw_of(c, 2, 20));
    close_phase(c);
    nodes_settle(c);
    const epoch_summary *e = checked_epoch(c, "epoch/1");
    assert_int_equal(e->draw_count, 3);
    assert_true(digest_equal(&e->draws[0].value, &lowest.value));
    assert_int_equal(e->dealt.node_count, 6);
    assert_seated_as_dealt(c, e);
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_draw_that_is_late_replayed_cloned_or_unregistered_does_not_count)
{
    cluster *c = cluster_at_draw();
    tell_shard(c, draw_of(c, 1, 50));
    tell_in_vain(c, draw_of(c, 1, 0));
    tell_in_vain(c, registration_of(c, 5));
    tell_in_vain(c, draw_of(c, 5, 0));
    bulletin late = draw_of(c, 2, 0);
    bulletin flawed[] = {late, late, late, late};
    flawed[0].incarnation = some_key(1);
    flawed[1].challenge.data[0] ^= 1;
    flawed[2].filter_bits++;
    flawed[3].number++;
    for (size_t i = 0; i < COUNT_OF(flawed); i++) tell_in_vain(c, flawed[i]);
    close_phase(c);
    tell_in_vain(c, late);
    const epoch_summary *e = checked_epoch(c, "epoch/1");
    assert_int_equal(e->draw_count, 1);
    assert_int_equal(e->draws[0].value.data[0], 50);

    nodes_settle(c);
    govern(c, "reshuffle false");
    tell_shard(c, registration_of(c, 2));
    bulletin clone = registration_of(c, 2);
    clone.incarnation = some_key(1);
    tell_in_vain(c, clone);
    close_phase(c);
    tell_in_vain(c, late);
    late.number++;
    tell_in_vain(c, late);
    cluster_stop(c);
}

TEST(a_round_with_no_winner_gives_way_to_another_with_a_new_roll)
{
    cluster *c = cluster_at_draw();
    digest first_challenge = cluster_roster(c)->challenge;
    close_phase(c);
    assert_int_equal(cluster_roster(c)->round, 2);
    assert_int_equal(cluster_roster(c)->epoch, 0);
    assert_int_equal(progress_of(c, 0).roll_count, 0);
    assert_at_rest(c);
    nodes_settle(c);
    const epoch_summary *e = checked_epoch(c, "epoch/1");
    assert_int_equal(e->round, 2);
    assert_false(digest_equal(&e->challenge, &first_challenge));
    cluster_stop(c);
}

TEST(the_roll_closes_only_as_f_plus_one_members_have_seen_it)
{
    cluster *c = dev_cluster(2, 3);
    govern(c, "reshuffle false");
    for (uint32_t node = 0; node < 5; node++) tell_shard(c, registration_of(c, node));
    bulletin stale = close_of(c, 1);
    tell_shard(c, close_of(c, 0));
    tell_in_vain(c, close_of(c, 3));
    assert_false(progress_of(c, 0).is_roll_complete);
    tell_shard(c, registration_of(c, 5));
    assert_true(progress_of(c, 0).is_roll_complete);
    tell_in_vain(c, stale);
    tell_shard(c, close_of(c, 1));
    assert_int_equal(cluster_roster(c)->beacon, BEACON_ROLL);

    post(c, close_of(c, 2));
    for (uint32_t node = 0; node < 2; node++) {
        bulletin early = close_of(c, node);
        early.phase = BEACON_DRAW;
        post(c, early);
    }
    cluster_block(c, 0);
    assert_int_equal(cluster_roster(c)->beacon, BEACON_DRAW);
    assert_int_equal(cluster_roster(c)->round, 1);
    cluster_stop(c);
}

TEST(a_handover_of_the_directory_voids_the_closes_but_not_the_draws)
{
    cluster *c = cluster_at_draw();
    tell_shard(c, draw_of(c, 3, 1));
    tell_shard(c, close_of(c, 0));
    bulletin rekey = ready_of(c, 0, 1);
    rekey.result_key = some_key(1);
    tell_shard(c, rekey);
    tell_shard(c, ready_of(c, 0, 2));
    tell_shard(c, close_of(c, 1));
    assert_int_equal(cluster_roster(c)->epoch, 0);
    tell_shard(c, close_of(c, 0));
    nodes_settle(c);
    assert_int_equal(checked_epoch(c, "epoch/1")->draws[0].node, 3);
    assert_seated_as_dealt(c, checked_epoch(c, "epoch/1"));
    cluster_stop(c);
}

TEST(a_change_of_nodes_starts_the_round_again_so_a_known_seed_never_deals_other_nodes)
{
    cluster *c = cluster_at_draw();
    tell_shard(c, draw_of(c, 3, 1));
    add_nodes(c, 1);
    assert_int_equal(cluster_roster(c)->round, 2);
    assert_all_committed(c, govern(c, "remove_node node6"));
    tell_in_vain(c, registration_of(c, 6));
    nodes_settle(c);
    const epoch_summary *e = checked_epoch(c, "epoch/1");
    assert_int_equal(e->round, 3);
    assert_seated_as_dealt(c, e);
    assert_int_equal(cluster_roster(c)->standings[6], STANDING_GONE);
    cluster_stop(c);
}

TEST(a_record_keeps_the_lowest_sixteen_draws)
{
    cluster *c = dev_cluster(2, 10);
    govern(c, "reshuffle false");
    for (uint32_t node = 0; node < 20; node++) post(c, registration_of(c, node));
    cluster_block(c, 0);
    close_phase(c);
    assert_int_equal(cluster_roster(c)->filter_bits, assignment_filter_bits(20));
    for (uint32_t node = 0; node < 20; node++)
        tell_shard(c, draw_of(c, node, (uint8_t)((7 * node + 3) % 20)));
    close_phase(c);
    const epoch_summary *e = checked_epoch(c, "epoch/1");
    assert_int_equal(e->draw_count, MAX_EPOCH_DRAWS);
    for (uint32_t i = 0; i < MAX_EPOCH_DRAWS; i++) assert_int_equal(e->draws[i].value.data[0], i);
    cluster_stop(c);
}

static bool passes_check(bytes record, void *context)
{
    cluster *c = context;
    epoch_summary e;
    return epoch_check(record, &c->genesis, cluster_roster(c), &e, NULL) && e.epoch == 1;
}

static void assert_forgery_fails(cluster *c, const epoch_summary *forged, const char *cause)
{
    bytes evidence[2];
    for (size_t i = 0; i < COUNT_OF(evidence); i++)
        evidence[i] = registration_of(c, forged->draws[i].node).evidence;
    buffer record = {0};
    epoch_encode(&record, forged, evidence);
    epoch_summary e;
    problem why;
    assert_false(epoch_check(buffer_bytes(&record), &c->genesis, cluster_roster(c), &e, &why));
    assert_text_contains(why.message, cause);
    buffer_free(&record);
}

TEST(a_record_that_was_tampered_with_fails_its_check)
{
    cluster *c = cluster_at_draw();
    tell_shard(c, draw_of(c, 1, 1));
    tell_shard(c, draw_of(c, 2, 2));
    close_phase(c);
    const epoch_summary *real = checked_epoch(c, "epoch/1");
    epoch_summary forged = *real;
    forged.draws[0] = real->draws[1];
    assert_forgery_fails(c, &forged, "twice");
    forged.draws[1] = real->draws[0];
    assert_forgery_fails(c, &forged, "lower");
    forged = *real;
    forged.draws[0].value.data[0] = 0;
    assert_forgery_fails(c, &forged, "not signed");
    forged = *real;
    forged.dealt.nodes[0] = real->dealt.nodes[5];
    forged.dealt.nodes[5] = real->dealt.nodes[0];
    assert_forgery_fails(c, &forged, "do not follow");

    bytes record = system_value(c, "epoch/1");
    assert_int_equal(try_every_truncation(record, passes_check, c), 0);
    for (size_t at = 0; at < record.size; at += 3) {
        uint8_t *copy = memory_copy(record.data, record.size);
        copy[at] ^= 1;
        assert_false(passes_check(bytes_of(copy, record.size), c));
        free(copy);
    }
    cluster_stop(c);
}

TEST(a_random_network_takes_users_transactions_only_after_its_first_transition)
{
    cluster *c = cluster_of((cluster_shape){.shards = 2, .size = 5, .formation = FORMATION_RANDOM});
    assert_true(ledger_due_ms(cluster_ledger(c, 0)) <= c->now_ms);
    assert_aborted(c, govern(c, "reshuffle false"), "first committees");
    with_kv(c);
    request early = submit(c, 1, "kv.add a 1");
    request mixed = submit(c, 0, "sherd.reshuffle false | kv.add a 1");
    assert_at_rest(c);
    assert_refused(c, early, REFUSAL_BUSY);
    assert_refused(c, mixed, REFUSAL_BUSY);

    while (cluster_roster(c)->epoch == 0 && nodes_speak(c)) cluster_settle(c);
    assert_false(cluster_roster(c)->is_open);
    nodes_settle(c);
    assert_seated_as_dealt(c, checked_epoch(c, "epoch/1"));
    send_request(c, early);
    assert_kv(c, "a", "1");
    cluster_stop(c);
}

static cluster *scheduled_cluster(uint32_t size, uint64_t risk_bits)
{
    cluster *c =
        cluster_of((cluster_shape){.shards = 2,
                                   .size = size,
                                   .formation = FORMATION_DEV,
                                   .settings = {.epoch_ms = EPOCH_MS, .risk_bits = risk_bits}});
    cluster_block(c, 0);
    assert_int_equal(ledger_due_ms(cluster_ledger(c, 0)), START_MS + EPOCH_MS);
    c->now_ms = START_MS + EPOCH_MS;
    cluster_settle(c);
    return c;
}

TEST(a_scheduled_epoch_counts_from_the_end_of_the_last_transition)
{
    cluster *c = scheduled_cluster(3, 0);
    assert_int_equal(cluster_roster(c)->beacon, BEACON_ROLL);
    c->now_ms += 5 * EPOCH_MS;
    assert_at_rest(c);
    uint64_t resumed_ms = c->now_ms;
    nodes_settle(c);
    assert_int_equal(cluster_roster(c)->epoch, 1);
    uint64_t due_ms = ledger_due_ms(cluster_ledger(c, 0));
    assert_in_range(due_ms, resumed_ms + EPOCH_MS, c->now_ms + EPOCH_MS);
    c->now_ms = due_ms;
    nodes_settle(c);
    assert_seated_as_dealt(c, checked_epoch(c, "epoch/2"));
    cluster_stop(c);
}

TEST(committees_that_tolerate_no_fault_are_reshuffled_only_by_override_into_ones_that_do)
{
    cluster *c = scheduled_cluster(2, 0);
    assert_int_equal(cluster_roster(c)->skipped, SKIP_NO_FAULTS);
    assert_int_equal(ledger_due_ms(cluster_ledger(c, 0)), START_MS + 2 * EPOCH_MS);
    assert_aborted(c, govern(c, "reshuffle true"), "add nodes first");
    add_nodes(c, 2);
    assert_aborted(c, govern(c, "reshuffle false"), "tolerates no fault");
    assert_all_committed(c, govern(c, "reshuffle true"));
    nodes_settle(c);
    assert_seated_as_dealt(c, checked_epoch(c, "epoch/1"));
    cluster_stop(c);
}

TEST(a_reshuffle_past_the_bound_on_risk_needs_an_override)
{
    cluster *c = scheduled_cluster(8, 200);
    assert_int_equal(cluster_roster(c)->skipped, SKIP_NONE); /* two faulty nodes break none */
    cluster_stop(c);

    c = scheduled_cluster(3, 20);
    nodes_settle(c);
    add_nodes(c, 10);
    c->now_ms = ledger_due_ms(cluster_ledger(c, 0));
    cluster_settle(c);
    assert_int_equal(cluster_roster(c)->skipped, SKIP_RISK);
    assert_aborted(c, govern(c, "reshuffle false"), "override");
    assert_all_committed(c, govern(c, "reshuffle true"));
    assert_int_equal(cluster_roster(c)->skipped, SKIP_NONE);
    cluster_stop(c);
}

TEST(a_reshuffle_is_refused_during_a_round_and_while_members_move)
{
    cluster *c = cluster_at_draw();
    assert_aborted(c, govern(c, "reshuffle true"), "round");
    tell_shard(c, draw_of(c, 0, 0));
    close_phase(c);
    assert_aborted(c, govern(c, "reshuffle true"), "still changing");
    cluster_stop(c);
}

TEST(a_node_that_never_shows_up_blocks_no_epoch)
{
    cluster *c = dev_cluster(2, 5);
    c->is_absent[7] = true;
    for (uint64_t epoch = 1; epoch <= 3; epoch++) {
        assert_all_committed(c, govern(c, "reshuffle false"));
        nodes_wait(c, 3 * SEAT_WAIT_MS);
        assert_int_equal(cluster_roster(c)->epoch, epoch);
    }
    assert_seated_as_dealt(c, checked_epoch(c, "epoch/3"));
    cluster_stop(c);
}

TEST(no_removal_leaves_a_committee_or_the_round_under_way_without_a_fault_to_spare)
{
    cluster *c = dev_cluster(2, 3);
    add_nodes(c, 3);
    assert_aborted(c, govern(c, "remove_node node5"), "tolerate no fault");
    assert_all_committed(c, govern(c, "add_shard false"));
    assert_aborted(c, govern(c, "remove_node node8"), "8 nodes in 3 shards");
    cluster_stop(c);
}

TEST(an_epoch_ends_whenever_the_old_and_new_committees_each_have_a_quorum_present)
{
    uint32_t tried = 0;
    for (uint32_t pair = 0; pair < 9; pair++) {
        cluster *c = dev_cluster(3, 3);
        uint32_t absent[] = {pair / 3, 3 + pair % 3};
        c->is_absent[absent[0]] = c->is_absent[absent[1]] = true;
        govern(c, "reshuffle false");
        nodes_wait(c, 6 * SEAT_WAIT_MS);
        bool are_together = false;
        for (uint32_t shard = 0; shard < 3; shard++) {
            const member_list *target = &cluster_roster(c)->shards[shard].target;
            are_together |=
                member_list_has(target, absent[0]) && member_list_has(target, absent[1]);
        }
        assert_int_equal(roster_is_in_transition(cluster_roster(c)), are_together);
        tried += !are_together;
        cluster_stop(c);
    }
    assert_true(tried > 3);
}

TEST(a_fixed_network_is_spread_by_organisation_with_no_beacon)
{
    cluster *c = cluster_of((cluster_shape){.shards = 2, .size = 3});
    add_nodes(c, 2);
    assert_text_contains(results_of(c, govern(c, "reshuffle false")), "\"plan\":1,\"epoch\":1");
    assert_int_equal(cluster_roster(c)->round, 0);
    nodes_settle(c);
    assert_string_equal(json_text(c, system_value(c, "epoch/1")),
                        "{\"epoch\":1,\"nodes\":[0,1,2,3,4,5,6,7],"
                        "\"committees\":[[0,1,2,6],[3,4,5,7]]}");
    assert_seated_as_dealt(c, checked_epoch(c, "epoch/1"));
    cluster_stop(c);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_lowest_draw_deals_the_committees_and_the_record_proves_it),
        cmocka_unit_test(a_draw_that_is_late_replayed_cloned_or_unregistered_does_not_count),
        cmocka_unit_test(a_round_with_no_winner_gives_way_to_another_with_a_new_roll),
        cmocka_unit_test(the_roll_closes_only_as_f_plus_one_members_have_seen_it),
        cmocka_unit_test(a_handover_of_the_directory_voids_the_closes_but_not_the_draws),
        cmocka_unit_test(
            a_change_of_nodes_starts_the_round_again_so_a_known_seed_never_deals_other_nodes),
        cmocka_unit_test(a_record_keeps_the_lowest_sixteen_draws),
        cmocka_unit_test(a_record_that_was_tampered_with_fails_its_check),
        cmocka_unit_test(a_random_network_takes_users_transactions_only_after_its_first_transition),
        cmocka_unit_test(a_scheduled_epoch_counts_from_the_end_of_the_last_transition),
        cmocka_unit_test(
            committees_that_tolerate_no_fault_are_reshuffled_only_by_override_into_ones_that_do),
        cmocka_unit_test(a_reshuffle_past_the_bound_on_risk_needs_an_override),
        cmocka_unit_test(a_reshuffle_is_refused_during_a_round_and_while_members_move),
        cmocka_unit_test(a_node_that_never_shows_up_blocks_no_epoch),
        cmocka_unit_test(
            no_removal_leaves_a_committee_or_the_round_under_way_without_a_fault_to_spare),
        cmocka_unit_test(
            an_epoch_ends_whenever_the_old_and_new_committees_each_have_a_quorum_present),
        cmocka_unit_test(a_fixed_network_is_spread_by_organisation_with_no_beacon),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
