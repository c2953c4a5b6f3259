/* A quick way to tell most keys apart before comparing them. Anyone can choose keys that share a
 * fingerprint, so no bound on work may rest on it. */
#pragma once

#include "base/bytes.h"

static inline uint32_t fingerprint_of(bytes key)
{
    const uint64_t MULTIPLIER = 0x9E3779B97F4A7C15;
    uint64_t mixed = key.size;
    uint64_t word;
    if (key.size < sizeof word) {
        word = load_big_endian(key.data, key.size);
    } else {
        for (size_t at = 0; at + sizeof word < key.size; at += sizeof word) {
            memcpy(&word, key.data + at, sizeof word);
            mixed = (mixed ^ word) * MULTIPLIER;
        }
        memcpy(&word, key.data + key.size - sizeof word, sizeof word);
    }
    return (uint32_t)((mixed ^ word) * MULTIPLIER >> 32);
}
