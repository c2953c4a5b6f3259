#include "server/scan_page.h"

#include <stdlib.h>

#include "base/memory.h"
#include "format/json.h"

typedef struct {
    buffer key;
    buffer value;
} entry;

struct scan_page {
    uint32_t limit;
    slot_set spoken_for;
    entry *entries; /* ascending */
    uint32_t count;
    bool is_cut;
    buffer cut_after;
};

scan_page *scan_page_create(uint32_t limit)
{
    scan_page *p = NEW(scan_page);
    p->limit = limit;
    return p;
}

static void keep_first(scan_page *p, uint32_t count)
{
    for (; p->count > count; p->count--) {
        buffer_free(&p->entries[p->count - 1].key);
        buffer_free(&p->entries[p->count - 1].value);
    }
}

void scan_page_destroy(scan_page *p)
{
    keep_first(p, 0);
    free(p->entries);
    buffer_free(&p->cut_after);
    free(p);
}

bool scan_page_lacks(const scan_page *p, uint32_t *slot)
{
    for (*slot = 0; *slot < SLOT_COUNT; (*slot)++)
        if (!slot_set_has(&p->spoken_for, *slot)) return true;
    return false;
}

static bool is_before_cut(const scan_page *p, bytes key)
{
    return !p->is_cut || bytes_compare(key, buffer_bytes(&p->cut_after)) <= 0;
}

static void cut_after(scan_page *p, bytes key)
{
    if (!is_before_cut(p, key)) return;
    p->is_cut = true;
    buffer_set(&p->cut_after, key);
}

static int compare_entries(const void *a, const void *b)
{
    return bytes_compare(buffer_bytes(&((const entry *)a)->key),
                         buffer_bytes(&((const entry *)b)->key));
}

static void sort_and_trim(scan_page *p)
{
    qsort(p->entries, p->count, sizeof(entry), compare_entries);
    uint32_t kept = 0;
    for (size_t size = 0; kept < p->count; kept++) {
        const entry *next = &p->entries[kept];
        if (kept == p->limit || size >= MAX_SCAN_PAGE_BYTES)
            cut_after(p, buffer_bytes(&p->entries[kept - 1].key));
        if (!is_before_cut(p, buffer_bytes(&next->key))) break;
        size += next->key.size + next->value.size;
    }
    keep_first(p, kept);
}

bool scan_page_take(scan_page *p, const answer *from_shard)
{
    if (from_shard->more && from_shard->count == 0) return false;
    slot_set before = p->spoken_for;
    for (size_t i = 0; i < sizeof before.bits; i++)
        p->spoken_for.bits[i] |= from_shard->slots.bits[i];
    if (memcmp(&before, &p->spoken_for, sizeof before) == 0) return false;
    if (from_shard->count == 0) return true;

    p->entries = memory_resize(p->entries, p->count + from_shard->count, sizeof(entry));
    decoder pairs = decoder_of(from_shard->items);
    bytes key = BYTES_EMPTY;
    for (uint32_t i = 0; i < from_shard->count; i++) {
        decode_tuple(&pairs, 2);
        key = decode_bytes(&pairs);
        bytes value = decode_item(&pairs, MAX_VALUE_DEPTH);
        if (slot_set_has(&before, slot_of_key(key))) continue;
        entry *added = &p->entries[p->count++];
        *added = (entry){0};
        buffer_set(&added->key, key);
        buffer_set(&added->value, value);
    }
    if (from_shard->more) cut_after(p, key);
    sort_and_trim(p);
    return true;
}

json_t *scan_page_json(const scan_page *p)
{
    json_t *entries = json_array();
    for (uint32_t i = 0; i < p->count; i++) {
        const entry *e = &p->entries[i];
        json_array_append_new(entries,
                              json_pack("{s:o, s:o}", "key", json_of_string(buffer_bytes(&e->key)),
                                        "value", json_of_value(buffer_bytes(&e->value))));
    }
    return json_pack("{s:o, s:o}", "entries", entries, "cursor",
                     p->is_cut ? json_of_hex(buffer_bytes(&p->cut_after)) : json_null());
}
