/* What a seed draws before its run starts. Each run leaves some kinds of fault out altogether, so
 * that the others are met on their own as well as mixed. */
#pragma once

#include "base/rng.h"
#include "format/genesis.h"

enum {
    SIM_MAX_SHARDS = 4,
    SIM_MAX_COMMITTEE = 7, /* at genesis */
    SIM_MAX_NODES = SIM_MAX_SHARDS * SIM_MAX_COMMITTEE,
    SIM_CLIENT_KEYS = 3,
    SIM_ADMIN_KEYS = 4,
    SIM_MAX_ACTS = 16,
    MS = 1000, /* in microseconds, the simulator's unit */
    SECOND = 1000 * MS,
    MINUTE_MS = 60 * 1000,
    LONG_SEAT_WAIT_MS = 2 * MINUTE_MS, /* it outlasts any outage of an honest node */
};

typedef enum {
    KEY_IDENTITY,
    KEY_ATTESTATION,
    KEY_RESULT,
    KEY_ADMIN,
    KEY_CLIENT,
    KEY_GUEST, /* a client that genesis does not list */
} key_purpose;

typedef enum {
    PROTOCOL_DRAWN,
    PROTOCOL_AHL,
    PROTOCOL_PBFT,
} protocol_choice;

typedef enum {
    ROLE_HONEST,
    ROLE_UNLUCKY, /* honest, but its data may be lost or damaged, so it counts among the f */
    ROLE_LIAR,
} role;

typedef enum {
    LIE_SILENCE,
    LIE_CENSORSHIP,
    LIE_SLOWNESS,
    LIE_EQUIVOCATION,
    LIE_HIDDEN_VOTES,
    LIE_FALSE_STREAMS,
    LIE_FALSE_RESULTS,
    LIE_FALSE_REPLIES,
    LIE_FALSE_HISTORY,
    LIE_FALSE_SNAPSHOTS,
    LIE_FALSE_CLOCK,
    LIE_NOISE,
    LIE_FALSE_BULLETINS,
    LIE_FALSE_DRAWS,
    LIE_EARLY_CLOSE,
    LIE_DESERTION,
    LIE_FALSE_NEWS,
    LIE_OLD_KEYS,
} lie;

typedef enum {
    ACT_ADD_NODE,
    ACT_REMOVE_NODE,
    ACT_REKEY_NODE,
    ACT_MOVE_NODE,
    ACT_CHANGE_ADMIN,
    ACT_CHANGE_GUEST,
    ACT_CHANGE_MEASUREMENT,
    ACT_DEPLOY,
    ACT_RESHUFFLE,
    ACT_AWAIT_EPOCH,
    ACT_ADD_SHARD,
    ACT_KIND_COUNT,
} admin_act;

typedef struct {
    bool attested; /* `ahl+`, or else `pbft` */
    bool real_signatures;
    uint32_t shards; /* these two are as genesis has them */
    uint32_t committee_size;
    role roles[SIM_MAX_NODES];
    genesis_settings settings;
    uint64_t log_segment_bytes;
    uint64_t log_keep_bytes;

    uint64_t latency_us; /* typical; each message and task draws its own */
    uint64_t sync_us;
    uint64_t checkpoint_us;
    uint64_t clock_skew_ms;
    bool connection_hints; /* whether node_on_connected is called: nothing may depend on it */

    uint64_t duration_us; /* of the phase with faults */
    uint32_t bursts;      /* of requests */
    uint32_t hot_accounts;
    uint32_t hot_percent;
    bool mostly_reads;     /* so that shards share keys */
    uint32_t list_percent; /* of the requests; the rest are for the bank */
    bool ages; /* the clocks jump past the retention period before envelopes are resent */

    uint64_t fault_kinds; /* a bit for each kind in faults.c */
    uint32_t faults;
    uint32_t ambushes; /* crashes held back for view changes, recoveries and transfers */
    bool faults_at_start;

    uint32_t plots;
    bool exiles;
    uint64_t lies;     /* a bit for each */
    bool liars_relent; /* when the other faults stop */

    bool forms; /* members change; at most f nodes of the whole network are then faulty */
    formation_kind formation;
    admin_act acts[SIM_MAX_ACTS];
    uint32_t act_count;
    uint32_t early_acts;    /* of those, the ones that are done before the faults */
    uint64_t absentees;     /* the added nodes, as bits, that do not show up, */
    bool absentees_come;    /* or only when all else is over */
    uint64_t step_ambushes; /* a bit for each step of a transition, by its counter */
} scenario;

scenario scenario_draw(rng *r, protocol_choice protocol, bool always_forms);

/* The size below which a committee could not bear every faulty node. */
uint32_t scenario_least_committee(const scenario *s);

key_pair scenario_key(key_purpose purpose, uint32_t index);
/* Every enclave runs the first. */
digest scenario_measurement(uint32_t index);
/* Without its shard and result key. */
genesis_node scenario_node(uint32_t number);

/* Node i starts in shard i / committee_size. Release with genesis_free. */
void scenario_genesis(const scenario *s, uint64_t seed, genesis *out);
