/* Certified headers, handovers and rosters for a test_genesis. Node i always has the result key
 * test_key(ROLE_RESULT, i), whether or not genesis lists it. */
#pragma once

#include "format/atlas.h"

/* `size` nodes in a row, from `first_node`. */
committee test_committee(const genesis *g, uint32_t shard, uint64_t handover, uint32_t first_node,
                         uint32_t size);

/* Appends `header`, as it stands, with the signatures of the first f + 1 of `signers`. */
void test_certify(buffer *out, const genesis *g, const committee *signers,
                  const result_header *header);

/* Appends the handover by which `signers` install `successor` at `height`. */
void test_handover(buffer *out, const genesis *g, const committee *signers, uint64_t height,
                   const committee *successor);

/* Each has the atlas learn it, or fails the test. The shard's newest committee signs a handover,
 * and the directory's a founding or a roster. */
void test_learn_committee(atlas *a, uint64_t height, const committee *successor);
void test_learn_roster(atlas *a, uint64_t height, const roster *r);
