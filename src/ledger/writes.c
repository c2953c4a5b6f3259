#include "ledger/writes.h"

/* Hashing many small writes at once is several times cheaper than hashing each. */
enum {
    HASH_BATCH_BYTES = 16 * 1024
};

static void hash_pending(write_log *log)
{
    hasher_add(&log->hash, buffer_bytes(&log->unhashed));
    log->unhashed.size = 0;
}

void write_log_start_block(write_log *log)
{
    hasher_start(&log->hash);
    log->size = log->count = 0;
}

void write_log_apply(write_log *log, bytes key, bytes value)
{
    buffer_append_big_endian(&log->unhashed, 2, key.size);
    buffer_append_big_endian(&log->unhashed, 4, value.size);
    buffer_append(&log->unhashed, key);
    buffer_append(&log->unhashed, value);
    if (log->unhashed.size >= HASH_BATCH_BYTES) hash_pending(log);
    log->size += key.size + value.size;
    log->count++;
    log->deletes += value.size == 0;

    if (value.size > 0)
        state_put(log->state, key, value);
    else
        state_delete(log->state, key);
}

digest write_log_root(write_log *log)
{
    hash_pending(log);
    return hasher_finish(&log->hash);
}

void write_log_checkpoint(write_log *log)
{
    log->earlier_deletes = log->deletes;
    log->deletes = 0;
}

void write_log_free(write_log *log)
{
    buffer_free(&log->unhashed);
}
