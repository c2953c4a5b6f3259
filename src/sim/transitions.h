/* Follows each transition: counts its steps, sends work and crashes to meet them, and checks that
 * it ends with every node where it belongs. */
#pragma once

#include "sim/machine.h"

/* From now on the clocks skip the time for which a handover waits on faulty nodes alone. */
void transitions_start(world *w);

/* The annals have a newer roster than `before`. */
void transitions_note_roster(world *w, const roster *before);
/* `witness` is at the step that this ambush is named for. */
void transitions_note_step(machine *witness, uint32_t shard, sim_counter ambush);

/* Whether no seat is about to change hands. */
bool transitions_are_over(const world *w);
/* Runs the world until they are, and the admins have no more to do. There must be no faults. */
void transitions_await(world *w);

/* An honest node that lacks the newest roster or committee, or keeps a store that it should have
 * erased. NULL if there is none. */
const machine *transitions_find_straggler(const world *w, bool *keeps_store);
