/* Evidence that a key belongs to an incarnation of the enclave.
 *
 * On the `software` platform it is the platform's number, the enclave's measurement, and a
 * signature by the node's attestation key over the network, that and the incarnation's key. */
#pragma once

#include "base/buffer.h"
#include "crypto/claims.h"
#include "crypto/hash.h"

enum {
    MAX_EVIDENCE_BYTES = 8192
};

void evidence_make_software(buffer *out, const key_pair *attestation, const digest *network,
                            const digest *measurement, const public_key *incarnation);

/* False if the evidence is malformed. Otherwise it holds if what it adds to `needed` does. */
bool evidence_check(bytes evidence, const public_key *attestation, const digest *network,
                    const public_key *incarnation, claims *needed);

/* False if the evidence is malformed. */
bool evidence_measurement(bytes evidence, digest *out);
/* Whether its measurement is one of these. With none listed, any is. */
bool evidence_is_approved(bytes evidence, const digest *approved, uint32_t count);
