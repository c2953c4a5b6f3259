/* Signatures that a message relies on, gathered so that they can be checked on another thread.
 *
 * Code that judges a message checks everything else, and notes each signature with claims_add.
 * It may act on the message only if claims_proven is true. The first time it is not: the caller
 * has claims_verify run elsewhere, then judges the message again with the same `claims`.
 *
 *     judge ──▶ claims_verify (worker) ──▶ claims_rewind ──▶ judge ──▶ act
 *
 * The second pass adds the same claims and finds them proven. If the keys have changed
 * meanwhile the claims differ, and go round again. A zeroed struct is empty and ready. */
#pragma once

#include "base/buffer.h"
#include "crypto/sign.h"

typedef struct {
    buffer proven;
    buffer unproven;
    size_t unproven_count;
    size_t cursor; /* in `proven`: where the next claim is expected */
} claims;

/* Copies its arguments. */
void claims_add(claims *c, const public_key *key, bytes message, const signature *claimed);

/* Whether every claim added has been verified. */
bool claims_proven(const claims *c);

/* Verifies the unproven claims. False if any fails. */
bool claims_verify(claims *c);

/* The two halves of claims_verify, for sharing it among threads. The first verifies those of the
 * unproven claims that are numbered from `first` and below `end`. The second is for when every one
 * has been found to hold. */
bool claims_some_hold(const claims *c, size_t first, size_t end);
void claims_accept(claims *c);

/* Starts another pass. */
void claims_rewind(claims *c);

void claims_free(claims *c);
