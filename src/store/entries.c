#include "store/entries.h"

#include "base/memory.h"
#include "store/pack.h"

/* Each read checks a whole pack. One is cut at the lower size, unless little would be left over. */
enum {
    PACK_BYTES = 192,
    MAX_PACK_BYTES = 384,
    FEW_ENTRIES = 8,
    PREFETCH_DISTANCE = 16,
};

bool state_damaged(problem *why, const char *what)
{
    if (why && why->code != PROBLEM_NONE) return false;
    return FAIL(why, PROBLEM_DAMAGED, "the state is damaged: %s", what);
}

static bool check_pack(table_view *v, pack_row row)
{
    return pack_is_intact(row) || state_damaged(&v->failure, "an entry fails its checksum");
}

static bool check_end(table_view *v, const pack_reader *r)
{
    return r->rest.size == 0 || state_damaged(&v->failure, "an entry has an impossible size");
}

static bool take_row(void *row, bytes key, bytes contents)
{
    *(pack_row *)row = (pack_row){key, contents};
    return false;
}

/* The only row that could hold the key. */
static bool find_row(table_view *v, bytes key, pack_row *out)
{
    *out = (pack_row){0};
    v->scan(v, SPACE_ENTRIES, key, take_row, out);
    return out->key.data != NULL;
}

/* Whoever asks for an absent key must not make us check a large neighbour. */
bool entries_get(table_view *v, bytes key, bytes *value)
{
    pack_row row;
    if (!find_row(v, key, &row) || (pack_is_single(row, NULL) && !bytes_equal(row.key, key)))
        return false;
    return check_pack(v, row) && pack_find(row, key, value);
}

typedef struct {
    table_view *view;
    bytes from; /* empty once it is passed */
    table_visitor visit;
    void *context;
} unpacking;

static bool visit_pack(void *context, bytes key, bytes contents)
{
    unpacking *u = context;
    pack_row row = {key, contents};
    if (!check_pack(u->view, row)) return false;
    pack_reader r;
    for (pack_open(&r, row); pack_next(&r);) {
        if (u->from.size > 0 && bytes_compare(pack_key(&r), u->from) < 0) continue;
        u->from = BYTES_EMPTY;
        if (!u->visit(u->context, pack_key(&r), r.value)) return false;
    }
    return check_end(u->view, &r);
}

void entries_scan(table_view *v, bytes from, table_visitor visit, void *context)
{
    v->scan(v, SPACE_ENTRIES, from, visit_pack, &(unpacking){v, from, visit, context});
}

bool entries_last_below(table_view *v, bytes bound, uint8_t room[MAX_STATE_KEY_BYTES], bytes *key)
{
    *key = bytes_of(room, 0);
    pack_row row;
    if (find_row(v, bound, &row) && !pack_is_single(row, NULL) && check_pack(v, row)) {
        pack_reader r;
        for (pack_open(&r, row); pack_next(&r) && bytes_compare(pack_key(&r), bound) < 0;)
            *key = bytes_of(memcpy(room, r.key, r.key_size), r.key_size);
    }
    bytes earlier;
    if (key->size == 0 && v->last_below(v, SPACE_ENTRIES, bound, &earlier) &&
        earlier.size <= MAX_STATE_KEY_BYTES)
        *key = bytes_of(memcpy(room, earlier.data, earlier.size), earlier.size);
    return key->size > 0;
}

/* Merges changes into one old pack at a time. */
typedef struct {
    table_view *view;
    const change *const *next;
    bool *next_shrinks;
    const change *const *end; /* of those that belong to the old pack */
    const change *const *very_end;
    buffer old_key; /* copies, since a write may move what the table gave */
    buffer old_contents;
    pack_reader old;
    size_t overwritten_size; /* of the value, if the old pack is one entry that is not read */
    bool replaced;           /* a new pack has been stored under the old key */
    pack_writer fresh;
} repacking;

static void store_pack(repacking *r)
{
    if (r->fresh.count == 0) return;
    pack_row row = pack_finish(&r->fresh);
    r->view->put(r->view, SPACE_ENTRIES, row.key, row.contents);
    r->replaced = r->replaced || bytes_equal(row.key, buffer_bytes(&r->old_key));
}

static void add_entry(repacking *r, bytes key, size_t shared, bytes value)
{
    pack_writer *w = &r->fresh;
    bool much_is_left = r->old.rest.size > PACK_BYTES / 2 || r->end - r->next > FEW_ENTRIES;
    if (w->size + MAX_ENTRY_HEAD_BYTES + key.size + value.size > MAX_PACK_BYTES ||
        (w->size >= PACK_BYTES && much_is_left) || w->key[0] != key.data[0])
        store_pack(r);
    pack_add(w, key, shared, value);
}

/* `old_size` is at least that of the value that it replaces. */
static void add_change(repacking *r, size_t old_size)
{
    if (r->very_end - r->next > PREFETCH_DISTANCE) __builtin_prefetch(r->next[PREFETCH_DISTANCE]);
    const change *c = *r->next++;
    *r->next_shrinks++ = c->deleted || c->value_size < old_size;
    if (!c->deleted) add_entry(r, change_key(c), 0, change_value(c));
}

/* Takes up the row that the next change falls in, if any, and finds the changes that go with it. A
 * row that these cannot join is left alone, and they make new packs before it. */
static void choose_old_pack(repacking *r)
{
    bytes first = change_key(*r->next);
    r->old_key.size = r->old.rest.size = r->overwritten_size = 0;
    r->end = r->very_end;
    r->replaced = false;
    pack_row row;
    if (!find_row(r->view, first, &row)) return;
    size_t single_size = 0;
    bool is_single = pack_is_single(row, &single_size);
    if (!is_single && !check_pack(r->view, row)) return;
    if (bytes_compare(row.key, first) < 0) {
        state_damaged(&r->view->failure, "its keys are out of order");
        return;
    }
    bool is_overwritten = is_single && bytes_equal(row.key, first);
    bool is_joined = !is_overwritten && row.key.data[0] == first.data[0] &&
                     (!is_single || row.contents.size <= MAX_PACK_BYTES);
    int highest_order = is_overwritten || is_joined ? 0 : -1;
    for (r->end = r->next + 1; r->end < r->very_end; r->end++) {
        bytes key = change_key(*r->end);
        int order = bytes_compare(key, row.key);
        if (key.data[0] != first.data[0] || (order > 0) - (order < 0) > highest_order) break;
    }
    if (is_overwritten) r->overwritten_size = single_size;
    if (is_overwritten || is_joined) buffer_set(&r->old_key, row.key);
    if (!is_joined || (is_single && !check_pack(r->view, row))) return;
    buffer_set(&r->old_contents, row.contents);
    pack_open(&r->old, (pack_row){row.key, buffer_bytes(&r->old_contents)});
}

static void merge(repacking *r)
{
    for (bool follows_old = false; pack_next(&r->old);) {
        bytes key = pack_key(&r->old);
        int order = 1;
        while (r->next < r->end && (order = bytes_compare(change_key(*r->next), key)) <= 0) {
            add_change(r, order == 0 ? r->old.value.size : 0);
            follows_old = false;
            if (order == 0) break;
        }
        if (order == 0) continue;
        add_entry(r, key, follows_old ? r->old.shared : 0, r->old.value);
        follows_old = true;
    }
    if (!check_end(r->view, &r->old)) return;
    while (r->next < r->end) add_change(r, r->overwritten_size);
    store_pack(r);
    if (r->old_key.size > 0 && !r->replaced)
        r->view->erase(r->view, SPACE_ENTRIES, buffer_bytes(&r->old_key));
}

void entries_apply(table_view *v, const change *const *changes, size_t count, bool *shrinks)
{
    repacking r = {
        .view = v, .next = changes, .next_shrinks = shrinks, .very_end = changes + count};
    while (r.next < r.very_end && v->failure.code == PROBLEM_NONE) {
        task_may_pause();
        choose_old_pack(&r);
        if (v->failure.code == PROBLEM_NONE) merge(&r);
    }
    buffer_free(&r.old_key);
    buffer_free(&r.old_contents);
    pack_writer_free(&r.fresh);
}

static bool copy_key(void *context, bytes key, bytes value)
{
    (void)value;
    buffer_set(context, key);
    return false;
}

void table_erase_from(table_view *v, table_space space, bytes from)
{
    table_erase_range(v, space, from, BYTES_EMPTY);
}

void table_erase_range(table_view *v, table_space space, bytes from, bytes bound)
{
    buffer key = {0};
    for (;;) {
        key.size = 0;
        v->scan(v, space, from, copy_key, &key);
        if (key.size == 0 || v->failure.code != PROBLEM_NONE) break;
        if (bound.size > 0 && bytes_compare(buffer_bytes(&key), bound) >= 0) break;
        /* In a damaged table, a scan may find a key that no search leads to. */
        bytes value;
        if (v->get(v, space, buffer_bytes(&key), &value))
            v->erase(v, space, buffer_bytes(&key));
        else
            state_damaged(&v->failure, "its keys are out of order");
    }
    buffer_free(&key);
}
