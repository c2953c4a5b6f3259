#include "mock.h"

#include "base/memory.h"
#include "base/text.h"
#include "client/internal.h"
#include "os/clock.h"
#include "support/network.h"
#include "support/test.h"

#define CONDUCTS(...) ((const mock_conduct[]){__VA_ARGS__})

/* For requests that are meant to run out of time. */
static const client_options HASTY = {.timeout_ms = 1000};

static void sign_payment(const mock_network *m, key_role role, uint32_t home, buffer *out)
{
    buffer transaction = {0};
    encode_array(&transaction, 1);
    call_encode(&transaction, &(call){bytes_of_text("bank"), bytes_of_text("pay"), 0, BYTES_EMPTY});
    key_pair signer = test_key(role, 0);
    out->size = 0;
    client_sign(m->client, &signer, home, buffer_bytes(&transaction), 1, out);
    buffer_free(&transaction);
}

static const client_reply *pay_as(const mock_network *m, key_role role)
{
    buffer encoded = {0};
    sign_payment(m, role, 0, &encoded);
    const client_reply *reply = client_submit(m->client, buffer_bytes(&encoded));
    buffer_free(&encoded);
    return reply;
}

static const client_reply *pay(const mock_network *m)
{
    return pay_as(m, ROLE_CLIENT);
}

static query balance_query(void)
{
    return (query){.kind = QUERY_KEY, .contract = bytes_of_text("bank"), .key = bytes_of_text("a")};
}

static const client_reply *read_balance(const mock_network *m)
{
    query q = balance_query();
    return client_query(m->client, &q);
}

static void assert_true_result(const client_reply *reply)
{
    if (reply->failure) fail_msg("%s", reply->failure->message);
    assert_true(reply->certified);
    const answer *a = &reply->receipt.proof.answer;
    decoder d = decoder_of(reply->receipt.is_envelope ? a->items : a->value);
    if (reply->receipt.is_envelope) {
        d = decoder_of(outcome_decode(&d).results);
        decode_tuple(&d, 1);
    }
    assert_int_equal(decode_uint(&d), MOCK_RESULT);
}

static const char *assert_failure(const client_reply *reply, problem_code code, const char *part)
{
    assert_non_null(reply->failure);
    const char *message = reply->failure ? reply->failure->message : "";
    assert_text_contains(message, part);
    assert_int_equal(reply->failure ? reply->failure->code : PROBLEM_NONE, code);
    return message;
}

static void assert_unknown(const client_reply *reply)
{
    char command[16 + TRANSACTION_ID_TEXT] = "sherd tx ";
    transaction_id_print(&reply->receipt.envelope.id, 0, command + strlen(command));
    assert_failure(reply, PROBLEM_UNKNOWN, command);
    assert_false(reply->certified);
}

TEST(an_answer_comes_with_a_receipt_that_verifies_offline)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_HONEST, MOCK_HONEST, MOCK_HONEST), NULL);
    assert_true_result(read_balance(m));
    const client_reply *reply = pay(m);
    assert_true_result(reply);

    buffer encoded = {0};
    client_encode_receipt(m->client, reply, &encoded);
    receipt verified;
    assert_true(receipt_verify(buffer_bytes(&encoded), &m->profile.genesis, &verified, NULL));
    assert_true(digest_equal(&verified.envelope.digest, &reply->receipt.envelope.digest));
    buffer_free(&encoded);
    mock_stop(m);
}

TEST(a_bad_node_is_passed_over_with_the_same_bytes_and_then_avoided)
{
    const mock_conduct bad[] = {MOCK_DOWN,          MOCK_RESETS,     MOCK_WAITS,
                                MOCK_FOREIGN,       MOCK_NOT_SHERD,  MOCK_FORGES,
                                MOCK_GARBLES,       MOCK_FORBIDS,    MOCK_SWAPS_ANSWER,
                                MOCK_ANSWERS_OTHER, MOCK_OVERLOADED, MOCK_INVENTS_COMMITTEE};
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        mock_network *m = mock_start(1, CONDUCTS(bad[i], MOCK_HONEST, MOCK_HONEST), NULL);
        assert_true_result(pay(m));
        assert_int_equal(m->distinct_requests, 1);
        assert_true_result(read_balance(m));
        assert_int_equal(m->nodes[0].requests, bad[i] != MOCK_DOWN);
        mock_stop(m);
    }
}

TEST(a_frozen_node_is_given_up_on_once)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_FROZEN, MOCK_HONEST, MOCK_HONEST),
                                 &(client_options){.timeout_ms = 4000});
    for (int i = 0; i < 3; i++) assert_true_result(pay(m));
    assert_int_equal(m->nodes[0].requests, 1);
    mock_stop(m);
}

TEST(no_false_proof_is_believed_however_often_it_is_repeated)
{
    mock_network *m =
        mock_start(1, CONDUCTS(MOCK_FORGES, MOCK_SWAPS_ANSWER, MOCK_ANSWERS_OTHER), &HASTY);
    assert_unknown(pay(m));
    assert_failure(read_balance(m), PROBLEM_UNREACHABLE, "no answer");
    mock_stop(m);
}

TEST(a_timeout_after_sending_is_unknown_and_never_failed)
{
    const mock_conduct vague[] = {MOCK_FROZEN,  MOCK_RESETS,  MOCK_WAITS,
                                  MOCK_FORBIDS, MOCK_FOREIGN, MOCK_OVERLOADED};
    for (size_t i = 0; i < COUNT_OF(vague); i++) {
        mock_network *m = mock_start(1, CONDUCTS(vague[i], MOCK_DOWN, MOCK_DOWN), &HASTY);
        assert_unknown(pay(m));
        assert_in_range(m->distinct_requests, 0, 1);
        mock_stop(m);
    }
}

TEST(a_network_that_is_down_is_unreachable_long_before_the_timeout)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_DOWN, MOCK_DOWN, MOCK_DOWN),
                                 &(client_options){.timeout_ms = 3600 * 1000});
    assert_text_contains(assert_failure(pay(m), PROBLEM_UNREACHABLE, "sherd dev up"), "127.0.0.1:");
    mock_stop(m);
}

TEST(another_network_is_named_at_once_beside_ours)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_FOREIGN, MOCK_DOWN, MOCK_FOREIGN), NULL);
    char ours[2 * DIGEST_BYTES + 1];
    hex_encode(digest_bytes(&m->profile.genesis.network), ours);
    assert_text_contains(assert_failure(pay(m), PROBLEM_WRONG_NETWORK, ours), "ffffffff");
    assert_failure(read_balance(m), PROBLEM_WRONG_NETWORK, ours);
    assert_int_equal(m->nodes[0].requests, 2);
    mock_stop(m);
}

TEST(a_refusal_counts_once_more_members_agree_than_can_lie)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_FORBIDS, MOCK_DOWN, MOCK_FORBIDS), NULL);
    assert_failure(pay(m), PROBLEM_FORBIDDEN, "go away\\x1b[2J");
    mock_stop(m);
}

TEST(a_slow_upload_is_no_refusal_however_many_members_say_so)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_IMPATIENT, MOCK_IMPATIENT, MOCK_HONEST), NULL);
    assert_true_result(pay(m));
    mock_stop(m);
}

TEST(refusals_from_outside_the_home_shard_do_not_count)
{
    mock_network *m = mock_start(
        2, CONDUCTS(MOCK_FORBIDS, MOCK_DOWN, MOCK_DOWN, MOCK_FORBIDS, MOCK_FORBIDS, MOCK_FORBIDS),
        &HASTY);
    assert_unknown(pay(m));
    mock_stop(m);
}

TEST(one_member_cannot_refuse_a_key_that_genesis_lacks_since_it_may_have_been_enrolled)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_FORBIDS, MOCK_HONEST, MOCK_DOWN), NULL);
    assert_true_result(pay_as(m, ROLE_STRANGER));
    mock_stop(m);

    m = mock_start(1, CONDUCTS(MOCK_FORBIDS, MOCK_FORBIDS, MOCK_DOWN), NULL);
    assert_failure(pay_as(m, ROLE_STRANGER), PROBLEM_FORBIDDEN, "not enrolled");
    mock_stop(m);
}

TEST(a_key_that_is_refused_after_a_node_took_the_envelope_leaves_the_outcome_unknown)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_WAITS, MOCK_FORBIDS, MOCK_FORBIDS), NULL);
    assert_unknown(pay(m));
    mock_stop(m);
}

TEST(a_key_that_is_refused_while_a_node_holds_the_envelope_leaves_the_outcome_unknown)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_FROZEN, MOCK_FORBIDS, MOCK_FORBIDS), NULL);
    m->profile.genesis.settings.view_timeout_ms = 60;
    assert_unknown(pay(m));
    mock_stop(m);
}

TEST(a_certified_refusal_says_whether_it_is_safe_to_repeat)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_CERTIFIES_EXPIRED, MOCK_DOWN, MOCK_DOWN), NULL);
    const client_reply *reply = pay(m);
    assert_failure(reply, PROBLEM_FORBIDDEN, "safe to repeat");
    assert_true(reply->certified);
    assert_int_equal(reply->receipt.proof.answer.refused, REFUSAL_EXPIRED);
    mock_stop(m);

    m = mock_start(1, CONDUCTS(MOCK_CERTIFIES_FORGOTTEN, MOCK_DOWN, MOCK_DOWN), NULL);
    assert_failure(pay(m), PROBLEM_UNKNOWN, "too old");
    mock_stop(m);

    m = mock_start(1, CONDUCTS(MOCK_CERTIFIES_TOO_EARLY, MOCK_DOWN, MOCK_DOWN), NULL);
    assert_text_contains(assert_failure(pay(m), PROBLEM_UNKNOWN, "clock"), "sherd tx ");
    mock_stop(m);
}

TEST(a_busy_shard_is_asked_again_with_the_same_bytes)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_CERTIFIES_BUSY, MOCK_DOWN, MOCK_DOWN), NULL);
    m->nodes[0].honest_after = 2;
    assert_true_result(pay(m));
    assert_int_equal(m->nodes[0].requests, 3);
    assert_int_equal(m->distinct_requests, 1);
    mock_stop(m);
}

TEST(retry_after_is_honoured)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_OVERLOADED, MOCK_DOWN, MOCK_DOWN), NULL);
    m->nodes[0].honest_after = 1;
    uint64_t started_ms = clock_now().steady_ms;
    assert_true_result(pay(m));
    assert_true(clock_now().steady_ms - started_ms >= 1000);
    assert_int_equal(m->nodes[0].requests, 2);
    mock_stop(m);
}

TEST(another_shards_node_forwards_when_the_members_cannot_be_reached)
{
    mock_network *m = mock_start(
        2, CONDUCTS(MOCK_DOWN, MOCK_DOWN, MOCK_DOWN, MOCK_DOWN, MOCK_HONEST, MOCK_DOWN), NULL);
    assert_true_result(pay(m));
    mock_stop(m);
}

TEST(any_shard_answers_while_the_first_is_frozen)
{
    mock_network *m = mock_start(
        2, CONDUCTS(MOCK_FROZEN, MOCK_FROZEN, MOCK_FROZEN, MOCK_HONEST, MOCK_DOWN, MOCK_DOWN),
        NULL);
    query q = balance_query();
    const client_reply *reply = client_query_any_shard(m->client, &q);
    assert_true_result(reply);
    assert_int_equal(reply->receipt.proof.header.shard, 1);
    assert_int_equal(client_in_flight(m->client), 0);
    mock_stop(m);
}

static void count_answer(void *context, const client_reply *reply)
{
    assert_true_result(reply);
    ++*(unsigned *)context;
}

TEST(many_requests_share_a_few_connections_and_each_is_answered_once)
{
    enum {
        REQUESTS = 300,
        CONNECTIONS = 4
    };
    mock_network *m = mock_start(
        2, CONDUCTS(MOCK_HONEST, MOCK_DOWN, MOCK_DOWN, MOCK_RESETS, MOCK_HONEST, MOCK_DOWN),
        &(client_options){.connections = CONNECTIONS});
    /* Idles for over a second, so that the client asks for news in the midst of the requests. */
    client_step(m->client, 1100);
    unsigned answers[REQUESTS] = {0};
    buffer encoded = {0};
    for (uint32_t i = 0; i < REQUESTS; i++) {
        sign_payment(m, ROLE_CLIENT, i % 2, &encoded);
        assert_true(
            client_send(m->client, buffer_bytes(&encoded), count_answer, &answers[i], NULL));
    }
    assert_int_equal(client_in_flight(m->client), REQUESTS);
    client_drain(m->client);

    for (uint32_t i = 0; i < REQUESTS; i++) assert_int_equal(answers[i], 1);
    assert_true(m->nodes[0].lessons > 0);
    assert_in_range(m->nodes[0].connections, 1, CONNECTIONS);
    assert_in_range(m->nodes[4].connections, 1, CONNECTIONS);
    buffer_free(&encoded);
    mock_stop(m);
}

enum {
    TOGETHER = 5
};

/* The second is cancelled once it is on the wire. */
static void pay_together(const mock_network *m)
{
    unsigned answers[TOGETHER] = {0};
    buffer encoded = {0};
    for (uint32_t i = 0; i < TOGETHER; i++) {
        sign_payment(m, ROLE_CLIENT, 0, &encoded);
        assert_true(
            client_send(m->client, buffer_bytes(&encoded), count_answer, &answers[i], NULL));
    }
    client_step(m->client, 0);
    unsigned before_cancelling = answers[1];
    client_cancel(m->client, &answers[1]);
    client_drain(m->client);
    for (uint32_t i = 0; i < TOGETHER; i++)
        assert_int_equal(answers[i], i == 1 ? before_cancelling : 1);
    assert_int_equal(m->nodes[0].bundles, 1);
    buffer_free(&encoded);
}

TEST(envelopes_that_leave_together_go_in_one_bundle)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_HONEST, MOCK_DOWN, MOCK_DOWN), NULL);
    pay_together(m);
    assert_int_equal(m->nodes[0].requests, 1);
    mock_stop(m);
}

TEST(whatever_a_bad_node_does_with_a_bundle_its_envelopes_go_on_alone)
{
    const mock_conduct *conducts = CONDUCTS(MOCK_FORGES, MOCK_ANSWERS_OTHER, MOCK_RESETS,
                                            MOCK_FORBIDS, MOCK_OVERLOADED, MOCK_HONEST);
    do {
        mock_network *m = mock_start(1, CONDUCTS(*conducts, MOCK_HONEST, MOCK_DOWN), NULL);
        m->nodes[0].cuts_bundles = true;
        pay_together(m);
        assert_true(m->nodes[1].requests > 0 && m->nodes[1].bundles == 0);
        mock_stop(m);
    } while (*conducts++ != MOCK_HONEST);
}

TEST(the_refusal_of_a_bundle_is_no_refusal_of_its_envelopes)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_HONEST, MOCK_FORBIDS, MOCK_HONEST), NULL);
    m->nodes[0].bundle_status = 403;
    pay_together(m);
    mock_stop(m);
}

TEST(a_cancelled_request_is_never_called_back)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_FROZEN, MOCK_DOWN, MOCK_DOWN), NULL);
    unsigned answers = 0;
    query q = balance_query();
    assert_true(client_send_query(m->client, &q, count_answer, &answers, NULL));
    while (m->nodes[0].requests == 0) client_step(m->client, 1);
    client_cancel(m->client, &answers);
    assert_int_equal(client_in_flight(m->client), 0);
    client_step(m->client, 10);
    assert_int_equal(answers, 0);
    mock_stop(m);
}

TEST(a_malformed_request_is_refused_before_it_is_sent)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_HONEST, MOCK_HONEST, MOCK_HONEST), NULL);
    assert_failure(client_submit(m->client, bytes_of_text("junk")), PROBLEM_INVALID, "envelope");
    query q = balance_query();
    q.head.home = 7;
    assert_failure(client_query(m->client, &q), PROBLEM_INVALID, "shard 7");
    assert_int_equal(m->distinct_requests, 0);
    mock_stop(m);
}

TEST(expiry_is_settable_within_what_genesis_allows)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_HONEST, MOCK_HONEST, MOCK_HONEST),
                                 &(client_options){.lifetime_ms = 7000});
    uint64_t before_ms = clock_now().wall_ms;
    uint64_t expiry_ms = pay(m)->receipt.envelope.head.expiry_ms;
    assert_in_range(expiry_ms, before_ms + 7000, clock_now().wall_ms + 7000);

    problem why;
    client_options too_long = {.lifetime_ms = m->profile.genesis.settings.max_lifetime_ms + 1};
    assert_null(client_create(&m->profile, &too_long, &why));
    assert_text_contains(why.message, "at most");
    mock_stop(m);
}

TEST(a_silent_nodes_request_also_goes_to_another_member_while_it_is_still_awaited)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_FROZEN, MOCK_FROZEN, MOCK_HONEST), NULL);
    m->profile.genesis.settings.view_timeout_ms = 60;
    unsigned answers = 0;
    buffer encoded = {0};
    sign_payment(m, ROLE_CLIENT, 0, &encoded);
    assert_true(client_send(m->client, buffer_bytes(&encoded), count_answer, &answers, NULL));
    while (m->nodes[0].requests == 0 || m->nodes[1].requests == 0) client_step(m->client, 1);
    client_step(m->client, 100);
    assert_int_equal(m->client->shards[0].extra_copies, 1);
    assert_int_equal(m->nodes[2].requests, 0);
    assert_int_equal(m->distinct_requests, 1);
    buffer_free(&encoded);
    mock_stop(m);
}

TEST(a_shard_that_is_slow_for_everyone_gets_one_hedge_at_a_time)
{
    mock_network *m = mock_start(1, CONDUCTS(MOCK_FROZEN, MOCK_FROZEN, MOCK_FROZEN), NULL);
    m->profile.genesis.settings.view_timeout_ms = 60;
    m->client->shards[0].latency_ms = 5000;
    unsigned answers = 0;
    query q = balance_query();
    for (int i = 0; i < 10; i++)
        assert_true(client_send_query(m->client, &q, count_answer, &answers, NULL));
    while (m->nodes[1].requests == 0) client_step(m->client, 1);
    client_step(m->client, 100);
    assert_int_equal(m->nodes[1].requests + m->nodes[2].requests, 1);
    mock_stop(m);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_answer_comes_with_a_receipt_that_verifies_offline),
        cmocka_unit_test(a_bad_node_is_passed_over_with_the_same_bytes_and_then_avoided),
        cmocka_unit_test(a_frozen_node_is_given_up_on_once),
        cmocka_unit_test(no_false_proof_is_believed_however_often_it_is_repeated),
        cmocka_unit_test(a_timeout_after_sending_is_unknown_and_never_failed),
        cmocka_unit_test(a_network_that_is_down_is_unreachable_long_before_the_timeout),
        cmocka_unit_test(another_network_is_named_at_once_beside_ours),
        cmocka_unit_test(a_refusal_counts_once_more_members_agree_than_can_lie),
        cmocka_unit_test(a_slow_upload_is_no_refusal_however_many_members_say_so),
        cmocka_unit_test(refusals_from_outside_the_home_shard_do_not_count),
        cmocka_unit_test(
            one_member_cannot_refuse_a_key_that_genesis_lacks_since_it_may_have_been_enrolled),
        cmocka_unit_test(
            a_key_that_is_refused_after_a_node_took_the_envelope_leaves_the_outcome_unknown),
        cmocka_unit_test(
            a_key_that_is_refused_while_a_node_holds_the_envelope_leaves_the_outcome_unknown),
        cmocka_unit_test(a_certified_refusal_says_whether_it_is_safe_to_repeat),
        cmocka_unit_test(a_busy_shard_is_asked_again_with_the_same_bytes),
        cmocka_unit_test(retry_after_is_honoured),
        cmocka_unit_test(another_shards_node_forwards_when_the_members_cannot_be_reached),
        cmocka_unit_test(any_shard_answers_while_the_first_is_frozen),
        cmocka_unit_test(many_requests_share_a_few_connections_and_each_is_answered_once),
        cmocka_unit_test(envelopes_that_leave_together_go_in_one_bundle),
        cmocka_unit_test(whatever_a_bad_node_does_with_a_bundle_its_envelopes_go_on_alone),
        cmocka_unit_test(the_refusal_of_a_bundle_is_no_refusal_of_its_envelopes),
        cmocka_unit_test(a_cancelled_request_is_never_called_back),
        cmocka_unit_test(a_malformed_request_is_refused_before_it_is_sent),
        cmocka_unit_test(expiry_is_settable_within_what_genesis_allows),
        cmocka_unit_test(
            a_silent_nodes_request_also_goes_to_another_member_while_it_is_still_awaited),
        cmocka_unit_test(a_shard_that_is_slow_for_everyone_gets_one_hedge_at_a_time),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
