/* A committee steps toward its target when the next members are ready, and never runs short. */
#include "ledger/muster.h"
#include "ledger/nodes.h"

/* Shard 1 has nodes 3, 4 and 5, and has heard that node 6 is to take node 3's place. */
static cluster *cluster_with_joiner(void)
{
    cluster *c = with_kv(cluster_of((cluster_shape){.shards = 2, .size = 3}));
    submit_node(c, SYSTEM_REKEY_NODE, "node3", 6);
    cluster_settle(c);
    return c;
}

static void assert_unready(cluster *c, uint32_t shard, const char *expected)
{
    member_list unready = progress_of(c, shard).unready;
    assert_nodes(&unready, expected);
}

static uint64_t due_ms(cluster *c, uint32_t shard)
{
    return ledger_due_ms(cluster_ledger(c, shard));
}

static void count_handover(void *count, bytes handover)
{
    assert_true(handover.size > 0);
    ++*(uint32_t *)count;
}

static bulletin with_key(bulletin ready, uint64_t number)
{
    ready.result_key = some_key(number);
    ready.serial = number;
    return ready;
}

TEST(a_handover_comes_when_a_quorum_and_every_joiner_are_ready)
{
    cluster *c = cluster_with_joiner();
    assert_unready(c, 1, "4 5 6");
    bulletin joiner = ready_of(c, 1, 6);
    tell_shard(c, joiner);
    assert_true(due_ms(c, 1) == NEVER);
    assert_members(c, 1, "3 4 5");
    tell_shard(c, ready_of(c, 1, 5));

    const ledger_head *head = cluster_head(c, 1);
    const charter *next = ledger_charter(cluster_ledger(c, 1));
    digest successor = committee_hash(&next->committee);
    assert_members(c, 1, "4 5 6");
    assert_true(head->reopens && head->checkpoint);
    assert_int_equal(head->header.handover, 0);
    assert_true(digest_equal(&head->header.successor, &successor));
    assert_int_equal(next->committee.handover, 1);
    assert_int_equal(next->first_leader, 1);
    assert_true(public_key_equal(&next->committee.members[2].result_key, &joiner.result_key));
    assert_true(public_key_equal(&next->voting_keys[2], &joiner.incarnation));
    assert_true(public_key_is_blank(&next->voting_keys[1]));
    assert_int_equal(ledger_previous_committee(cluster_ledger(c, 1))->members[0].node, 3);

    cluster_block(c, 1);
    assert_int_equal(head->header.handover, 1);
    assert_true(digest_is_blank(&head->header.successor) && !head->reopens);
    cluster_stop(c);
}

TEST(a_leaver_is_needed_until_the_handover_is_sealed_and_reported)
{
    cluster *c = cluster_with_joiner();
    tell_shard(c, ready_of(c, 1, 4));
    tell_shard(c, ready_of(c, 1, 6));
    cluster_settle(c);
    assert_true(roster_may_need(cluster_roster(c), 1, 3));
    assert_int_equal(cluster_roster(c)->standings[3], STANDING_LEAVING);

    bulletin seal = seal_of(c, 1);
    bulletin misnumbered = seal;
    misnumbered.number++;
    tell_in_vain(c, misnumbered);
    tell_shard(c, seal);
    assert_at_rest(c);
    assert_false(roster_is_in_transition(cluster_roster(c)));
    assert_int_equal(cluster_roster(c)->shards[1].handover, 1);
    assert_int_equal(ledger_roster(cluster_ledger(c, 1))->standings[3], STANDING_GONE);
    uint32_t kept = 0;
    ledger_each_handover(c->shards[1].twin.ledger, count_handover, &kept);
    assert_int_equal(kept, 1);
    cluster_stop(c);
}

TEST(the_next_step_waits_for_the_seal_and_an_old_seal_does_not_pass_for_it)
{
    cluster *c = cluster_with_joiner();
    submit_node(c, SYSTEM_REKEY_NODE, "node4", 7);
    cluster_settle(c);
    tell_shard(c, ready_of(c, 1, 5));
    tell_shard(c, ready_of(c, 1, 6));
    tell_in_vain(c, ready_of(c, 1, 7));
    assert_unready(c, 1, "");
    bulletin first_seal = seal_of(c, 1);
    tell_shard(c, first_seal);
    assert_unready(c, 1, "5 6 7");
    cluster_settle(c);
    tell_shard(c, ready_of(c, 1, 7));
    tell_shard(c, ready_of(c, 1, 6));
    assert_members(c, 1, "5 6 7");

    first_seal.number = 2;
    first_seal.node = 5;
    tell_in_vain(c, first_seal);
    bulletin from_the_gone = seal_of(c, 1);
    from_the_gone.node = 3;
    tell_in_vain(c, from_the_gone);
    tell_shard(c, seal_of(c, 1));
    cluster_stop(c);
}

TEST(a_joiner_that_never_shows_up_gets_a_blank_seat_and_may_fill_it_later)
{
    cluster *c = cluster_with_joiner();
    c->is_absent[6] = true;
    nodes_settle(c);
    uint64_t blocks = c->blocks;
    nodes_wait(c, SEAT_WAIT_MS - 1000);
    assert_unready(c, 1, "6");
    assert_in_range(c->blocks - blocks, 1, 8);
    nodes_wait(c, 1000);
    assert_members(c, 1, "4 5 6");
    assert_true(public_key_is_blank(&cluster_committee(c, 1)->members[2].result_key));
    assert_false(roster_is_in_transition(cluster_roster(c)));
    assert_at_rest(c);

    tell_in_vain(c, ready_of(c, 1, 4));
    bulletin late = ready_of(c, 1, 6);
    tell_shard(c, late);
    tell_shard(c, ready_of(c, 1, 4));
    assert_int_equal(cluster_committee(c, 1)->handover, 2);
    assert_true(
        public_key_equal(&cluster_committee(c, 1)->members[2].result_key, &late.result_key));
    cluster_stop(c);
}

TEST(an_outage_does_not_use_up_the_wait_for_a_joiner)
{
    cluster *c = cluster_with_joiner();
    c->is_absent[6] = true;
    nodes_settle(c);
    c->now_ms += 100 * SEAT_WAIT_MS;
    nodes_wait(c, SEAT_WAIT_MS * 3 / 4);
    assert_members(c, 1, "3 4 5");
    nodes_wait(c, SEAT_WAIT_MS / 4);
    assert_members(c, 1, "4 5 6");
    cluster_stop(c);
}

TEST(without_a_quorum_of_the_next_members_a_shard_waits_and_makes_no_blocks)
{
    cluster *c = cluster_with_joiner();
    c->is_absent[5] = c->is_absent[6] = true;
    nodes_settle(c);
    c->now_ms += 2 * SEAT_WAIT_MS;
    assert_at_rest(c);
    assert_members(c, 1, "3 4 5");
    assert_unready(c, 1, "5 6");
    c->is_absent[5] = false;
    nodes_wait(c, SEAT_WAIT_MS);
    assert_members(c, 1, "4 5 6");
    cluster_stop(c);
}

TEST(a_ready_that_is_unsound_or_out_of_place_is_not_wanted)
{
    cluster *c = cluster_with_joiner();
    bulletin sound = ready_of(c, 1, 6);
    bulletin flawed[] = {
        ready_of(c, 1, 3), ready_of(c, 1, 0), ready_of(c, 1, 40), sound, sound, sound};
    flawed[3].number++;
    flawed[4].result_key = (public_key){0};
    flawed[5].seat_shard = 0;
    for (size_t i = 0; i < sizeof flawed / sizeof *flawed; i++) tell_in_vain(c, flawed[i]);
    assert_unready(c, 1, "4 5 6");

    tell_shard(c, sound);
    govern(c, "add_measurement %s",
           hex_argument(c, digest_bytes(&(digest){{TEST_MEASUREMENT + 1}})));
    cluster_settle(c);
    assert_unready(c, 1, "4 5 6");
    tell_in_vain(c, sound);
    govern(c, "add_measurement %s", hex_argument(c, digest_bytes(&(digest){{TEST_MEASUREMENT}})));
    cluster_settle(c);
    tell_shard(c, sound);
    cluster_stop(c);
}

TEST(a_restarted_joiner_replaces_its_ready_a_few_times_and_an_old_one_cannot_come_back)
{
    cluster *c = cluster_with_joiner();
    bulletin ready = ready_of(c, 1, 6);
    uint64_t serial = 10;
    tell_shard(c, with_key(ready, serial));
    tell_in_vain(c, with_key(ready, serial - 1));
    bulletin repeated = with_key(ready, serial);
    repeated.serial++;
    tell_in_vain(c, repeated);
    for (int i = 0; i < MAX_READY_REPLACEMENTS; i++) tell_shard(c, with_key(ready, ++serial));
    tell_in_vain(c, with_key(ready, serial + 1));
    tell_shard(c, ready_of(c, 1, 4));
    public_key last = some_key(serial);
    assert_true(public_key_equal(&cluster_committee(c, 1)->members[2].result_key, &last));
    cluster_stop(c);
}

TEST(a_member_that_lost_its_key_starts_one_step_for_each_plan)
{
    cluster *c = cluster_of((cluster_shape){.shards = 2, .size = 4, .is_pbft = true});
    tell_shard(c, with_key(ready_of(c, 1, 5), 1));
    assert_unready(c, 1, "4 6 7");
    nodes_settle(c);
    public_key first = some_key(1);
    assert_members(c, 1, "4 5 6 7");
    assert_true(public_key_equal(&cluster_committee(c, 1)->members[1].result_key, &first));
    tell_in_vain(c, with_key(ready_of(c, 1, 5), 2));

    submit_node(c, SYSTEM_REKEY_NODE, "node0", 8);
    nodes_settle(c);
    tell_shard(c, with_key(ready_of(c, 1, 5), 2));
    nodes_settle(c);
    assert_int_equal(cluster_roster(c)->shards[1].handover, 2);
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_new_plan_in_mid_step_keeps_those_that_are_ready_and_restarts_the_wait)
{
    cluster *c = cluster_with_joiner();
    c->genesis.settings.checkpoint_blocks = 1000;
    c->is_absent[6] = c->is_absent[7] = true;
    nodes_wait(c, SEAT_WAIT_MS - 1000);
    submit_node(c, SYSTEM_REKEY_NODE, "node3", 7);
    cluster_block(c, 0);
    cluster_deliver(c, 0, 1);
    assert_true(cluster_head(c, 1)->checkpoint);
    assert_unready(c, 1, "7");
    tell_in_vain(c, ready_of(c, 1, 6));
    nodes_wait(c, SEAT_WAIT_MS / 2);
    assert_members(c, 1, "3 4 5");
    c->is_absent[7] = false;
    nodes_settle(c);
    assert_members(c, 1, "4 5 7");
    assert_int_equal(cluster_roster(c)->standings[6], STANDING_GONE);
    cluster_stop(c);
}

TEST(a_liar_that_takes_an_honest_nodes_key_first_does_not_lock_it_out)
{
    cluster *c = cluster_of((cluster_shape){.shards = 2, .size = 5});
    tell_shard(c, with_key(ready_of(c, 1, 5), 1));
    c->is_absent[9] = true;
    nodes_settle(c);
    tell_shard(c, with_key(ready_of(c, 1, 9), 1));
    nodes_settle(c);
    public_key own = some_key(1);
    assert_true(public_key_equal(&cluster_committee(c, 1)->members[4].result_key, &own));
    cluster_stop(c);
}

/* Shard 1 is to go from nodes 3, 4 and 5 to nodes 5, 6 and 7. */
static cluster *cluster_with_two_steps(const char *second_leaver)
{
    cluster *c = cluster_of((cluster_shape){.shards = 2, .size = 3});
    add_nodes(c, 2);
    submit(c, 0,
           "sherd.move_node node6 1 | sherd.move_node node7 1 | sherd.move_node node3 0 | sherd.%s",
           second_leaver);
    cluster_settle(c);
    return c;
}

TEST(a_member_that_was_removed_leaves_before_those_seated_longer)
{
    cluster *c = cluster_with_two_steps("remove_node node4");
    assert_unready(c, 1, "3 5 6");
    cluster_stop(c);
}

TEST(after_the_deadline_a_leaver_stands_in_for_a_silent_member_that_was_to_leave_later)
{
    cluster *c = cluster_with_two_steps("move_node node4 0");
    tell_shard(c, ready_of(c, 1, 5));
    tell_in_vain(c, ready_of(c, 1, 3));
    c->is_absent[3] = c->is_absent[4] = c->is_absent[6] = true;
    nodes_wait(c, SEAT_WAIT_MS);
    assert_true(due_ms(c, 1) == NEVER);
    assert_unready(c, 1, "4 6");
    tell_in_vain(c, ready_of(c, 1, 7));
    tell_shard(c, ready_of(c, 1, 3));
    assert_members(c, 1, "3 5 6");
    cluster_stop(c);
}

TEST(a_plan_that_is_taken_back_ends_the_step)
{
    cluster *c = cluster_of((cluster_shape){.shards = 2, .size = 3});
    add_nodes(c, 1);
    govern(c, "move_node node6 1");
    cluster_settle(c);
    bulletin rider = with_key(ready_of(c, 1, 4), 1);
    tell_shard(c, rider);
    govern(c, "remove_node node6");
    assert_at_rest(c);
    assert_unready(c, 1, "");
    assert_false(roster_is_in_transition(cluster_roster(c)));
    tell_shard(c, rider);
    cluster_stop(c);
}

TEST(locks_and_transactions_in_flight_survive_handovers_on_both_sides)
{
    cluster *c = cluster_with_joiner();
    const char *key = key_on(c, 1, 0);
    submit_node(c, SYSTEM_REKEY_NODE, "node0", 7);
    request paid = submit(c, 0, "kv.add %s 5", key);
    cluster_block(c, 0);
    cluster_deliver(c, 0, 1);
    for (uint32_t shard = 0; shard < 2; shard++) {
        tell_shard(c, ready_of(c, shard, 7 - shard));
        tell_shard(c, ready_of(c, shard, 1 + 3 * shard));
        assert_int_equal(cluster_committee(c, shard)->handover, 1);
    }
    assert_false(is_answered(c, paid));
    nodes_settle(c);
    send_request(c, paid);
    assert_kv(c, key, "5");
    assert_committed(c, paid, "[5]");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_retired_committee_cannot_send_to_any_shard_once_the_handover_is_sealed)
{
    cluster *c = with_kv(cluster_of((cluster_shape){.shards = 3, .size = 3}));
    bytes old_header = arena_copy(&c->memory, cluster_head(c, 1)->encoded_header);
    submit_node(c, SYSTEM_REKEY_NODE, "node3", 9);
    nodes_settle(c);
    assert_int_equal(ledger_peer_handover(cluster_ledger(c, 2), 1), 1);

    submit(c, 1, "kv.add %s 1", key_on(c, 2, 0));
    cluster_block(c, 1);
    uint64_t received = cluster_head(c, 2)->streams[1].received;
    stream_batch forged = cluster_batch(c, 1, 2, received + 1, 1);
    buffer certified = {0};
    certified_header_encode(&certified, old_header, &(endorsement){0}, 1);
    forged.certified = buffer_bytes(&certified);
    cluster_add_batch(c, 2, &forged);
    cluster_block(c, 2);
    assert_int_equal(cluster_head(c, 2)->streams[1].received, received);
    assert_kv(c, key_on(c, 2, 0), "1");
    buffer_free(&certified);
    cluster_stop(c);
}

TEST(a_change_of_admins_opens_a_new_term_on_every_shard_with_no_handover)
{
    cluster *c = cluster_of((cluster_shape){.shards = 2, .size = 4, .is_pbft = true});
    govern(c, "add_admin %s", key_argument(c, ROLE_ADMIN, 1));
    assert_true(cluster_head(c, 0)->reopens);
    cluster_deliver(c, 0, 1);
    const charter *amended = ledger_charter(cluster_ledger(c, 1));
    assert_true(cluster_head(c, 1)->reopens &&
                digest_is_blank(&cluster_head(c, 1)->header.successor));
    assert_int_equal(amended->admin_count, 2);
    assert_int_equal(amended->committee.handover, 0);
    assert_true(public_key_is_blank(&amended->voting_keys[0]));
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(the_directorys_header_has_the_hash_of_its_roster)
{
    cluster *c = cluster_of((cluster_shape){.shards = 2});
    submit_node(c, SYSTEM_ADD_NODE, "one", 2);
    submit_node(c, SYSTEM_ADD_NODE, "two", 3);
    assert_at_rest(c);
    digest hashed = hash_of(ledger_encoded_roster(cluster_ledger(c, 0)));
    assert_true(digest_equal(&cluster_head(c, 0)->header.roster, &hashed));
    assert_true(digest_is_blank(&cluster_head(c, 1)->header.roster));
    assert_int_equal(cluster_roster(c)->version, 1);
    assert_int_equal(ledger_roster(cluster_ledger(c, 1))->node_count, 4);
    cluster_stop(c);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_handover_comes_when_a_quorum_and_every_joiner_are_ready),
        cmocka_unit_test(a_leaver_is_needed_until_the_handover_is_sealed_and_reported),
        cmocka_unit_test(the_next_step_waits_for_the_seal_and_an_old_seal_does_not_pass_for_it),
        cmocka_unit_test(a_joiner_that_never_shows_up_gets_a_blank_seat_and_may_fill_it_later),
        cmocka_unit_test(an_outage_does_not_use_up_the_wait_for_a_joiner),
        cmocka_unit_test(without_a_quorum_of_the_next_members_a_shard_waits_and_makes_no_blocks),
        cmocka_unit_test(a_ready_that_is_unsound_or_out_of_place_is_not_wanted),
        cmocka_unit_test(
            a_restarted_joiner_replaces_its_ready_a_few_times_and_an_old_one_cannot_come_back),
        cmocka_unit_test(a_member_that_lost_its_key_starts_one_step_for_each_plan),
        cmocka_unit_test(a_new_plan_in_mid_step_keeps_those_that_are_ready_and_restarts_the_wait),
        cmocka_unit_test(a_liar_that_takes_an_honest_nodes_key_first_does_not_lock_it_out),
        cmocka_unit_test(a_member_that_was_removed_leaves_before_those_seated_longer),
        cmocka_unit_test(
            after_the_deadline_a_leaver_stands_in_for_a_silent_member_that_was_to_leave_later),
        cmocka_unit_test(a_plan_that_is_taken_back_ends_the_step),
        cmocka_unit_test(locks_and_transactions_in_flight_survive_handovers_on_both_sides),
        cmocka_unit_test(a_retired_committee_cannot_send_to_any_shard_once_the_handover_is_sealed),
        cmocka_unit_test(a_change_of_admins_opens_a_new_term_on_every_shard_with_no_handover),
        cmocka_unit_test(the_directorys_header_has_the_hash_of_its_roster),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
