/* The checker of the beacon. It notes what each round was shown, and at the end holds every epoch's
 * public record to that. */
#pragma once

#include "format/bulletin.h"
#include "sim/machine.h"

typedef struct draws draws;

draws *draws_create(void);
void draws_free(draws *d);

/* These two are for the first execution of each of the directory's blocks. */
void draws_note_header(world *w, const result_header *header);
void draws_note_bulletin(world *w, const bulletin *b, uint64_t height);
/* An honest node's DRAW has reached this honest node, or comes from it. */
void draws_note_arrival(const machine *m, const bulletin *b);
/* The annals have a newer roster than `before`. */
void draws_note_roster(world *w, const roster *before);

/* Asks for the record of each epoch. */
void draws_audit(world *w);
