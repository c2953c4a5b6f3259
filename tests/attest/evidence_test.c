#include "attest/evidence.h"

#include "support/mutate.h"
#include "support/network.h"
#include "support/test.h"

static const digest MEASURED = {{0xAB}};

typedef struct {
    public_key attestation;
    digest network;
    public_key incarnation;
} subject;

static bool holds(bytes evidence, void *context)
{
    const subject *s = context;
    claims needed = {0};
    bool held = evidence_check(evidence, &s->attestation, &s->network, &s->incarnation, &needed) &&
                claims_verify(&needed);
    claims_free(&needed);
    return held;
}

static subject attest(buffer *evidence)
{
    key_pair attestation = test_key(ROLE_ATTESTATION, 0);
    subject s = {attestation.public, {{7}}, test_key(ROLE_STRANGER, 0).public};
    evidence_make_software(evidence, &attestation, &s.network, &MEASURED, &s.incarnation);
    return s;
}

TEST(evidence_holds_for_one_node_network_and_incarnation)
{
    buffer evidence = {0};
    subject s = attest(&evidence);
    assert_true(holds(buffer_bytes(&evidence), &s));

    subject others[] = {s, s, s};
    others[0].attestation = test_key(ROLE_ATTESTATION, 1).public;
    others[1].network.data[31] ^= 1;
    others[2].incarnation = test_key(ROLE_STRANGER, 1).public;
    for (size_t i = 0; i < 3; i++) assert_false(holds(buffer_bytes(&evidence), &others[i]));
    buffer_free(&evidence);
}

TEST(damaged_evidence_fails)
{
    buffer evidence = {0};
    subject s = attest(&evidence);
    assert_int_equal(try_every_bit_flip(buffer_bytes(&evidence), holds, &s), 0);
    assert_int_equal(try_every_truncation(buffer_bytes(&evidence), holds, &s), 0);
    buffer_append_byte(&evidence, 0);
    assert_false(holds(buffer_bytes(&evidence), &s));
    buffer_free(&evidence);
}

TEST(only_a_listed_measurement_is_approved_unless_none_is_listed)
{
    buffer evidence = {0};
    attest(&evidence);
    digest listed[] = {{{0xAA}}, MEASURED};
    assert_true(evidence_is_approved(buffer_bytes(&evidence), listed, 0));
    assert_false(evidence_is_approved(buffer_bytes(&evidence), listed, 1));
    assert_true(evidence_is_approved(buffer_bytes(&evidence), listed, 2));
    evidence.size--;
    assert_false(evidence_is_approved(buffer_bytes(&evidence), listed, 2));
    buffer_free(&evidence);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(evidence_holds_for_one_node_network_and_incarnation),
        cmocka_unit_test(damaged_evidence_fails),
        cmocka_unit_test(only_a_listed_measurement_is_approved_unless_none_is_listed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
