#include "sim/annals.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/map.h"
#include "base/memory.h"
#include "sim/draws.h"
#include "sim/transitions.h"

/* A READY that was ordered. */
typedef struct {
    uint64_t height;
    uint64_t handover;
    uint32_t node;
    public_key result_key;
} readiness;

typedef struct {
    committee **committees; /* by handover */
    uint64_t count;
    uint64_t sealed; /* the highest handover whose SEAL was ordered */
    buffer readiness;
} shard_annals;

struct annals {
    shard_annals shards[SIM_MAX_SHARDS];
    roster roster;
    map installed; /* from the hash of a successor or a roster to the height of its first header */
    map rosters;   /* from a version to its hash */
};

static void append_committee(annals *a, const committee *c)
{
    shard_annals *s = &a->shards[c->shard];
    s->committees = memory_resize(s->committees, s->count + 1, sizeof(committee *));
    s->committees[s->count++] = memory_copy(c, sizeof *c);
}

annals *annals_create(const genesis *g)
{
    annals *a = NEW(annals);
    roster_at_genesis(g, &a->roster);
    for (uint32_t shard = 0; shard < g->shard_count; shard++)
        append_committee(a, &g->committees[shard]);
    return a;
}

void annals_free(annals *a)
{
    for (shard_annals *s = a->shards; s < a->shards + SIM_MAX_SHARDS; s++) {
        for (uint64_t i = 0; i < s->count; i++) free(s->committees[i]);
        free(s->committees);
        buffer_free(&s->readiness);
    }
    roster_free(&a->roster);
    map_free(&a->installed, free);
    map_free(&a->rosters, free);
    free(a);
}

const committee *annals_committee(const world *w, uint32_t shard, uint64_t handover)
{
    if (shard >= SIM_MAX_SHARDS || handover >= w->annals->shards[shard].count) return NULL;
    return w->annals->shards[shard].committees[handover];
}

const committee *annals_newest(const world *w, uint32_t shard)
{
    static const committee NONE;
    const shard_annals *s = &w->annals->shards[shard];
    return s->count > 0 ? s->committees[s->count - 1] : &NONE;
}

const roster *annals_roster(const world *w)
{
    return &w->annals->roster;
}

uint32_t annals_shard_count(const world *w)
{
    uint32_t count = 0;
    while (count < annals_roster(w)->shard_count && annals_committee(w, count, 0)) count++;
    return count;
}

bool annals_is_active(const machine *m)
{
    const roster *r = annals_roster(m->world);
    return m->index < r->node_count && r->standings[m->index] == STANDING_ACTIVE;
}

machine *annals_member(const world *w, uint32_t shard, uint32_t member)
{
    return &w->machines[annals_newest(w, shard)->members[member].node];
}

machine *annals_draw_member(world *w, uint32_t shard)
{
    return annals_member(w, shard, (uint32_t)rng_below(&w->random, annals_newest(w, shard)->size));
}

uint64_t annals_members(const world *w, uint32_t shard)
{
    const committee *c = annals_newest(w, shard);
    uint64_t members = 0;
    for (uint32_t i = 0; i < c->size; i++) members |= node_bit(c->members[i].node);
    return members;
}

static void note_installed(annals *a, const digest *hash, uint64_t height)
{
    if (digest_is_blank(hash)) return;
    map_entry *entry = map_insert(&a->installed, digest_bytes(hash));
    if (!entry->value) entry->value = memory_copy(&height, sizeof height);
}

void annals_note_header(world *w, const result_header *header)
{
    note_installed(w->annals, &header->successor, header->height);
    note_installed(w->annals, &header->roster, header->height);
}

void annals_note_bulletin(world *w, const bulletin *b, uint64_t height)
{
    if (b->kind == BULLETIN_READY && b->seat_shard < SIM_MAX_SHARDS) {
        readiness said = {height, b->number, b->node, b->result_key};
        buffer_append(&w->annals->shards[b->seat_shard].readiness, bytes_of(&said, sizeof said));
    }
    shard_annals *s = &w->annals->shards[b->shard];
    if (b->kind == BULLETIN_SEAL) s->sealed = MAX_OF(s->sealed, b->number);
}

static bool was_ready(const annals *a, const committee *c, uint32_t member, uint64_t by_height)
{
    const buffer *said = &a->shards[c->shard].readiness;
    const readiness *all = (const readiness *)said->data;
    for (size_t i = 0; i < said->size / sizeof *all; i++)
        if (all[i].handover == c->handover && all[i].height <= by_height &&
            all[i].node == c->members[member].node &&
            public_key_equal(&all[i].result_key, &c->members[member].result_key))
            return true;
    return false;
}

static bool has_kept_key(const committee *before, const committee_member *seat)
{
    int member = committee_member_of_node(before, seat->node);
    return member >= 0 && public_key_equal(&before->members[member].result_key, &seat->result_key);
}

/* B. */
static uint32_t most_moves(const world *w, const committee *c)
{
    uint64_t moves = w->scenario.settings.moves;
    if (moves == 0) moves = 31U - (unsigned)__builtin_clz(c->size);
    return (uint32_t)MAX_OF(MIN_OF(moves, c->faults), 1);
}

/* What is wrong with a committee that no honest node knew before, or NULL. */
static const char *judge_successor(world *w, const committee *before, const committee *next)
{
    digest hash = committee_hash(next);
    const uint64_t *height = map_get(&w->annals->installed, digest_bytes(&hash));
    if (!height) return "was installed by no block that an honest replica executed";
    uint32_t ready = 0;
    uint32_t stayers = 0;
    for (uint32_t member = 0; member < next->size; member++) {
        const committee_member *seat = &next->members[member];
        if (seat->node >= w->machine_count) return "seats a node that nobody added";
        stayers += committee_member_of_node(before, seat->node) >= 0;
        if (was_ready(w->annals, next, member, *height))
            ready++;
        else if (public_key_is_blank(&seat->result_key))
            world_count(w, COUNT_BLANK_SEAT);
        else if (!has_kept_key(before, seat))
            return "has a result key that its node did not offer";
    }
    if (ready < next->quorum) return "took over before a quorum of it was ready";
    if (before->size == 0) return NULL;
    uint32_t moves = MAX_OF(before->size, next->size) - stayers;
    world_count(w, moves > 0 ? COUNT_HANDOVER : COUNT_REKEYED_SEAT);
    return moves > most_moves(w, before) ? "changes more than B seats" : NULL;
}

static void note_committee(machine *m, const committee *told)
{
    world *w = m->world;
    const committee *known = annals_committee(w, told->shard, told->handover);
    const char *wrong;
    if (known) {
        digest hashes[] = {committee_hash(known), committee_hash(told)};
        wrong = digest_equal(&hashes[0], &hashes[1]) ? NULL : "differs from another node's";
    } else {
        wrong = judge_successor(w, annals_newest(w, told->shard), told);
    }
    if (wrong) {
        world_violate(w, "handovers", "committee %" PRIu64 " of shard %u, as %s has it, %s",
                      told->handover, told->shard, m->name, wrong);
        return;
    }
    if (known) return;
    append_committee(w->annals, told);
    buffer names = {0};
    for (const committee_member *seat = told->members; seat < told->members + told->size; seat++)
        buffer_printf(&names, " %s%s", w->machines[seat->node].name,
                      public_key_is_blank(&seat->result_key) ? " (blank)" : "");
    world_trace(w, "annals", "committee %" PRIu64 " of shard %u is%s", told->handover, told->shard,
                buffer_text(&names));
    buffer_free(&names);
}

static void take_roster(world *w, bytes encoded)
{
    roster before = w->annals->roster;
    bool decoded = roster_decode(encoded, &w->genesis, &w->annals->roster, NULL);
    INVARIANT(decoded);
    transitions_note_roster(w, &before);
    draws_note_roster(w, &before);
    roster_free(&before);
}

static void note_roster(machine *m, const roster *told)
{
    world *w = m->world;
    annals *a = w->annals;
    if (told->version == 0) return;
    buffer encoded = {0};
    roster_encode(&encoded, &w->genesis, told);
    digest hash = hash_of(buffer_bytes(&encoded));
    map_entry *first = map_insert(&a->rosters, bytes_of(&told->version, sizeof told->version));
    if (!first->value) first->value = memory_copy(&hash, sizeof hash);
    if (!digest_equal(first->value, &hash) || !map_get(&a->installed, digest_bytes(&hash)))
        world_violate(w, "handovers", "version %" PRIu64 " of the roster, as %s has it, is false",
                      told->version, m->name);
    else if (told->version > a->roster.version)
        take_roster(w, buffer_bytes(&encoded));
    buffer_free(&encoded);
}

/* Each committee vouches for the one before, so of those known already the newest will do. */
void annals_note_atlas(machine *m)
{
    world *w = m->world;
    const atlas *known = node_atlas(m->node);
    for (uint32_t shard = 0; shard < SIM_MAX_SHARDS; shard++) {
        const committee *newest = atlas_newest(known, shard);
        if (!newest) continue;
        committee told;
        for (uint64_t handover = MIN_OF(w->annals->shards[shard].count, newest->handover);
             world_is_sound(w) && atlas_committee(known, shard, handover, &told); handover++)
            note_committee(m, &told);
    }
    note_roster(m, atlas_roster(known));
}

/* Until the next committee has sealed its handover, the shard may still need the last. */
void annals_note_erasure(machine *m, uint32_t shard)
{
    world *w = m->world;
    const shard_annals *s = &w->annals->shards[shard];
    committee_member seat = {m->index, m->holdings[shard].result_key.public};
    world_count(w, COUNT_ERASURE);
    for (uint64_t handover = s->sealed; handover < s->count; handover++)
        if (has_kept_key(s->committees[handover], &seat))
            world_violate(w, "leavers",
                          "%s erased shard %u before the seal that ends its seat in committee "
                          "%" PRIu64,
                          m->name, shard, handover);
}
