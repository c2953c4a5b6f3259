/* Writes that have not reached the table: at most one change for each key. */
#pragma once

#include "store/change.h"

typedef struct overlay overlay;

overlay *overlay_create(void);
void overlay_free(overlay *o);

/* `hash` is map_hash(key), which the caller works out once for all overlays. A change lasts until
 * its key is set or forgotten. */
const change *overlay_find(const overlay *o, bytes key, uint64_t hash);
/* Copies the key and the value, which may lie in the overlay. With no value, it is a delete. */
void overlay_set(overlay *o, bytes key, const bytes *value, uint64_t hash);
void overlay_forget(overlay *o, bytes key, uint64_t hash);

/* The first change whose key has this prefix and lies above `from`, or at it if `inclusive`.
 * `from` starts with `prefix`. */
const change *overlay_seek(overlay *o, bytes prefix, bytes from, bool inclusive);

/* All changes in key order, in an array for the caller to free. Another thread may find and seek
 * meanwhile. */
const change **overlay_sorted(const overlay *o, size_t *count);
