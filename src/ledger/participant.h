/* An owner's side of two-phase commit: it locks its keys for a transaction, votes, and then
 * applies or drops what home decides. */
#pragma once

#include "ledger/ledger.h"

/* These read the rest of a message from `home`. */
void participant_on_prepare(ledger *l, uint32_t home, decoder *d);
void participant_on_commit(ledger *l, uint32_t home, decoder *d);
void participant_on_abort(ledger *l, uint32_t home, decoder *d);

/* Each gives one vote that the lock table has ready, or returns false if it has none. */
bool participant_vote_ok(ledger *l);
bool participant_vote_not_ok(ledger *l);

/* Ends each claim that waits for a key of a frozen slot, and tells its home. No claim waits for
 * one after that, so none dies of one and queues for it again. */
void participant_turn_away_waiters(ledger *l);
