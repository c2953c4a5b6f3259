/* Faults that put a member among the f: its data is lost, damaged or rolled back, or it runs
 * twice. Each strikes a node that keeps a shard of `near`, if the scenario allows it for one. */
#pragma once

#include "sim/machine.h"

void tampering_wipe(world *w, machine *near);
/* Copies the disk now, and puts the copy back a while later. */
void tampering_roll_back(world *w, machine *near);
void tampering_damage_log(world *w, machine *near);
void tampering_damage_state(world *w, machine *near);
/* The whole store is lost, so the seat needs a new key. It happens once, where members change. */
void tampering_lose_key(world *w, machine *near);
/* Any node must bear this. */
void tampering_damage_atlas(world *w, machine *near);
/* Starts a second node on a copy of a liar's disk. Each peer talks to only one of the two. */
void tampering_start_twin(world *w, machine *near);
