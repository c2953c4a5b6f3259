/* The pieces become ordinary changes, and the tree is updated from those as at a checkpoint. So the
 * root that is compared at the end was worked out from the entries that were really written. */
#include "store/install.h"

#include <stdlib.h>

#include "base/limits.h"
#include "base/map.h"
#include "base/memory.h"
#include "store/entries.h"
#include "store/state_work.h"

enum {
    MAX_PENDING_BYTES = 4 * MIB,
    CHANGE_COST_BYTES = 64,
    PRELOAD_BYTES = 16 * MIB,
};

bool staged_piece(state_image *image, const tree_place *place, const digest *hash, bytes *piece)
{
    uint8_t name[MAX_PLACE_BYTES];
    table_view *v = image_view(image);
    if (!v->get(v, SPACE_PIECES, place_name(place, name), piece)) return false;
    digest actual = hash_of(*piece);
    return digest_equal(&actual, hash);
}

bool installation_get(const installation *plan, bytes key, bytes *value)
{
    tree_place place = {0};
    digest hash = plan->root;
    while (!image_holds(plan->base, &place, &hash)) {
        bytes piece;
        branch b;
        if (!staged_piece(plan->base, &place, &hash, &piece)) return false;
        if (!branch_decode(piece, &b)) {
            bytes rest = bytes_after(piece, 1);
            for (bytes found; chunk_next(&rest, &found, value);)
                if (bytes_equal(found, key)) return true;
            return false;
        }
        unsigned child = child_index(key, b.path.depth);
        if (!key_is_under(key, &b.path) || b.children[child].kind == SUBTREE_EMPTY) return false;
        place = place_of_child(&b.path, child);
        hash = b.children[child].hash;
    }
    return entries_get(image_view(plan->base), key, value);
}

typedef struct {
    state_image *base;
    table_view *view;
    tree *tree;
    overlay *pending;
    size_t pending_bytes;
    size_t total_bytes;
    uint8_t fence; /* 0 unless it preloads */
    /* What `erase` is to remove: the keys at this place, up to the first under `spared`. */
    const tree_place *erased;
    const key_path *spared;
} installer;

static void flush(installer *in)
{
    state_apply(in->view, in->tree, in->pending);
    overlay_free(in->pending);
    in->pending = overlay_create();
    in->pending_bytes = 0;
}

static void note_change(installer *in, bytes key, bytes value, bool deleted)
{
    overlay_set(in->pending, key, deleted ? NULL : &value, map_hash(key));
    size_t cost = key.size + value.size + CHANGE_COST_BYTES;
    in->pending_bytes += cost;
    in->total_bytes += cost;
    if (in->pending_bytes >= MAX_PENDING_BYTES) flush(in);
}

static bool erase_entry(void *context, bytes key, bytes value)
{
    (void)value;
    installer *in = context;
    if (!place_holds(in->erased, key)) return false;
    if (in->spared && bytes_compare(key, path_bytes(in->spared)) >= 0) return false;
    note_change(in, key, BYTES_EMPTY, true);
    return true;
}

static void erase(installer *in, const tree_place *place, bytes from, const key_path *spared)
{
    in->erased = place;
    in->spared = spared;
    entries_scan(image_view(in->base), from, erase_entry, in);
}

static void install_chunk(installer *in, const tree_place *place, bytes piece)
{
    erase(in, place, path_bytes(&place->path), NULL);
    bytes rest = bytes_after(piece, 1);
    for (bytes key, value; chunk_next(&rest, &key, &value);) note_change(in, key, value, false);
}

/* On the heap, since the walk may go as deep as a key has nibbles. */
typedef struct {
    branch branch;
    tree_place child;
    uint8_t bound[MAX_STATE_KEY_BYTES + 1];
} level;

static bool has_had_enough(const installer *in)
{
    return in->fence > 0 && in->total_bytes >= PRELOAD_BYTES;
}

static bool may_install(const installer *in, const tree_place *place)
{
    return in->fence == 0 || (place->path.depth >= 2 && place->path.data[0] < in->fence);
}

static void install_subtree(installer *in, const tree_place *place, const digest *hash)
{
    bytes piece;
    if (in->view->failure.code != PROBLEM_NONE || has_had_enough(in) ||
        image_holds(in->base, place, hash) || !staged_piece(in->base, place, hash, &piece))
        return;
    level *here = NEW(level);
    const branch *b = &here->branch;
    if (branch_decode(piece, &here->branch)) {
        erase(in, place, path_bytes(&place->path), &b->path);
        for (unsigned i = 0; i < BRANCH_CHILDREN; i++) {
            here->child = place_of_child(&b->path, i);
            if (b->children[i].kind != SUBTREE_EMPTY)
                install_subtree(in, &here->child, &b->children[i].hash);
            else if (i > 0 || b->path.depth % 2 == 0)
                erase(in, &here->child, path_bytes(&here->child.path), NULL);
        }
        erase(in, place, path_bound(&b->path, here->bound), NULL);
    } else if (may_install(in, place)) {
        install_chunk(in, place, piece);
    }
    free(here);
}

void installation_preload(void *context, table_view *v, tree *t)
{
    installation *plan = context;
    installer in = {.base = plan->base,
                    .view = v,
                    .tree = t,
                    .pending = overlay_create(),
                    .fence = plan->fence};
    install_subtree(&in, &(tree_place){0}, &plan->root);
    if (in.pending_bytes > 0) flush(&in);
    overlay_free(in.pending);
    plan->has_preloaded = !has_had_enough(&in);
    if (v->failure.code == PROBLEM_NONE) v->failure = image_view(plan->base)->failure;
}

void installation_run(void *context, table_view *v, tree *t)
{
    const installation *plan = context;
    installer in = {.base = plan->base, .view = v, .tree = t, .pending = overlay_create()};
    table_erase_from(v, SPACE_ENTRIES, bytes_of(&(uint8_t){STATE_LOCAL}, 1));
    install_subtree(&in, &(tree_place){0}, &plan->root);
    note_change(&in, buffer_bytes(&plan->local_key), buffer_bytes(&plan->local_value), false);
    flush(&in);
    overlay_free(in.pending);
    table_erase_from(v, SPACE_PIECES, BYTES_EMPTY);
    table_erase_from(v, SPACE_UNDO, BYTES_EMPTY);

    if (v->failure.code == PROBLEM_NONE) v->failure = image_view(plan->base)->failure;
    if (!digest_equal(&t->root.hash, &plan->root))
        state_damaged(&v->failure, "with the fetched pieces it does not have the certified root");
}
