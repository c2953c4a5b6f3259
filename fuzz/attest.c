/* SGX quotes and their collateral. Whatever passes must say what the sound ones do. */
#include "attest/mock_intel.h"
#include "fuzz.h"

static mock_attestation sound;

static bool try_pair(bytes quote, bytes collateral)
{
    dcap_result result;
    problem why;
    dcap_collateral *c = dcap_collateral_parse(collateral, &why);
    bool holds = c && dcap_verify(quote, c, &sound.root, MOCK_NOW_S, &result, &why);
    dcap_collateral_free(c);
    if (!holds) return false;
    assert_true(digest_equal(&result.report.measurement, &(digest){{0x11}}));
    assert_int_equal(result.tcb.status, TCB_UP_TO_DATE);
    return true;
}

void quote_seed(void)
{
    sound = mock_attest((mock_plan){0});
    fuzz_add_seed(buffer_bytes(&sound.quote));
}

bool quote_try(bytes input)
{
    return try_pair(input, buffer_bytes(&sound.collateral));
}

void collateral_seed(void)
{
    sound = mock_attest((mock_plan){0});
    fuzz_add_seed(buffer_bytes(&sound.collateral));
}

bool collateral_try(bytes input)
{
    return try_pair(buffer_bytes(&sound.quote), input);
}
