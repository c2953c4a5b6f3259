/* A transaction run on the side, to see what it would do. It changes nothing and proves nothing.
 *
 *     execute ──stopped──▶ fetch what it wants ──▶ execute again ──▶ ... ──▶ outcome
 *
 * One thread at a time may use it. */
#pragma once

#include <jansson.h>

#include "format/answer.h"
#include "format/query.h"

typedef struct dry_run dry_run;

/* `json` is {"calls": [{contract, function, arguments}], "caller": HEX}; the caller is optional. */
dry_run *dry_run_create(bytes json, uint64_t time_ms, problem *why);
void dry_run_destroy(dry_run *d);

/* Copies the table of slots by which later runs say where their keys are. */
void dry_run_place(dry_run *d, const uint8_t owners[SLOT_COUNT]);

/* Runs the contracts from the start, with what has been learnt so far. It may take a while. */
void dry_run_execute(dry_run *d);

/* The query, but for its expiry, its nonce and a key's home, whose answer the last run stopped for.
 * False if that run came to an end. The views in `out` last as long as `d`. */
bool dry_run_wants(const dry_run *d, query *out);
/* Takes the answer to that query. */
bool dry_run_learn(dry_run *d, const answer *a, problem *why);

/* Once nothing is wanted: an outcome with no id, and `keys`, `home` and `steps`. A new reference.
 */
json_t *dry_run_outcome(const dry_run *d);
