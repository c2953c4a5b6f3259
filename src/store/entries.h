/* The state's entries in a table, as packs (store/pack.h). Packing makes small entries several
 * times smaller, and with them the pages that a checkpoint writes and holds in memory. LMDB has no
 * checksums, so each pack has one. A pack that fails it is never handed on: the view fails instead.
 *
 * The keys of a pack all start with the same byte, and a large entry is a pack of its own. */
#pragma once

#include "store/overlay.h"
#include "store/state.h"
#include "store/table.h"

bool entries_get(table_view *v, bytes key, bytes *value);
/* A key lasts only for its visit. */
void entries_scan(table_view *v, bytes from, table_visitor visit, void *context);
/* The highest key below `bound`, written into `room`. */
bool entries_last_below(table_view *v, bytes bound, uint8_t room[MAX_STATE_KEY_BYTES], bytes *key);
/* The changes are in key order. Sets `shrinks[i]` to whether change i is a delete, or has a smaller
 * value than the one that it replaces. */
void entries_apply(table_view *v, const change *const *changes, size_t count, bool *shrinks);

/* Erases every key of a space that is not below `from`. */
void table_erase_from(table_view *v, table_space space, bytes from);
/* The same, for those that are also below `bound`, unless that is empty. */
void table_erase_range(table_view *v, table_space space, bytes from, bytes bound);

/* Sets PROBLEM_DAMAGED, unless `why` holds a problem already. Returns false. */
bool state_damaged(problem *why, const char *what);
