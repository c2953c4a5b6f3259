/* The roster: the directory's record of nodes, admins, shards and epochs. Each of the directory's
 * headers has its hash, so a certified header proves it to anyone. docs/formats.md has the
 * encoding, which leaves out what genesis says of its own nodes. */
#pragma once

#include "format/genesis.h"
#include "format/placement.h"

typedef enum {
    STANDING_ACTIVE,
    STANDING_LEAVING, /* removed, and still seated somewhere */
    STANDING_GONE,    /* no node talks to it */
    STANDING_COUNT,
} node_standing;

typedef enum {
    BEACON_IDLE,
    BEACON_ROLL, /* nodes register the incarnations that may draw */
    BEACON_DRAW,
    BEACON_PHASE_COUNT,
} beacon_phase;

typedef enum {
    GROWTH_NONE,
    GROWTH_DRAWING,  /* the beacon deals the founders */
    GROWTH_FOUNDING, /* they make their keys; the new shard's number is `shard_count` */
    GROWTH_BRIEFING, /* the last shard is sent the members and contracts */
    GROWTH_MOVING,   /* and then its slots */
    GROWTH_PHASE_COUNT,
} growth_phase;

/* Why the last scheduled reshuffle was left out. */
typedef enum {
    SKIP_NONE,
    SKIP_NO_FAULTS, /* a committee has f = 0 */
    SKIP_RISK,
    SKIP_COUNT,
} epoch_skip;

typedef struct {
    /* These three are the shard's last report, made with every handover sealed. */
    uint64_t handover;
    member_list members;
    uint64_t plan;
    member_list target;
    buffer founding; /* the first charter of a shard that genesis lacks */
} roster_shard;

typedef struct {
    uint64_t version; /* 0 at genesis, and higher after each block that changes anything here */

    /* A node's entry never changes: one with new keys gets a new number. */
    uint32_t node_count;
    genesis_node *nodes;
    uint8_t *standings; /* a node_standing for each */
    uint32_t admin_count;
    public_key admins[MAX_ADMINS];
    uint32_t measurement_count;
    digest measurements[MAX_MEASUREMENTS];

    uint64_t epoch;
    bool is_open;          /* to users' transactions */
    uint64_t epoch_due_ms; /* 0 for none */
    epoch_skip skipped;
    beacon_phase beacon;
    uint64_t round;   /* the last, or the one under way; from 1 */
    digest challenge; /* these two are for BEACON_DRAW */
    uint32_t filter_bits;

    uint64_t plan; /* counts the changes of targets */
    uint32_t shard_count;
    roster_shard *shards;
    growth_phase growth;
    member_list founders;       /* for GROWTH_FOUNDING */
    slot_set moving;            /* for GROWTH_MOVING: all that go to the last shard, or have gone */
    uint8_t owners[SLOT_COUNT]; /* a slot only ever passes to a higher shard */
} roster;

/* Release each with roster_free. After a failure there is nothing to free. */
void roster_at_genesis(const genesis *g, roster *out);
bool roster_decode(bytes encoded, const genesis *g, roster *out, problem *why);
void roster_encode(buffer *out, const genesis *g, const roster *r);
void roster_free(roster *r);
/* Reads no further than the version. */
bool roster_peek_version(bytes encoded, const digest *network, uint64_t *out, problem *why);

/* Each returns the new number, and moves the array. The node is active, and the shard zeroed. */
uint32_t roster_add_node(roster *r, const genesis_node *n);
uint32_t roster_add_shard(roster *r);

/* Of the nodes that are not gone; by name, the newest. -1 when there is none. */
int roster_node_with_identity(const roster *r, const public_key *identity);
int roster_node_named(const roster *r, bytes name);
bool roster_is_admin(const roster *r, const public_key *key);

/* False if the roster has no such shard. In genesis's shards the voting keys are zeros. */
bool roster_first_charter(const roster *r, const genesis *g, uint32_t shard, charter *out);

/* Whether the shard has reported that it has the members of the current plan. */
bool roster_shard_is_settled(const roster *r, uint32_t shard);
/* Whether a round, a change of members or a growth is under way, or the network is not yet open. */
bool roster_is_in_transition(const roster *r);
/* The slots that have yet to reach a new shard. 0 unless some are moving. */
uint32_t roster_slots_left(const roster *r);
/* Whether the node is in the shard's members, its target or its founders, or may be for all that
 * the directory has heard: the shard has yet to report on the current plan. */
bool roster_may_need(const roster *r, uint32_t shard, uint32_t node);
