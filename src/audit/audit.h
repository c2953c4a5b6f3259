/* An audit: checks what nodes have stored, trusting nothing but genesis. It does no I/O of its own.
 *
 *     each log ─▶ checksums ─▶ certificates ─▶ signatures ─▶ execute again ─▶ stored headers, state
 *                                   │                              │
 *                     replicas agree at each height     shards agree on their streams
 *
 *     atlas files, sealed handovers ─▶ the committees that sign ◀─ the same, as the blocks give
 * them
 *
 * It stops at the first difference. What the folders give it no means to check, it lists. */
#pragma once

#include "base/limits.h"
#include "format/genesis.h"
#include "store/disk.h"
#include "store/table.h"

/* One replica's folder, of which a node has one for each shard that it keeps. The audit fills in
 * the fields after `log`. */
typedef struct {
    const char *path; /* for messages */
    uint32_t shard;
    disk *log; /* borrowed, and only read */

    char node[MAX_NAME_BYTES + 1];
    uint64_t records;
    uint64_t blocks;
    uint64_t first_height; /* of the decided blocks in its log; 0 if there are none */
    uint64_t last_height;
    uint64_t state_height;
    uint64_t state_entries; /* that were compared */
} audit_folder;

/* A node's atlas file. */
typedef struct {
    const char *path; /* of the node's folder, for messages */
    buffer contents;
} audit_atlas;

typedef struct {
    audit_folder *folders;
    size_t folder_count;
    audit_atlas *atlases;
    size_t atlas_count;
} audit_input;

typedef struct {
    void *context;
    /* A table that the audit may write to, and closes: a copy of the folder's state, or an empty
     * one if there is none or `of` is NULL. */
    table *(*open_table)(void *context, const audit_folder *of, problem *why);
    /* May be NULL. */
    void (*progress)(void *context, uint32_t shard, uint64_t height, uint64_t last_height);
} audit_host;

/* What is counted for each shard, with the names that reports use. */
#define AUDIT_COUNTS(X)                                                                            \
    X(FOLDERS, "folders")                                                                          \
    X(HEIGHT, "height")                                                                            \
    X(BLOCKS, "blocks")                                                                            \
    X(EXECUTED, "executed")                                                                        \
    X(CERTIFICATES, "certificates")                                                                \
    X(TERMS, "terms_closed")                                                                       \
    X(RECOVERIES, "recoveries")                                                                    \
    X(WAIVERS, "waivers")                                                                          \
    X(HANDOVERS, "handovers")                                                                      \
    X(ENVELOPES, "envelopes")                                                                      \
    X(TRANSACTIONS, "transactions")                                                                \
    X(BATCHES, "stream_batches")                                                                   \
    X(BULLETINS, "bulletins")                                                                      \
    X(MATCHED, "sender_headers_matched")                                                           \
    X(SHARED, "heights_compared")                                                                  \
    X(HEADERS, "stored_headers")                                                                   \
    X(ROOTS, "certified_roots")                                                                    \
    X(STATES, "stored_states")

#define AUDIT_COUNT(name, text) AUDITED_##name,
typedef enum {
    AUDIT_COUNTS(AUDIT_COUNT) AUDIT_COUNT_KINDS
} audit_count;

typedef struct {
    uint64_t counts[AUDIT_COUNT_KINDS];
    digest last_header; /* the hash of the last result header that was computed; else zeros */
} audit_shard;

typedef struct {
    /* NULL if there is none. Else "log", "block", "certificate", "signature", "fork", "header",
     * "root", "state", "stream" or "handover". */
    const char *check;
    const char *folder; /* its path */
    uint32_t shard;     /* NO_SHARD if it lies in none */
    uint64_t height;    /* 0 if it lies at no height */
    char file[32];      /* within the folder */
    uint64_t offset;    /* of the record, in a file of the log */
    problem what;
} audit_difference;

#define NO_SHARD UINT32_MAX

enum {
    MAX_UNCHECKED_LINES = 1000
};

typedef struct {
    audit_shard *shards; /* MAX_SHARDS of them */
    audit_difference difference;
    buffer unchecked; /* sentences, each closed by a NUL; past the limit they are only counted */
    uint64_t unchecked_count;
} audit_report;

/* False, with a problem, if it could not be carried out: a folder is of another network or a newer
 * release, or the system refused. A difference is a result. Free the report in either case. */
bool audit_run(const genesis *g, const audit_input *input, const audit_host *host,
               audit_report *out, problem *why);
void audit_report_free(audit_report *report);
