/* What a replica stores beside the ledger's keys and the entries of consensus. An audit reads it
 * back, so nothing here needs a running node. */
#pragma once

#include "format/atlas.h"
#include "store/log.h"
#include "store/state.h"

/* The log's own records, beside those of consensus. The numbers are stored. */
enum {
    ENTRY_ANCHOR = 0x80,
    ENTRY_CERTIFICATE,
};

/* The second byte of a local key. */
typedef enum {
    NOTE_BLOCK = 'b',      /* height: the block's position, its decision's, its result header */
    NOTE_CHECKPOINT = 'c', /* height: the checkpoint */
    NOTE_CERTIFIED = 'k',  /* the newest certificate, of an earlier checkpoint */
    NOTE_ANCHOR = 'r',     /* the last checkpoint's anchor */
} note_kind;

typedef struct {
    uint8_t data[2 + 8];
} note_key;

static inline note_key note_key_of(note_kind kind, uint64_t height)
{
    note_key key = {{STATE_LOCAL, (uint8_t)kind}};
    store_big_endian(key.data + 2, 8, height);
    return key;
}

#define NOTE_KEY(key) bytes_of((key).data, sizeof(key).data)
#define ANCHOR_KEY bytes_of((const uint8_t[]){STATE_LOCAL, NOTE_ANCHOR}, 2)
#define CERTIFIED_KEY bytes_of((const uint8_t[]){STATE_LOCAL, NOTE_CERTIFIED}, 2)
/* Under the root: what consensus_describe_generation gave at the checkpoint. */
#define GENERATION_KEY bytes_of((const uint8_t[]){0xF0}, 1)

/* Ties a checkpoint to the log. It is kept in both, so that a lost state costs no evidence. */
typedef struct {
    uint64_t height;
    log_position position; /* of that height's decision; the log goes on after it */
    log_position oldest;   /* that resuming from here needs */
    bool jumped;           /* the log lacks the blocks before it */
    bytes summary;
} anchor;

typedef struct {
    uint64_t height;   /* 0 for none */
    uint64_t handover; /* of the committee that signs it: the one in force after that block */
    digest header_hash;
    digest root;
} checkpoint;

/* Names the replica in its files, so that another's are never taken for its own. */
digest notes_owner(const digest *network, uint32_t shard, const public_key *identity);

typedef struct {
    log_position block_at;
    log_position decision_at;
    bytes header; /* lasts as long as a view from state_get */
} block_note;

bool notes_get_block(state *s, uint64_t height, block_note *out);
void notes_put_block(state *s, uint64_t height, const block_note *note);
bool notes_get_checkpoint(state *s, uint64_t height, checkpoint *out);

/* `out->summary` points into `encoded`. */
bool anchor_decode(bytes encoded, anchor *out, problem *why);

/* checkpoint = height, handover, header's hash, root */
void checkpoint_encode(buffer *out, const checkpoint *named);
checkpoint checkpoint_decode(decoder *d);
bool checkpoint_equal(const checkpoint *a, const checkpoint *b);
/* Replaces `out` with what a member signs for a checkpoint, and returns it. */
bytes checkpoint_statement(buffer *out, const digest *network, uint32_t shard,
                           const checkpoint *named);
/* Reads a checkpoint's certificate, and claims its signatures. */
bool checkpoint_check_by(bytes encoded, const digest *network, const committee *signers,
                         checkpoint *out, claims *needed);
/* The same, with the committee that it names. `*out` is set even if the atlas lacks that. */
bool checkpoint_check(bytes encoded, const atlas *known, uint32_t shard, checkpoint *out,
                      claims *needed);
