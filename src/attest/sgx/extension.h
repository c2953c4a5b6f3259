/* The SGX extension of a PCK certificate: nested sequences of (object identifier, value). */
#pragma once

#include <openssl/types.h>

#include "attest/sgx/pki.h"

#define SGX_EXTENSION_OID "1.2.840.113741.1.13.1"

/* Fills all of `out` but its key. False if a field is missing or of the wrong type. */
bool extension_read_platform(const X509 *certificate, sgx_platform *out);
