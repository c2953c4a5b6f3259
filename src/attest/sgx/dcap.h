/* Checks that a quote comes from an enclave on genuine SGX hardware, with no network or clock.
 *
 *     Intel's root ─▶ PCK certificate ─▶ quoting enclave ─▶ attestation key ─▶ the enclave's report
 *
 * The *collateral* is what Intel publishes to judge that by. It proves itself, so it may come from
 * anyone. docs/sgx.md has its format. */
#pragma once

#include "attest/sgx/tcb.h"

enum {
    MAX_COLLATERAL_BYTES = 1024 * 1024
};

typedef struct dcap_collateral dcap_collateral;

/* Checks only the shape. NULL on failure. */
dcap_collateral *dcap_collateral_parse(bytes json_text, problem *why);
void dcap_collateral_free(dcap_collateral *c);

typedef struct {
    sgx_report report;
    sgx_platform platform;
    tcb_judgement tcb;
} dcap_result;

/* A quote that passes is genuine, but may be of any enclave on a platform in any state: go on to
 * dcap_check_policy. `root` is INTEL_SGX_ROOT_KEY outside tests. */
bool dcap_verify(bytes quote, const dcap_collateral *c, const p256_key *root, int64_t now_s,
                 dcap_result *out, problem *why);

typedef struct {
    uint32_t statuses; /* a bit for each tcb_status that is accepted; TCB_REVOKED never is */
    bool allows_debug;
    const digest *measurements; /* with none listed, any is accepted */
    uint32_t measurement_count;
} dcap_policy;

bool dcap_check_policy(const dcap_result *result, const dcap_policy *policy, problem *why);
