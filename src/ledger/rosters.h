/* The roster as a shard has it. The directory changes its own, and sends it whole to every shard
 * when the change concerns them. Each shard reports back who keeps it. */
#pragma once

#include "ledger/ledger.h"

typedef struct {
    buffer encoded; /* as of the last block */
    digest hash;    /* of that, at the directory; zeros elsewhere */
    /* These two are for the block in progress. */
    bool has_changed;
    bool is_news;
} roster_record;

/* Reads the state's roster, or takes genesis's. Close it either way. */
bool rosters_open(ledger *l, problem *why);
void rosters_close(ledger *l);

/* False only in a new shard, until the directory's first batch. */
bool rosters_lists_this_shard(const ledger *l);

/* The directory calls one of these with each change: the second if all shards must learn of it. */
void rosters_note_change(ledger *l);
void rosters_note_news(ledger *l);
/* The same for a change of targets. */
void rosters_note_plan(ledger *l);
/* Whether the roster would keep within its limit after this much more, however shards report. */
bool rosters_has_room(ledger *l, size_t extra_bytes, problem *why);
/* Fills `out`, ascending, and returns their count. `out` may be NULL. */
uint32_t rosters_active_nodes(const roster *r, uint32_t *out);

void rosters_report(ledger *l, uint64_t plan, const committee *serving);
/* These read the rest of a message from `shard`. */
void rosters_on_roster(ledger *l, uint32_t shard, decoder *d);
void rosters_on_report(ledger *l, uint32_t shard, decoder *d);

/* Stores what has changed, and sends it if it is news. */
void rosters_end_block(ledger *l);
