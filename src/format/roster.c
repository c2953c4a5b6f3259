/* A roster in memory, and what it says. roster_codec.c has its encoding. */
#include "format/roster.h"

#include <stdlib.h>

#include "base/memory.h"

void roster_at_genesis(const genesis *g, roster *out)
{
    INVARIANT(g->shard_count > 0);
    *out = (roster){
        .node_count = g->node_count,
        .nodes = memory_copy(g->nodes, g->node_count * sizeof *g->nodes),
        .standings = NEW_ARRAY(uint8_t, g->node_count),
        .admin_count = g->admin_count,
        .measurement_count = g->measurement_count,
        .is_open = g->formation != FORMATION_RANDOM,
        .shard_count = g->shard_count,
        .shards = NEW_ARRAY(roster_shard, g->shard_count),
    };
    memcpy(out->admins, g->admins, g->admin_count * sizeof *g->admins);
    memcpy(out->measurements, g->measurements, sizeof out->measurements);
    for (uint32_t shard = 0; shard < g->shard_count; shard++) {
        out->shards[shard].members = committee_nodes(&g->committees[shard]);
        out->shards[shard].target = out->shards[shard].members;
    }
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
        out->owners[slot] = (uint8_t)slot_first_owner(slot, g->shard_count);
}

void roster_free(roster *r)
{
    for (uint32_t shard = 0; shard < r->shard_count; shard++)
        buffer_free(&r->shards[shard].founding);
    free(r->shards);
    free(r->nodes);
    free(r->standings);
    memset(r, 0, sizeof *r);
}

uint32_t roster_add_node(roster *r, const genesis_node *n)
{
    INVARIANT(r->node_count < MAX_NODES);
    genesis_node added = *n; /* `n` may point into the array */
    added.shard = 0;
    added.result_key = (public_key){0};
    uint32_t number = r->node_count++;
    r->nodes = memory_resize(r->nodes, r->node_count, sizeof *r->nodes);
    r->standings = memory_resize(r->standings, r->node_count, sizeof *r->standings);
    r->nodes[number] = added;
    r->standings[number] = STANDING_ACTIVE;
    return number;
}

uint32_t roster_add_shard(roster *r)
{
    INVARIANT(r->shard_count < MAX_SHARDS);
    uint32_t number = r->shard_count++;
    r->shards = memory_resize(r->shards, r->shard_count, sizeof *r->shards);
    r->shards[number] = (roster_shard){0};
    return number;
}

int roster_node_with_identity(const roster *r, const public_key *identity)
{
    for (uint32_t i = r->node_count; i-- > 0;)
        if (r->standings[i] != STANDING_GONE && public_key_equal(&r->nodes[i].identity, identity))
            return (int)i;
    return -1;
}

int roster_node_named(const roster *r, bytes name)
{
    for (uint32_t i = r->node_count; i-- > 0;)
        if (r->standings[i] != STANDING_GONE && bytes_equal(bytes_of_text(r->nodes[i].name), name))
            return (int)i;
    return -1;
}

bool roster_is_admin(const roster *r, const public_key *key)
{
    return public_key_is_among(key, r->admins, r->admin_count);
}

static void charter_at_genesis(const genesis *g, uint32_t shard, charter *out)
{
    memset(out, 0, sizeof *out);
    out->committee = g->committees[shard];
    for (uint32_t i = 0; i < out->committee.size; i++) {
        const genesis_node *n = &g->nodes[out->committee.members[i].node];
        out->keys[i] = (member_keys){n->identity, n->attestation};
    }
    out->admin_count = g->admin_count;
    memcpy(out->admins, g->admins, g->admin_count * sizeof *g->admins);
    out->measurement_count = g->measurement_count;
    memcpy(out->measurements, g->measurements, g->measurement_count * sizeof *g->measurements);
}

bool roster_first_charter(const roster *r, const genesis *g, uint32_t shard, charter *out)
{
    if (shard < g->shard_count) {
        charter_at_genesis(g, shard, out);
        return true;
    }
    if (shard >= r->shard_count) return false;
    decoder d = decoder_of(buffer_bytes(&r->shards[shard].founding));
    charter_decode(&d, g->attested, out);
    return decoder_finished(&d);
}

bool roster_shard_is_settled(const roster *r, uint32_t shard)
{
    if (shard >= r->shard_count) return false;
    const roster_shard *s = &r->shards[shard];
    return s->plan == r->plan && member_list_has_same(&s->members, &s->target);
}

uint32_t roster_slots_left(const roster *r)
{
    uint32_t count = 0;
    for (uint32_t slot = 0; r->growth == GROWTH_MOVING && slot < SLOT_COUNT; slot++)
        count += slot_set_has(&r->moving, slot) && r->owners[slot] != r->shard_count - 1;
    return count;
}

bool roster_is_in_transition(const roster *r)
{
    if (!r->is_open || r->beacon != BEACON_IDLE || r->growth != GROWTH_NONE) return true;
    for (uint32_t shard = 0; shard < r->shard_count; shard++)
        if (!roster_shard_is_settled(r, shard)) return true;
    return false;
}

bool roster_may_need(const roster *r, uint32_t shard, uint32_t node)
{
    if (shard >= r->shard_count)
        return shard == r->shard_count && r->growth == GROWTH_FOUNDING &&
               member_list_has(&r->founders, node);
    const roster_shard *s = &r->shards[shard];
    return s->plan != r->plan || member_list_has(&s->members, node) ||
           member_list_has(&s->target, node);
}
