/* A stand-in for Intel and a platform, with a root of its own, to make quotes that are wrong in
 * one way each. */
#pragma once

#include "attest/sgx/dcap.h"
#include "base/buffer.h"

#define MOCK_NOW_S INT64_C(1751328000) /* 2025-07-01 */

typedef enum {
    FLAW_NONE,
    FLAW_DEBUG_ENCLAVE,
    FLAW_PCK_REVOKED,
    FLAW_CA_REVOKED,
    FLAW_SIGNER_REVOKED,
    FLAW_PCK_EXPIRED,
    FLAW_PCK_HAS_NO_EXTENSION,
    FLAW_PCK_CRL_FROM_THE_ROOT,
    FLAW_CA_IS_NO_CA,
    FLAW_CA_SIGNS_DOCUMENTS,
    FLAW_PCK_SIGNS_DOCUMENTS,
    FLAW_KEY_NOT_VOUCHED_FOR,
    FLAW_ROOT_ON_ITS_OWN_CURVE,
} mock_flaw;

/* Zeroed, it gives a sound quote. The platform has every component and its PCE at version 5, and
 * the quoting enclave is at 8. Each document is first edited by replacing `from` with `to`. */
typedef struct {
    mock_flaw flaw;
    const char *from;
    const char *to;
} mock_plan;

typedef struct {
    p256_key root;
    buffer quote;
    buffer collateral;
} mock_attestation;

mock_attestation mock_attest(mock_plan plan);
void mock_attestation_free(mock_attestation *a);
