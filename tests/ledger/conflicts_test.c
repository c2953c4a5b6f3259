/* Transactions that want the same keys: all end, none is refused, and a crowd costs few rounds. */
#include "ledger/requests.h"
#include "ledger/shard.h"

TEST(a_transaction_ends_though_the_key_that_it_wants_keeps_changing)
{
    cluster *c = cluster_with_kv(2, 1);
    const char *pointer = key_on(c, 0, 0);
    submit(c, 0, "kv.put %s %s", pointer, key_on(c, 1, 0));
    request chaser = submit(c, 0, "kv.through %s", pointer);
    cluster_block(c, 0);
    for (uint32_t round = 1; round <= 4; round++) {
        cluster_deliver(c, 0, 1);
        submit(c, 0, "kv.put %s %s", pointer, key_on(c, 1, round));
        cluster_deliver(c, 1, 0);
    }
    assert_committed(c, chaser, "[1]");
    for (uint32_t i = 0; i <= 4; i++) assert_kv(c, key_on(c, 1, i), i == 3 ? "1" : "null");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_transaction_ends_though_it_keeps_being_pointed_at_locked_local_keys)
{
    cluster *c = cluster_with_kv(3, 1);
    const char *pointer = key_on(c, 0, 0);
    hold(c, 1, key_on(c, 0, 1));
    submit(c, 0, "kv.put %s %s", pointer, key_on(c, 0, 1));
    request chaser = submit(c, 0, "kv.through %s", pointer);
    for (uint32_t turn = 0; !is_answered(c, chaser); turn++) {
        assert_true(turn < 6);
        uint32_t leaving = 1 + turn % 2;
        hold(c, 3 - leaving, key_on(c, 0, 2 + turn));
        submit(c, 0, "kv.put %s %s", pointer, key_on(c, 0, 2 + turn));
        cluster_deliver(c, 0, leaving);
        cluster_deliver(c, leaving, 0);
    }
    assert_committed(c, chaser, "[2]");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(transactions_that_each_move_the_pointer_take_turns)
{
    enum {
        CROWD = 20
    };
    cluster *c = cluster_with_kv(2, 3);
    const char *pointer = key_on(c, 0, 0);
    submit(c, 0, "kv.put %s %s", pointer, key_on(c, 1, 0));
    request crowd[CROWD];
    for (uint32_t i = 0; i < CROWD; i++)
        crowd[i] =
            submit(c, 0, "kv.through %s & kv.put %s %s", pointer, pointer, key_on(c, 1, i + 1));
    cluster_settle(c);
    for (uint32_t i = 0; i < CROWD; i++) assert_committed(c, crowd[i], "[1,true]");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_grant_that_nobody_wants_any_more_goes_back)
{
    cluster *c = cluster_with_kv(3, 1);
    const char *distant = key_on(c, 2, 0);
    const char *stuck = key_on(c, 1, 0);
    request r = submit(c, 0, "kv.lock %s %s & kv.add %s 1", distant, stuck, distant);
    c->shards[1].down = true;
    cluster_block(c, 0);
    cluster_deliver(c, 0, 2);
    c->now_ms += STALL_MS;
    cluster_block(c, 0);
    assert_int_equal(shard_status(c, 2)->locks, 0);
    request between = submit(c, 2, "kv.add %s 10", distant);
    cluster_settle(c);
    assert_committed(c, between, "[10]");
    c->shards[1].down = false;
    cluster_settle(c);
    assert_committed(c, r, "[true,11]");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(payments_in_opposite_directions_do_not_deadlock)
{
    cluster *c = cluster_with_kv(2, 1);
    const char *a = key_on(c, 0, 0);
    const char *b = key_on(c, 1, 0);
    submit(c, 0, "kv.put %s 10", a);
    submit(c, 1, "kv.put %s 10", b);
    request there = submit(c, 0, "kv.move %s %s 3", a, b);
    request back = submit(c, 1, "kv.move %s %s 1", b, a);
    cluster_block(c, 0);
    cluster_block(c, 1);
    stream_batch crossing = cluster_batch(c, 1, 0, cluster_head(c, 1)->streams[0].sent, 1);
    cluster_deliver(c, 0, 1);
    cluster_add_batch(c, 0, &crossing);
    cluster_block(c, 0);
    cluster_settle(c);
    assert_committed(c, there, "[13]");
    assert_committed(c, back, "[8]");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_local_transaction_gets_two_keys_that_are_locked_in_turn)
{
    cluster *c = cluster_with_kv(3, 3);
    const char *keys[] = {NULL, key_on(c, 0, 0), key_on(c, 0, 1)};
    hold(c, 1, keys[1]);
    request both = submit(c, 0, "kv.add %s 1 & kv.add %s 1", keys[1], keys[2]);
    cluster_block(c, 0);
    for (uint32_t turn = 0; !is_answered(c, both); turn++) {
        assert_true(turn < 6);
        uint32_t leaving = 1 + turn % 2;
        hold(c, 3 - leaving, keys[3 - leaving]);
        cluster_deliver(c, 0, leaving);
        cluster_deliver(c, leaving, 0);
    }
    assert_all_committed(c, both);
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_transaction_gives_up_its_other_keys_while_the_holder_of_one_is_down)
{
    cluster *c = cluster_with_kv(4, 1);
    const char *stuck = key_on(c, 1, 0);
    const char *other = key_on(c, 2, 0);
    hold(c, 3, stuck);
    c->shards[3].down = true;
    request younger = submit(c, 0, "kv.add %s 10 & kv.add %s 10", other, stuck);
    cluster_settle(c);
    assert_false(is_answered(c, younger));
    request unrelated = submit(c, 1, "kv.add %s 100", other);
    cluster_settle(c);
    assert_false(is_answered(c, unrelated));
    c->now_ms = ledger_due_ms(cluster_ledger(c, 0));
    cluster_settle(c);
    assert_true(ledger_due_ms(cluster_ledger(c, 0)) == NEVER);
    assert_committed(c, unrelated, "[100]");

    c->shards[3].down = false;
    cluster_settle(c);
    assert_committed(c, younger, "[110,11]");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_transaction_gathers_its_keys_though_each_takes_longer_than_it_first_waits)
{
    cluster *c = cluster_with_kv(3, 1);
    request r = submit(c, 0, "kv.add %s 1 & kv.add %s 1", key_on(c, 1, 0), key_on(c, 2, 0));
    cluster_block(c, 0);
    for (uint32_t turn = 0; !is_answered(c, r); turn++) {
        assert_true(turn < 12);
        cluster_deliver(c, 0, 1 + turn % 2);
        c->now_ms += 3 * (uint64_t)STALL_MS;
        cluster_block(c, 0);
        cluster_deliver(c, 1 + turn % 2, 0);
    }
    assert_committed(c, r, "[1,1]");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_key_is_taken_from_a_younger_transaction_for_an_older_one)
{
    cluster *c = cluster_with_kv(4, 1);
    const char *first = key_on(c, 1, 0);
    const char *second = key_on(c, 1, 1);
    request oldest = submit(c, 0, "kv.add %s 1 & kv.add %s 1", first, second);
    cluster_block(c, 0);
    request middle = submit(c, 2, "kv.add %s 1 & kv.add %s 1", second, first);
    cluster_block(c, 2);
    hold(c, 3, first);
    cluster_deliver(c, 2, 1);
    cluster_deliver(c, 1, 2);
    cluster_deliver(c, 2, 1);
    cluster_deliver(c, 0, 1);
    cluster_settle(c);
    assert_committed(c, oldest, "[2,1]");
    assert_committed(c, middle, "[2,3]");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(thousands_that_wait_for_one_key_go_through_in_one_block_and_in_order)
{
    cluster *c = cluster_with_kv(2, 4);
    const char *hot = key_on(c, 1, 0);
    hold(c, 0, hot);
    request crowd[3];
    for (size_t i = 0; i < 3; i++) crowd[i] = submit_copies(c, 1, 1000, "kv.add %s 1", hot);
    cluster_block(c, 1);
    cluster_deliver(c, 1, 0);
    cluster_deliver(c, 0, 1);
    assert_committed(c, crowd[0], "[2]");
    assert_committed(c, crowd[2], "[2002]");
    assert_kv(c, hot, "3001");
    cluster_stop(c);
}

TEST(a_thousand_that_want_one_key_of_another_shard_share_one_round_trip)
{
    cluster *c = cluster_with_kv(2, 1);
    const char *hot = key_on(c, 1, 0);
    request crowd = submit_copies(c, 0, 1000, "kv.add %s 1", hot);
    cluster_block(c, 0);
    cluster_deliver(c, 0, 1);
    cluster_deliver(c, 1, 0);
    assert_all_committed(c, crowd);
    assert_kv(c, hot, "1000");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_home_that_always_has_a_use_for_a_key_does_not_keep_it_from_a_read)
{
    cluster *c = cluster_with_kv(3, 1);
    const char *hot = key_on(c, 1, 0);
    hold(c, 0, hot);
    request read = ask_key(c, "kv", hot);
    for (uint32_t turn = 0; !is_answered(c, read); turn++) {
        assert_true(turn < 4);
        cluster_deliver(c, 0, 2);
        submit(c, 0, "kv.add %s 1 & kv.add %s 1", hot, key_on(c, 2, turn));
        if (turn == 0) cluster_deliver(c, 1, 0);
        cluster_deliver(c, 2, 0);
        cluster_deliver(c, 0, 1);
    }
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(many_clients_on_the_same_few_keys_all_succeed_in_few_blocks)
{
    cluster *c = cluster_with_kv(3, 64);
    const char *keys[] = {key_on(c, 0, 0), key_on(c, 1, 0), key_on(c, 2, 0)};
    for (uint32_t i = 0; i < 3; i++) submit(c, i, "kv.put %s 1000", keys[i]);
    cluster_settle(c);
    request sent[9];
    for (uint32_t i = 0; i < 9; i++)
        sent[i] = submit_copies(c, i / 3, 30, "kv.move %s %s 1", keys[i % 3], keys[(i + 1) % 3]);
    uint64_t blocks_before = c->blocks;
    cluster_settle(c);
    assert_in_range(c->blocks - blocks_before, 1, 60);
    for (uint32_t i = 0; i < 9; i++) assert_all_committed(c, sent[i]);
    for (uint32_t i = 0; i < 3; i++) assert_kv(c, keys[i], "1000");
    assert_at_rest(c);
    cluster_stop(c);
}

/* Shards 0 and 2 get copies of a key of shard 1, whose value is 7. */
static const char *share_a_key(cluster *c)
{
    const char *rate = key_on(c, 1, 0);
    submit(c, 1, "kv.put %s 7", rate);
    cluster_block(c, 1);
    submit_copies(c, 0, 2, "kv.get %s", rate);
    cluster_settle(c);
    submit(c, 2, "kv.get %s", rate);
    cluster_settle(c);
    return rate;
}

TEST(a_key_that_is_only_read_is_read_on_every_shard_without_a_message)
{
    cluster *c = cluster_with_kv(3, 1);
    const char *rate = share_a_key(c);
    for (uint32_t turn = 0; turn < 9; turn++) {
        uint32_t home = turn % 3;
        uint64_t sent = cluster_head(c, home)->streams[1].sent;
        request r = submit(c, home, "kv.get %s", rate);
        c->now_ms += COPY_MS / 4;
        cluster_block(c, home);
        assert_committed(c, r, "[7]");
        assert_int_equal(cluster_head(c, home)->streams[1].sent, sent);
    }
    request read = ask_key(c, "kv", rate);
    cluster_block(c, 1);
    assert_true(is_answered(c, read));
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_write_from_any_shard_waits_until_every_other_copy_is_gone)
{
    for (uint32_t home = 0; home < 4; home++) {
        cluster *c = cluster_with_kv(4, 1);
        const char *rate = share_a_key(c);
        uint32_t reader = home == 2 ? 0 : 2;
        c->shards[reader].down = true;
        request write = submit(c, home, "kv.add %s 1", rate);
        cluster_settle(c);
        assert_false(is_answered(c, write));
        c->shards[reader].down = false;
        cluster_settle(c);
        assert_committed(c, write, "[8]");
        request read = submit(c, reader, "kv.get %s", rate);
        cluster_settle(c);
        assert_committed(c, read, "[8]");
        assert_at_rest(c);
        cluster_stop(c);
    }
}

TEST(two_holders_of_a_copy_both_get_to_write)
{
    cluster *c = cluster_with_kv(3, 1);
    const char *rate = share_a_key(c);
    request first = submit(c, 2, "kv.add %s 1", rate);
    cluster_block(c, 2);
    request second = submit(c, 0, "kv.add %s 10", rate);
    cluster_settle(c);
    assert_committed(c, first, "[8]");
    assert_committed(c, second, "[18]");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_dropped_copy_that_crosses_a_grant_to_write_does_not_end_that_grant)
{
    cluster *c = cluster_with_kv(3, 1);
    const char *rate = key_on(c, 1, 0);
    submit_copies(c, 0, 2, "kv.get %s", rate);
    cluster_settle(c);
    request writer = submit(c, 0, "kv.add %s 1 & kv.get %s", rate, key_on(c, 2, 0));
    cluster_block(c, 0);
    cluster_deliver(c, 0, 1);
    c->now_ms += STALL_MS;
    cluster_block(c, 0);
    request local = submit(c, 1, "kv.add %s 10", rate);
    cluster_deliver(c, 0, 1);
    assert_false(is_answered(c, local));
    assert_kv(c, rate, "11");
    assert_all_committed(c, writer);
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_shard_that_goes_down_after_its_copy_ran_out_holds_up_no_write)
{
    cluster *c = cluster_with_kv(3, 1);
    const char *rate = share_a_key(c);
    c->now_ms += COPY_MS;
    cluster_settle(c);
    c->shards[0].down = c->shards[2].down = true;
    request write = submit(c, 1, "kv.add %s 1", rate);
    cluster_block(c, 1);
    assert_committed(c, write, "[8]");
    cluster_stop(c);
}

TEST(copies_are_dropped_early_when_they_outgrow_their_space)
{
    enum {
        KEYS = 80,
        VALUE_BYTES = 60000
    };
    cluster *c = cluster_with_kv(2, 50);
    for (uint32_t i = 0; i < KEYS; i++) submit(c, 1, "kv.grow %s %d", key_on(c, 1, i), VALUE_BYTES);
    cluster_settle(c);
    for (uint32_t i = 0; i < KEYS; i++) submit_copies(c, 0, 2, "kv.get %s", key_on(c, 1, i));
    assert_in_range(shard_status(c, 1)->locks, KEYS / 2, MAX_COPY_BYTES / VALUE_BYTES);
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(what_a_block_writes_to_borrowed_keys_goes_back_with_that_block)
{
    enum {
        KEYS = 80,
        VALUE_BYTES = 60000
    };
    cluster *c = cluster_with_kv(2, 50);
    for (uint32_t i = 0; i < KEYS; i++) submit(c, 0, "kv.grow %s %d", key_on(c, 1, i), VALUE_BYTES);
    const ledger *home = cluster_ledger(c, 0);
    do cluster_block(c, 0);
    while (backlog_first(&home->backlog, QUEUE_RUN));
    cluster_deliver(c, 0, 1);
    cluster_deliver(c, 1, 0);
    assert_true((KEYS - home->backlog.count) * VALUE_BYTES > BLOCK_LOCK_BYTES + VALUE_BYTES);
    assert_int_equal(home->borrowed.locks.by_key.count, home->backlog.count);
    cluster_stop(c);
}

TEST(a_signer_that_loops_does_not_keep_a_key_while_it_waits_for_its_turn)
{
    cluster *c = cluster_with_kv(2, 1);
    const char *hot = key_on(c, 1, 0);
    request queued = submit(c, 0, "kv.add %s 1", hot);
    submit_copies(c, 0, 4, "kv.spin %s", key_on(c, 0, 0));
    cluster_block(c, 0);
    cluster_deliver(c, 0, 1);
    request other = submit(c, 1, "kv.add %s 10", hot);
    cluster_deliver(c, 1, 0);
    c->now_ms += STALL_MS;
    cluster_block(c, 0);
    cluster_deliver(c, 0, 1);
    assert_committed(c, other, "[10]");
    cluster_settle(c);
    assert_committed(c, queued, "[11]");
    cluster_stop(c);
}

TEST(a_firm_reader_that_ends_does_not_stir_those_who_wait_to_write)
{
    cluster *c = cluster_with_kv(3, 1);
    const char *rate = key_on(c, 0, 0);
    const char *pointer = key_on(c, 0, 1);
    submit(c, 0, "kv.put %s %s", pointer, key_on(c, 1, 0));
    submit_copies(c, 2, 2, "kv.get %s", rate);
    cluster_settle(c);
    c->shards[2].down = true;
    submit(c, 0, "kv.add %s 1", rate);
    request reader = submit(c, 0, "kv.get %s & kv.through %s", rate, pointer);
    cluster_block(c, 0);
    const backlog *b = &cluster_ledger(c, 0)->backlog;
    uint64_t parked_ms = backlog_first(b, 0)->queued_ms;
    for (uint32_t round = 1; round <= 3; round++) {
        cluster_deliver(c, 0, 1);
        submit(c, 0, "kv.put %s %s", pointer, key_on(c, 1, round));
        cluster_deliver(c, 1, 0);
    }
    cluster_settle(c);
    assert_all_committed(c, reader);
    assert_int_equal(backlog_first(b, 0)->queued_ms, parked_ms);
    cluster_stop(c);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_transaction_ends_though_the_key_that_it_wants_keeps_changing),
        cmocka_unit_test(a_transaction_ends_though_it_keeps_being_pointed_at_locked_local_keys),
        cmocka_unit_test(transactions_that_each_move_the_pointer_take_turns),
        cmocka_unit_test(a_grant_that_nobody_wants_any_more_goes_back),
        cmocka_unit_test(payments_in_opposite_directions_do_not_deadlock),
        cmocka_unit_test(a_local_transaction_gets_two_keys_that_are_locked_in_turn),
        cmocka_unit_test(a_transaction_gives_up_its_other_keys_while_the_holder_of_one_is_down),
        cmocka_unit_test(
            a_transaction_gathers_its_keys_though_each_takes_longer_than_it_first_waits),
        cmocka_unit_test(a_key_is_taken_from_a_younger_transaction_for_an_older_one),
        cmocka_unit_test(thousands_that_wait_for_one_key_go_through_in_one_block_and_in_order),
        cmocka_unit_test(a_thousand_that_want_one_key_of_another_shard_share_one_round_trip),
        cmocka_unit_test(a_home_that_always_has_a_use_for_a_key_does_not_keep_it_from_a_read),
        cmocka_unit_test(many_clients_on_the_same_few_keys_all_succeed_in_few_blocks),
        cmocka_unit_test(a_key_that_is_only_read_is_read_on_every_shard_without_a_message),
        cmocka_unit_test(a_write_from_any_shard_waits_until_every_other_copy_is_gone),
        cmocka_unit_test(two_holders_of_a_copy_both_get_to_write),
        cmocka_unit_test(a_dropped_copy_that_crosses_a_grant_to_write_does_not_end_that_grant),
        cmocka_unit_test(a_shard_that_goes_down_after_its_copy_ran_out_holds_up_no_write),
        cmocka_unit_test(copies_are_dropped_early_when_they_outgrow_their_space),
        cmocka_unit_test(what_a_block_writes_to_borrowed_keys_goes_back_with_that_block),
        cmocka_unit_test(a_signer_that_loops_does_not_keep_a_key_while_it_waits_for_its_turn),
        cmocka_unit_test(a_firm_reader_that_ends_does_not_stir_those_who_wait_to_write),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
