/* Intel's certificates, revocation lists and P-256 signatures, through OpenSSL.
 *
 *     root ─┬─ PCK Processor or Platform CA ── PCK Certificate     one for each platform and patch
 * level └─ TCB Signing                                         signs the collateral's JSON */
#pragma once

#include "base/bytes.h"
#include "base/problem.h"

enum {
    SGX_TCB_COMPONENTS = 16,
};

/* A point: x, then y. */
typedef struct {
    uint8_t data[64];
} p256_key;

extern const p256_key INTEL_SGX_ROOT_KEY;

/* `signature` is r, then s. The message is hashed with SHA-256. */
bool p256_verify(const p256_key *key, bytes message, bytes signature);

typedef struct {
    const p256_key *root;
    bytes root_crl; /* DER */
    bytes pck_crl;
    int64_t now_s;
} pki_trust;

/* What a PCK certificate says of its platform. */
typedef struct {
    p256_key key;
    uint8_t fmspc[6];
    uint8_t pce_id[2];
    int64_t components[SGX_TCB_COMPONENTS];
    int64_t pce_version;
} sgx_platform;

/* Each takes a chain in PEM from its leaf to the root. Every certificate must be in force and not
 * revoked, and every revocation list that it needs must be there and in force. */
bool pki_check_platform(const pki_trust *trust, bytes chain, sgx_platform *out, problem *why);
bool pki_check_signer(const pki_trust *trust, bytes chain, p256_key *out, problem *why);
