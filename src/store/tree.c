/* The update walks down only where keys have changed. At each place it asks the table, which
 * already holds the new entries, what shape belongs there, and takes from the old tree the hashes
 * of the children that no change touches. */
#include "store/tree.h"

#include <stdlib.h>

#include "base/memory.h"
#include "store/entries.h"
#include "store/survey.h"

typedef struct {
    const change *const *first;
    const change *const *end;
} change_span;

typedef struct {
    tree *tree;
    table_view *view;
    const change *const *changes;
    const bool *shrinks; /* for each of those */
    buffer scratch;
    key_path place; /* the subtree at hand holds the keys that start with this */
    survey found;   /* of the entries there */
} update;

static size_t shared_nibbles(bytes a, bytes b)
{
    size_t limit = MIN_OF(a.size, b.size);
    size_t i = 0;
    while (i < limit && a.data[i] == b.data[i]) i++;
    return 2 * i + (i < limit && a.data[i] >> 4 == b.data[i] >> 4);
}

static subtree hash_chunk(bytes entries)
{
    uint8_t tag = CHUNK_TAG;
    return (subtree){entries.size ? SUBTREE_CHUNK : SUBTREE_EMPTY,
                     hash_of_two(bytes_of(&tag, 1), entries), 0};
}

/* The chunk of the one key that ends where a branch is. */
static subtree hash_ending_key(update *u, const key_path *path)
{
    bytes key = path_bytes(path);
    bytes value = BYTES_EMPTY;
    bool present = path->depth > 0 && path->depth % 2 == 0 && entries_get(u->view, key, &value);
    u->scratch.size = 0;
    if (present) chunk_append(&u->scratch, key, value);
    return hash_chunk(buffer_bytes(&u->scratch));
}

/* After a survey: what the first and last keys at the place share, all of them share. */
static bool find_common_prefix(update *u, key_path *out)
{
    uint8_t above[MAX_STATE_KEY_BYTES + 1];
    bytes bound = path_bound(&u->place, above);

    uint8_t room[MAX_STATE_KEY_BYTES];
    bytes first = survey_first_key(&u->found);
    bytes last;
    if (!entries_last_below(u->view, bound, room, &last) || !key_is_under(last, &u->place) ||
        bytes_compare(first, last) >= 0)
        return state_damaged(&u->view->failure, "its keys are out of order");
    path_set(out, last, shared_nibbles(first, last));
    return true;
}

/* Branches are on the heap throughout, since the walk may go as deep as a key has nibbles. */
static void erase_branches(update *u, const subtree *old)
{
    if (old->kind != SUBTREE_BRANCH) return;
    branch *b = NEW(branch);
    if (branch_load(u->view, old, b)) {
        branch_erase(u->view, old->number);
        for (unsigned i = 0; i < BRANCH_CHILDREN; i++) erase_branches(u, &b->children[i]);
    }
    free(b);
}

/* Fills the children of `b` with what the old tree had there, and erases the old branches that
 * lie outside it. Leaves `*old` as the old branch with the same path, a chunk that held the old
 * entries, or empty. */
static void inherit(update *u, subtree *old, branch *b)
{
    branch *was = NEW(branch);
    while (old->kind == SUBTREE_BRANCH && branch_load(u->view, old, was)) {
        bool encloses = path_is_under(&b->path, &was->path);
        if (encloses && was->path.depth == b->path.depth) {
            memcpy(b->children, was->children, sizeof b->children);
            break;
        }
        subtree next = {.kind = SUBTREE_EMPTY};
        if (path_is_under(&was->path, &b->path)) {
            b->children[child_index(path_bytes(&was->path), b->path.depth)] = *old;
        } else {
            unsigned kept =
                encloses ? child_index(path_bytes(&b->path), was->path.depth) : BRANCH_CHILDREN;
            branch_erase(u->view, old->number);
            for (unsigned i = 0; i < BRANCH_CHILDREN; i++)
                if (i != kept) erase_branches(u, &was->children[i]);
            if (encloses) next = was->children[kept];
        }
        *old = next;
    }
    free(was);
}

/* Takes the changes that belong to one child of `b` from the front of `rest`. */
static change_span take_changes(change_span *rest, const branch *b, unsigned child)
{
    change_span taken = {rest->first, rest->first};
    for (const change *const *beyond = rest->end; taken.end < beyond;) {
        const change *const *middle = taken.end + (beyond - taken.end) / 2;
        if (child_index(change_key(*middle), b->path.depth) <= child)
            taken.end = middle + 1;
        else
            beyond = middle;
    }
    rest->first = taken.end;
    return taken;
}

static subtree update_subtree(update *u, subtree old, change_span changes);

static subtree update_branch(update *u, branch *b, subtree old, change_span changes)
{
    /* The changes outside the branch deleted keys that are now accounted for. */
    while (changes.first < changes.end && !key_is_under(change_key(changes.first[0]), &b->path))
        changes.first++;
    while (changes.first < changes.end && !key_is_under(change_key(changes.end[-1]), &b->path))
        changes.end--;

    for (unsigned i = 0; i < BRANCH_CHILDREN; i++) {
        change_span own = take_changes(&changes, b, i);
        if (own.first == own.end && old.kind != SUBTREE_CHUNK) continue;
        if (i == 0) {
            b->children[i] = hash_ending_key(u, &b->path);
            continue;
        }
        /* The old entries of a chunk may now lie in any child, at any depth. */
        if (old.kind == SUBTREE_CHUNK) b->children[i] = old;
        path_set(&u->place, path_bytes(&b->path), b->path.depth);
        path_append(&u->place, i - 1);
        b->children[i] = update_subtree(u, b->children[i], own);
    }
    uint64_t number = old.kind == SUBTREE_BRANCH ? old.number : ++u->tree->branches_made;
    return branch_store(u->view, number, b, &u->scratch);
}

/* A branch whose entries have only grown, within its path, is still a branch with that path. */
static bool keeps_its_shape(update *u, const subtree *old, change_span changes, branch *out)
{
    size_t count = (size_t)(changes.end - changes.first);
    return old->kind == SUBTREE_BRANCH && count > 0 &&
           !memchr(u->shrinks + (changes.first - u->changes), true, count) &&
           branch_load(u->view, old, out) &&
           key_is_under(change_key(changes.first[0]), &out->path) &&
           key_is_under(change_key(changes.end[-1]), &out->path);
}

static subtree reshape(update *u, branch *b, subtree old, change_span changes)
{
    bytes entries;
    if (survey_place(&u->found, u->view, &u->place, &entries)) {
        erase_branches(u, &old);
        return hash_chunk(entries);
    }
    memset(b, 0, sizeof *b);
    if (!find_common_prefix(u, &b->path)) return old;
    inherit(u, &old, b);
    return update_branch(u, b, old, changes);
}

static subtree update_subtree(update *u, subtree old, change_span changes)
{
    if (u->view->failure.code != PROBLEM_NONE) return old;
    task_may_pause();
    branch *b = memory_resize(NULL, 1, sizeof *b);
    subtree updated = keeps_its_shape(u, &old, changes, b) ? update_branch(u, b, old, changes)
                                                           : reshape(u, b, old, changes);
    free(b);
    return updated;
}

tree tree_empty(void)
{
    return (tree){.root = hash_chunk(BYTES_EMPTY)};
}

void tree_update(tree *t, table_view *v, const change *const *changes, const bool *shrinks,
                 size_t count)
{
    while (count > 0 && change_key(changes[count - 1]).data[0] == STATE_LOCAL) count--;
    if (count == 0) return;
    update u = {.tree = t, .view = v, .changes = changes, .shrinks = shrinks};
    t->root = update_subtree(&u, t->root, (change_span){changes, changes + count});
    buffer_free(&u.scratch);
    survey_free(&u.found);
}
