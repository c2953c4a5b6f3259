/* A replica's place among the nodes: its seat, if it has one, and its *associates*, with which
 * alone it exchanges blocks, signatures and state. They are the shard's members by its own ledger
 * and by the atlas, the members before those, and the nodes that are to join. */
#include "node/repair.h"

static void associate(replica *r, uint32_t peer)
{
    standing *s = &r->standing;
    if (peer != r->node->self && !replica_associates_with(r, peer))
        s->associates[s->associate_count++] = peer;
}

static void associate_with_all(replica *r, const committee *members)
{
    for (uint32_t member = 0; member < members->size; member++)
        associate(r, members->members[member].node);
}

static void list_associates(replica *r)
{
    standing *s = &r->standing;
    const atlas *known = r->node->atlas;
    const committee *newest = atlas_newest(known, r->shard);
    s->associate_count = 0;
    if (newest) associate_with_all(r, newest);
    if (!newest || newest->handover <= r->committee->handover + 1)
        associate_with_all(r, r->committee);
    if (!newest || newest->handover <= r->committee->handover)
        associate_with_all(r, ledger_previous_committee(r->ledger));
    s->keeper_count = s->associate_count;

    const roster *listed = atlas_roster(known);
    if (r->shard < listed->shard_count) {
        const member_list *target = &listed->shards[r->shard].target;
        for (uint32_t i = 0; i < target->count; i++) associate(r, target->nodes[i]);
    }
    consensus_set_contacts(r->consensus, s->associates, s->associate_count);
    s->atlas_revision = atlas_revision(known);
}

bool replica_associates_with(const replica *r, uint32_t peer)
{
    for (uint32_t i = 0; i < r->standing.associate_count; i++)
        if (r->standing.associates[i] == peer) return true;
    return false;
}

void standing_reseat(replica *r)
{
    const charter *rules = ledger_charter(r->ledger);
    r->committee = &rules->committee;
    r->member = -1;
    for (uint32_t member = 0; member < r->committee->size; member++)
        if (public_key_equal(&rules->keys[member].identity, &r->node->identity.public))
            r->member = (int)member;
    r->standing.atlas_revision = UINT64_MAX;
    r->node->stage++;
}

static void learn_seal(void *context, bytes handover)
{
    replica *r = context;
    if (!atlas_learn_handover(r->node->atlas, handover, NULL)) r->standing.atlas_lacks_seals = true;
}

void standing_share_seals(replica *r)
{
    r->standing.atlas_lacks_seals = false;
    ledger_each_handover(r->ledger, learn_seal, r);
}

void standing_follow(replica *r)
{
    standing *s = &r->standing;
    atlas *known = r->node->atlas;
    if (ledger_roster(r->ledger)->version > atlas_roster(known)->version) {
        atlas_trust_roster(known, ledger_encoded_roster(r->ledger));
        gossip_take_stock(r->node->gossip);
    }
    if (s->atlas_revision == atlas_revision(known)) return;
    if (s->atlas_lacks_seals) standing_share_seals(r);
    list_associates(r);
}

void standing_free(standing *s)
{
    buffer_free(&s->ready.encoded);
    buffer_free(&s->seal.encoded);
    buffer_free(&s->close.encoded);
}

bool replica_atlas_has(const replica *r, uint64_t handover)
{
    const committee *newest = atlas_newest(r->node->atlas, r->shard);
    return newest && newest->handover >= handover;
}

uint64_t replica_newest_handover(const replica *r)
{
    const committee *newest = atlas_newest(r->node->atlas, r->shard);
    uint64_t reported = atlas_roster(r->node->atlas)->shards[r->shard].handover;
    return newest ? MAX_OF(newest->handover, reported) : reported;
}

bool replica_serves(const replica *r)
{
    if (r->member < 0 || replica_lacks_state(r)) return false;
    const committee *newest = atlas_newest(r->node->atlas, r->shard);
    return !newest || newest->handover <= r->committee->handover ||
           committee_member_of_node(newest, r->node->self) >= 0;
}

const committee *replica_committee_at(const replica *r, uint64_t handover, committee *spare)
{
    if (handover == r->committee->handover) return r->committee;
    const committee *previous = ledger_previous_committee(r->ledger);
    if (previous->size > 0 && handover == previous->handover) return previous;
    return atlas_committee(r->node->atlas, r->shard, handover, spare) ? spare : NULL;
}

bool replica_signs_for(const replica *r, const committee *members)
{
    int member = members ? committee_member_of_node(members, r->node->self) : -1;
    return member >= 0 &&
           public_key_equal(&members->members[member].result_key, &r->store->result_key.public);
}
