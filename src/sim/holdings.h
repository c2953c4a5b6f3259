/* A machine's stores, one for each shard that its node keeps, and the atlas that it saves. */
#pragma once

#include "node/node.h"
#include "sim/storage.h"
#include "sim/world.h"

typedef struct {
    term_number term;
    commit_report contents;
    signature signed_as;
} signed_report;

/* What a machine has of one shard. Zeroed, it has nothing. */
typedef struct {
    storage storage;
    storage backup; /* an old copy, or zeroed */
    key_pair result_key;
    uint64_t since;
    bool is_fresh;
    bool is_open;
    bool is_damaged;        /* its node may stop to heal */
    bool has_fetched_state; /* so its log may have a gap */

    /* Of the replica that has it open. */
    node_status status;        /* as of the node's last step; zeroed without a replica */
    bool has_reported;         /* for a recovery */
    uint64_t voted_generation; /* of its last vote, */
    uint64_t voted_life;       /* and the machine's life then */
    uint64_t offered_for;      /* one more than the handover of its last READY */
    unsigned looks_stopped;    /* how often in a row the admins have found it stopped */

    /* A liar's. */
    key_pair voting_key;          /* under `pbft` */
    signed_report report;         /* its enclave's last */
    ballot other_ballot;          /* what it has proposed to those whom it deceives */
    uint64_t offered_false_state; /* the nodes, as bits */
    bool has_deserted;
} holding;

static inline bool holding_exists(const holding *h)
{
    return h->storage.disk != NULL;
}

#define EACH_HOLDING(h, m)                                                                         \
    for (__typeof__ (&(m)->holdings[0])(h) = (m)->holdings; (h) < (m)->holdings + SIM_MAX_SHARDS;  \
         (h)++)                                                                                    \
        if (holding_exists(h))

/* Makes an empty, fresh store. */
void holdings_make(machine *m, uint32_t shard, const key_pair *result_key, uint64_t since);
/* Destroys a store that is not open, with its key. */
void holdings_erase(machine *m, uint32_t shard);
void holdings_copy(machine *to, const machine *from);
void holdings_free(machine *m);

/* Sets the stores and the saved atlas in the machine's options, and the callbacks that keep them.
 */
void holdings_offer(machine *m, node_host *host);

/* These act on all of a machine's stores, as storage.h describes. */
void holdings_break(machine *m);
bool holdings_are_broken(const machine *m);
void holdings_fill(machine *m);
void holdings_make_room(machine *m);
/* Mends them. After a power cut, what was not synced is lost or torn. */
void holdings_survive_crash(machine *m, bool is_power_cut);
