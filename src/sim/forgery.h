/* What liars can make up with the keys that they hold: their identity keys, the result keys that
 * turncoats.h gives them, and whatever their enclaves agree to sign. Nothing here uses an honest
 * member's secret, or an attestation key. */
#pragma once

#include "enclave/statement.h"
#include "node/notes.h"
#include "sim/turncoats.h"

/* Takes the liar's enclave to this term and view, if it will go, and keeps the report that it gives
 * in the holding's `report`. Without enclaves the liar signs an empty report itself. */
void forge_view(machine *liar, uint32_t shard, term_number term, uint64_t low_mark, uint64_t view);

/* A report without COMMITs, signed by a second enclave. */
signed_report forge_cloned_report(machine *liar, uint32_t shard, term_number term, uint64_t view);

/* Asks the liar's enclave for the vote. If that refuses, a second enclave signs, and this is false.
 */
bool forge_vote(machine *liar, uint32_t shard, term_number term, vote_kind kind, const ballot *b,
                signature *out);

/* A header of a retired committee, at a height at which it still served. */
result_header forge_old_header(const committee *old);

/* Each appends something that only forgers have certified. */
/* The checkpoint, with the root of forged_state. */
void forge_checkpoint(world *w, uint32_t shard, checkpoint named, buffer *out);
/* It says that the request has expired. */
void forge_proof(world *w, forgers who, result_header header, const digest *request_digest,
                 buffer *out);
/* The same packets, each with its last byte changed. */
void forge_batch(world *w, stream_batch batch, buffer *out);
/* That, with a whole certificate of a retired committee. */
void forge_old_batch(world *w, const committee *old, stream_batch batch, buffer *out);
/* News that the liar alone keeps the shard, and news that it is the only admin. */
void forge_handover_news(machine *liar, uint32_t shard, buffer *out);
void forge_roster_news(machine *liar, buffer *out);

/* The only piece of a state that no replica has. */
bytes forged_state(void);

/* A payment in a client's name, which the liar signed. */
void forge_envelope(machine *liar, uint32_t shard, buffer *out);
