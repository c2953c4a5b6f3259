/* A plot: a scripted attack on one committee, which tries to have two blocks decided at one height.
 *
 * The adversary takes the committee's network, and stops its liars' nodes but keeps their enclaves.
 * It then stages a few acts. In each, only one side of the honest members may talk, just enough to
 * make a quorum with the liars, and the liars back whatever that side does:
 *
 *     [power cut, recovery] ─▶ [view change] ─▶ a block is prepared, or decided at the witness
 * alone
 *
 * A witness is cut off for the rest of the plot, and the next side is told as little as the product
 * allows. Every forbidden thing is tried first, and the truth only after it.
 *
 *     plot.c        the acts, and who may hear whom
 *     puppets.c     the liars' votes, proposals and recoveries
 *     false_views.c the liars' part in a view change */
#pragma once

#include "consensus/findings.h"
#include "sim/network.h"

/* Runs a whole plot, and the world with it. */
void plot_run(world *w, uint32_t shard);

/* Shows a message to the plot under way, if any, as it is sent. */
void plot_overhear(parcel sent);

/* Whether the plot under way, if any, lets this message through. */
bool plot_permits(parcel sent);

/* The rest is between the parts of a plot. Sets of members are bits. */

typedef enum {
    GOAL_PREPARED,
    GOAL_DECIDED,
    GOAL_MARKED, /* so many blocks are decided that the window moves */
} act_goal;

typedef enum {
    SCENE_WAITING,
    SCENE_RECOVERING_APART, /* only the side may take part */
    SCENE_RECOVERING,
    SCENE_ORDERING,
} act_scene;

typedef enum {
    STALL_NEVER,
    STALL_AT_ONCE,       /* the side's disks take no block */
    STALL_AFTER_PREPARE, /* or no certificate */
} disk_stall;

typedef struct {
    act_goal goal;
    disk_stall stall;
    bool cuts_power;
    bool changes_view;
    bool led_by_liar; /* if it changes view; otherwise anyone may lead */
    bool truthful;    /* in view changes and recoveries */
    bool leaves_gap;
    bool raises_mark; /* of one liar's enclave, without proof */
    bool poisons;     /* a liar first proposes a block that is not valid */
    bool endorses_side_only;

    uint32_t side;
    uint32_t witness;
    uint32_t forgetful; /* that liar */
    act_scene scene;
    uint64_t least_view;
    uint64_t first_height; /* the witness's */
    uint32_t prepared;     /* those who have sent a COMMIT */
    uint64_t staged_us;    /* when the side reached a view that suits, or 0 */
    uint64_t lied_view;    /* the last one that liars lied about, and told the truth about */
    uint64_t confessed_view;
    ballot proposal; /* a liar's latest */
    bool is_proposal_backed;
    unsigned proposals;
} act;

typedef struct plot {
    world *world;
    uint32_t shard;
    const committee *committee; /* it does not change during a plot */
    uint32_t size;
    uint32_t liars;
    uint32_t witnesses;
    act act;

    buffer votes;                       /* the PREPAREs that liars have heard or cast */
    buffer certificates;                /* the prepared certificates that they have, end to end */
    buffer view_changes[SIM_MAX_NODES]; /* each member's latest */
} plot;

static inline bool has_member(uint32_t set, uint32_t member)
{
    return set >> member & 1;
}

/* plot.c */
machine *plot_member(const plot *p, uint32_t member);
/* The member that a machine is, or NO_SEAT. */
uint32_t plot_seat(const plot *p, const machine *m);
/* Liars read from it only what its member would tell anyone. NULL while the member is down. */
const struct consensus *plot_engine(const plot *p, uint32_t member);
/* Whether the act is to be played out in this view of that member's term. */
bool plot_suits(const plot *p, const struct consensus *c, uint64_t view);

/* puppets.c */
void puppets_seize(plot *p, uint32_t liar);
void puppets_hear(plot *p, machine *from, machine *liar, bytes encoded);
/* Does what no message calls for. */
void puppets_act(plot *p);
/* Sends to each member of `set`, and releases the message. */
void puppets_send(plot *p, uint32_t liar, uint32_t set, buffer *encoded);
/* The liars' certificates for the generation of `c`: the newest mark and certificates, or
 * the oldest. With a `below_view`, only those of its term. */
findings puppets_findings(const plot *p, const struct consensus *c, uint64_t below_view,
                          bool newest);

/* false_views.c. `c` is changing view. */
void false_views_act(plot *p, const struct consensus *c);
