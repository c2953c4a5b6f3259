#include "ledger/members.h"

#include "base/memory.h"
#include "ledger/shard.h"

bool members_may_write(ledger *l, const public_key *key)
{
    return roster_is_admin(&l->roster, key) || directory_has_client(&l->directory, key);
}

void members_change(ledger *l, const public_key *client, bool is_enrolled)
{
    directory_set_client(&l->directory, client, is_enrolled);
    buffer *out = shard_compose(l, MESSAGE_MEMBER);
    encode_public_key(out, client);
    encode_bool(out, is_enrolled);
    shard_send_to_all(l);
    for (uint32_t peer = 0; peer < l->streams.count; peer++)
        l->notices.unconfirmed[peer] += peer != l->shard;
}

static void commit_confirmed(ledger *l)
{
    uint32_t unconfirmed = 0;
    for (uint32_t peer = 0; peer < l->streams.count; peer++)
        unconfirmed = MAX_OF(unconfirmed, l->notices.unconfirmed[peer]);
    while (l->backlog.queues[QUEUE_MEMBERS].transactions.count > unconfirmed) {
        transaction *t = backlog_first(&l->backlog, QUEUE_MEMBERS);
        action_commit(l, t, buffer_bytes(&t->strings));
    }
}

void members_await(ledger *l, transaction *t, bytes result)
{
    buffer_set(&t->strings, result);
    backlog_move(&l->backlog, t, QUEUE_MEMBERS);
    commit_confirmed(l);
}

void members_on_notice(ledger *l, uint32_t shard, decoder *d)
{
    public_key client = decode_public_key(d);
    bool is_enrolled = decode_bool(d);
    if (d->fault || shard != DIRECTORY_SHARD) return;
    directory_set_client(&l->directory, &client, is_enrolled);
    shard_compose(l, MESSAGE_MEMBER_DONE);
    shard_send(l, DIRECTORY_SHARD);
}

void members_on_notice_done(ledger *l, uint32_t shard)
{
    if (l->notices.unconfirmed[shard] == 0) return;
    l->notices.unconfirmed[shard]--;
    commit_confirmed(l);
}

void members_save(const ledger *l, buffer *out)
{
    for (uint32_t peer = 0; peer < l->streams.count; peer++)
        encode_uint(out, l->notices.unconfirmed[peer]);
}

void members_load(ledger *l, decoder *d)
{
    for (uint32_t peer = 0; peer < l->streams.count; peer++)
        l->notices.unconfirmed[peer] = decode_below(d, UINT32_MAX);
}
