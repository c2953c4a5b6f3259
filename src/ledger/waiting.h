/* Transactions that wait for keys. Each is parked on one claim that is not met, and looks at the
 * rest when that one is. So it costs nothing while it waits, and runs only with all its keys here.
 *
 * After STALL_MS of waiting, for a key or for its turn to run, its other claims *lapse*. So a shard
 * that is down, or a signer with much to run, does not tie up the keys that it has gathered. Its
 * patience then doubles, so on a slow network it still gathers its keys in the end. */
#pragma once

#include "ledger/backlog.h"
#include "ledger/ledger.h"

/* Parks it if one of its claims is not met, and returns whether it did. */
bool waiting_park_if_lacking(ledger *l, transaction *t);
/* Ends the claim that `*place`, a link of the transaction's list, points to. */
void waiting_drop_claim(ledger *l, transaction *t, lock_claim **place);
void waiting_drop_all_claims(ledger *l, transaction *t);

/* Raises the shard's access to the key, and lets those that are parked on it try again. */
void waiting_on_access(ledger *l, lock *k, key_access access);
/* The key's slot is moving. Those that have claimed it give up all their claims, since the slot may
 * be waiting for them, and go to `queue`. */
void waiting_turn_away(ledger *l, lock *k, uint32_t queue);
/* Makes those that have claimed the key take room for a value of this size. */
void waiting_charge_value(ledger *l, lock *k, size_t value_bytes);

void waiting_end_block(ledger *l);
/* When the next claims lapse, or NEVER. */
uint64_t waiting_due_ms(const ledger *l);
