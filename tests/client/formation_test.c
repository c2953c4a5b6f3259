/* A client that starts from genesis, in a network whose committees and shards have changed. */
#include "mock.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "client/scanner.h"
#include "os/file.h"
#include "support/scratch.h"
#include "support/test.h"

#define LOCKED(m, action)                                                                          \
    (pthread_mutex_lock(&(m)->lock), (action), pthread_mutex_unlock(&(m)->lock))

static const mock_conduct ALL_HONEST[6] = {MOCK_HONEST};

static query read_of(const char *key)
{
    return (query){.kind = QUERY_KEY, .contract = bytes_of_text("bank"), .key = bytes_of_text(key)};
}

static const result_header *assert_answered(const client_reply *reply)
{
    if (reply->failure) fail_msg("%s", reply->failure->message);
    decoder d = decoder_of(reply->receipt.proof.answer.value);
    assert_int_equal(decode_uint(&d), MOCK_RESULT);
    return &reply->receipt.proof.header;
}

static const client_reply *read_at_directory(const mock_network *m)
{
    query q = read_of("a");
    return client_query(m->client, &q);
}

static void restart_client(mock_network *m)
{
    client_destroy(m->client);
    m->client = client_create(&m->profile, NULL, NULL);
    assert_non_null(m->client);
}

TEST(a_proof_by_a_later_committee_verifies_and_its_receipt_needs_only_genesis)
{
    mock_network *m = mock_start(2, ALL_HONEST, NULL);
    for (uint32_t first = 1; first <= 3; first++) LOCKED(m, mock_hand_over(m, 0, first));
    const client_reply *reply = read_at_directory(m);
    assert_int_equal(assert_answered(reply)->handover, 3);
    assert_int_equal(m->nodes[0].requests, 1);

    buffer encoded = {0};
    client_encode_receipt(m->client, reply, &encoded);
    receipt verified;
    assert_true(receipt_verify(buffer_bytes(&encoded), &m->profile.genesis, &verified, NULL));
    buffer_free(&encoded);

    assert_answered(read_at_directory(m));
    assert_int_equal(m->nodes[0].requests, 1);
    assert_int_equal(m->nodes[3].requests, 1);
    mock_stop(m);
}

static void count_answer(void *context, const client_reply *reply)
{
    assert_answered(reply);
    ++*(unsigned *)context;
}

TEST(requests_in_flight_share_what_one_of_them_learns)
{
    mock_network *m = mock_start(2, ALL_HONEST, NULL);
    LOCKED(m, mock_hand_over(m, 0, 1));
    unsigned answers = 0;
    query q = read_of("a");
    for (int i = 0; i < 50; i++)
        assert_true(client_send_query(m->client, &q, count_answer, &answers, NULL));
    client_drain(m->client);
    assert_int_equal(answers, 50);
    assert_in_range(m->nodes[0].lessons, 1, 2);
    mock_stop(m);
}

TEST(a_node_that_withholds_the_handover_is_passed_over)
{
    mock_network *m = mock_start(2, ALL_HONEST, NULL);
    LOCKED(m, mock_hand_over(m, 0, 1));
    m->nodes[0].withholds_news = true;
    assert_int_equal(assert_answered(read_at_directory(m))->handover, 1);
    assert_int_equal(m->nodes[0].requests, 1);
    assert_int_equal(m->nodes[1].requests, 1);
    mock_stop(m);
}

TEST(a_proof_that_nobody_explains_is_never_believed)
{
    const mock_conduct liars[] = {MOCK_INVENTS_COMMITTEE, MOCK_INVENTS_COMMITTEE, MOCK_DOWN};
    mock_network *m = mock_start(1, liars, &(client_options){.timeout_ms = 300});
    const client_reply *reply = read_at_directory(m);
    assert_false(reply->certified);
    assert_non_null(reply->failure);
    mock_stop(m);
}

static void move_key(mock_network *m, const char *key, uint8_t shard)
{
    m->checks_owners = true;
    m->roster.owners[slot_of_key(bytes_of_text(key))] = shard;
}

TEST(a_read_follows_its_key_to_a_new_shard_though_the_old_owner_will_not_say_where)
{
    mock_network *m = mock_start(1, ALL_HONEST, NULL);
    LOCKED(m, (mock_add_shard(m), move_key(m, "a", 1), mock_publish(m)));
    m->nodes[0].withholds_news = true;
    assert_int_equal(assert_answered(read_at_directory(m))->shard, 1);
    assert_int_equal(m->nodes[3].requests, 1);
    assert_int_equal(client_shard_of_key(m->client, bytes_of_text("a")), 1);
    mock_stop(m);
}

TEST(a_read_waits_until_the_directory_has_heard_of_the_move)
{
    mock_network *m = mock_start(1, ALL_HONEST, NULL);
    LOCKED(m, (mock_add_shard(m), move_key(m, "a", 1)));
    unsigned answers = 0;
    query q = read_of("a");
    assert_true(client_send_query(m->client, &q, count_answer, &answers, NULL));
    while (m->nodes[0].requests < 2) client_step(m->client, 1);
    assert_int_equal(answers, 0);
    LOCKED(m, mock_publish(m));
    client_drain(m->client);
    assert_int_equal(answers, 1);
    mock_stop(m);
}

TEST(a_busy_client_learns_of_a_new_shard_unasked)
{
    mock_network *m = mock_start(1, ALL_HONEST, NULL);
    LOCKED(m, mock_add_shard(m));
    for (int i = 0; i < 2000 && client_roster(m->client)->shard_count == 1; i++) {
        assert_answered(read_at_directory(m));
        client_step(m->client, 10);
    }
    assert_int_equal(client_roster(m->client)->shard_count, 2);
    mock_stop(m);
}

TEST(a_refresh_gets_past_nodes_that_are_down_frozen_or_behind)
{
    const mock_conduct conducts[] = {MOCK_HONEST, MOCK_FROZEN, MOCK_DOWN,
                                     MOCK_HONEST, MOCK_DOWN,   MOCK_DOWN};
    mock_network *m = mock_start(2, conducts, NULL);
    LOCKED(m, mock_add_shard(m));
    m->nodes[0].withholds_news = true;
    problem why;
    for (int i = 0; i < 6 && !client_find_shard(m->client, 2, &why); i++) continue;
    assert_int_equal(client_roster(m->client)->shard_count, 3);
    assert_false(client_find_shard(m->client, 3, &why));
    assert_int_equal(why.code, PROBLEM_INVALID);
    mock_stop(m);
}

TEST(the_cache_finds_the_network_when_the_nodes_of_genesis_no_longer_serve_it)
{
    const mock_conduct useless[] = {MOCK_WAITS, MOCK_DOWN, MOCK_DOWN};
    mock_network *m = mock_start(1, useless, NULL);
    char path[PATH_MAX];
    scratch_path(path, "profile.json.atlas");
    m->profile.atlas_path = memory_copy(path, strlen(path) + 1);
    assert_true(file_replace(m->profile.atlas_path, bytes_of_text("damaged"), 0600, NULL));
    restart_client(m);
    LOCKED(m, (mock_add_shard(m), mock_hand_over(m, 0, 3)));
    assert_true(client_refresh(m->client, 3000));

    m->nodes[0].withholds_news = true;
    restart_client(m);
    assert_int_equal(assert_answered(read_at_directory(m))->handover, 1);
    assert_int_equal(m->nodes[0].requests, 0);
    mock_stop(m);
}

static bool expect_next_key(void *context, bytes key, bytes value)
{
    unsigned *seen = context;
    char expected[16];
    snprintf(expected, sizeof expected, "k%03u", *seen);
    assert_true(bytes_equal(key, bytes_of_text(expected)));
    decoder d = decoder_of(value);
    assert_int_equal(decode_uint(&d), (*seen)++);
    return true;
}

static bool scan_all(const mock_network *m, unsigned *seen, problem *why)
{
    query q = {.contract = bytes_of_text("bank"), .limit = 7};
    return client_scan(m->client, &q, expect_next_key, seen, why);
}

/* Every third slot goes to shard 2, a hundred after each page. The directory hears of it late. */
static void move_some_slots(mock_network *m)
{
    mock_publish(m);
    uint32_t moved = 0;
    for (uint32_t slot = 0; slot < SLOT_COUNT && moved < 100; slot += 3) {
        moved += m->roster.owners[slot] != 2;
        m->roster.owners[slot] = 2;
    }
}

TEST(a_scan_misses_and_repeats_nothing_while_slots_move)
{
    mock_network *m = mock_start(2, ALL_HONEST, NULL);
    LOCKED(m, (mock_add_shard(m), m->after_page = move_some_slots));
    m->nodes[0].withholds_news = true;
    unsigned seen = 0;
    problem why;
    if (!scan_all(m, &seen, &why)) fail_msg("%s", why.message);
    assert_int_equal(seen, MOCK_KEYS);
    assert_true(m->nodes[6].requests > 1);
    mock_stop(m);
}

TEST(a_scan_fails_rather_than_leave_out_a_slot_whose_owner_is_kept_from_it)
{
    mock_network *m = mock_start(1, ALL_HONEST, &(client_options){.timeout_ms = 500});
    LOCKED(m, (mock_add_shard(m), move_key(m, "k100", 1), mock_publish(m)));
    for (int i = 0; i < 3; i++) m->nodes[i].withholds_news = true;
    unsigned seen = 0;
    problem why;
    assert_false(scan_all(m, &seen, &why));
    assert_int_equal(why.code, PROBLEM_UNREACHABLE);
    assert_int_equal(seen, 0);
    mock_stop(m);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_proof_by_a_later_committee_verifies_and_its_receipt_needs_only_genesis),
        cmocka_unit_test(requests_in_flight_share_what_one_of_them_learns),
        cmocka_unit_test(a_node_that_withholds_the_handover_is_passed_over),
        cmocka_unit_test(a_proof_that_nobody_explains_is_never_believed),
        cmocka_unit_test(
            a_read_follows_its_key_to_a_new_shard_though_the_old_owner_will_not_say_where),
        cmocka_unit_test(a_read_waits_until_the_directory_has_heard_of_the_move),
        cmocka_unit_test(a_busy_client_learns_of_a_new_shard_unasked),
        cmocka_unit_test(a_refresh_gets_past_nodes_that_are_down_frozen_or_behind),
        cmocka_unit_test(the_cache_finds_the_network_when_the_nodes_of_genesis_no_longer_serve_it),
        cmocka_unit_test(a_scan_misses_and_repeats_nothing_while_slots_move),
        cmocka_unit_test(a_scan_fails_rather_than_leave_out_a_slot_whose_owner_is_kept_from_it),
    };
    return cmocka_run_group_tests(tests, scratch_setup, scratch_teardown);
}
