/* Sends envelopes that are ready together in bundles (format/bundle.h), since an HTTP exchange
 * costs both ends more than a small envelope's signature does. Each envelope still has an exchange
 * of its own, which ends as if it had gone alone.
 *
 *     bundler_add ... ─▶ bundler_send ─▶ http_pool_wait ─▶ bundler_collect ─▶ bundler_first_ended
 */
#pragma once

#include "client/http_pool.h"

typedef struct bundler bundler;

enum {
    MAX_BUNDLED_ENVELOPE_BYTES = 16 * KIB
};

/* Borrows `pool`. */
bundler *bundler_create(http_pool *pool);
/* Every exchange must have been released. */
void bundler_destroy(bundler *b);

/* Copies the envelope. The node is asked to answer within `patience_ms`, and given `limit_ms`. */
exchange *bundler_add(bundler *b, size_t address_index, bytes encoded_envelope,
                      uint64_t patience_ms, uint64_t limit_ms, void *owner);
/* Starts what has been added. */
void bundler_send(bundler *b);
/* After each http_pool_wait. It leaves none of its own among the pool's ended exchanges. */
void bundler_collect(bundler *b);

/* As those of the pool, for exchanges that are `bundled`. */
exchange *bundler_first_ended(const bundler *b);
void bundler_release(bundler *b, exchange *e);
