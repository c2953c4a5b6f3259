/* What goes wrong, and when. Every fault ends by itself, or at the latest with faults_heal. */
#pragma once

#include "sim/machine.h"

/* Injects, after the delay, a fault of one of the scenario's kinds. */
void faults_schedule(world *w, uint64_t delay_us);

/* `m` has just begun to write to its log: perhaps a fault strikes now. */
void faults_on_write(machine *m);

/* `m` has just begun a view change, a recovery or a transfer: perhaps crashes one of that
 * committee.
 */
void faults_ambush(machine *m, uint32_t shard, sim_counter counter);
/* The same for a step of a transition. The victim may be `m`, the leader, or the whole committee.
 */
void faults_ambush_step(machine *m, uint32_t shard, sim_counter counter);

/* Crashes `m`, and starts it again after a while. */
void faults_crash(machine *m);

/* Ends all faults, and starts every node. */
void faults_heal(world *w);

/* From now on liars behave, and have no twins. */
void faults_end_lies(world *w);
