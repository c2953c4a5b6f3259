/* What every node owes the directory, whichever shards it keeps: in a beacon round it registers its
 * enclave and then has it draw, and as the founder of a new shard it gives its keys. */
#include <stdlib.h>

#include "attest/evidence.h"
#include "node/parts.h"

struct lottery {
    node *node;
    public_key incarnation;
    buffer evidence; /* empty until the enclave has been asked */
    uint64_t drawn_round;
    bool has_won;
    digest value;
    signature drawn_as;
    own_bulletin lot;
    own_bulletin founding;
};

lottery *lottery_create(node *n)
{
    lottery *l = NEW(lottery);
    l->node = n;
    return l;
}

void lottery_destroy(lottery *l)
{
    buffer_free(&l->evidence);
    buffer_free(&l->lot.encoded);
    buffer_free(&l->founding.encoded);
    free(l);
}

static bool introduce(lottery *l, bulletin *b)
{
    node *n = l->node;
    if (l->evidence.size == 0 &&
        !enclave_answered(&n->failure, enclave_identify(&n->host.enclave, &n->genesis->network,
                                                        &l->incarnation, &l->evidence)))
        return false;
    b->incarnation = l->incarnation;
    b->evidence = buffer_bytes(&l->evidence);
    return true;
}

bool node_measurement(node *n, digest *out)
{
    bulletin b = {0};
    return n->genesis->attested && introduce(n->lottery, &b) &&
           evidence_measurement(b.evidence, out);
}

static uint64_t post(lottery *l, own_bulletin *own, bulletin *b)
{
    return bulletin_post(l->node, own, b, atlas_newest(l->node->atlas, DIRECTORY_SHARD));
}

static uint64_t take_part_in_round(lottery *l, const roster *known)
{
    node *n = l->node;
    bulletin b = {.kind = BULLETIN_REGISTER, .number = known->round};
    if (!introduce(l, &b)) return NEVER;
    if (known->beacon == BEACON_ROLL) return post(l, &l->lot, &b);

    if (l->drawn_round != known->round &&
        !enclave_answered(&n->failure,
                          enclave_draw(&n->host.enclave, known->round, &known->challenge,
                                       known->filter_bits, &l->has_won, &l->value, &l->drawn_as)))
        return NEVER;
    l->drawn_round = known->round;
    if (!l->has_won) return NEVER;
    b.kind = BULLETIN_DRAW;
    b.challenge = known->challenge;
    b.filter_bits = known->filter_bits;
    b.value = l->value;
    b.drawn_as = l->drawn_as;
    return post(l, &l->lot, &b);
}

static uint64_t offer_to_found(lottery *l, const roster *known)
{
    const node *n = l->node;
    uint32_t shard = known->shard_count;
    if (shard == MAX_SHARDS || !n->stores[shard] || !member_list_has(&known->founders, n->self))
        return NEVER;
    bulletin b = {.kind = BULLETIN_READY,
                  .seat_shard = shard,
                  .result_key = n->stores[shard]->result_key.public};
    b.incarnation = b.result_key; /* what a fresh member votes with, if it has no enclave */
    return !n->genesis->attested || introduce(l, &b) ? post(l, &l->founding, &b) : NEVER;
}

uint64_t lottery_step(lottery *l)
{
    const node *n = l->node;
    const roster *known = atlas_roster(n->atlas);
    if (n->self == NO_NODE || known->standings[n->self] != STANDING_ACTIVE) return NEVER;
    uint64_t wake_ms = known->beacon == BEACON_IDLE ? NEVER : take_part_in_round(l, known);
    if (known->growth == GROWTH_FOUNDING) lower(&wake_ms, offer_to_found(l, known));
    return wake_ms;
}
