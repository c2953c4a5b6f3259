/* The stored nodes of the state's Merkle tree. See tree.h for the tree as a whole. */
#pragma once

#include "store/place.h"
#include "store/table.h"

enum {
    /* One for the key that ends at the branch, and then one for each next nibble. */
    BRANCH_CHILDREN = 17,
    CHUNK_TAG = 0,
    BRANCH_TAG = 1,
    MAX_CHUNK_ENTRIES = 32,
    MAX_CHUNK_BYTES = 4096, /* keys and values together */
    KEY_SIZE_BYTES = 2,
    VALUE_SIZE_BYTES = 4,
};

typedef enum {
    SUBTREE_EMPTY,
    SUBTREE_CHUNK,
    SUBTREE_BRANCH,
} subtree_kind;

typedef struct {
    subtree_kind kind;
    digest hash;
    uint64_t number; /* where a branch is stored, from 1. Local to this replica, and never hashed */
} subtree;

typedef struct {
    key_path path; /* all that its keys have in common */
    subtree children[BRANCH_CHILDREN];
} branch;

/* The child that a key belongs to, in a branch at this depth. */
static inline unsigned child_index(bytes key, size_t depth)
{
    return key.size * 2 > depth ? 1 + nibble_at(key, depth) : 0;
}

/* Appends the bytes that a branch's hash is of. */
void branch_encode(buffer *out, const branch *b);
/* Reads such bytes, which do not say what kind a child is: all pass for chunks. */
bool branch_decode(bytes encoded, branch *out);

/* A chunk is CHUNK_TAG and then its entries. `chunk_next` takes one from the front of `rest`. */
void chunk_append(buffer *out, bytes key, bytes value);
bool chunk_next(bytes *rest, bytes *key, bytes *value);

/* Stores the branch under `number`. */
subtree branch_store(table_view *v, uint64_t number, const branch *b, buffer *scratch);
/* Fails the view if the branch is missing, or does not have the hash that `wanted` gives. */
bool branch_load(table_view *v, const subtree *wanted, branch *out);
void branch_erase(table_view *v, uint64_t number);
