/* What a voter checks in a block's items beyond their shape. An audit checks the same, so nothing
 * here needs a running node. Each function claims the signatures, and fails with PROBLEM_NOT_FOUND
 * only if the atlas has yet to learn of a committee or a node. */
#pragma once

#include "format/bulletin.h"
#include "format/stream.h"

bool item_check_batch(const atlas *known, uint32_t shard, bytes encoded, stream_batch *out,
                      claims *needed, problem *why);
bool item_check_bulletin(const atlas *known, uint32_t shard, const bulletin *b, claims *needed,
                         problem *why);
