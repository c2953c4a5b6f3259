/* A block: what a committee orders.
 *
 *     block = [1, "block", network, shard, time_ms, closing: bytes / null, [* item]]
 *     item  = [item_kind, << envelope / query / stream batch / bulletin >>]
 *
 * Its digest is the SHA-256 of its bytes. It names no height, so it can be proposed again.
 * `closing` belongs to consensus: a block that has it ends the term. */
#pragma once

#include "base/limits.h"
#include "base/problem.h"
#include "format/codec.h"

typedef enum {
    ITEM_ENVELOPE,
    ITEM_QUERY,
    ITEM_STREAM,
    ITEM_BULLETIN,
    ITEM_KIND_COUNT,
} item_kind;

typedef struct {
    item_kind kind;
    bytes encoded;
} block_item;

typedef struct {
    uint32_t shard;
    uint64_t time_ms;
    bytes closing; /* empty for null */
    uint32_t item_count;
    bytes items; /* end to end, without the array's head */
} block;

void block_item_encode(buffer *out, block_item item);
block_item block_item_decode(decoder *items);

void block_encode(buffer *out, const digest *network, const block *b);
/* Checks the limits and the framing of each item, but not what an item holds. */
bool block_decode(bytes encoded, const digest *network, block *out, problem *why);
