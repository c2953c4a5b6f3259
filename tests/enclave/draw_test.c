/* The beacon's draw, asked for by a host that would like to choose its result. */
#include "enclave/enclave.h"
#include "enclave/link.h"
#include "support/network.h"
#include "support/test.h"

static const digest NETWORK = {{0x5E}};

typedef struct {
    bool answered;
    bool won;
    digest value;
    signature made;
} draw;

static enclave_link start(uint8_t seed, public_key *incarnation)
{
    key_pair attestation = test_key(ROLE_ATTESTATION, 0);
    enclave_link link = {enclave_create((uint8_t[SEED_BYTES]){seed}, &attestation), enclave_serve};
    buffer evidence = {0};
    if (incarnation) assert_true(enclave_identify(&link, &NETWORK, incarnation, &evidence));
    buffer_free(&evidence);
    return link;
}

static draw ask(const enclave_link *link, uint64_t round, uint8_t challenge, uint32_t filter_bits)
{
    draw d = {0};
    d.answered =
        enclave_draw(link, round, &(digest){{challenge}}, filter_bits, &d.won, &d.value, &d.made);
    return d;
}

TEST(a_round_has_one_question_and_rounds_only_rise)
{
    enclave_link link = start(1, &(public_key){0});
    assert_false(ask(&link, 0, 0, 0).answered);
    assert_false(ask(&link, 5, 1, MAX_FILTER_BITS + 1).answered);
    draw first = ask(&link, 5, 1, 0);
    assert_false(ask(&link, 5, 2, 0).answered);
    assert_false(ask(&link, 5, 1, 1).answered);
    assert_false(ask(&link, 4, 1, 0).answered);
    draw again = ask(&link, 5, 1, 0);
    assert_true(first.won && again.won && digest_equal(&first.value, &again.value));

    draw next = ask(&link, 6, 1, 0);
    assert_true(next.won && !digest_equal(&first.value, &next.value));
    assert_false(ask(&link, 5, 1, 0).answered);
    enclave_destroy(link.context);
}

TEST(a_lost_draw_cannot_be_tried_again_with_an_easier_filter)
{
    enclave_link link = start(1, &(public_key){0});
    for (int twice = 0; twice < 2; twice++) {
        draw lost = ask(&link, 1, 1, MAX_FILTER_BITS);
        assert_true(lost.answered && !lost.won);
        assert_false(ask(&link, 1, 1, 0).answered);
    }
    enclave_destroy(link.context);
}

TEST(an_enclave_draws_only_once_it_is_bound_to_a_network)
{
    enclave_link link = start(1, NULL);
    assert_false(ask(&link, 1, 1, 0).answered);
    enclave_destroy(link.context);
}

static bool certifies(const public_key *key, const draw *d, const digest *network, uint64_t round,
                      uint8_t challenge, uint32_t filter_bits)
{
    buffer statement = {0};
    statement_of_draw(&statement, network, round, &(digest){{challenge}}, filter_bits, &d->value);
    bool holds = signature_holds(key, buffer_bytes(&statement), &d->made);
    buffer_free(&statement);
    return holds;
}

TEST(a_win_counts_only_for_its_own_question_and_value)
{
    public_key key;
    enclave_link link = start(1, &key);
    draw d = ask(&link, 3, 4, 0);
    assert_true(certifies(&key, &d, &NETWORK, 3, 4, 0));
    assert_false(certifies(&key, &d, &(digest){{1}}, 3, 4, 0));
    assert_false(certifies(&key, &d, &NETWORK, 4, 4, 0));
    assert_false(certifies(&key, &d, &NETWORK, 3, 5, 0));
    assert_false(certifies(&key, &d, &NETWORK, 3, 4, 1));
    d.value.data[0] ^= 1;
    assert_false(certifies(&key, &d, &NETWORK, 3, 4, 0));
    enclave_destroy(link.context);
}

TEST(each_incarnation_draws_its_own_value)
{
    enclave_link one = start(1, &(public_key){0});
    enclave_link other = start(2, &(public_key){0});
    draw a = ask(&one, 1, 1, 0);
    draw b = ask(&other, 1, 1, 0);
    assert_true(a.won && b.won && !digest_equal(&a.value, &b.value));
    enclave_destroy(one.context);
    enclave_destroy(other.context);
}

/* Each range is four standard deviations wide on either side, or a little more. */
TEST(a_draw_wins_once_in_two_to_the_filter_bits_and_its_value_is_unbiased)
{
    enum {
        EXPECTED_WINS = 400
    };
    enclave_link link = start(1, &(public_key){0});
    uint64_t round = 0;
    for (uint32_t bits = 1; bits <= 5; bits += 2) {
        unsigned wins = 0;
        unsigned low_values = 0;
        for (unsigned left = (unsigned)EXPECTED_WINS << bits; left > 0; left--) {
            draw d = ask(&link, ++round, 1, bits);
            assert_true(d.answered);
            wins += d.won;
            low_values += d.won && d.value.data[0] < 0x80;
        }
        assert_in_range(wins, EXPECTED_WINS - 80, EXPECTED_WINS + 80);
        assert_in_range(low_values, wins / 2 - 44, wins / 2 + 44);
    }
    enclave_destroy(link.context);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_round_has_one_question_and_rounds_only_rise),
        cmocka_unit_test(a_lost_draw_cannot_be_tried_again_with_an_easier_filter),
        cmocka_unit_test(an_enclave_draws_only_once_it_is_bound_to_a_network),
        cmocka_unit_test(a_win_counts_only_for_its_own_question_and_value),
        cmocka_unit_test(each_incarnation_draws_its_own_value),
        cmocka_unit_test(a_draw_wins_once_in_two_to_the_filter_bits_and_its_value_is_unbiased),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
