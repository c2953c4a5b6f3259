/* A new shard is founded, briefed and given its slots, while transactions go on. */
#include "ledger/backlog.h"
#include "ledger/census.h"
#include "ledger/epoch_record.h"
#include "ledger/streams.h"

/* With its spares added, and the vote for a new shard taken. */
static cluster *cluster_at_founding(uint32_t shards, uint32_t size)
{
    cluster *c = with_kv(cluster_of((cluster_shape){.shards = shards, .size = size}));
    add_nodes(c, size);
    assert_all_committed(c, govern(c, "add_shard false"));
    assert_int_equal(cluster_roster(c)->growth, GROWTH_FOUNDING);
    return c;
}

/* Stops as soon as the directory has chosen the slots, which no other shard has heard. */
static void run_until_moving(cluster *c)
{
    uint32_t last = c->shard_count;
    tell_shard(c, ready_of(c, last, cluster_roster(c)->founders.nodes[0]));
    tell_shard(c, seal_of(c, 0));
    while (cluster_roster(c)->growth == GROWTH_BRIEFING) {
        cluster_deliver(c, 0, last);
        cluster_deliver(c, last, 0);
    }
}

/* The `index`th of the keys that go from `shard` to the third, when two shards become three. */
static const char *moving_key(cluster *c, uint32_t shard, uint32_t index)
{
    for (uint32_t i = 0;; i++) {
        const char *key = key_on(c, shard, i);
        if (slot_of_key(bytes_of_text(key)) < SLOT_COUNT / 4 && index-- == 0) return key;
    }
}

static uint32_t owner_at(cluster *c, uint32_t shard, const char *key)
{
    return ledger_owner_of_key(cluster_ledger(c, shard), bytes_of_text(key));
}

static request ask_key_at(cluster *c, uint32_t shard, const char *key)
{
    request asked =
        ask(c, shard,
            (query){.kind = QUERY_KEY, .contract = bytes_of_text("kv"), .key = bytes_of_text(key)});
    cluster_block(c, shard);
    return asked;
}

static const answer *page_at(cluster *c, uint32_t shard)
{
    request asked = ask_page(c, shard, "", NULL, MAX_SCAN_KEYS);
    cluster_block(c, shard);
    return answer_to(c, asked, ANSWER_PAGE);
}

static void fill(cluster *c, uint32_t hundreds, uint32_t size)
{
    for (uint32_t i = 0; i < hundreds; i++) submit(c, 0, "kv.fill f%u- 100 %u", i, size);
    cluster_settle(c);
}

TEST(the_directory_installs_the_founders_once_all_are_ready)
{
    cluster *c = cluster_at_founding(2, 3);
    assert_nodes(&cluster_roster(c)->founders, "6 7 8");
    assert_aborted(c, govern(c, "reshuffle true"), "being founded");
    assert_aborted(c, govern(c, "add_shard true"), "transition");
    tell_in_vain(c, ready_of(c, 2, 0));
    tell_in_vain(c, ready_of(c, 3, 6));
    for (uint32_t node = 6; node < 9; node++) tell_shard(c, ready_of(c, 2, node));

    digest founders = committee_hash(cluster_committee(c, 2));
    assert_members(c, 2, "6 7 8");
    assert_true(digest_equal(&cluster_head(c, 0)->header.successor, &founders));
    assert_false(cluster_head(c, 0)->reopens);
    assert_int_equal(cluster_committee(c, 0)->handover, 0);
    assert_false(public_key_is_blank(&ledger_charter(cluster_ledger(c, 2))->voting_keys[0]));
    nodes_settle(c);
    assert_census(c, 0);
    cluster_stop(c);
}

TEST(a_quorum_of_founders_is_enough_after_the_wait_and_admins_can_replace_one)
{
    cluster *c = cluster_at_founding(2, 3);
    c->is_absent[6] = c->is_absent[7] = true;
    nodes_settle(c);
    c->now_ms += SEAT_WAIT_MS;
    assert_at_rest(c);
    submit_node(c, SYSTEM_REKEY_NODE, "node7", 9);
    nodes_settle(c);
    c->now_ms += 100 * SEAT_WAIT_MS; /* an outage, which counts for little */
    nodes_settle(c);
    assert_int_equal(c->shard_count, 2);
    nodes_wait(c, SEAT_WAIT_MS);
    assert_members(c, 2, "6 9 8");
    assert_true(public_key_is_blank(&cluster_committee(c, 2)->members[0].result_key));
    assert_census(c, 0);
    cluster_stop(c);
}

TEST(a_founding_and_a_handover_of_the_directory_take_turns)
{
    cluster *c = cluster_at_founding(2, 1);
    submit_node(c, SYSTEM_REKEY_NODE, "node0", 3);
    cluster_settle(c);
    post(c, ready_of(c, 2, 2));
    tell_shard(c, ready_of(c, 0, 3));
    assert_at_rest(c);
    assert_int_equal(c->shard_count, 2);
    tell_shard(c, seal_of(c, 0));
    assert_int_equal(c->shard_count, 3);
    nodes_settle(c);
    assert_census(c, 0);
    cluster_stop(c);
}

TEST(the_beacon_deals_the_founders_with_all_other_committees)
{
    cluster *c =
        with_kv(cluster_of((cluster_shape){.shards = 2, .size = 3, .formation = FORMATION_DEV}));
    fill(c, 1, 10);
    add_nodes(c, 3);
    assert_text_contains(results_of(c, govern(c, "add_shard false")), "\"epoch\":1");
    assert_int_equal(cluster_roster(c)->growth, GROWTH_DRAWING);
    nodes_settle(c);
    epoch_summary e;
    assert_true(epoch_check(system_value(c, "epoch/1"), &c->genesis, cluster_roster(c), &e, NULL));
    member_list founders = committee_nodes(cluster_committee(c, 2));
    assert_memory_equal(founders.nodes, assignment_committee(&e.dealt, 2).nodes,
                        3 * sizeof(uint32_t));
    assert_census(c, 100);
    cluster_stop(c);
}

TEST(a_new_shard_refuses_requests_until_it_has_every_client_and_contract)
{
    cluster *c = cluster_at_founding(2, 1);
    buffer source = {0};
    buffer_printf(&source, "%-*s", MAX_CONTRACT_BYTES / 2, KV_CONTRACT);
    for (char name[] = "a"; name[0] < 'k'; name[0]++)
        submit_deployment(c, 0, name, buffer_text(&source));
    buffer_free(&source);
    cluster_settle(c);
    tell_shard(c, ready_of(c, 2, 2));
    c->shards[2].down = true;
    request revoked = govern(c, "revoke %s", key_argument(c, ROLE_CLIENT, 1));
    request deployed = submit_deployment(c, 0, "late", KV_CONTRACT);
    nodes_settle(c);
    assert_false(is_answered(c, deployed));

    c->signer = test_key(ROLE_CLIENT, 0);
    request early = submit(c, 2, "kv.add a 1");
    request read = ask_page(c, 2, "", NULL, 1);
    cluster_deliver(c, 0, 2);
    assert_refused(c, early, REFUSAL_BUSY);
    assert_refused(c, read, REFUSAL_BUSY);
    c->shards[2].down = false;
    assert_int_equal(shard_status(c, 2)->count, 12);
    assert_all_committed(c, revoked);
    send_request(c, early);
    c->signer = test_key(ROLE_CLIENT, 1);
    request forbidden = submit(c, 2, "kv.add a 1");
    assert_kv(c, "a", "1");
    assert_refused(c, forbidden, REFUSAL_FORBIDDEN);
    cluster_stop(c);
}

TEST(a_founding_waits_for_the_deployment_that_is_under_way_and_for_no_other)
{
    cluster *c = cluster_at_founding(2, 1);
    request first = submit_deployment(c, 0, "first", KV_CONTRACT);
    request second = submit_deployment(c, 0, "second", KV_CONTRACT);
    tell_shard(c, ready_of(c, 2, 2));
    assert_int_equal(c->shard_count, 2);
    while (c->shard_count == 2) assert_true(cluster_step(c));
    assert_true(is_answered(c, first) && !is_answered(c, second));
    nodes_settle(c);
    assert_int_equal(shard_status(c, 2)->count, 3);
    cluster_stop(c);
}

TEST(a_new_shard_hears_no_committee_that_retired_before_it_began)
{
    cluster *c = cluster_at_founding(2, 1);
    submit_node(c, SYSTEM_REKEY_NODE, "node1", 3);
    c->is_absent[2] = true;
    nodes_settle(c);
    tell_shard(c, ready_of(c, 2, 2));
    assert_true(ledger_peer_handover(cluster_ledger(c, 2), 1) == UINT64_MAX);
    cluster_deliver(c, 0, 2);
    assert_int_equal(ledger_peer_handover(cluster_ledger(c, 2), 1), 1);
    cluster_stop(c);
}

TEST(a_key_is_read_at_its_old_shard_until_the_handoff_and_then_at_the_new_one)
{
    cluster *c = cluster_at_founding(2, 1);
    const char *key = moving_key(c, 1, 0);
    const char *deleted = moving_key(c, 1, 1);
    uint32_t slot = slot_of_key(bytes_of_text(key));
    request before = submit(c, 1, "kv.add %s 1 & kv.add %s 1", key, deleted);
    cluster_settle(c);
    run_until_moving(c);
    cluster_deliver(c, 0, 1);
    cluster_deliver(c, 1, 2);
    assert_int_equal(count_stored_keys(c, 2), 2);
    assert_int_equal(page_at(c, 2)->count, 0);
    assert_refused(c, ask_key_at(c, 2, key), REFUSAL_WRONG_SHARD);
    request meanwhile = submit(c, 1, "kv.add %s 1 & kv.delete %s", key, deleted);
    assert_true(slot_set_has(&page_at(c, 1)->slots, slot));
    assert_committed(c, meanwhile, "[2,true]");

    cluster_deliver(c, 2, 1);
    assert_int_equal(progress_of(c, 1).slots_leaving, 0);
    const answer *page = page_at(c, 1);
    assert_true(page->count == 0 && !slot_set_has(&page->slots, slot));
    assert_refused(c, ask_key_at(c, 1, key), REFUSAL_WRONG_SHARD);
    cluster_deliver(c, 1, 2);
    assert_string_equal(json_text(c, answer_to(c, ask_key_at(c, 2, key), ANSWER_VALUE)->value),
                        "2");
    send_request(c, before);
    assert_kv(c, key, "2");
    assert_census(c, 1);
    cluster_stop(c);
}

TEST(a_locked_slot_stays_until_its_transaction_ends_and_those_that_wait_follow_it)
{
    cluster *c = cluster_at_founding(2, 1);
    const char *key = moving_key(c, 1, 0);
    const char *free_key = moving_key(c, 1, 1);
    run_until_moving(c);
    request holder = submit(c, 0, "kv.add %s 1", key);
    request queued = submit(c, 0, "kv.add %s 10", key);
    cluster_block(c, 0);
    cluster_deliver(c, 0, 1);
    request local_waiter = submit(c, 1, "kv.add %s 100", key);
    c->shards[0].down = true;
    cluster_settle(c);
    assert_int_equal(progress_of(c, 1).slots_leaving, 1);
    assert_int_equal(owner_at(c, 1, key), 1);
    request neighbour = submit(c, 1, "kv.add {%s}x 1", key);
    request unhindered = submit(c, 1, "kv.add %s 1", free_key);
    cluster_settle(c);
    assert_committed(c, unhindered, "[1]");
    assert_false(is_answered(c, neighbour) || is_answered(c, local_waiter));

    c->shards[0].down = false;
    assert_kv(c, key, "111");
    assert_committed(c, holder, "[1]");
    assert_text_contains(json_text(c, outcome_of(c, holder, 0).shards), "[0,1]");
    assert_text_contains(json_text(c, outcome_of(c, queued, 0).shards), "[0,1]");
    assert_text_contains(json_text(c, outcome_of(c, local_waiter, 0).shards), "[1,2]");
    assert_census(c, 3);
    cluster_stop(c);
}

/* Returns a key that shard 1 has just handed off, which no other shard has yet heard. */
static const char *hand_off_unheard(cluster *c)
{
    const char *key = moving_key(c, 1, 0);
    run_until_moving(c);
    cluster_deliver(c, 0, 1);
    cluster_deliver(c, 1, 2);
    cluster_deliver(c, 2, 1);
    return key;
}

TEST(a_home_that_has_not_heard_of_a_move_waits_without_blocks_and_then_finds_the_key)
{
    cluster *c = cluster_at_founding(2, 1);
    const char *key = hand_off_unheard(c);
    c->shards[2].down = true;
    request stale = submit(c, 0, "kv.add %s 1 & kv.add %s 1", key_on(c, 0, 900), key);
    assert_int_equal(shard_status(c, 0)->in_flight, 1);
    assert_int_equal(shard_status(c, 1)->locks, 0);
    assert_int_equal(owner_at(c, 0, key), 1);
    c->shards[2].down = false;
    assert_census(c, 2);
    assert_committed(c, stale, "[1,1]");
    cluster_stop(c);
}

TEST(a_home_stops_waiting_for_a_former_owner_that_is_down)
{
    cluster *c = cluster_at_founding(2, 1);
    const char *key = hand_off_unheard(c);
    cluster_deliver(c, 1, 2);
    c->shards[1].down = true;
    request stale = submit(c, 0, "kv.add %s 1", key);
    cluster_block(c, 0);
    assert_int_equal(owner_at(c, 0, key), 1);
    cluster_settle(c);
    assert_committed(c, stale, "[1]");
    cluster_stop(c);
}

TEST(a_copy_sends_only_so_much_to_a_new_shard_that_is_down)
{
    cluster *c = cluster_at_founding(1, 1);
    fill(c, 10, 4000);
    run_until_moving(c);
    c->shards[1].down = true;
    assert_in_range(shard_status(c, 0)->unacknowledged, 1, 10);
    assert_int_equal(progress_of(c, 0).slots_leaving, SLOT_COUNT / 2);
    request served = submit(c, 0, "kv.fill f0- 100 5");
    cluster_settle(c);
    assert_all_committed(c, served);
    c->shards[1].down = false;
    assert_census(c, 1000);
    cluster_stop(c);
}

TEST(writes_to_moving_slots_stop_before_they_pile_up_for_a_shard_that_is_down)
{
    cluster *c = cluster_at_founding(1, 1);
    const char *key = moving_key(c, 0, 0);
    run_until_moving(c);
    c->genesis.settings.checkpoint_blocks = 100000;
    c->genesis.settings.checkpoint_bytes = UINT64_MAX;
    c->shards[1].down = true;
    for (int i = 0; i < MAX_SMALL_PACKETS_HELD; i++) {
        submit(c, 0, "kv.add %s 1", key);
        cluster_block(c, 0);
    }
    request last = {0};
    for (int i = 0; i < 1000 && (i == 0 || is_answered(c, last)); i++) {
        last = submit(c, 0, "kv.fill {%s} 7 60000", key);
        cluster_block(c, 0);
    }
    assert_false(is_answered(c, last));
    c->shards[1].down = false;
    assert_census(c, 8);
    assert_all_committed(c, last);
    assert_kv(c, key, "4096");
    cluster_stop(c);
}

TEST(transactions_that_wait_for_a_slot_do_not_shut_out_the_others)
{
    cluster *c = cluster_at_founding(2, 1);
    const char *key = moving_key(c, 1, 0);
    run_until_moving(c);
    c->genesis.settings.checkpoint_blocks = 1000;
    submit(c, 0, "kv.add %s 1", key);
    cluster_block(c, 0);
    cluster_deliver(c, 0, 1);
    c->shards[0].down = true;
    cluster_settle(c);
    for (int i = 0; i < SATURATION_CREDIT / 1024; i++)
        submit_copies(c, 1, 1024, "kv.add %s 1", key);
    cluster_settle(c);
    c->now_ms += STALL_MS;
    request one_more = submit(c, 1, "kv.add %s 1", key);
    request unrelated = submit(c, 1, "kv.add %s 1", key_on(c, 1, 900));
    cluster_block(c, 1);
    assert_refused(c, one_more, REFUSAL_BUSY);
    assert_committed(c, unrelated, "[1]");
    cluster_stop(c);
}

TEST(a_page_steps_over_only_so_many_keys_that_have_left)
{
    cluster *c = cluster_at_founding(1, 1);
    const char *tag = moving_key(c, 0, 0);
    c->genesis.settings.checkpoint_blocks = 100000;
    for (int i = 0; i < 300; i++) submit(c, 0, "kv.fill {%s}%d- 256 1", tag, i);
    cluster_settle(c);
    run_until_moving(c);
    while (progress_of(c, 0).slots_leaving > 0) assert_true(cluster_step(c));
    request early = ask_page(c, 0, "", NULL, 1);
    cluster_block(c, 0);
    assert_refused(c, early, REFUSAL_BUSY);
    cluster_settle(c);
    assert_false(page_at(c, 0)->more);
    assert_int_equal(count_stored_keys(c, 1), 300 * 256);
    cluster_stop(c);
}

TEST(a_second_growth_does_not_wait_for_the_first_ones_keys_to_be_deleted)
{
    cluster *c = cluster_at_founding(1, 1);
    fill(c, 15, 4000);
    add_nodes(c, 1);
    run_until_moving(c);
    while (cluster_roster(c)->growth != GROWTH_NONE) assert_true(cluster_step(c));
    assert_all_committed(c, govern(c, "add_shard false"));
    run_until_moving(c);
    assert_true(count_stored_keys(c, 0) + count_stored_keys(c, 1) > 1500);
    assert_census(c, 1500);
    cluster_stop(c);
}

TEST(the_built_in_contracts_keys_never_move)
{
    cluster *c = with_kv(cluster_of((cluster_shape){.shards = 1, .size = 3}));
    for (int i = 0; i < 8; i++) govern(c, "reshuffle false");
    add_nodes(c, 3);
    govern(c, "add_shard false");
    nodes_settle(c);
    assert_census(c, 0);
    for (char key[] = "epoch/1"; key[6] <= '8'; key[6]++)
        assert_true(system_value(c, key).size > 0);
    cluster_stop(c);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_directory_installs_the_founders_once_all_are_ready),
        cmocka_unit_test(a_quorum_of_founders_is_enough_after_the_wait_and_admins_can_replace_one),
        cmocka_unit_test(a_founding_and_a_handover_of_the_directory_take_turns),
        cmocka_unit_test(the_beacon_deals_the_founders_with_all_other_committees),
        cmocka_unit_test(a_new_shard_refuses_requests_until_it_has_every_client_and_contract),
        cmocka_unit_test(a_founding_waits_for_the_deployment_that_is_under_way_and_for_no_other),
        cmocka_unit_test(a_new_shard_hears_no_committee_that_retired_before_it_began),
        cmocka_unit_test(a_key_is_read_at_its_old_shard_until_the_handoff_and_then_at_the_new_one),
        cmocka_unit_test(
            a_locked_slot_stays_until_its_transaction_ends_and_those_that_wait_follow_it),
        cmocka_unit_test(
            a_home_that_has_not_heard_of_a_move_waits_without_blocks_and_then_finds_the_key),
        cmocka_unit_test(a_home_stops_waiting_for_a_former_owner_that_is_down),
        cmocka_unit_test(a_copy_sends_only_so_much_to_a_new_shard_that_is_down),
        cmocka_unit_test(writes_to_moving_slots_stop_before_they_pile_up_for_a_shard_that_is_down),
        cmocka_unit_test(transactions_that_wait_for_a_slot_do_not_shut_out_the_others),
        cmocka_unit_test(a_page_steps_over_only_so_many_keys_that_have_left),
        cmocka_unit_test(a_second_growth_does_not_wait_for_the_first_ones_keys_to_be_deleted),
        cmocka_unit_test(the_built_in_contracts_keys_never_move),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
