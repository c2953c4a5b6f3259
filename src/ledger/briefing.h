/* The directory sends a new shard its contracts and clients, a piece a block. Deployments wait
 * meanwhile. A change of clients goes down the same stream, so the later word always wins. */
#pragma once

#include "ledger/ledger.h"
#include "ledger/transfer.h"

typedef struct {
    bool is_awaited; /* at the new shard, which refuses requests until it ends */
    bool is_sending; /* these three are the directory's */
    cursor next;
    pacer pace;
} briefing;

void briefing_start(briefing *b);
bool briefing_is_due(const ledger *l);
void briefing_send_piece(ledger *l);
/* Reads the rest of a message from `shard`. */
void briefing_on_piece(ledger *l, uint32_t shard, decoder *d);

void briefing_save(const briefing *b, buffer *out);
void briefing_load(briefing *b, decoder *d);
