/* Epochs, at the directory: when the nodes may be dealt anew, the deal itself, and the end of the
 * transition that follows it. */
#pragma once

#include "ledger/action.h"
#include "ledger/epoch_record.h"

/* Whether `node_count` nodes make that many committees, each of which tolerates a fault. */
bool epochs_check_layout(const ledger *l, uint32_t node_count, uint32_t shard_count, problem *why);
/* Whether the active nodes may be dealt into that many committees now. */
bool epochs_check(ledger *l, uint32_t shard_count, bool overrides_risk, problem *why);
/* How many committees the round that is under way, or the next deal, is for. */
uint32_t epochs_shards_to_deal(const roster *r);

/* Opens a round, or under `fixed` deals at once. Returns the number of the epoch to come. */
uint64_t epochs_begin(ledger *l);
/* Sets the targets from the beacon's part of `e`, and stores the record. */
void epochs_deal(ledger *l, epoch_summary *e, const bytes *evidence);

/* sherd.reshuffle. */
bool epochs_check_reshuffle(ledger *l, action *a, problem *why);
void epochs_reshuffle(ledger *l, action *a);

/* Retires the nodes that no shard needs, opens the network, and keeps the schedule. */
void epochs_end_block(ledger *l);
uint64_t epochs_due_ms(const ledger *l);
