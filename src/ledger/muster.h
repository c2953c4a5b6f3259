/* The nodes of a committee to be, and the keys of those that have said that they are ready. */
#pragma once

#include "format/bulletin.h"

enum {
    MAX_READY_REPLACEMENTS = 8 /* for one node and handover */
};

typedef struct {
    bool is_ready;
    uint32_t replacements;
    uint64_t serial;
    public_key result_key;
    public_key voting_key;
} readiness;

/* Zeroed, it has no nodes. */
typedef struct {
    member_list nodes;
    readiness seats[MAX_COMMITTEE]; /* in the order of `nodes` */
    uint32_t ready_count;
    uint64_t began_ms;
} muster;

/* Starts the wait anew, for these nodes. Those that were ready stay so. */
void muster_call(muster *m, const member_list *nodes, uint64_t now_ms);
void muster_forget(muster *m);

/* The wait counts only time in which the shard ran, or an outage would use it up while a joiner was
 * still fetching. So a gap between two blocks counts for at most an eighth of it, and a shard that
 * awaits a deadline makes a block that often: the second gives the time of the next. */
void muster_pass_time(muster *m, const genesis *g, uint64_t gap_ms);
uint64_t muster_wake_ms(const genesis *g, uint64_t deadline_ms, uint64_t now_ms);

/* Whether it has a result key, and a measurement that `r` allows. */
bool ready_is_sound(const genesis *g, const roster *r, const bulletin *ready);
/* Whether a READY is from one of its nodes, is sound, and is news. */
bool muster_wants(const muster *m, const genesis *g, const roster *r, const bulletin *ready);
/* Takes one that it wants. */
void muster_record(muster *m, const bulletin *ready);

/* When the committee may be installed: 0 if a quorum and all that `serving` lacks are ready, the
 * deadline if only a quorum is, and otherwise NEVER. `serving` may be NULL. */
uint64_t muster_ripe_ms(const muster *m, const genesis *g, const committee *serving);
/* Fills all of `out` but its shard, handover and first leader. A node that is not ready keeps the
 * key that it has in `serving`, or else gets a blank seat. */
void muster_charter(const muster *m, const genesis *g, const roster *r, const committee *serving,
                    charter *out);
/* Adds those that are not ready, nor in `out` already, while it has room. */
void muster_add_unready(const muster *m, member_list *out);

void muster_save(const muster *m, buffer *out);
void muster_load(muster *m, decoder *d, uint32_t node_count);
