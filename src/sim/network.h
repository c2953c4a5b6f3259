/* The links between machines. A sound link keeps each class of traffic in order, as TCP would. */
#pragma once

#include "sim/machine.h"

typedef enum {
    TROUBLE_LOSS,
    TROUBLE_DELAY,
    TROUBLE_REORDERING,
    TROUBLE_DUPLICATION,
    TROUBLE_COUNT,
} trouble;

typedef struct {
    uint64_t until_us;
    uint32_t percent; /* of the messages */
} spell;

typedef struct {
    uint64_t cut_until_us;
    uint64_t last_arrival_us[TRAFFIC_CLASS_COUNT];
} network_link;

/* A zeroed network is sound. */
typedef struct network {
    network_link links[SIM_MAX_NODES][SIM_MAX_NODES]; /* by sender, then receiver */
    spell troubles[TROUBLE_COUNT];
    uint64_t last_holdup_us; /* when the last message that was held up arrives */
} network;

/* A message, with what travels beside it. */
typedef struct {
    machine *from;
    machine *to;
    uint32_t shard;
    bytes message;
} parcel;

/* All that a node says to others passes here. Copies the message. */
void network_send(parcel sent, traffic_class traffic);

/* A liar's message, out of turn and after a delay of its own choice. It is lost if lies end first.
 */
void network_post(parcel sent, uint64_t delay_us);

/* Tells `from` in a moment that it can reach `to`, if that is so and the scenario gives hints. */
void network_connect(machine *from, machine *to);

/* Cuts one direction of a link for a time. */
void network_cut(machine *from, machine *to, uint64_t duration_us);

/* Whether this trouble strikes the message at hand. */
bool network_strikes(world *w, trouble kind);

/* Ends every cut and trouble. Messages that were delayed still arrive. */
void network_heal(world *w);
