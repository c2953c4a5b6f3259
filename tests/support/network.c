#include "support/network.h"

#include <stdio.h>

#include "base/memory.h"
#include "support/test.h"

enum {
    CLIENTS = 4
};

key_pair test_key(key_role role, uint32_t index)
{
    uint8_t seed[SEED_BYTES] = {(uint8_t)role};
    store_big_endian(seed + 1, 4, index);
    key_pair keys;
    key_pair_from_seed(&keys, seed);
    return keys;
}

void test_genesis(genesis *out, uint32_t shards, uint32_t committee_size,
                  const genesis_settings *settings, uint8_t seed)
{
    genesis_start(out);
    out->settings.checkpoint_bytes =
        UINT64_C(32) * MIB; /* pinned hashes must not follow a default */
    snprintf(out->name, sizeof out->name, "test");
    out->nonce[0] = seed;
    if (settings) out->settings = *settings;
    if (out->settings.epoch_ms > 0) out->formation = FORMATION_DEV;
    out->shard_count = shards;
    out->node_count = shards * committee_size;
    out->nodes = NEW_ARRAY(genesis_node, out->node_count);
    for (uint32_t i = 0; i < out->node_count; i++) {
        genesis_node *n = &out->nodes[i];
        snprintf(n->name, sizeof n->name, "node%u", i);
        snprintf(n->organisation, sizeof n->organisation, "org%u", i % committee_size);
        n->shard = i / committee_size;
        n->identity = test_key(ROLE_IDENTITY, i).public;
        n->attestation = test_key(ROLE_ATTESTATION, i).public;
        n->result_key = test_key(ROLE_RESULT, i).public;
        snprintf(n->peer_address, sizeof n->peer_address, "127.0.0.1:%u", 20001 + 2 * i);
        snprintf(n->url, sizeof n->url, "http://127.0.0.1:%u", 20000 + 2 * i);
    }
    out->admin_count = 1;
    out->admins = NEW(public_key);
    out->admins[0] = test_key(ROLE_ADMIN, 0).public;
    out->client_count = CLIENTS;
    out->clients = NEW_ARRAY(public_key, CLIENTS);
    for (uint32_t i = 0; i < CLIENTS; i++) out->clients[i] = test_key(ROLE_CLIENT, i).public;

    problem why;
    if (!genesis_seal(out, &why)) fail_msg("%s", why.message);
}
