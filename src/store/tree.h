/* The state's Merkle tree: a radix tree over the nibbles of the keys themselves.
 *
 * A set of entries that is small, or a single entry, is a *chunk*, hashed flat. Any other set is a
 * *branch* at its keys' longest common prefix, with a child for each nibble that comes next.
 *
 *                    branch "acct/"
 *                   /      |       \
 *              chunk   branch ...   chunk        chunk = 0x00 (size:2 key size:4 value)...
 *
 * The shape follows from the contents alone. Only branches are stored: a chunk is a run of
 * neighbours in the table, read with a cursor. A changed key costs one chunk, and at most one
 * branch for each of its nibbles. */
#pragma once

#include "store/branch.h"
#include "store/overlay.h"

typedef struct {
    subtree root;
    uint64_t branches_made;
} tree;

/* The tree of no entries. Its hash is that of an empty chunk. */
tree tree_empty(void);

/* Brings the tree up to date with changes, in key order, that the transaction already holds.
 * `shrinks` is from entries_apply. Ignores local keys. A failure is left in the view. */
void tree_update(tree *t, table_view *v, const change *const *changes, const bool *shrinks,
                 size_t count);
