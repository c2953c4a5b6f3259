/* Plain contracts across shards: atomic and serializable. */
#include "ledger/requests.h"

static uint64_t packets_sent(cluster *c, uint32_t from, uint32_t to)
{
    return cluster_head(c, from)->streams[to].sent;
}

TEST(a_local_payment_ends_in_its_block_and_sends_nothing)
{
    cluster *c = cluster_with_kv(2, 1);
    uint64_t sent = packets_sent(c, 1, 0);
    const char *from = key_on(c, 1, 0);
    request r = submit(c, 1, "kv.put %s 10 & kv.move %s %s 4", from, from, key_on(c, 1, 1));
    cluster_block(c, 1);
    assert_committed(c, r, "[true,4]");
    assert_string_equal(json_text(c, outcome_of(c, r, 0).shards), "[1]");
    assert_int_equal(packets_sent(c, 1, 0), sent);
    assert_kv(c, from, "6");
    cluster_stop(c);
}

TEST(a_payment_across_shards_takes_one_round_trip_and_leaves_its_payer_unlocked)
{
    cluster *c = cluster_with_kv(2, 1);
    const char *from = key_on(c, 0, 0);
    const char *to = key_on(c, 1, 0);
    submit(c, 0, "kv.put %s 10", from);
    request r = submit(c, 0, "kv.move %s %s 4 & kv.emit", from, to);
    request meanwhile = submit(c, 0, "kv.add %s 100", from);
    cluster_block(c, 0);
    assert_committed(c, meanwhile, "[110]");
    cluster_deliver(c, 0, 1);
    cluster_deliver(c, 1, 0);
    assert_committed(c, r, "[4,true]");
    assert_string_equal(json_text(c, outcome_of(c, r, 0).shards), "[0,1]");
    assert_string_equal(json_text(c, outcome_of(c, r, 0).events), "[[\"kv\",\"seen\",1]]");
    assert_kv(c, from, "106");
    assert_kv(c, to, "4");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_rerun_sees_the_time_at_which_it_began_and_the_funds_of_now)
{
    cluster *c = cluster_with_kv(2, 1);
    const char *from = key_on(c, 0, 0);
    c->now_ms = 2000000;
    submit(c, 0, "kv.put %s 10", from);
    request timed = submit(c, 0, "kv.get %s & kv.time", key_on(c, 1, 1));
    request overtaken = submit(c, 0, "kv.move %s %s 8", from, key_on(c, 1, 0));
    submit(c, 0, "kv.move %s %s 5", from, key_on(c, 0, 1));
    cluster_block(c, 0);
    c->now_ms += 1234;
    cluster_settle(c);
    assert_committed(c, timed, "[0,2000000]");
    assert_aborted(c, overtaken, "insufficient funds");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(an_abort_after_writing_on_three_shards_leaves_no_trace)
{
    cluster *c = cluster_with_kv(3, 1);
    const char *keys[] = {key_on(c, 0, 0), key_on(c, 1, 0), key_on(c, 2, 0)};
    submit(c, 1, "kv.put %s 5", keys[1]);
    request r = submit(c, 0, "kv.add %s 1 & kv.add %s 1 & kv.add %s 1 & kv.emit & kv.fail", keys[0],
                       keys[1], keys[2]);
    cluster_settle(c);
    assert_aborted(c, r, "on purpose");
    assert_string_equal(json_text(c, outcome_of(c, r, 0).shards), "[0,1,2]");
    assert_kv(c, keys[0], "null");
    assert_kv(c, keys[1], "5");
    assert_kv(c, keys[2], "null");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(no_abort_is_decided_on_funds_that_are_still_on_their_way)
{
    cluster *c = cluster_with_kv(2, 1);
    const char *account = key_on(c, 1, 0);
    request paid_in = hold(c, 0, account);
    cluster_deliver(c, 1, 0);
    assert_committed(c, paid_in, "[1]");
    request paid_out = submit(c, 1, "kv.move %s %s 1", account, key_on(c, 1, 1));
    cluster_block(c, 1);
    assert_false(is_answered(c, paid_out));
    cluster_settle(c);
    assert_committed(c, paid_out, "[1]");
    cluster_stop(c);
}

TEST(home_may_own_no_key_and_contracts_keep_their_keys_apart)
{
    cluster *c = cluster_with_kv(5, 1);
    submit_deployment(c, 0, "other", KV_CONTRACT);
    cluster_settle(c);
    const char *shared = key_on(c, 1, 0);
    request r = submit(c, 4, "kv.add %s 1 & other.add %s 2 & other.add %s 3 & kv.add %s 4", shared,
                       shared, key_on(c, 2, 0), key_on(c, 3, 0));
    cluster_settle(c);
    assert_committed(c, r, "[1,2,3,4]");
    assert_string_equal(json_text(c, outcome_of(c, r, 0).shards), "[1,2,3,4]");
    assert_kv(c, shared, "1");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(blind_writes_and_lock_hints_take_their_keys_in_one_round)
{
    cluster *c = cluster_with_kv(3, 1);
    const char *keys[] = {key_on(c, 1, 0), key_on(c, 2, 0), key_on(c, 1, 1), key_on(c, 2, 1)};
    submit(c, 2, "kv.put %s 9", keys[1]);
    request blind = submit(c, 0, "kv.put %s 1 & kv.delete %s", keys[0], keys[1]);
    request hinted = submit(c, 0, "kv.lock %s %s & kv.add %s 2 & kv.add %s 3", keys[2], keys[3],
                            keys[2], keys[3]);
    cluster_block(c, 0);
    for (uint32_t owner = 1; owner <= 2; owner++) {
        cluster_deliver(c, 0, owner);
        cluster_deliver(c, owner, 0);
    }
    assert_committed(c, blind, "[true,true]");
    assert_committed(c, hinted, "[true,2,3]");
    assert_kv(c, keys[0], "1");
    assert_kv(c, keys[1], "null");
    cluster_stop(c);
}

TEST(a_blind_write_waits_for_the_lock_on_its_key)
{
    cluster *c = cluster_with_kv(2, 1);
    const char *key = key_on(c, 1, 0);
    hold(c, 0, key);
    request blind = submit(c, 1, "kv.put %s 50", key);
    cluster_block(c, 1);
    assert_false(is_answered(c, blind));
    assert_kv(c, key, "50");
    cluster_stop(c);
}

TEST(a_list_of_fifty_links_is_followed_over_all_shards)
{
    cluster *c = cluster_with_kv(3, 5);
    const char *links[51];
    for (uint32_t i = 0; i <= 50; i++) links[i] = key_on(c, (uint32_t)rng_below(&c->random, 3), i);
    for (uint32_t i = 0; i < 50; i++) submit(c, i % 3, "kv.put %s %s", links[i], links[i + 1]);
    cluster_settle(c);
    request walked = submit(c, 1, "kv.walk %s", links[0]);
    request rival = submit(c, 2, "kv.get %s & kv.get %s", links[40], links[2]);
    cluster_settle(c);
    assert_committed(c, walked, "[50]");
    assert_all_committed(c, rival);
    assert_kv(c, links[50], "50");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_transaction_may_touch_the_most_keys_and_read_more_than_a_packet_holds)
{
    cluster *c = cluster_with_kv(3, 4);
    request wide = submit(c, 0, "kv.fill w %d 2000", MAX_TRANSACTION_KEYS);
    request too_wide = submit(c, 0, "kv.fill t %d 1", MAX_TRANSACTION_KEYS + 1);
    uint32_t owner = ledger_owner_of_key(cluster_ledger(c, 0), bytes_of_text("big"));
    for (int i = 1; i <= 20; i++) submit(c, owner, "kv.grow {big}%d 50000", i);
    cluster_settle(c);
    request big = submit(c, (owner + 1) % 3, "kv.measure {big} 20 & kv.measure w 200");
    cluster_settle(c);
    assert_committed(c, wide, "[256]");
    assert_false(outcome_of(c, too_wide, 0).committed);
    assert_committed(c, big, "[1000000,400000]");
    assert_at_rest(c);
    cluster_stop(c);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_local_payment_ends_in_its_block_and_sends_nothing),
        cmocka_unit_test(
            a_payment_across_shards_takes_one_round_trip_and_leaves_its_payer_unlocked),
        cmocka_unit_test(a_rerun_sees_the_time_at_which_it_began_and_the_funds_of_now),
        cmocka_unit_test(an_abort_after_writing_on_three_shards_leaves_no_trace),
        cmocka_unit_test(no_abort_is_decided_on_funds_that_are_still_on_their_way),
        cmocka_unit_test(home_may_own_no_key_and_contracts_keep_their_keys_apart),
        cmocka_unit_test(blind_writes_and_lock_hints_take_their_keys_in_one_round),
        cmocka_unit_test(a_blind_write_waits_for_the_lock_on_its_key),
        cmocka_unit_test(a_list_of_fifty_links_is_followed_over_all_shards),
        cmocka_unit_test(a_transaction_may_touch_the_most_keys_and_read_more_than_a_packet_holds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
