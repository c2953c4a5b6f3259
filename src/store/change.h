/* A put or a delete of one key. */
#pragma once

#include "base/bytes.h"

typedef struct {
    uint32_t value_size;
    uint16_t key_size;
    bool deleted;
    uint8_t size_class; /* the overlay's own */
} change;               /* the key and then the value follow it */

static inline bytes change_key(const change *c)
{
    return bytes_of(c + 1, c->key_size);
}

static inline bytes change_value(const change *c)
{
    return bytes_of((const uint8_t *)(c + 1) + c->key_size, c->value_size);
}

/* Sorts by key. No two keys are equal, and their order is not one that an adversary chose. */
void changes_sort(const change **changes, size_t count);
