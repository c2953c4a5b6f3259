/* The directory's part in adding a shard.
 *
 *     DRAWING    the beacon deals one committee more
 *     FOUNDING   its nodes say READY, and a block of the directory installs them
 *     BRIEFING   the new shard is sent the roster, the clients and the contracts
 *     MOVING     the other shards hand it an even share of the slots */
#pragma once

#include "ledger/action.h"

/* sherd.add_shard. */
bool growth_check(ledger *l, action *a, problem *why);
void growth_begin(ledger *l, action *a);

/* Starts GROWTH_FOUNDING, or goes on with it for other founders. */
void growth_call_founders(ledger *l, const member_list *founders);
bool growth_wants_ready(const ledger *l, const bulletin *b);
/* A new shard takes its contracts from the briefing, so no deployment may overlap that. */
bool growth_holds_deployments(const ledger *l);

void growth_on_briefed(ledger *l, uint32_t shard);
void growth_on_arrived(ledger *l, uint32_t shard, const slot_set *slots);

void growth_end_block(ledger *l);
uint64_t growth_due_ms(const ledger *l);
