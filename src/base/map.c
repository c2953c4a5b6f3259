#include "base/map.h"

#include <sodium.h>
#include <stdlib.h>

#include "base/memory.h"

static uint8_t hash_key[crypto_shorthash_KEYBYTES];

__attribute__((constructor)) static void draw_hash_key(void)
{
    int status = sodium_init();
    INVARIANT(status >= 0);
    crypto_shorthash_keygen(hash_key);
}

uint64_t map_hash(bytes key)
{
    uint64_t hash;
    crypto_shorthash((uint8_t *)&hash, key.size ? key.data : hash_key, key.size, hash_key);
    return hash;
}

static uint32_t short_hash(bytes key)
{
    uint32_t hash = (uint32_t)map_hash(key);
    return hash ? hash : 1;
}

static map_entry *find_hashed(const map *m, bytes key, uint32_t hash)
{
    if (m->count == 0) return NULL;
    size_t mask = m->place_count - 1;
    for (size_t place = hash & mask; m->hashes[place]; place = (place + 1) & mask)
        if (m->hashes[place] == hash && bytes_equal(map_entry_key(m->entries[place]), key))
            return m->entries[place];
    return NULL;
}

map_entry *map_find(const map *m, bytes key)
{
    return m->count ? find_hashed(m, key, short_hash(key)) : NULL;
}

void *map_get(const map *m, bytes key)
{
    map_entry *entry = map_find(m, key);
    return entry ? entry->value : NULL;
}

static void seat(map *m, uint32_t hash, map_entry *entry)
{
    size_t mask = m->place_count - 1;
    size_t place = hash & mask;
    while (m->hashes[place]) place = (place + 1) & mask;
    m->hashes[place] = hash;
    m->entries[place] = entry;
}

static void grow(map *m)
{
    map old = *m;
    m->place_count = MAX_OF(old.place_count * 2, 8);
    m->hashes = NEW_ARRAY(uint32_t, m->place_count);
    m->entries = memory_resize(NULL, m->place_count, sizeof(map_entry *));
    for (size_t place = 0; place < old.place_count; place++)
        if (old.hashes[place]) seat(m, old.hashes[place], old.entries[place]);
    free(old.hashes);
    free(old.entries);
}

map_entry *map_insert_with_room(map *m, bytes key, size_t size)
{
    uint32_t hash = short_hash(key);
    map_entry *entry = find_hashed(m, key, hash);
    if (entry) return entry;

    INVARIANT(key.size <= UINT32_MAX);
    if (4 * m->count >= 3 * m->place_count) grow(m);
    size_t head_size = sizeof *entry + key.size;
    if (size > 0) head_size += -head_size % _Alignof(max_align_t);
    entry = memory_resize(NULL, head_size + size, 1);
    *entry = (map_entry){.previous = m->last, .hash = hash, .key_size = (uint32_t)key.size};
    if (key.size > 0) memcpy(entry->key, key.data, key.size);
    if (size > 0) entry->value = memset((uint8_t *)entry + head_size, 0, size);
    *(m->last ? &m->last->next : &m->first) = entry;
    m->last = entry;
    m->count++;
    seat(m, hash, entry);
    return entry;
}

map_entry *map_insert(map *m, bytes key)
{
    return map_insert_with_room(m, key, 0);
}

/* Moves back each later entry of the run that a search would no longer reach. */
static void unseat(map *m, const map_entry *entry)
{
    size_t mask = m->place_count - 1;
    size_t gap = entry->hash & mask;
    while (m->hashes[gap] != entry->hash || m->entries[gap] != entry) gap = (gap + 1) & mask;
    for (size_t place = (gap + 1) & mask; m->hashes[place]; place = (place + 1) & mask) {
        if (((place - m->hashes[place]) & mask) < ((place - gap) & mask)) continue;
        m->hashes[gap] = m->hashes[place];
        m->entries[gap] = m->entries[place];
        gap = place;
    }
    m->hashes[gap] = 0;
}

void *map_remove_entry(map *m, map_entry *entry)
{
    unseat(m, entry);
    *(entry->previous ? &entry->previous->next : &m->first) = entry->next;
    *(entry->next ? &entry->next->previous : &m->last) = entry->previous;
    m->count--;
    void *value = entry->value;
    free(entry);
    return value;
}

void *map_remove(map *m, bytes key)
{
    map_entry *entry = map_find(m, key);
    return entry ? map_remove_entry(m, entry) : NULL;
}

void map_free(map *m, void (*release)(void *value))
{
    MAP_EACH (entry, m) {
        if (release) release(entry->value);
        free(entry);
    }
    free(m->hashes);
    free(m->entries);
    *m = (map){0};
}
