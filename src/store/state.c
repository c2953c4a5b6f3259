#include "store/state.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/map.h"
#include "base/memory.h"
#include "store/entries.h"
#include "store/state_work.h"
#include "store/undo.h"

/* The table's label: version:4 owner:32 kind:1 root:32 number:8 branches_made:8 checksum:32 */
enum {
    STATE_VERSION = 2,
    LABEL_OWNER = 4,
    LABEL_KIND = 36,
    LABEL_ROOT = 37,
    LABEL_NUMBER = 69,
    LABEL_BRANCHES_MADE = 77,
    LABEL_CHECKSUM = 85,
    LABEL_BYTES = 117,
};
#define LABEL_KEY bytes_of_text("label")

/* Pieces from a transfer that was given up are erased once this many checkpoints have followed. */
enum {
    PIECES_KEPT_CHECKPOINTS = 8
};

/* The task's own, from submit to finish. It also reads the frozen writes, which nothing changes. */
typedef struct {
    task work;
    state *of;
    state_work fill;
    void *context;
    tree tree;
    bool committed;
    problem failure;
} transaction;

struct state {
    table *table;
    executor tasks;
    digest owner;
    overlay *recent;
    overlay *frozen; /* NULL between checkpoints */
    checkpoint_phase phase;
    tree tree;
    transaction writing;
    bool lacks_room;
    problem failure;
    uint64_t checkpoints; /* since it was opened, or last did other work */
    uint64_t undo_layer;  /* for the frozen writes, or 0 */
    uint64_t oldest_undo_layer;
};

static void write_label(table_view *v, const digest *owner, const tree *t)
{
    uint8_t label[LABEL_BYTES];
    store_big_endian(label, 4, STATE_VERSION);
    memcpy(label + LABEL_OWNER, owner->data, DIGEST_BYTES);
    label[LABEL_KIND] = (uint8_t)t->root.kind;
    memcpy(label + LABEL_ROOT, t->root.hash.data, DIGEST_BYTES);
    store_big_endian(label + LABEL_NUMBER, 8, t->root.number);
    store_big_endian(label + LABEL_BRANCHES_MADE, 8, t->branches_made);
    digest checksum = hash_of(bytes_of(label, LABEL_CHECKSUM));
    memcpy(label + LABEL_CHECKSUM, checksum.data, DIGEST_BYTES);
    v->put(v, SPACE_TREE, LABEL_KEY, bytes_of(label, sizeof label));
}

static bool read_label(bytes label, const digest *owner, tree *out, problem *why)
{
    /* Every version ends with a checksum, so that damage is not taken for a newer format. */
    size_t checked_size = label.size - MIN_OF(label.size, DIGEST_BYTES);
    digest checksum = hash_of(bytes_of(label.data, checked_size));
    if (checked_size < LABEL_OWNER ||
        !bytes_equal(bytes_after(label, checked_size), digest_bytes(&checksum)))
        return state_damaged(why, "its label fails its checksum");
    uint64_t version = load_big_endian(label.data, 4);
    if (version != STATE_VERSION)
        return FAIL(why, PROBLEM_UNSUPPORTED,
                    "the state has format version %" PRIu64
                    ", and this build reads version %d; run the release that wrote it",
                    version, STATE_VERSION);
    if (label.size != LABEL_BYTES) return state_damaged(why, "its label has the wrong size");
    if (memcmp(label.data + LABEL_OWNER, owner->data, DIGEST_BYTES) != 0)
        return FAIL(why, PROBLEM_WRONG_NETWORK,
                    "the state belongs to another network or shard; start this node with the "
                    "genesis that made it, or give it a new folder");

    out->root.kind = label.data[LABEL_KIND];
    memcpy(out->root.hash.data, label.data + LABEL_ROOT, DIGEST_BYTES);
    out->root.number = load_big_endian(label.data + LABEL_NUMBER, 8);
    out->branches_made = load_big_endian(label.data + LABEL_BRANCHES_MADE, 8);
    return true;
}

static bool note_any(void *context, bytes key, bytes value)
{
    (void)key;
    (void)value;
    *(bool *)context = true;
    return false;
}

/* Reads the label, or gives an empty table one. */
static bool claim_table(table *t, const digest *owner, tree *out, problem *why)
{
    t->refresh(t);
    table_view *snapshot = t->snapshot;
    bytes label;
    if (snapshot->get(snapshot, SPACE_TREE, LABEL_KEY, &label))
        return read_label(label, owner, out, why);

    bool occupied = false;
    snapshot->scan(snapshot, SPACE_ENTRIES, BYTES_EMPTY, note_any, &occupied);
    if (snapshot->failure.code != PROBLEM_NONE) {
        *why = snapshot->failure;
        return false;
    }
    if (occupied) return state_damaged(why, "its label is missing");

    *out = tree_empty();
    table_view *v = t->begin(t, why);
    if (!v) return false;
    write_label(v, owner, out);
    if (!t->commit(t, why)) return false;
    t->refresh(t);
    return true;
}

state *state_open(table *t, executor tasks, const digest *owner, problem *why)
{
    problem cause = {0};
    tree stored;
    if (!claim_table(t, owner, &stored, &cause)) {
        if (why) *why = cause;
        return NULL;
    }
    state *s = NEW(state);
    s->table = t;
    s->tasks = tasks;
    s->owner = *owner;
    s->recent = overlay_create();
    s->tree = stored;
    return s;
}

void state_close(state *s)
{
    if (!s) return;
    overlay_free(s->recent);
    overlay_free(s->frozen);
    free(s);
}

static bool key_is_valid(bytes key)
{
    return key.size > 0 && key.size <= MAX_STATE_KEY_BYTES;
}

static bool value_after(const change *c, bytes *value)
{
    if (!c->deleted) *value = change_value(c);
    return !c->deleted;
}

static bool get_below_recent(state *s, bytes key, uint64_t hash, bytes *value)
{
    const change *c = s->frozen ? overlay_find(s->frozen, key, hash) : NULL;
    return c ? value_after(c, value) : entries_get(s->table->snapshot, key, value);
}

bool state_get(state *s, bytes key, bytes *value)
{
    if (!key_is_valid(key)) return false;
    uint64_t hash = map_hash(key);
    const change *c = overlay_find(s->recent, key, hash);
    return c ? value_after(c, value) : get_below_recent(s, key, hash, value);
}

void state_put(state *s, bytes key, bytes value)
{
    INVARIANT(key_is_valid(key) && value.size <= UINT32_MAX);
    overlay_set(s->recent, key, &value, map_hash(key));
}

/* A key that was born since the last checkpoint leaves nothing for scans or the table to meet. */
void state_delete(state *s, bytes key)
{
    INVARIANT(key_is_valid(key));
    uint64_t hash = map_hash(key);
    bytes older;
    if (get_below_recent(s, key, hash, &older))
        overlay_set(s->recent, key, NULL, hash);
    else
        overlay_forget(s->recent, key, hash);
}

/* A scan follows the table, and slips in the changes as it passes their keys. */
typedef struct {
    bytes prefix;
    state_visitor visit;
    void *context;
    bool stopped;
    overlay *layers[2]; /* the newer first */
    const change *next[2];
} merge;

/* Takes the lowest change of any layer, unless it lies above `limit`. NULL is no limit. */
static const change *take_change(merge *m, const bytes *limit)
{
    const change *lowest = m->next[0];
    if (!lowest || (m->next[1] && bytes_compare(change_key(m->next[1]), change_key(lowest)) < 0))
        lowest = m->next[1];
    if (!lowest || (limit && bytes_compare(change_key(lowest), *limit) > 0)) return NULL;
    for (size_t i = 0; i < COUNT_OF(m->layers); i++)
        if (m->next[i] && bytes_equal(change_key(m->next[i]), change_key(lowest)))
            m->next[i] = overlay_seek(m->layers[i], m->prefix, change_key(lowest), false);
    return lowest;
}

/* Returns whether a change replaced the key `limit` itself. */
static bool visit_changes(merge *m, const bytes *limit)
{
    for (const change *c; !m->stopped && (c = take_change(m, limit));) {
        if (!c->deleted) m->stopped = !m->visit(m->context, change_key(c), change_value(c));
        if (limit && bytes_equal(change_key(c), *limit)) return true;
    }
    return false;
}

static bool visit_stored(void *context, bytes key, bytes value)
{
    merge *m = context;
    if (!bytes_has_prefix(key, m->prefix)) return false;
    if (!visit_changes(m, &key) && !m->stopped) m->stopped = !m->visit(m->context, key, value);
    return !m->stopped;
}

void state_scan(state *s, bytes prefix, bytes from, state_visitor visit, void *context)
{
    if (bytes_compare(from, prefix) < 0) from = prefix;
    if (!bytes_has_prefix(from, prefix) || prefix.size > MAX_STATE_KEY_BYTES) return;
    /* One byte more than any key has already decides every comparison. */
    from.size = MIN_OF(from.size, MAX_STATE_KEY_BYTES + 1);

    merge m = {prefix, visit, context, .layers = {s->recent, s->frozen}};
    for (size_t i = 0; i < COUNT_OF(m.layers); i++)
        if (m.layers[i]) m.next[i] = overlay_seek(m.layers[i], prefix, from, true);
    entries_scan(s->table->snapshot, from, visit_stored, &m);
    visit_changes(&m, NULL);
}

checkpoint_phase state_checkpoint_phase(const state *s)
{
    return s->phase;
}

void state_freeze(state *s)
{
    INVARIANT(s->phase == CHECKPOINT_NONE);
    s->frozen = s->recent;
    s->undo_layer = 0;
    s->recent = overlay_create();
    s->phase = CHECKPOINT_FROZEN;
}

static void run_transaction(task *work)
{
    transaction *w = (transaction *)work;
    table *t = w->of->table;
    table_view *v = t->begin(t, &w->failure);
    if (!v) return;
    w->fill(w->context, v, &w->tree);
    write_label(v, &w->of->owner, &w->tree);
    w->committed = t->commit(t, &w->failure);
}

/* After a failure the phase stays WRITING, so that nobody takes the work for durable. */
static void finish_transaction(task *work)
{
    const transaction *w = (transaction *)work;
    state *s = w->of;
    s->lacks_room = !w->committed && w->failure.code == PROBLEM_NO_ROOM;
    if (!w->committed && !s->lacks_room) s->failure = w->failure;
    if (!w->committed || state_failure(s)) return;
    s->tree = w->tree;
    s->phase = CHECKPOINT_NONE;
    if (!s->frozen) return;
    s->table->refresh(s->table);
    overlay_free(s->frozen);
    s->frozen = NULL;
}

/* The task is part of the state, and ends with it. */
static void discard_transaction(task *work)
{
    (void)work;
}

static task *prepare(state *s, state_work fill, void *context)
{
    s->phase = CHECKPOINT_WRITING;
    s->lacks_room = false;
    s->writing = (transaction){
        .work = {LANE_STATE, run_transaction, finish_transaction, discard_transaction, NULL},
        .of = s,
        .fill = fill,
        .context = context,
        .tree = s->tree,
    };
    return &s->writing.work;
}

static void submit(state *s, state_work fill, void *context)
{
    s->tasks.submit(s->tasks.context, prepare(s, fill, context));
}

void state_apply(table_view *v, tree *t, const overlay *changes)
{
    size_t count;
    const change **sorted = overlay_sorted(changes, &count);
    bool *shrinks = NEW_ARRAY(bool, count);
    entries_apply(v, sorted, count, shrinks);
    tree_update(t, v, sorted, shrinks, count);
    free(shrinks);
    free(sorted);
}

static void write_checkpoint(void *context, table_view *v, tree *t)
{
    const state *s = context;
    if (s->undo_layer > 0) {
        undo_erase_below(v, s->oldest_undo_layer);
        table_view *recording = undo_record(v, s->undo_layer);
        write_label(recording, &s->owner, t); /* for the layer to have the old one */
        state_apply(recording, t, s->frozen);
        undo_finish(recording);
    } else {
        state_apply(v, t, s->frozen);
    }
    if (s->checkpoints == PIECES_KEPT_CHECKPOINTS) table_erase_from(v, SPACE_PIECES, BYTES_EMPTY);
}

void state_keep_undo(state *s, uint64_t layer, uint64_t oldest_kept)
{
    INVARIANT(s->phase == CHECKPOINT_FROZEN);
    s->undo_layer = layer;
    s->oldest_undo_layer = oldest_kept;
}

void state_write_frozen(state *s)
{
    INVARIANT(s->phase == CHECKPOINT_FROZEN);
    s->checkpoints++;
    submit(s, write_checkpoint, s);
}

void state_write_frozen_at_once(state *s)
{
    INVARIANT(s->phase == CHECKPOINT_FROZEN);
    task *work = prepare(s, write_checkpoint, s);
    work->run(work);
    work->finish(work);
}

void state_start_work(state *s, state_work work, void *context)
{
    INVARIANT(s->phase == CHECKPOINT_NONE);
    s->checkpoints = 0;
    submit(s, work, context);
}

void state_adopt_work(state *s)
{
    INVARIANT(s->phase == CHECKPOINT_NONE);
    s->table->refresh(s->table);
    overlay_free(s->recent);
    s->recent = overlay_create();
}

const problem *state_lack_of_room(const state *s)
{
    return s->lacks_room ? &s->writing.failure : NULL;
}

void state_retry(state *s)
{
    if (s->lacks_room) submit(s, s->writing.fill, s->writing.context);
}

table *state_table(const state *s)
{
    return s->table;
}

tree state_tree(const state *s)
{
    return s->tree;
}

bool state_tree_in(const state *s, table_view *v, tree *out)
{
    bytes label;
    return v->get(v, SPACE_TREE, LABEL_KEY, &label) && read_label(label, &s->owner, out, NULL);
}

digest state_root(const state *s)
{
    return s->tree.root.hash;
}

bool state_check_view(state *s, const table_view *v)
{
    if (v->failure.code != PROBLEM_NONE && !state_failure(s)) s->failure = v->failure;
    return !state_failure(s);
}

const problem *state_failure(const state *s)
{
    if (s->failure.code != PROBLEM_NONE) return &s->failure;
    const problem *reading = &s->table->snapshot->failure;
    return reading->code == PROBLEM_NONE ? NULL : reading;
}
