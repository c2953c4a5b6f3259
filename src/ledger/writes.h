/* A block's writes to contracts' keys and code. The header's writes root is the SHA-256 of them
 * all in order, each as: key size (2 bytes), value size (4 bytes), key, value. */
#pragma once

#include "base/buffer.h"
#include "store/state.h"

/* However small a write is, it stays in memory until a checkpoint, and counts this toward one. */
enum {
    LEAST_WRITE_BYTES = 64
};

typedef struct {
    state *state; /* borrowed */
    hasher hash;
    buffer unhashed;
    size_t size; /* these two are of this block's writes so far */
    size_t count;
    /* The state remembers a deleted key until its checkpoint is durable, which is before the next
     * one is taken. So no replica remembers more than these two counts. */
    uint64_t deletes;         /* since the last checkpoint */
    uint64_t earlier_deletes; /* between that and the one before */
} write_log;

void write_log_start_block(write_log *log);
/* Writes to the state. An empty value deletes the key. */
void write_log_apply(write_log *log, bytes key, bytes value);
digest write_log_root(write_log *log);
void write_log_checkpoint(write_log *log);
void write_log_free(write_log *log);
