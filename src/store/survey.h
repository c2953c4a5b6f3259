/* Reads the entries at one place of the tree after another, in rising order. What it has read stays
 * at hand for the next place, which is often a child or a neighbour of the last. */
#pragma once

#include "store/branch.h"

/* A zeroed one is ready. The entries must not change while it is in use. */
typedef struct {
    buffer entries; /* neighbours in the table, as a chunk has them */
    size_t start;   /* those before it are done with */
    size_t last;    /* where the last one starts */

    /* The search in progress. */
    const key_path *place;
    size_t end;
    size_t count;
    size_t content_bytes;
    bool is_decided;
    size_t extra_count; /* that may still be read beyond the need */
} survey;

/* Whether the entries at the place fit in a chunk. If so, `*chunk` is that chunk without its tag,
 * until the next search. */
bool survey_place(survey *s, table_view *v, const key_path *place, bytes *chunk);
/* The first key at the last place, whose entries did not fit. */
bytes survey_first_key(const survey *s);
void survey_free(survey *s);
