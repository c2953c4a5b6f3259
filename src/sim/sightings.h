/* Watches what honest nodes say, as a bystander could. It counts the rare paths that they reach,
 * and is the checker of conduct: no member contradicts a vote of its own, across restarts too. */
#pragma once

#include "sim/network.h"

void sightings_message(parcel sent);
void sightings_arrival(parcel arrived);
/* These are the moments for an ambush too. */
void sightings_status(machine *of, uint32_t shard, const node_status *before);
void sightings_report(machine *from, const char *line);
/* Shows the first execution of a block to the other checkers. */
void sightings_block(machine *from, bytes encoded_block, const result_header *header);
