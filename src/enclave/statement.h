/* What an enclave signs. Each statement is a fixed layout of big-endian fields that opens with
 * its own label and version, then the network, the shard and the term. */
#pragma once

#include "base/buffer.h"
#include "base/limits.h"
#include "crypto/hash.h"

enum {
    MAX_FILTER_BITS = 32
};

/* Terms are ordered by generation, then attempt. The generation counts closing blocks. Attempt 0
 * is the term that a closing block opens, and higher ones are opened by recovery records. */
typedef struct {
    uint64_t generation;
    uint64_t attempt;
} term_number;

static inline int term_compare(term_number a, term_number b)
{
    if (a.generation != b.generation) return a.generation < b.generation ? -1 : 1;
    return (a.attempt > b.attempt) - (a.attempt < b.attempt);
}

typedef enum {
    VOTE_PREPARE,
    VOTE_COMMIT,
    VOTE_KIND_COUNT,
} vote_kind;

/* One block, at one sequence number, in one view. */
typedef struct {
    uint64_t view;
    uint64_t sequence;
    digest block;
} ballot;

/* What an enclave has committed to, as it reports on moving to `view`. */
typedef struct {
    uint64_t view;
    uint64_t low_mark;
    uint32_t commit_count;
    ballot commits[WINDOW_SLOTS]; /* the latest for each sequence number, ascending */
} commit_report;

void statement_of_vote(buffer *out, const digest *network, uint32_t shard, term_number term,
                       vote_kind kind, const ballot *b);
void statement_of_view_change(buffer *out, const digest *network, uint32_t shard, term_number term,
                              const commit_report *report);
/* A draw belongs to no shard and no term. */
void statement_of_draw(buffer *out, const digest *network, uint64_t round, const digest *challenge,
                       uint32_t filter_bits, const digest *value);
