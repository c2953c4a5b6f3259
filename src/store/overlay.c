/* A hash table answers reads and writes. Order is worked out only when a scan asks for it, and
 * only among the keys with the same first byte: a new key waits in that byte's list, and a scan
 * moves the list into a search tree. So the ledger's frequent scans of its own queues never pay
 * for sorting the accounts.
 *
 * The tree is a treap whose priorities are the keys' secret hashes, so no choice of keys can
 * unbalance it. An entry is one block with its key and value, and a small one is one cache line.
 * Nothing causes a long pause: memory comes in slabs, and the hash table is many tables, each of
 * which grows at a time of its own. */
#include "store/overlay.h"

#include <stdlib.h>

#include "base/limits.h"
#include "base/memory.h"

enum {
    TABLE_BITS = 6,
    TABLE_COUNT = 1 << TABLE_BITS,
    FIRST_SLOT_COUNT = 8,
    LINE_BYTES = 64,
    SLAB_BYTES = 64 * KIB,
    MAX_SMALL_BYTES = SLAB_BYTES / 8, /* a larger block is a slab of its own */
    /* Blocks come in whole lines up to a size, and in eight sizes for each doubling above it. */
    CLASSES_A_DOUBLING = 8,
    SIZE_CLASSES = 25 * CLASSES_A_DOUBLING,
    IN_TREE = 1,
};

typedef struct entry {
    struct entry *lower; /* children in the tree, or neighbours in the list */
    struct entry *higher;
    uint32_t priority; /* its lowest bit is IN_TREE */
    change held;
} entry;

enum {
    ENTRY_HEAD_BYTES = offsetof(entry, held) + sizeof(change)
};

typedef struct {
    uint64_t hash;
    entry *held;
} slot;

/* Open addressing. */
typedef struct {
    slot *slots; /* NULL until it is needed */
    uint32_t mask;
    uint32_t count;
} hash_table;

typedef struct {
    entry *tree;
    entry *waiting;
} partition;

typedef struct slab {
    struct slab *next;
    struct slab **link; /* what points to this one */
} slab;

struct overlay {
    hash_table tables[TABLE_COUNT];
    partition partitions[UINT8_MAX + 1];
    slab *slabs;
    uint8_t *unused;
    size_t unused_bytes;
    void *spare[SIZE_CLASSES]; /* lists of small blocks that were released */
};

static size_t class_bytes(unsigned size_class)
{
    if (size_class < 2 * CLASSES_A_DOUBLING) return (size_t)size_class * LINE_BYTES;
    size_t lines = CLASSES_A_DOUBLING + size_class % CLASSES_A_DOUBLING;
    return lines * LINE_BYTES << (size_class / CLASSES_A_DOUBLING - 1);
}

static uint8_t class_of(size_t size)
{
    size_t lines = (size + LINE_BYTES - 1) / LINE_BYTES;
    unsigned doublings = 0;
    for (; lines >= 2 * CLASSES_A_DOUBLING; doublings++) lines = (lines + 1) / 2;
    size_t size_class = doublings * CLASSES_A_DOUBLING + lines;
    INVARIANT(size_class < SIZE_CLASSES);
    return (uint8_t)size_class;
}

static void *add_slab(overlay *o, size_t size)
{
    slab *s = memory_resize(NULL, sizeof *s + size, 1);
    *s = (slab){o->slabs, &o->slabs};
    if (s->next) s->next->link = &s->next;
    o->slabs = s;
    return s + 1;
}

static void remove_slab(slab *s)
{
    *s->link = s->next;
    if (s->next) s->next->link = s->link;
    free(s);
}

static entry *take_block(overlay *o, uint8_t size_class)
{
    void **block = o->spare[size_class];
    if (block) {
        o->spare[size_class] = *block;
        return (entry *)block;
    }
    size_t size = class_bytes(size_class);
    if (size > MAX_SMALL_BYTES) return add_slab(o, size);
    if (size > o->unused_bytes) {
        o->unused = add_slab(o, SLAB_BYTES + LINE_BYTES);
        o->unused += -(uintptr_t)o->unused % LINE_BYTES;
        o->unused_bytes = SLAB_BYTES;
    }
    o->unused += size;
    o->unused_bytes -= size;
    return (entry *)(o->unused - size);
}

static void release_block(overlay *o, entry *e)
{
    if (class_bytes(e->held.size_class) > MAX_SMALL_BYTES) {
        remove_slab((slab *)e - 1);
        return;
    }
    void **list = &o->spare[e->held.size_class];
    *(void **)e = *list;
    *list = e;
}

overlay *overlay_create(void)
{
    return NEW(overlay);
}

void overlay_free(overlay *o)
{
    if (!o) return;
    for (slab *s; (s = o->slabs); free(s)) o->slabs = s->next;
    for (size_t i = 0; i < TABLE_COUNT; i++) free(o->tables[i].slots);
    free(o);
}

static size_t table_number(uint64_t hash)
{
    return hash >> (64 - TABLE_BITS);
}

static bytes key_of(const entry *e)
{
    return change_key(&e->held);
}

/* The key's slot, or the empty one where it would go. */
static slot *probe(const hash_table *t, bytes key, uint64_t hash)
{
    for (size_t i = hash;; i++) {
        slot *s = &t->slots[i & t->mask];
        if (!s->held || (s->hash == hash && bytes_equal(key_of(s->held), key))) return s;
    }
}

/* From a half to three quarters, by the table. */
static bool is_full(const hash_table *t, size_t number)
{
    return (size_t)t->count * 4 * TABLE_COUNT >= t->mask * (2 * TABLE_COUNT + number);
}

static void grow(hash_table *t)
{
    slot *old = t->slots;
    size_t old_count = old ? (size_t)t->mask + 1 : 0;
    size_t count = MAX_OF(2 * old_count, FIRST_SLOT_COUNT);
    INVARIANT(count <= UINT32_MAX);
    t->slots = NEW_ARRAY(slot, count);
    t->mask = (uint32_t)(count - 1);
    for (size_t i = 0; i < old_count; i++) {
        if (!old[i].held) continue;
        size_t place = old[i].hash;
        while (t->slots[place & t->mask].held) place++;
        t->slots[place & t->mask] = old[i];
    }
    free(old);
}

/* Moves later slots back into the gap, where their probes would otherwise stop short. */
static void vacate(hash_table *t, slot *emptied)
{
    size_t mask = t->mask;
    size_t gap = (size_t)(emptied - t->slots);
    for (size_t i = (gap + 1) & mask; t->slots[i].held; i = (i + 1) & mask) {
        if (((i - t->slots[i].hash) & mask) < ((i - gap) & mask)) continue;
        t->slots[gap] = t->slots[i];
        gap = i;
    }
    t->slots[gap].held = NULL;
    t->count--;
}

static entry **child_toward(entry *parent, const entry *e)
{
    return bytes_compare(key_of(e), key_of(parent)) < 0 ? &parent->lower : &parent->higher;
}

static void tree_insert(entry **link, entry *e)
{
    e->priority |= IN_TREE;
    while (*link && (*link)->priority > e->priority) link = child_toward(*link, e);

    entry **lower = &e->lower;
    entry **higher = &e->higher;
    for (entry *rest = *link; rest;) {
        if (bytes_compare(key_of(rest), key_of(e)) < 0) {
            *lower = rest;
            lower = &rest->higher;
            rest = rest->higher;
        } else {
            *higher = rest;
            higher = &rest->lower;
            rest = rest->lower;
        }
    }
    *lower = *higher = NULL;
    *link = e;
}

static void tree_remove(entry **link, const entry *e)
{
    while (*link != e) link = child_toward(*link, e);

    entry *lower = e->lower;
    entry *higher = e->higher;
    while (lower && higher) {
        if (lower->priority > higher->priority) {
            *link = lower;
            link = &lower->higher;
            lower = lower->higher;
        } else {
            *link = higher;
            link = &higher->lower;
            higher = higher->lower;
        }
    }
    *link = lower ? lower : higher;
}

static entry *add_entry(overlay *o, bytes key, bytes value, uint64_t hash)
{
    partition *p = &o->partitions[key.data[0]];
    uint8_t size_class = class_of(ENTRY_HEAD_BYTES + key.size + value.size);
    entry *e = take_block(o, size_class);
    *e = (entry){.higher = p->waiting,
                 .priority = (uint32_t)(hash >> 24) & ~(uint32_t)IN_TREE,
                 .held = {.key_size = (uint16_t)key.size, .size_class = size_class}};
    memcpy((uint8_t *)e + ENTRY_HEAD_BYTES, key.data, key.size);
    if (p->waiting) p->waiting->lower = e;
    p->waiting = e;
    return e;
}

static void drop_entry(overlay *o, entry *e)
{
    partition *p = &o->partitions[key_of(e).data[0]];
    if (e->priority & IN_TREE) {
        tree_remove(&p->tree, e);
    } else {
        *(e->lower ? &e->lower->higher : &p->waiting) = e->higher;
        if (e->higher) e->higher->lower = e->lower;
    }
    release_block(o, e);
}

const change *overlay_find(const overlay *o, bytes key, uint64_t hash)
{
    const hash_table *t = &o->tables[table_number(hash)];
    const entry *e = t->count > 0 ? probe(t, key, hash)->held : NULL;
    return e ? &e->held : NULL;
}

void overlay_set(overlay *o, bytes key, const bytes *value, uint64_t hash)
{
    hash_table *t = &o->tables[table_number(hash)];
    if (is_full(t, table_number(hash))) grow(t);
    slot *s = probe(t, key, hash);
    entry *old = s->held;
    bytes contents = value ? *value : BYTES_EMPTY;
    size_t value_offset = ENTRY_HEAD_BYTES + key.size;
    t->count += !old;
    bool fits = old && value_offset + contents.size <= class_bytes(old->held.size_class);
    entry *e = fits ? old : add_entry(o, key, contents, hash);
    *s = (slot){hash, e};
    if (contents.size > 0) memmove((uint8_t *)e + value_offset, contents.data, contents.size);
    e->held.value_size = (uint32_t)contents.size;
    e->held.deleted = !value;
    if (old && !fits) drop_entry(o, old);
}

void overlay_forget(overlay *o, bytes key, uint64_t hash)
{
    hash_table *t = &o->tables[table_number(hash)];
    slot *s = t->count > 0 ? probe(t, key, hash) : NULL;
    if (!s || !s->held) return;
    drop_entry(o, s->held);
    vacate(t, s);
}

static const change *partition_seek(partition *p, bytes from, bool inclusive)
{
    while (p->waiting) {
        entry *e = p->waiting;
        p->waiting = e->higher;
        tree_insert(&p->tree, e);
    }
    const change *found = NULL;
    for (const entry *e = p->tree; e;) {
        int order = bytes_compare(key_of(e), from);
        bool beyond = order > 0 || (order == 0 && inclusive);
        if (beyond) found = &e->held;
        e = beyond ? e->lower : e->higher;
    }
    return found;
}

const change *overlay_seek(overlay *o, bytes prefix, bytes from, bool inclusive)
{
    unsigned last = prefix.size > 0 ? prefix.data[0] : UINT8_MAX;
    for (unsigned first_byte = from.size > 0 ? from.data[0] : 0; first_byte <= last; first_byte++) {
        const change *found = partition_seek(&o->partitions[first_byte], from, inclusive);
        if (found) return bytes_has_prefix(change_key(found), prefix) ? found : NULL;
    }
    return NULL;
}

/* The slots are in the order of a secret hash, which is what the sort needs. */
const change **overlay_sorted(const overlay *o, size_t *count)
{
    size_t total = 0;
    for (size_t i = 0; i < TABLE_COUNT; i++) total += o->tables[i].count;
    const change **sorted = memory_resize(NULL, total, sizeof(const change *));
    *count = 0;
    for (const hash_table *t = o->tables; t < o->tables + TABLE_COUNT; t++)
        for (size_t i = 0; t->count > 0 && i <= t->mask; i++)
            if (t->slots[i].held) sorted[(*count)++] = &t->slots[i].held->held;
    changes_sort(sorted, *count);
    return sorted;
}
