/* An epoch's record: how the nodes were dealt, with all that it takes to check that. The directory
 * keeps it as the built-in contract's key `epoch/N`. It is a contract value, so its binary fields
 * are hexadecimal text.
 *
 *     record = {epoch, round, challenge, filter_bits, seed, draws: [+ draw],
 *               nodes: [+ number], committees: [+ [+ number]]}
 *            / {epoch, nodes, committees}                            ; under `fixed`
 *     draw   = {node, incarnation, evidence, value, signature}       ; the lowest value first */
#pragma once

#include "format/roster.h"
#include "formation/assignment.h"

enum {
    MAX_EPOCH_DRAWS = 16
};

typedef struct {
    uint32_t node;
    public_key incarnation;
    digest value;
    signature drawn_as;
} epoch_draw;

typedef struct {
    uint64_t epoch;
    /* These five are the beacon's, and zeros under `fixed`. The seed is the first draw's value. */
    uint64_t round;
    digest challenge;
    uint32_t filter_bits;
    uint32_t draw_count;
    epoch_draw draws[MAX_EPOCH_DRAWS];
    assignment dealt;
} epoch_summary;

/* Sets `dealt` for `nodes`, which ascend: by the seed, or with no draws by organisation. Fails as
 * assignment_deal does. */
bool epoch_deal(epoch_summary *e, const roster *r, node_list nodes, uint32_t shard_count,
                problem *why);
/* For each of `nodes`, a number that it shares with those of its organisation: the place in
 * `nodes` of the first of them. */
void epoch_number_organisations(const roster *r, node_list nodes, uint32_t *out);

/* `evidence` has an entry for each draw. It leaves out the last draws, never the first, if the
 * record would pass MAX_VALUE_BYTES. */
void epoch_encode(buffer *out, const epoch_summary *e, const bytes *evidence);

/* Verifies each draw's evidence and signature, that the seed is the lowest draw, and that the
 * committees follow from it. `r` is any roster that has the record's nodes. That no lower draw was
 * left out, and that those were all the nodes, rests on the directory's certificate. */
bool epoch_check(bytes record, const genesis *g, const roster *r, epoch_summary *out, problem *why);
