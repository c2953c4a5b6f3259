/* Committees that change: followers, joiners and leavers. */
#include "consensus/cluster.h"
#include "support/network.h"

static const char *const PROTOCOLS[] = {"ahl+", "pbft"};

static uint32_t least_size(const char *protocol)
{
    return strcmp(protocol, "pbft") == 0 ? 4 : 3;
}

/* The next request's block takes node 0's seat away, and seats the last node. */
static void swap_first_for_last(cluster *k, bool has_shown_up)
{
    uint32_t seats = k->size - 1;
    k->next = cluster_charter(k, (const uint32_t[]){1, 2, 3, 4}, seats);
    k->next.committee.handover = 1;
    memset(k->next.voting_keys, 0, sizeof k->next.voting_keys);
    bytes evidence;
    if (has_shown_up)
        k->next.voting_keys[seats - 1] = consensus_voting_key(k->seats[seats].consensus, &evidence);
    else
        k->next.committee.members[seats - 1].result_key = (public_key){0};
    k->reopening_request = cluster_submit(k);
}

TEST(follower_gets_every_block_and_casts_no_vote)
{
    cluster *k = cluster_start_with_followers("ahl+", 3, 1);
    for (int i = 0; i < 100; i++) cluster_submit(k);
    cluster_run(k, 8000);
    assert_settled(k);
    assert_true(status_of(k, 3).is_level);

    cluster_crash(k, 1);
    cluster_crash(k, 2);
    uint64_t height = k->height;
    cluster_submit(k);
    cluster_run(k, 5000);
    assert_int_equal(k->height, height);
    cluster_free(k);
}

TEST(joiner_votes_in_the_very_term_that_seats_it)
{
    for (size_t i = 0; i < 2; i++) {
        cluster *k = cluster_start_with_followers(PROTOCOLS[i], least_size(PROTOCOLS[i]), 1);
        swap_first_for_last(k, true);
        cluster_run(k, 500);
        assert_settled(k);
        assert_false(status_of(k, 0).voting);

        /* No quorum is left without the joiner. */
        cluster_crash(k, 0);
        cluster_crash(k, 2);
        cluster_submit(k);
        cluster_run(k, 200);
        assert_settled(k);
        assert_int_equal(status_of(k, 1).term.generation, generation_after_handover(k->height - 1));
        cluster_free(k);
    }
}

TEST(blocks_in_flight_beyond_a_handover_are_proposed_again)
{
    cluster *k = cluster_start_with_followers("ahl+", 3, 1);
    swap_first_for_last(k, true);
    for (int i = 0; i < 5; i++) cluster_submit(k);
    cluster_run(k, 2000);
    assert_settled(k);
    for (uint64_t back = 0; back < 6; back++)
        assert_int_equal(k->carried[k->height - back], k->requests - back);
    cluster_free(k);
}

TEST(leaver_makes_no_quorum)
{
    cluster *k = cluster_start_with_followers("ahl+", 3, 1);
    swap_first_for_last(k, true);
    cluster_run(k, 500);
    cluster_crash(k, 2);
    cluster_crash(k, 3);
    uint64_t height = k->height;
    cluster_submit(k);
    cluster_run(k, 5000);
    assert_int_equal(k->height, height);
    cluster_free(k);
}

/* It was down at the handover, and the others then lose power: the recovery needs it. */
TEST(late_joiner_takes_part_in_a_recovery)
{
    for (int has_shown_up = 0; has_shown_up < 2; has_shown_up++) {
        cluster *k = cluster_start_with_followers("ahl+", 3, 1);
        swap_first_for_last(k, has_shown_up);
        cluster_crash(k, 3);
        cluster_run(k, 500);
        cluster_submit(k);
        cluster_run(k, 500);
        cluster_crash(k, 0);
        for (uint32_t i = 1; i < 4; i++) cluster_restart(k, i);
        cluster_submit(k);
        cluster_run(k, 6000);
        assert_settled(k);
        cluster_free(k);
    }
}

/* A seat with a key that it does not have was taken with a log that it has lost. */
TEST(fresh_log_does_not_answer_for_another_key)
{
    cluster *k = cluster_start_with_followers("ahl+", 3, 1);
    swap_first_for_last(k, false);
    k->next.committee.members[2].result_key.data[0] = 1;
    cluster_crash(k, 3);
    cluster_run(k, 500);
    cluster_submit(k);
    cluster_run(k, 500);
    for (uint32_t i = 1; i < 4; i++) cluster_restart(k, i);
    cluster_run(k, 6000);
    assert_false(status_of(k, 3).has_whole_log);
    assert_true(consensus_awaits(k->seats[1].consensus, 3));
    assert_false(status_of(k, 1).voting);
    cluster_free(k);
}

/* Its enclave would refuse to enter those terms again. */
TEST(node_that_comes_back_only_follows_the_terms_in_which_it_sat)
{
    cluster *k = cluster_start_with_followers("ahl+", 3, 1);
    swap_first_for_last(k, true);
    cluster_run(k, 500);
    cluster_come_back(k, 0, 1);
    cluster_run(k, 3000);
    assert_settled(k);
    assert_false(status_of(k, 0).has_whole_log);
    cluster_free(k);
}

/* A former member still has its identity key, and can start any number of enclaves. */
TEST(recovery_needs_the_keys_that_leavers_erase)
{
    cluster *k = cluster_start(3);
    k->seats[0].result_key = test_key(ROLE_CLIENT, 0);
    for (uint32_t i = 0; i < 3; i++) cluster_restart(k, i);
    cluster_run(k, 5000);
    assert_false(status_of(k, 1).voting);
    assert_true(consensus_awaits(k->seats[1].consensus, 0));

    const generation *g = &k->seats[1].consensus->generation;
    recovery_record record = {.term = {g->generation, 9}};
    buffer encoded = {0};
    record_encode(&encoded, &record, 3);
    digest record_hash = hash_of(buffer_bytes(&encoded));
    buffer statement = {0};
    statement_of_record(&statement, g, &record_hash);
    for (int with_result_keys = 0; with_result_keys < 2; with_result_keys++) {
        endorsement signers[3];
        for (uint32_t i = 0; i < 3; i++) {
            key_pair key = test_key(with_result_keys ? ROLE_RESULT : ROLE_IDENTITY, i);
            signers[i] = (endorsement){i, signature_make(&key, buffer_bytes(&statement))};
        }
        buffer whole = {0};
        signed_record_start(&whole, buffer_bytes(&encoded), signers, 3);
        encode_array(&whole, 0);
        claims needed = {0};
        assert_true(signed_record_check(buffer_bytes(&whole), g, &record, &needed));
        assert_int_equal(claims_verify(&needed), with_result_keys);
        claims_free(&needed);
        buffer_free(&whole);
    }
    buffer_free(&statement);
    buffer_free(&encoded);
    cluster_free(k);
}

TEST(boast_of_a_node_that_then_falls_silent_is_forgotten)
{
    cluster *k = cluster_start_with_followers("ahl+", 3, 1);
    cluster_crash(k, 3);
    buffer boast = {0};
    encode_uint(&boast, MESSAGE_STATUS);
    term_encode(&boast, status_of(k, 0).term);
    encode_uint(&boast, 0);
    encode_bool(&boast, false);
    encode_uint(&boast, 1000000);
    encode_uint(&boast, 0);
    assert_int_equal(cluster_tell(k, 3, 0, buffer_bytes(&boast)), VERDICT_DONE);
    assert_int_equal(consensus_furthest(k->seats[0].consensus), 1000000);
    cluster_run(k, 6000);
    size_t pulls = k->sent[MESSAGE_PULL];
    cluster_run(k, 3000);
    assert_int_equal(k->sent[MESSAGE_PULL], pulls);
    buffer_free(&boast);
    cluster_free(k);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(follower_gets_every_block_and_casts_no_vote),
        cmocka_unit_test(joiner_votes_in_the_very_term_that_seats_it),
        cmocka_unit_test(blocks_in_flight_beyond_a_handover_are_proposed_again),
        cmocka_unit_test(leaver_makes_no_quorum),
        cmocka_unit_test(late_joiner_takes_part_in_a_recovery),
        cmocka_unit_test(fresh_log_does_not_answer_for_another_key),
        cmocka_unit_test(node_that_comes_back_only_follows_the_terms_in_which_it_sat),
        cmocka_unit_test(recovery_needs_the_keys_that_leavers_erase),
        cmocka_unit_test(boast_of_a_node_that_then_falls_silent_is_forgotten),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
