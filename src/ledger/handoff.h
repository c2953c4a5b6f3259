/* An old shard's part in growth: it passes slots to the new shard while transactions go on.
 *
 *     copy       one pass sends their keys; each write behind the cursor is sent again
 *     freeze     once the copy is acknowledged, they take no new lock or write
 *     hand off   each slot, as soon as it has no lock
 *     sweep      another pass deletes the keys of all slots that have gone
 *
 * The stream is ordered, so the new shard has a slot's last write before it has the slot. The sweep
 * needs nothing but the slot table, so a later growth need not wait for it. */
#pragma once

#include "ledger/ledger.h"
#include "ledger/transfer.h"

/* Zeroed, it has nothing to do. */
typedef struct {
    uint32_t destination; /* of the latest growth */
    slot_set leaving;     /* those that have yet to be handed off */
    uint32_t leaving_count;
    bool is_copying;
    bool is_frozen;
    cursor copied;
    pacer pace;
    bool is_sweeping;
    cursor swept;
} handoff;

/* Takes up this shard's part of the roster's GROWTH_MOVING, unless it has done so before. */
void handoff_start(ledger *l);
/* Call it with each write of a transaction while slots are leaving. */
void handoff_forward(ledger *l, bytes key, bytes value);

static inline bool handoff_has_frozen(const handoff *h, bytes data_key)
{
    return h->is_frozen && slot_set_has(&h->leaving, layout_slot(data_key));
}

/* Returns whether it froze the slots, which may set other transactions free. */
bool handoff_freeze_if_due(ledger *l);
/* Call it once no lock will change in this block. */
void handoff_end_block(ledger *l);
/* Whether a block would get further without a word from another shard. */
bool handoff_is_due(const ledger *l);

void handoff_save(const handoff *h, buffer *out);
void handoff_load(handoff *h, decoder *d, uint32_t shard_count);
