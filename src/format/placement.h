/* Where a key lives. */
#pragma once

#include "base/bytes.h"
#include "base/limits.h"

enum {
    DIRECTORY_SHARD = 0 /* it also owns every key of the built-in contract, whatever the slot */
};

/* Slot s is bit s % 8 of byte s / 8. Zeroed, it is empty. */
typedef struct {
    uint8_t bits[SLOT_COUNT / 8];
} slot_set;

static inline bool slot_set_has(const slot_set *set, uint32_t slot)
{
    return (set->bits[slot / 8] & 1U << slot % 8) != 0;
}

static inline void slot_set_put(slot_set *set, uint32_t slot, bool is_in)
{
    uint8_t bit = (uint8_t)(1U << slot % 8);
    set->bits[slot / 8] = (uint8_t)(is_in ? set->bits[slot / 8] | bit : set->bits[slot / 8] & ~bit);
}

uint32_t slot_set_count(const slot_set *set);

/* The first 12 bits of the SHA-256 of the key's tag, or of the key if it has none. The tag is
 * what stands between the first `{` and the next `}`, unless that is nothing. The contract's
 * name plays no part, so related keys of different contracts can live together. */
uint32_t slot_of_key(bytes key);

/* The slot table that genesis starts with. */
static inline uint32_t slot_first_owner(uint32_t slot, uint32_t shard_count)
{
    return slot % shard_count;
}
