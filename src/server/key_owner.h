/* The shard to ask for a key, by a roster's table of slots. */
#pragma once

#include "format/placement.h"
#include "format/system.h"

static inline bool contract_is_built_in(bytes contract)
{
    return bytes_equal(contract, bytes_of_text(SYSTEM_CONTRACT));
}

static inline uint32_t key_owner(const uint8_t owners[SLOT_COUNT], bytes contract, bytes key)
{
    return contract_is_built_in(contract) ? DIRECTORY_SHARD : owners[slot_of_key(key)];
}
