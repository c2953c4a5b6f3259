/* The checker of streams: each batch that a shard orders rests on a header that its source really
 * reached, unless it is from a committee that the shard knows to be retired. */
#pragma once

#include "sim/machine.h"

/* `m` is the first honest replica to execute this batch. */
void batches_note(machine *m, uint32_t shard, bytes encoded);
