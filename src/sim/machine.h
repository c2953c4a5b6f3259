/* One virtual machine: a real node with its enclave, stores, clock and workers. */
#pragma once

#include "enclave/enclave.h"
#include "sim/holdings.h"

typedef enum {
    CRASH_KILL,      /* the process ends, and what it wrote stays in the system's cache */
    CRASH_POWER_CUT, /* what was not synced is lost or torn */
} crash_kind;

struct machine {
    world *world;
    uint32_t index; /* its node's number in the roster, once that lists it */
    role role;
    bool is_absent; /* nobody starts it; it counts among the f */
    char name[16];
    node_options options;
    key_pair attestation;
    uint64_t skew_ms;

    holding holdings[SIM_MAX_SHARDS];
    buffer saved_atlas;
    buffer older_atlas; /* which a power cut may bring back */
    bool is_disk_full;

    node *node;    /* NULL while it is down */
    uint64_t life; /* grows at each start and crash; events from another life are void */
    uint32_t shards_at_start[SIM_MAX_SHARDS];
    buffer atlas_at_start;
    uint64_t atlas_revision; /* as of its last step */
    enclave *enclave;
    bool enclave_lost;
    struct pending_task *tasks;
    uint64_t wake_at_us;
    uint64_t paused_until_us;
    uint64_t disk_stalled_until_us;
    uint64_t disturbed_until_us; /* the end of its last crash, pause or lack of room */
    uint64_t steps;
    bool is_disk_held; /* stalled until further notice */

    /* A liar's. */
    machine *twin;
    uint64_t twins_peers; /* the nodes, as bits, that talk to the twin */
    bool is_seized;       /* by a plot: it has no node, and keeps its enclave */
    enclave *clone;
    buffer last_proof;
    uint64_t schemed_phase; /* of the beacon, counted over all rounds */
};

#define EACH_MACHINE(m, w)                                                                         \
    for (machine * (m) = (w)->machines; (m) < (w)->machines + (w)->machine_count; (m)++)

/* Adds the world's next machine, which starts out down. */
machine *machine_create(world *w);
void machine_destroy(machine *m);

/* A second machine with the same keys and a copy of the stores, which starts out down. */
void machine_add_twin(machine *m);

/* Ends a liar's node, and leaves its enclave running. It does not start until it is released. */
void machine_seize(machine *m);
/* Starts it, whether or not it was seized. */
void machine_release(machine *m);

/* New bytes for a key. */
digest machine_draw_seed(machine *m);
/* Another incarnation on this machine's platform. */
enclave *machine_new_enclave(machine *m);
/* NULL while it has no replica of the shard. */
const struct consensus *machine_engine(const machine *m, uint32_t shard);

static inline const node_status *machine_status(const machine *m, uint32_t shard)
{
    return &m->holdings[shard].status;
}

/* One that it has a store for, or any if it has none. */
uint32_t machine_draw_shard(const machine *m);

/* While it is held, nothing more reaches the disk. */
void machine_hold_disk(machine *m, bool held);

/* Each does nothing if the machine is in that state already. */
void machine_start(machine *m);
void machine_crash(machine *m, crash_kind kind);

/* After this, or holdings_break, the node must stop by itself. It is then started again. */
void machine_lose_enclave(machine *m);
bool machine_is_broken(const machine *m);

/* The node, ready for an event, with its clock set and a step to follow. NULL while it is down. */
node *machine_enter(machine *m);
