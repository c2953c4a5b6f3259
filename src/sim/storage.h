/* What survives a crash, a replica's log and its state, and the ways in which they fail. */
#pragma once

#include "base/rng.h"
#include "store/disk.h"
#include "store/table.h"

typedef struct {
    disk *disk;
    table *table;
    disk sound_disk; /* their operations, as they were before any fault */
    table sound_table;
} storage;

storage storage_create(void);
storage storage_copy(const storage *from);
/* It may be zeroed. */
void storage_close(storage *s);

/* Every sync of the log fails, until it is mended. */
void storage_break(storage *s);
bool storage_is_broken(const storage *s);
void storage_mend(storage *s);

/* The log or the state, or both, take no more until there is room. */
void storage_fill(storage *s, rng *r);
void storage_make_room(storage *s);

/* These change what was synced. Each is false if there is nothing to damage yet. */
bool storage_corrupt_log(storage *s, rng *r);
/* Takes a sector, the end of a file or a whole file from the log. */
bool storage_lose_write(storage *s, rng *r);
/* Only while no node has the table open. */
bool storage_corrupt_state(storage *s, rng *r);
