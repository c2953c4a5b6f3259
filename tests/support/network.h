/* A genesis with keys that follow from a seed, for tests that need a network. */
#pragma once

#include "format/genesis.h"

typedef enum {
    ROLE_IDENTITY,
    ROLE_ATTESTATION,
    ROLE_RESULT,
    ROLE_ADMIN,    /* index 0 is enrolled */
    ROLE_CLIENT,   /* indexes 0 to 3 are enrolled */
    ROLE_STRANGER, /* never enrolled */
} key_role;

key_pair test_key(key_role role, uint32_t index);

/* Node i is member i % committee_size of shard i / committee_size, and each member of a
 * committee is from another organisation. The formation is `fixed`, or `dev` if `settings`, which
 * may be NULL, has a schedule. Genesis with different `seed`s differ only in their nonce. Release
 * with genesis_free. */
void test_genesis(genesis *out, uint32_t shards, uint32_t committee_size,
                  const genesis_settings *settings, uint8_t seed);
