/* A hash map from bytes to pointers. A zeroed map is empty and ready.
 *
 * It hashes with a secret key, so nobody can choose keys that collide, and it iterates in the
 * order of insertion, so that secret never shows in what a replica does. */
#pragma once

#include "base/bytes.h"

typedef struct map_entry {
    struct map_entry *next; /* in order of insertion */
    struct map_entry *previous;
    void *value;
    uint32_t hash;
    uint32_t key_size;
    uint8_t key[];
} map_entry;

typedef struct {
    map_entry *first;
    map_entry *last;
    /* Open addressing. A search reads only `hashes`, which is small, until one matches. */
    uint32_t *hashes; /* 0 where a place is free */
    map_entry **entries;
    size_t place_count;
    size_t count;
} map;

/* The keyed hash, for tables built elsewhere. It differs from one process to the next. */
uint64_t map_hash(bytes key);

map_entry *map_find(const map *m, bytes key);
/* NULL when absent. */
void *map_get(const map *m, bytes key);

/* Finds the entry, or adds it last with a NULL value. Copies `key`. Entries never move. */
map_entry *map_insert(map *m, bytes key);
/* The same, but a new entry's value is `size` zeroed bytes that are part of it, and go with it. */
map_entry *map_insert_with_room(map *m, bytes key, size_t size);

/* Both return the value that was held; map_remove gives NULL when absent. */
void *map_remove_entry(map *m, map_entry *entry);
void *map_remove(map *m, bytes key);

/* Empties the map, passing each value to `release` unless that is NULL. */
void map_free(map *m, void (*release)(void *value));

static inline bytes map_entry_key(const map_entry *entry)
{
    return bytes_of(entry->key, entry->key_size);
}

/* The body may remove `entry`, and no other. */
#define MAP_EACH(entry, m)                                                                         \
    for (map_entry * (entry) = (m)->first, *entry##_next;                                          \
         (entry) && (entry##_next = (entry)->next, true); (entry) = entry##_next)
