/* This shard's table of slots, and a new shard's part in filling its own.
 *
 * A shard loses a slot only by handing it off, and gains one only by being handed it. What it knows
 * of the others' slots may lag, but is never ahead of the new owner: that one announces them. */
#pragma once

#include "ledger/ledger.h"

void slots_encode(buffer *out, const slot_set *slots);
slot_set slots_decode(decoder *d);

/* Returns their count. */
uint32_t slots_owned(const ledger *l, slot_set *out);
/* Whether the key's slot is bound for a new shard, and has not been heard to arrive. */
bool slots_is_moving(const ledger *l, bytes data_key);

/* Gives `to` those of `slots` that `from` has, takes the others out of the set, and returns how
 * many are left in it. Transactions that wait for a slot run again. */
uint32_t slots_pass(ledger *l, slot_set *slots, uint32_t from, uint32_t to);
/* For a roster that the directory has sent. */
void slots_follow_roster(ledger *l);

/* These read the rest of a message from `shard`. */
void slots_on_keys(ledger *l, uint32_t shard, decoder *d);
void slots_on_hand_off(ledger *l, uint32_t shard, decoder *d);
void slots_on_arrived(ledger *l, uint32_t shard, decoder *d);
