/* What it takes to follow a shard's history from a log, as a member does at a start and an audit
 * does from outside: the log's entries, and how each generation opens.
 *
 *     described = [generation, base, charter] */
#pragma once

#include "consensus/certificate.h"
#include "format/roster.h"

/* The log's records. The numbers are stored: add to the end. */
typedef enum {
    ENTRY_BLOCK = 1, /* sequence, << block >> */
    ENTRY_PREPARED,  /* certificate */
    ENTRY_DECISION,  /* certificate; its block was delivered at this point */
    ENTRY_MARK,      /* mark */
    ENTRY_PROMISE,   /* attempt: every lower one of this generation is abandoned */
    ENTRY_RECORD,    /* signed record */
    ENTRY_WHOLE,     /* the voting key's nonce, if any: the log is whole from here on */
    ENTRY_JUMP,      /* nothing: a state from a peer may take over at this point */
    ENTRY_VIEW,      /* view, << NEW-VIEW, or nothing while changing >>; `pbft` only */
    ENTRY_PROPOSAL,  /* ballot; `pbft` only */
    ENTRY_TYPE_END,
} entry_type;

/* `*encoded` points into the entry. */
bool block_entry_decode(bytes entry, uint64_t *sequence, bytes *encoded);

typedef struct {
    uint64_t generation;
    uint64_t base;   /* the height of the block that ended the generation before */
    charter charter; /* its voting keys are the incarnations of attempt 0 */
} opening;

/* From the shard's roster_first_charter. */
void opening_at_start(const genesis *g, const charter *first, opening *out);
/* Each moves to the next generation, after the block at `height`. A block may do both, in this
 * order. False, with nothing changed, if the block's `closing` is malformed. */
bool opening_close(opening *o, uint64_t height, bytes closing);
/* A member that stays keeps its voting key, unless `next` gives it another. */
void opening_reopen(opening *o, uint64_t height, const charter *next);

/* The generation that a handover in the block at `height` opens. Each block opens at most two, so
 * this is above all before it. A node that has missed the handover can work it out all the same. */
static inline uint64_t generation_after_handover(uint64_t height)
{
    return 2 * height + 2;
}

/* It points into `o`. */
generation generation_of(const genesis *g, const opening *o);

/* Writes and reads a `described`. */
void opening_encode(buffer *out, const opening *o);
bool opening_decode(bytes described, const genesis *g, opening *out);
