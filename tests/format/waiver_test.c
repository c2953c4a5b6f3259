/* Waivers: only more than half of a charter's admins can make one. */
#include "format/waiver.h"

#include "support/mutate.h"
#include "support/network.h"
#include "support/test.h"

static const digest NETWORK = {{1}};
static const waiver SUBJECT = {.shard = 1, .generation = 7, .node = 12, .issued_ms = 9};

/* Shard 1, with nodes 10 to 12. It lasts until the next call. */
static charter *with_admins(uint32_t count)
{
    static charter rules;
    rules = (charter){.committee = {.shard = 1, .size = 3}, .admin_count = count};
    for (uint32_t i = 0; i < 3; i++) rules.committee.members[i].node = 10 + i;
    for (uint32_t i = 0; i < count; i++) rules.admins[i] = test_key(ROLE_ADMIN, i).public;
    return &rules;
}

/* Passes a waiver along the admins whose digits `order` holds. */
static buffer signed_by(const digest *network, const char *order)
{
    buffer encoded = {0};
    waiver w = SUBJECT;
    for (; *order; order++) {
        key_pair admin = test_key(ROLE_ADMIN, (uint32_t)(*order - '0'));
        buffer longer = {0};
        waiver_sign(&longer, network, &w, &admin);
        buffer_free(&encoded);
        encoded = longer;
        claims needed = {0};
        assert_true(waiver_decode(buffer_bytes(&encoded), network, &w, &needed, NULL));
        claims_free(&needed);
    }
    return encoded;
}

static problem_code judge(bytes encoded, const charter *rules, waiver *out)
{
    claims needed = {0};
    problem why = {0};
    if (waiver_check(encoded, &NETWORK, rules, out, &needed, &why) && !claims_verify(&needed))
        why.code = PROBLEM_UNVERIFIED;
    claims_free(&needed);
    return why.code;
}

/* Releases `encoded`. */
static void assert_judged(buffer encoded, const charter *rules, problem_code expected)
{
    waiver w;
    assert_int_equal(judge(buffer_bytes(&encoded), rules, &w), expected);
    buffer_free(&encoded);
}

TEST(admins_may_sign_in_any_order)
{
    buffer one = signed_by(&NETWORK, "024");
    buffer other = signed_by(&NETWORK, "402");
    assert_bytes_equal(buffer_bytes(&one), buffer_bytes(&other));
    waiver w;
    assert_int_equal(judge(buffer_bytes(&one), with_admins(5), &w), PROBLEM_NONE);
    assert_true(w.shard == 1 && w.generation == 7 && w.member == 2 && w.signer_count == 3);
    buffer_free(&one);
    buffer_free(&other);
}

TEST(half_of_the_admins_are_too_few_however_often_they_sign)
{
    assert_judged(signed_by(&NETWORK, "13"), with_admins(4), PROBLEM_FORBIDDEN);
    assert_judged(signed_by(&NETWORK, "1313"), with_admins(4), PROBLEM_FORBIDDEN);
    assert_judged(signed_by(&NETWORK, "130"), with_admins(4), PROBLEM_NONE);
}

TEST(only_the_charters_admins_count)
{
    assert_judged(signed_by(&NETWORK, "0345"), with_admins(3), PROBLEM_FORBIDDEN);
    assert_judged(signed_by(&NETWORK, "0315"), with_admins(3), PROBLEM_NONE);
}

TEST(a_signature_that_is_listed_twice_does_not_count_twice)
{
    buffer once = signed_by(&NETWORK, "0");
    waiver w;
    judge(buffer_bytes(&once), with_admins(3), &w);
    buffer twice = {0};
    encode_array(&twice, 2);
    encode_bytes(&twice, w.statement);
    encode_array(&twice, 2);
    buffer_append(&twice, w.signatures);
    buffer_append(&twice, w.signatures);
    assert_judged(twice, with_admins(3), PROBLEM_INVALID);
    buffer_free(&once);
}

TEST(a_waiver_is_void_in_another_network_or_shard_and_once_its_node_has_left)
{
    charter *rules = with_admins(3);
    assert_judged(signed_by(&(digest){{2}}, "01"), rules, PROBLEM_WRONG_NETWORK);
    rules->committee.shard = 0;
    assert_judged(signed_by(&NETWORK, "01"), rules, PROBLEM_INVALID);
    rules = with_admins(3);
    rules->committee.members[2].node = 13;
    assert_judged(signed_by(&NETWORK, "01"), rules, PROBLEM_INVALID);
}

static bool is_accepted(bytes input, void *rules)
{
    waiver w;
    return judge(input, rules, &w) == PROBLEM_NONE;
}

TEST(no_damaged_waiver_is_accepted)
{
    charter *rules = with_admins(3);
    buffer encoded = signed_by(&NETWORK, "20");
    assert_true(is_accepted(buffer_bytes(&encoded), rules));
    assert_int_equal(try_every_bit_flip(buffer_bytes(&encoded), is_accepted, rules), 0);
    assert_int_equal(try_every_truncation(buffer_bytes(&encoded), is_accepted, rules), 0);
    assert_int_equal(try_mutations(buffer_bytes(&encoded), 1, 500, is_accepted, rules), 0);
    buffer_free(&encoded);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(admins_may_sign_in_any_order),
        cmocka_unit_test(half_of_the_admins_are_too_few_however_often_they_sign),
        cmocka_unit_test(only_the_charters_admins_count),
        cmocka_unit_test(a_signature_that_is_listed_twice_does_not_count_twice),
        cmocka_unit_test(a_waiver_is_void_in_another_network_or_shard_and_once_its_node_has_left),
        cmocka_unit_test(no_damaged_waiver_is_accepted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
