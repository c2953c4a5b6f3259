/* A decree: one call to the built-in contract, which admins sign in turn until it takes effect.
 * This is the checker of governance: it does so when a majority of them has signed, and no sooner.
 */
#pragma once

#include "base/map.h"
#include "sim/machine.h"

typedef struct {
    const char *function;
    uint32_t argument_count;
    buffer arguments;
    bool may_be_refused; /* for a reason that the admins cannot rule out beforehand */
    bool deals; /* it starts a transition, during which the same call again just says "done" */
    /* May be NULL. Called once it has taken effect. */
    void (*then)(world *w, uint32_t subject);
    uint32_t subject;
} decree;

/* The admins' own account of what they have decided. */
typedef struct government {
    uint32_t admins; /* as bits, by the index of their keys */
    bool is_guest_enrolled;
    bool has_second_measurement;
    uint32_t listed_nodes;

    uint32_t acts_begun;
    uint32_t act_limit;
    bool is_busy; /* with a decree, or with the envelope that tests it */

    decree current;
    buffer proposal; /* its id, once that is known */
    uint32_t signer;
    bool is_withdrawing;
    bool may_be_surplus;
    map approvals; /* from the call of each open proposal to its admins, as bits; an epoch may have
                      closed it */
} government;

government *government_create(const genesis *g);
void government_free(government *g);

/* Takes over the decree's arguments. */
void decrees_issue(world *w, const decree *d);

/* Sends an envelope in the guest's name, which must run if and only if the guest is enrolled. */
void decrees_try_guest(world *w);
