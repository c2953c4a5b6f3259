/* A quote from real hardware, and quotes under a mock root that are wrong in one way each. */
#include "attest/mock_intel.h"
#include "base/memory.h"
#include "support/test.h"

#define DAY_S INT64_C(86400)

static dcap_result result;
static problem why;

static bool verify(const mock_attestation *a, int64_t now_s)
{
    dcap_collateral *c = dcap_collateral_parse(buffer_bytes(&a->collateral), &why);
    bool holds = c && dcap_verify(buffer_bytes(&a->quote), c, &a->root, now_s, &result, &why);
    dcap_collateral_free(c);
    return holds;
}

static bool verify_mock(mock_plan plan)
{
    mock_attestation a = mock_attest(plan);
    bool holds = verify(&a, MOCK_NOW_S);
    mock_attestation_free(&a);
    return holds;
}

static mock_attestation real_attestation(void)
{
    mock_attestation a = {.root = INTEL_SGX_ROOT_KEY};
    read_test_data("sgx/quote.bin", &a.quote);
    read_test_data("sgx/collateral.json", &a.collateral);
    return a;
}

TEST(a_quote_from_real_hardware_verifies_while_its_collateral_is_in_force)
{
    mock_attestation a = real_attestation();
    assert_true(verify(&a, MOCK_NOW_S));
    assert_bytes_are_hex(digest_bytes(&result.report.measurement),
                         "33d8736db756ed4997e04ba358d27833188f1932ff7b1d156904d3f560452fbb");
    assert_memory_equal(result.report.data, "Hello, world!", 13);
    assert_int_equal(result.tcb.status, TCB_CONFIGURATION_AND_SW_HARDENING_NEEDED);
    assert_int_equal(result.tcb.advisory_count, 2);
    assert_string_equal(result.tcb.advisories[0], "INTEL-SA-00289");
    assert_string_equal(result.tcb.advisories[1], "INTEL-SA-00615");

    assert_false(verify(&a, MOCK_NOW_S + 19 * DAY_S));
    assert_text_contains(why.message, "expired");
    assert_false(verify(&a, MOCK_NOW_S - 13 * DAY_S));
    assert_text_contains(why.message, "not yet valid");
    mock_attestation_free(&a);
}

TEST(a_changed_or_missing_byte_of_a_real_quote_is_noticed)
{
    mock_attestation a = real_attestation();
    /* The last two bytes follow the text of the certificates. */
    for (size_t at = 0; at < a.quote.size - 2; at += at < 1100 ? 29 : 211) {
        a.quote.data[at] ^= 1;
        if (verify(&a, MOCK_NOW_S)) fail_msg("byte %zu was changed", at);
        a.quote.data[at] ^= 1;
    }
    for (sgx_quote q; a.quote.size-- > 0;)
        assert_false(sgx_quote_decode(buffer_bytes(&a.quote), &q, NULL));
    mock_attestation_free(&a);
}

TEST(changed_collateral_is_noticed)
{
    mock_attestation a = real_attestation();
    const char *const parts[] = {"tcbEvaluationDataNumber\\\":1",
                                 "isvprodid\\\":", "\"pck_crl\": \"308", "\"root_ca_crl\": \"308"};
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        char *at = strstr(buffer_text(&a.collateral), parts[i]);
        assert_non_null(at);
        at[strlen(parts[i])] ^= 1;
        assert_false(verify(&a, MOCK_NOW_S));
        assert_int_equal(why.code, PROBLEM_UNVERIFIED);
        at[strlen(parts[i])] ^= 1;
    }
    mock_attestation_free(&a);
}

TEST(a_quote_or_collateral_under_a_foreign_root_is_refused)
{
    mock_attestation a = mock_attest((mock_plan){0});
    mock_attestation other = mock_attest((mock_plan){0});
    assert_true(verify(&a, MOCK_NOW_S));
    assert_false(
        verify(&(mock_attestation){INTEL_SGX_ROOT_KEY, a.quote, a.collateral}, MOCK_NOW_S));
    assert_text_contains(why.message, "its root is not Intel's");
    assert_false(verify(&(mock_attestation){a.root, a.quote, other.collateral}, MOCK_NOW_S));
    assert_text_contains(why.message, "CRL signature failure");
    mock_attestation_free(&a);
    mock_attestation_free(&other);
}

TEST(each_flaw_is_refused_by_name)
{
    const struct {
        mock_plan plan;
        const char *message;
    } cases[] = {
        {{.flaw = FLAW_PCK_REVOKED}, "certificate 1: certificate revoked"},
        {{.flaw = FLAW_CA_REVOKED}, "certificate 2: certificate revoked"},
        {{.flaw = FLAW_SIGNER_REVOKED}, "issuer_chain: certificate 1: certificate revoked"},
        {{.flaw = FLAW_PCK_EXPIRED}, "certificate has expired"},
        {{.flaw = FLAW_PCK_HAS_NO_EXTENSION}, "does not describe an SGX platform"},
        {{.flaw = FLAW_PCK_CRL_FROM_THE_ROOT}, "unable to get certificate CRL"},
        {{.flaw = FLAW_CA_IS_NO_CA}, "invalid CA"},
        {{.flaw = FLAW_CA_SIGNS_DOCUMENTS}, "not an \"Intel SGX TCB Signing\""},
        {{.flaw = FLAW_PCK_SIGNS_DOCUMENTS}, "not 2 certificates"},
        {{.flaw = FLAW_KEY_NOT_VOUCHED_FOR}, "does not vouch"},
        {{.flaw = FLAW_ROOT_ON_ITS_OWN_CURVE}, "explicit ECC parameters"},
        {{.from = "\"SGX\"", "\"TDX\""}, "with the id \"SGX\""},
        {{.from = "\"QE\"", "\"QVE\""}, "with the id \"QE\""},
        {{.from = "2025-07-19", "2025-07-01"}, "TCB info has expired"},
        {{.from = "2,\"issueDate\":\"2025-06", "2,\"issueDate\":\"2025-07"},
         "identity is not yet valid"},
        {{.from = "05AB", "05AC"}, "FMSPC 0102030405ab"},
        {{.from = "\"0000\"", "\"0001\""}, "another kind of platform"},
        {{.from = "\"AA", "\"AB"}, "not Intel's"},
        {{.from = "\"isvprodid\":1", "\"isvprodid\":2"}, "not Intel's"},
        {{.from = "\"00000001\"", "\"00000000\""}, "not Intel's"},
        {{.from = "\"FBFF", "\"FFFF"}, "not Intel's"},
        {{.from = "\"UpToDate\"", "\"Fine\""}, "no known TCB level"},
        {{.from = "1,\"attributes", "1,\"tcbLevels\":[],\"attributes"}, "duplicate"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        if (verify_mock(cases[i].plan)) fail_msg("case %zu passed", i);
        assert_text_contains(why.message, cases[i].message);
    }
}

TEST(the_first_level_that_is_reached_in_every_part_gives_the_status)
{
    const struct {
        const char *from;
        const char *to;
        tcb_status status;
        uint32_t advisories;
    } cases[] = {
        {NULL, NULL, TCB_UP_TO_DATE, 0},
        {"{\"svn\":5}]", "{\"svn\":6}]", TCB_CONFIGURATION_NEEDED, 2},
        {"{\"svn\":5}]", "{}]", TCB_CONFIGURATION_NEEDED, 2},
        {"\"pcesvn\":5", "\"pcesvn\":6", TCB_CONFIGURATION_NEEDED, 2},
        {"\"isvsvn\":8", "\"isvsvn\":9", TCB_OUT_OF_DATE, 2},
        {"[{\"tcb\":{", "[{\"other\":{", TCB_OUT_OF_DATE_CONFIGURATION_NEEDED, 3},
        {"8},\"tcbStatus\":\"UpToDate", "8},\"tcbStatus\":\"Revoked", TCB_REVOKED, 0},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_true(verify_mock((mock_plan){.from = cases[i].from, cases[i].to}));
        assert_int_equal(result.tcb.status, cases[i].status);
        assert_int_equal(result.tcb.advisory_count, cases[i].advisories);
    }
}

TEST(a_policy_refuses_debug_enclaves_other_code_and_other_statuses)
{
    assert_true(verify_mock((mock_plan){.flaw = FLAW_DEBUG_ENCLAVE}));
    digest expected[] = {{{0x22}}, {{0x11}}};
    dcap_policy policy = {.statuses = 1U << TCB_UP_TO_DATE, .measurements = expected};
    assert_false(dcap_check_policy(&result, &policy, &why));
    assert_text_contains(why.message, "debug mode");
    policy.allows_debug = true;
    for (policy.measurement_count = 0; policy.measurement_count <= 2; policy.measurement_count++)
        assert_int_equal(dcap_check_policy(&result, &policy, &why), policy.measurement_count != 1);
    policy.measurement_count = 0;
    result.tcb.status = TCB_SW_HARDENING_NEEDED;
    assert_false(dcap_check_policy(&result, &policy, &why));
    policy.statuses = UINT32_MAX;
    assert_true(dcap_check_policy(&result, &policy, &why));
    result.tcb.status = TCB_REVOKED;
    assert_false(dcap_check_policy(&result, &policy, &why));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_quote_from_real_hardware_verifies_while_its_collateral_is_in_force),
        cmocka_unit_test(a_changed_or_missing_byte_of_a_real_quote_is_noticed),
        cmocka_unit_test(changed_collateral_is_noticed),
        cmocka_unit_test(a_quote_or_collateral_under_a_foreign_root_is_refused),
        cmocka_unit_test(each_flaw_is_refused_by_name),
        cmocka_unit_test(the_first_level_that_is_reached_in_every_part_gives_the_status),
        cmocka_unit_test(a_policy_refuses_debug_enclaves_other_code_and_other_statuses),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
