/* Turns the state into one with a given root, from pieces that a stranger supplies.
 *
 *     walk from the root ─▶ want what differs ─▶ check each piece ─▶ stage it ─▶ ... ─▶ install
 *
 * Pieces wait in a space of their own, so the state stays whole and usable until one transaction
 * installs them. They outlast a kill, and serve for a later root wherever that still has them.
 * Memory holds one batch of pieces and the places that border on those fetched.
 *
 * No checkpoint may be frozen while an intake is open. */
#pragma once

#include "base/buffer.h"
#include "base/limits.h"
#include "store/overlay.h"
#include "store/state.h"

enum {
    MAX_WANTED_PIECES = 1024
};

typedef struct intake intake;

/* Both need the phase CHECKPOINT_NONE, or every task discarded. `in` may be NULL. */
intake *intake_open(state *s, const digest *root);
void intake_close(intake *in);

/* For a state that is of no use as it is. A transaction is held in memory, so the keys that start
 * with a byte below `fence` are installed beforehand, in small ones. From the first, the state is a
 * mixture until it is installed, after a restart too. */
void intake_allow_preloading(intake *in, uint8_t fence);

typedef enum {
    INTAKE_BUSY,    /* step again at once */
    INTAKE_WRITING, /* step again when a task has finished */
    INTAKE_WANTING,
    INTAKE_COMPLETE,
    INTAKE_INSTALLED,
} intake_phase;

/* Does a bounded amount of work. */
intake_phase intake_step(intake *in);

/* While WANTING: the names of some places (place.h), each a CBOR byte string. */
bytes intake_wanted(const intake *in, size_t *count);
/* While WANTING: takes pieces for the first of those places, each a CBOR byte string. False at
 * one that is not the piece wanted; `*taken` counts those before it. */
bool intake_take(intake *in, bytes pieces, size_t *taken);

/* When COMPLETE: a value in the new state. It lasts until the next step. */
bool intake_get(intake *in, bytes key, bytes *value);
/* When COMPLETE: starts to install it, with one local entry in place of all that there are. */
void intake_install(intake *in, bytes local_key, bytes local_value);
/* When INSTALLED: the state reads as the new one from here on, with no recent writes. */
void intake_adopt(intake *in);
