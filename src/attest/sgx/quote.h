/* An SGX quote of version 3, with an ECDSA P-256 attestation key. Integers are little-endian.
 *
 *     quote = header:48 report:384 rest_size:4 signature:64 attestation_key:64
 *             quoting_report:384 its_signature:64 auth_size:2 auth_data
 *             certificate_type:2 certificates_size:4 certificates */
#pragma once

#include "base/problem.h"
#include "crypto/hash.h"

enum {
    MAX_QUOTE_BYTES = 16 * 1024,
    SGX_REPORT_DATA_BYTES = 64,
    SGX_ATTRIBUTE_BYTES = 16,
};

/* What the processor says of one enclave. */
typedef struct {
    uint32_t misc_select;
    uint8_t attributes[SGX_ATTRIBUTE_BYTES];
    digest measurement; /* MRENCLAVE */
    digest signer;      /* MRSIGNER */
    uint16_t product;
    uint16_t security_version;
    uint8_t data[SGX_REPORT_DATA_BYTES];
} sgx_report;

/* Its views point into the encoding. */
typedef struct {
    sgx_report report;
    bytes signed_part; /* the header and the report, which the attestation key signs */
    bytes signature;
    bytes attestation_key;
    sgx_report quoting_report; /* of the enclave that holds the attestation key */
    bytes quoting_signed_part; /* which the platform's PCK key signs */
    bytes quoting_signature;
    bytes auth_data;
    bytes certificates; /* PEM: the PCK certificate, its CA and the root */
} sgx_quote;

/* Checks only the shape. */
bool sgx_quote_decode(bytes encoded, sgx_quote *out, problem *why);

/* Whether its host can read and change the enclave's memory. */
bool sgx_report_is_debug(const sgx_report *report);
