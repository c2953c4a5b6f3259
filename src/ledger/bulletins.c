#include "ledger/bulletins.h"

#include "ledger/shard.h"

bool ledger_wants_bulletin(const ledger *l, const bulletin *b)
{
    const roster *r = &l->roster;
    if (b->shard != l->shard || b->node >= r->node_count || r->standings[b->node] == STANDING_GONE)
        return false;
    if (b->kind == BULLETIN_SEAL) return seats_want_seal(l, b);
    if (b->kind == BULLETIN_READY && b->seat_shard == l->shard) return seats_want_ready(l, b);
    if (l->shard != DIRECTORY_SHARD) return false;
    return b->kind == BULLETIN_READY ? growth_wants_ready(l, b) : beacon_wants(l, b);
}

void bulletins_execute(ledger *l, bytes encoded)
{
    bulletin b;
    problem why;
    if (!bulletin_decode(encoded, &l->genesis->network, &b, &why) || !ledger_wants_bulletin(l, &b))
        return;
    if (b.kind == BULLETIN_SEAL)
        seats_on_seal(l, &b);
    else if (b.kind != BULLETIN_READY)
        beacon_on_bulletin(l, &b);
    else if (b.seat_shard == l->shard)
        seats_on_ready(l, &b);
    else
        muster_record(&l->founders, &b);
}
