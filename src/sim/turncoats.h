/* Members that turn bad after leaving, however many they are. Liars keep every result key that they
 * ever had. */
#pragma once

#include "format/stream.h"
#include "sim/network.h"

typedef struct turncoats turncoats;

typedef enum {
    FORGERS_LIARS,
    FORGERS_HOLDERS, /* and former members, with the keys that they have not erased */
    FORGERS_COPIERS, /* and former members, as if each had copied its key before erasing it */
} forgers;

turncoats *turncoats_create(void);
void turncoats_free(turncoats *t);

void turncoats_note_key(world *w, const key_pair *result_key);
/* The key of that seat, or NULL if these forgers lack it. */
const key_pair *turncoats_key(const world *w, forgers who, const committee *c, uint32_t member);

/* The shard has ordered a batch. False if it had one from a newer committee of that source before,
 * and so must skip it. */
bool turncoats_note_batch(world *w, uint32_t shard, const stream_batch *batch);
/* An honest node sends a batch. A committee that the receiver knows to be retired may race it with
 * other packets. */
void turncoats_overhear(parcel sent, const stream_batch *batch);

/* An honest node erases its store. Its enclave must by now be past every term in which it voted. */
void turncoats_try_enclave(machine *m, uint32_t shard);
/* Once every transition is over: no receipt that they can make for an old committee may verify. */
void turncoats_forge_receipts(world *w);
