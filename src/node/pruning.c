/* Bounding the log and the notes on its blocks. Only what lies before the last checkpoint that is
 * both durable and certified may go, so a member that is refused a block can be given a state. */
#include "node/repair.h"

enum {
    NOTES_PER_STEP = 1024
};

static bool take_height(void *context, bytes key, bytes value)
{
    (void)value;
    if (key.size == sizeof(note_key)) *(uint64_t *)context = load_big_endian(key.data + 2, 8);
    return false;
}

void pruning_start(replica *r)
{
    note_key key = note_key_of(NOTE_BLOCK, 0);
    r->first_block = replica_height(r) + 1;
    state_scan(r->state, bytes_of(key.data, 2), BYTES_EMPTY, take_height, &r->first_block);
}

static bool is_pruned(replica *r, uint64_t height)
{
    log_position block_at;
    log_position decision_at;
    return !chain_locate(r, height, &block_at, &decision_at) || block_at < log_start(r->log);
}

uint64_t pruning_step(replica *r)
{
    const kept_checkpoint *certified = checkpoints_certified(r->checkpoints);
    if (certified->named.height == 0 || !checkpoints_certificate_is_durable(r->checkpoints))
        return NEVER;
    if (r->node->log_keep_bytes > 0) {
        log_position lent = loans_oldest_position(r->loans);
        log_prune(r->log, MIN_OF(certified->oldest, lent), r->node->log_keep_bytes);
    }
    for (size_t count = 0; count < NOTES_PER_STEP; count++) {
        if (r->first_block > certified->named.height || !is_pruned(r, r->first_block)) return NEVER;
        /* A checkpoint's root is signed again for as long as the block after it can be had. */
        note_key keys[] = {note_key_of(NOTE_BLOCK, r->first_block),
                           note_key_of(NOTE_CHECKPOINT, r->first_block - 1)};
        for (size_t i = 0; i < COUNT_OF(keys); i++) state_delete(r->state, NOTE_KEY(keys[i]));
        r->first_block++;
    }
    return r->node->now.steady_ms;
}
