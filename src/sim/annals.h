/* The annals: every committee, and the newest roster, as honest nodes have come to know them. They
 * are the checker of handovers, and where the rest of the simulator learns who sits where. */
#pragma once

#include "format/bulletin.h"
#include "sim/machine.h"

typedef struct annals annals;

annals *annals_create(const genesis *g);
void annals_free(annals *a);

/* NULL if no honest node knows it. */
const committee *annals_committee(const world *w, uint32_t shard, uint64_t handover);
/* Of size 0 for a shard that has yet to be founded. */
const committee *annals_newest(const world *w, uint32_t shard);
const roster *annals_roster(const world *w);
/* The shards that the roster lists, and whose committees are known. */
uint32_t annals_shard_count(const world *w);
bool annals_is_active(const machine *m);

/* In the shard's newest committee. */
machine *annals_member(const world *w, uint32_t shard, uint32_t member);
machine *annals_draw_member(world *w, uint32_t shard);
/* Those members, as bits by node. */
uint64_t annals_members(const world *w, uint32_t shard);

/* These two are for the first execution of each block. */
void annals_note_header(world *w, const result_header *header);
void annals_note_bulletin(world *w, const bulletin *b, uint64_t height);
/* An honest node's atlas has grown. */
void annals_note_atlas(machine *m);
/* An honest node is about to erase its store. */
void annals_note_erasure(machine *m, uint32_t shard);
