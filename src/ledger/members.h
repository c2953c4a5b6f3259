/* Who may write: the roster's admins, and the enrolled clients. A change of clients takes effect at
 * the directory at once, whatever else waits. Its transaction commits when every shard has it. */
#pragma once

#include "ledger/backlog.h"
#include "ledger/ledger.h"

/* For each shard, how many of the last changes it has yet to confirm. */
typedef struct {
    uint32_t unconfirmed[MAX_SHARDS];
} member_notices;

bool members_may_write(ledger *l, const public_key *key);

void members_change(ledger *l, const public_key *client, bool is_enrolled);
/* Takes the transaction that made the last change. Copies its result. */
void members_await(ledger *l, transaction *t, bytes result);

/* These read the rest of a message from `shard`. */
void members_on_notice(ledger *l, uint32_t shard, decoder *d);
void members_on_notice_done(ledger *l, uint32_t shard);

void members_save(const ledger *l, buffer *out);
void members_load(ledger *l, decoder *d);
