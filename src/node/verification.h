/* Verifies the claims of some messages on as many workers as they can keep busy. The work is shared
 * out by signature, so one large block spreads as well as many small requests do. */
#pragma once

#include "base/task.h"
#include "crypto/claims.h"

/* On the core's thread. `forged` says of each list whether a claim failed; the others are now
 * proven. It is NULL if the driver has stopped. */
typedef void verification_ended(void *context, const bool *forged);

/* Copies `lists`, but nobody may touch the claims that it points to until `ended` is called, which
 * is never during this call. Submits at most `workers` tasks. */
void verification_start(const executor *tasks, size_t workers, claims *const *lists, size_t count,
                        verification_ended *ended, void *context);
