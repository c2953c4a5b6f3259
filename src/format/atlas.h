/* An atlas: all that a node or a client has learned of a network since genesis. It takes nothing on
 * trust, so it can learn from anyone.
 *
 *     genesis ─▶ handover ─▶ handover ─▶ ...    for each shard; the directory's also found new
 * shards, and certify the roster
 *
 *     handover = [certified header, committee]       ; the header's successor is that committee
 *     summary  = [certified roster's version, [+ how many committees of each shard are known]]
 *     news     = [1, "news", network, [* handover], [<< roster >>, certified header] / null]
 *
 * A handover is signed by the shard's committee before it. That of a new shard's first committee is
 * signed by one of the directory's. */
#pragma once

#include "format/header.h"
#include "format/roster.h"

enum {
    MAX_NEWS_HANDOVER_BYTES = 256 * KIB, /* news takes handovers until it has this much */
    MAX_NEWS_BYTES = 1 * MIB,
};

typedef struct atlas atlas;

/* Borrows `g`. */
atlas *atlas_create(const genesis *g);
void atlas_destroy(atlas *a);
const genesis *atlas_genesis(const atlas *a);
/* Rises with everything that it learns. */
uint64_t atlas_revision(const atlas *a);

/* The pointers stay the same for the atlas's life; what they point to follows what it learns. */
const roster *atlas_roster(const atlas *a);
/* NULL for a shard whose first committee is not known, which the roster may list all the same. */
const committee *atlas_newest(const atlas *a, uint32_t shard);
/* False if it is not known. */
bool atlas_committee(const atlas *a, uint32_t shard, uint64_t handover, committee *out);
/* The version of the newest roster that it can prove to others. */
uint64_t atlas_certified_version(const atlas *a);
/* The node's name, or "a new node". */
const char *atlas_node_name(const atlas *a, uint32_t node);

/* As certified_header_check. PROBLEM_NOT_FOUND means just that the committee is not known yet. One
 * that is known to have handed over certifies no later height. */
bool atlas_check_header(const atlas *a, bytes certified, result_header *out, claims *needed,
                        problem *why);

void handover_encode(buffer *out, bytes certified, const committee *successor);
/* Steps over a `handover` inside another message, and returns its encoding. */
bytes handover_next(decoder *d);
/* Its certified header. Empty if it is malformed. */
bytes handover_certified(bytes encoded);
/* Checks that the header names the committee and may install it, and claims its signatures. Fails
 * as atlas_check_header does. It may be one that the atlas has. */
bool handover_check(const atlas *a, bytes encoded, committee *successor, claims *needed,
                    problem *why);
/* Checks all but the signatures, for one that has been through handover_check before. */
bool handover_decode(bytes encoded, const genesis *g, result_header *header, committee *successor,
                     problem *why);
/* Empty if it is not known, and for genesis's committees. It lasts until the atlas learns more. */
bytes atlas_handover(const atlas *a, uint32_t shard, uint64_t handover);
/* Appends [* handover]: in order, just those that lead from genesis to a committee that it knows.
 */
void atlas_append_lineage(const atlas *a, uint32_t shard, uint64_t handover, buffer *out);

/* These three verify signatures on the caller's thread. What the atlas has already is no failure,
 * and costs no verification; another committee in place of a known one is PROBLEM_UNVERIFIED. What
 * comes before its turn is PROBLEM_NOT_FOUND. All that came before a failure is kept. */
bool atlas_learn_handover(atlas *a, bytes encoded, problem *why);
bool atlas_learn_roster(atlas *a, bytes encoded_roster, bytes certified, problem *why);
bool atlas_learn_news(atlas *a, bytes news, problem *why);
/* A roster from the caller's own replica, which needs no proof and gives none. */
void atlas_trust_roster(atlas *a, bytes encoded_roster);

void atlas_summarise(const atlas *a, buffer *out);

typedef struct {
    bool they_lack; /* something that this atlas can prove */
    bool we_lack;   /* on their word */
} atlas_gap;

/* False if the summary is malformed. */
bool atlas_compare(const atlas *a, bytes summary, atlas_gap *out);
/* Appends news of at most MAX_NEWS_BYTES for whoever gave the summary: the directory's handovers,
 * then the others', and the roster if none that it rests on was left out. Ask again until nothing
 * is learned. False if the summary is malformed. */
bool atlas_tell(const atlas *a, bytes summary, buffer *news);

/* All that it can prove, as one `news` of any length. */
void atlas_save(const atlas *a, buffer *out);
