/* A bundle carries several envelopes in one HTTP request, and brings back each one's response as
 * soon as there is one. It is only transport: nothing in it is signed, and its envelopes have
 * nothing to do with one another.
 *
 *     bundle = [+ << envelope >>]
 *     part   = [the envelope's place in the bundle, HTTP status, << body >>] */
#pragma once

#include "base/problem.h"
#include "format/codec.h"

enum {
    MAX_BUNDLE_ENVELOPES = 64
};

/* Its views point into the bytes that were decoded. */
typedef struct {
    uint32_t count;
    bytes envelopes[MAX_BUNDLE_ENVELOPES];
} bundle;

typedef struct {
    uint32_t place;
    int status;
    bytes body;
} bundle_part;

/* Does not look inside the envelopes. */
bool bundle_decode(bytes encoded, bundle *out, problem *why);

void bundle_part_encode(buffer *out, const bundle_part *part);
/* Steps `*rest` over a part. False if it does not start with a whole and sound one. */
bool bundle_part_take(bytes *rest, bundle_part *out);
