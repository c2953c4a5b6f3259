/* What the admins change in a run, one act after another. They keep every committee large enough
 * for all of the network's faulty nodes at once. */
#pragma once

#include "sim/machine.h"

/* Sets the admins to work on the scenario's acts, up to this many in all. */
void agenda_open(world *w, uint32_t limit);
/* Of those, the ones that are not done. */
uint32_t agenda_left(const world *w);

/* Moves every clock to the time of the next scheduled reshuffle, if there is one. */
void agenda_skip_to_epoch(world *w);
