/* A shard's state: ordered keys and values under a Merkle root.
 *
 * Writes collect in memory. A checkpoint freezes them, and then a task updates the root and
 * commits them to the table as one durable transaction, while newer writes collect on top.
 *
 *     reads ──▶ recent writes ──▶ frozen writes ──▶ table (LMDB)
 *
 * The root depends on the contents alone, not on the order of writes or on where checkpoints
 * fell. Keys that start with STATE_LOCAL are this replica's own notes: they are stored in the
 * same transaction, but lie outside the root. */
#pragma once

#include "base/problem.h"
#include "base/task.h"
#include "crypto/hash.h"

enum {
    STATE_LOCAL = 0xFF,
    MAX_STATE_KEY_BYTES = 480,
};

typedef struct state state;
typedef struct table table; /* store/table.h */

/* Borrows the table. Refuses one that another `owner` or format version wrote. */
state *state_open(table *t, executor tasks, const digest *owner, problem *why);
void state_close(state *s);

/* `*value` lasts until the next put or delete of that key, or until a task finishes. */
bool state_get(state *s, bytes key, bytes *value);

/* Both copy. A key has 1 to MAX_STATE_KEY_BYTES bytes. A value may be empty. */
void state_put(state *s, bytes key, bytes value);
void state_delete(state *s, bytes key);

/* Visits, in order, the keys that start with `prefix` and are not below `from`, until `visit`
 * returns false. `visit` may read but not write, and its key lasts only for the visit. Its cost
 * follows the keys visited, not the number of recent writes. */
typedef bool (*state_visitor)(void *context, bytes key, bytes value);
void state_scan(state *s, bytes prefix, bytes from, state_visitor visit, void *context);

typedef enum {
    CHECKPOINT_NONE, /* the last one, if any, is durable */
    CHECKPOINT_FROZEN,
    CHECKPOINT_WRITING,
} checkpoint_phase;

checkpoint_phase state_checkpoint_phase(const state *s);
void state_freeze(state *s);       /* NONE to FROZEN */
void state_write_frozen(state *s); /* FROZEN to WRITING, and to NONE when the task finishes */

/* While FROZEN: has the write note what it replaces, as an undo layer (store/undo.h), and erase
 * the layers below `oldest_kept`. Once one write has noted a layer, each later one must. */
void state_keep_undo(state *s, uint64_t layer, uint64_t oldest_kept);

/* As state_write_frozen, but on this thread, for a replay. */
void state_write_frozen_at_once(state *s);

/* The root at the last durable checkpoint. */
digest state_root(const state *s);

/* Not NULL while a write waits because the disk was full. Nothing is lost: retry it later. */
const problem *state_lack_of_room(const state *s);
void state_retry(state *s);

/* Not NULL once the table has failed. Reads since then may have been wrong: stop. */
const problem *state_failure(const state *s);
