#include "format/placement.h"

#include "crypto/hash.h"

_Static_assert(SLOT_COUNT == 1 << 12, "a slot is 12 bits of a hash");

uint32_t slot_set_count(const slot_set *set)
{
    uint32_t count = 0;
    for (size_t i = 0; i < sizeof set->bits; i++)
        count += (uint32_t)__builtin_popcount(set->bits[i]);
    return count;
}

static bytes tag_or_key(bytes key)
{
    const uint8_t *open = key.size > 0 ? memchr(key.data, '{', key.size) : NULL;
    if (!open) return key;
    bytes after = bytes_after(key, (size_t)(open - key.data) + 1);
    const uint8_t *close = after.size > 0 ? memchr(after.data, '}', after.size) : NULL;
    return close && close > after.data ? bytes_of(after.data, (size_t)(close - after.data)) : key;
}

uint32_t slot_of_key(bytes key)
{
    digest hashed = hash_of(tag_or_key(key));
    return (uint32_t)load_big_endian(hashed.data, 2) >> 4U;
}
