/* The parts of an audit. A function here that returns false has ended it, with either a difference
 * in the report or a problem in `why`. */
#pragma once

#include <inttypes.h>

#include "audit/audit.h"
#include "base/memory.h"
#include "consensus/history.h"
#include "ledger/ledger.h"
#include "node/notes.h"
#include "store/segment.h"
#include "store/task_queue.h"

/* A state on a table from the host. It must not move while it is open. */
typedef struct {
    table *table;
    task_queue tasks;
    state *state;
    size_t unwritten_bytes;
} scratch;

/* A checkpoint that f + 1 members signed, and where one log has their certificate. */
typedef struct {
    checkpoint named;
    log_position at;
} certified_root;

/* A folder that is being read. */
typedef struct {
    audit_folder *folder;
    uint32_t number; /* its place among the folders */
    uint32_t shard;  /* NO_SHARD if it has nothing to audit */
    log_files files;
    uint32_t first_segment; /* above 1 if the log was pruned */
    disk *reader;
    block_log *log;
    uint64_t last_prepared;    /* the highest sequence number, */
    uint64_t last_prepared_in; /* in the highest generation */
    uint64_t roots_unchecked;
    certified_root false_root; /* the first; `at` is 0 if there is none */
    scratch stored;
    log_position anchored_at; /* where its state says that the log goes on */
} source;

typedef struct {
    const genesis *genesis;
    const audit_input *input;
    const audit_host *host;
    audit_report *report;
    problem *why;
    source *sources;
    size_t source_count;
    scratch index; /* whatever grows with the history is here, and not in memory */
    claims needed;
    atlas *known;
} audit;

/* Where a decided block lies in one log. */
typedef struct {
    log_position block;
    log_position decision;
} placing;

/* The walk along one shard's history, through all of its folders at once. */
typedef struct {
    audit *audit;
    uint32_t shard;
    uint64_t *counts;
    source **sources;
    size_t source_count;
    uint64_t height;

    charter founding;
    /* Only executing a block shows whether it ends a term. So without a ledger this is the last
     * term that is known, and later ones may have been missed. */
    opening term;
    bool is_in_term; /* that decided the block at `height`, or that its closing opened */
    uint64_t certificates_unchecked;
    uint64_t items_unchecked;

    scratch computed;
    ledger *ledger;     /* NULL from a gap until the next stored state */
    digest last_header; /* its hash: computed, or meanwhile as stored */
    uint64_t last_header_height;
    uint64_t resumed_at;   /* the last height where a stored state was taken up */
    uint64_t certified_at; /* and where the state had a certified root */
    bool is_on_trust;      /* the computed state goes back to one that nobody certified */

    /* The block at `height`, from the first folder that has it. */
    const source *first;
    placing first_at;
    buffer block_entry;
    block block;
    digest block_digest;
    term_number block_term;
    uint32_t block_waivers;
} walk;

/* Where a difference lies: at a record of the log, or if `at` is 0 in the state. */
typedef struct {
    const source *source;
    uint64_t height;
    log_position at;
} place;

/* findings.c */
__attribute__((format(printf, 4, 5))) bool differs(audit *a, const char *check, place where,
                                                   const char *format, ...);
/* The same, for one in an atlas file. */
__attribute__((format(printf, 3, 4))) bool atlas_differs(audit *a, const audit_atlas *file,
                                                         const char *format, ...);
/* For a problem from a folder's log or state: damage is a difference, and the rest is not. */
bool trouble(audit *a, place where, const problem *cause);
__attribute__((format(printf, 2, 3))) void unchecked(audit *a, const char *format, ...);

/* Verifies the signatures that have been claimed, and forgets them. */
bool signatures_hold(audit *a);

/* scratch.c */
bool scratch_open(audit *a, scratch *s, const source *copy_of, problem *why);
/* Makes a checkpoint, which frees the memory that writes have taken. */
bool scratch_write(audit *a, scratch *s);
/* state_put, with a checkpoint whenever enough has gathered. */
bool scratch_put(audit *a, scratch *s, bytes key, bytes value);
void scratch_close(scratch *s);

typedef enum {
    INDEX_PLACING = 'p', /* shard, height, folder: a placing */
    INDEX_HEADER = 'h',  /* shard, height: the hash of its result header */
    INDEX_ROOT = 'r',    /* shard, height, folder: a certified_root */
    INDEX_CLAIM = 'c',   /* sender, height, folder and the hash claimed: where that was */
} index_kind;

enum {
    INDEX_KIND_BYTES = 2,
    INDEX_SHARD_BYTES = INDEX_KIND_BYTES + 2,
    INDEX_HEIGHT_BYTES = INDEX_SHARD_BYTES + 8,
};

typedef struct {
    uint8_t data[INDEX_HEIGHT_BYTES + 4];
} index_key;

index_key index_key_of(index_kind kind, uint32_t shard, uint64_t height, uint32_t folder);

/* logs.c */
/* Finds out whose folder it is. */
bool source_identify(audit *a, source *s);
/* Checks every record's checksum, and indexes the decided blocks. */
bool source_read_log(audit *a, source *s);
bool source_find(audit *a, const source *s, uint64_t height, placing *out);
/* Replaces `entry` with the record there, which must be of that type. */
bool source_read(audit *a, place where, entry_type type, buffer *entry);
void source_close(source *s);

/* blocks.c */
/* Reads and checks the block at the walk's height in every folder. Leaves `first` NULL if none has
 * it. */
bool blocks_check(walk *w);

/* stored.c */
bool stored_open(walk *w, source *s);
/* Once the log has been read. */
bool stored_check_anchor(audit *a, const source *s);
/* Compares what each folder stores for this height with what was computed. After a gap, it goes on
 * from the first stored state that it meets. */
bool stored_compare(walk *w);
/* Takes the opening of this generation from a folder's state, if one describes it. */
void stored_borrow_term(walk *w, uint64_t number);

/* items.c */
/* Checks the items of the walk's block as a voter does. */
bool items_check(walk *w);

/* handovers.c */
bool handovers_learn_atlases(audit *a);
/* A sealed one, from a folder. If those before it are missing, it is passed over. */
bool handovers_learn(audit *a, place where, bytes handover);
/* A committee that blocks or a state give must be the one that its handover installs. */
bool handovers_agree(audit *a, place where, const committee *c);
/* After every shard: each handover must rest on the header that its signers' own blocks give. */
bool handovers_compare(audit *a);

/* streams.c */
bool streams_note_header(walk *w, const digest *header_hash);
/* False if no folder has shown that header. */
bool streams_find_header(audit *a, uint32_t shard, uint64_t height, digest *hash);
bool streams_note_batch(walk *w, const stream_batch *batch);
/* After every shard: each batch must rest on the header that its sender's own blocks give. */
bool streams_compare(audit *a);
