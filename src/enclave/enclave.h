/* The trusted code: one incarnation of the attested log. It keeps nothing across a restart.
 * A node reaches it only through link.h. The simulator and tests hold one in their own process. */
#pragma once

#include "base/buffer.h"
#include "crypto/hash.h"
#include "crypto/sign.h"

typedef struct enclave enclave;

/* `seed` becomes the incarnation's keys, and must never be used again. Copies both. */
enclave *enclave_create(const uint8_t seed[SEED_BYTES], const key_pair *attestation);
void enclave_destroy(enclave *e);

/* Sets what its evidence says that it runs, before the first request. Otherwise that is zeros. */
void enclave_set_measurement(enclave *e, const digest *measurement);

/* Keeps the keys out of swap. False where the system does not allow it. */
bool enclave_lock_keys(enclave *e);

/* Replaces `response` with the answer to one request, which may be any bytes at all. Always
 * true, and takes the enclave as `void *`, so that it can be an enclave_link's `exchange`. */
bool enclave_serve(void *e, bytes request, buffer *response);
