/* Reading the pieces that an intake has staged, and making them the state. */
#pragma once

#include "store/image.h"

/* The staged piece for a place, if it has this hash. */
bool staged_piece(state_image *image, const tree_place *place, const digest *hash, bytes *piece);

typedef struct {
    state_image *base; /* with every piece staged that it lacks */
    digest root;
    buffer local_key;
    buffer local_value;
    uint8_t fence;      /* keys that start below it may be preloaded */
    bool has_preloaded; /* all of those */
} installation;

bool installation_get(const installation *plan, bytes key, bytes *value);

/* Each is a state_work, whose context is an installation. The first does a bounded part of the
 * second's work. */
void installation_preload(void *context, table_view *v, tree *t);
void installation_run(void *context, table_view *v, tree *t);
