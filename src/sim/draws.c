#include "sim/draws.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/map.h"
#include "base/memory.h"
#include "ledger/epoch_record.h"
#include "sim/agreement.h"
#include "sim/annals.h"
#include "sim/requests.h"

/* One node's part in one round. */
typedef struct {
    uint64_t registered_height; /* of its first REGISTER, or 0 */
    public_key registered;
    digest value;     /* of an honest draw */
    uint64_t reached; /* the nodes, as bits, that had it in time */
    bool was_timely;  /* at every honest member of the directory */
} lot;

typedef struct {
    lot lots[SIM_MAX_NODES];
    uint64_t opened_us; /* for draws; 0 if that was not seen */
    uint64_t opened_by_height;
    uint64_t members; /* of the directory then, as bits */
} round_notes;

/* As bits by node. */
typedef struct {
    uint64_t targets[SIM_MAX_SHARDS];
} dealing;

struct draws {
    map rounds;
    map challenges; /* from the one that each block would give to its height */
    map dealings;   /* by epoch */
};

draws *draws_create(void)
{
    return NEW(draws);
}

void draws_free(draws *d)
{
    map_free(&d->rounds, free);
    map_free(&d->challenges, free);
    map_free(&d->dealings, free);
    free(d);
}

static round_notes *notes_on(const world *w, uint64_t round)
{
    map_entry *entry = map_insert(&w->draws->rounds, bytes_of(&round, sizeof round));
    if (!entry->value) entry->value = NEW(round_notes);
    return entry->value;
}

void draws_note_header(world *w, const result_header *header)
{
    if (w->scenario.formation == FORMATION_FIXED) return;
    digest challenge = hash_of_two(digest_bytes(&header->previous), digest_bytes(&header->block));
    map_insert(&w->draws->challenges, digest_bytes(&challenge))->value =
        memory_copy(&header->height, sizeof header->height);
}

void draws_note_bulletin(world *w, const bulletin *b, uint64_t height)
{
    if (b->kind != BULLETIN_REGISTER || b->node >= SIM_MAX_NODES) return;
    lot *l = &notes_on(w, b->number)->lots[b->node];
    if (l->registered_height > 0) return;
    l->registered_height = height;
    l->registered = b->incarnation;
}

static uint64_t wait_us(const world *w)
{
    return w->scenario.settings.beacon_wait_ms * MS;
}

/* Half of Δ leaves a member the time to verify it. */
void draws_note_arrival(const machine *m, const bulletin *b)
{
    const world *w = m->world;
    round_notes *round = notes_on(w, b->number);
    lot *l = &round->lots[b->node];
    const node_status *seen = machine_status(m, DIRECTORY_SHARD);
    if (w->now_us > round->opened_us + wait_us(w) / 2 || !seen->voting ||
        seen->transfer_height > 0 || seen->height < round->opened_by_height ||
        !public_key_equal(&b->incarnation, &l->registered))
        return;
    l->value = b->value;
    l->reached |= node_bit(m->index);
}

/* Any one of the honest members may be the only one that closes, and a crash empties its board. */
static void close_round(world *w, uint64_t number)
{
    round_notes *round = notes_on(w, number);
    if (round->opened_us == 0) return;
    if (w->now_us + MS < round->opened_us + wait_us(w))
        world_violate(w, "beacon", "round %" PRIu64 " closed before draws had their time", number);
    if (round->members != annals_members(w, DIRECTORY_SHARD)) return;
    uint64_t honest = 0;
    EACH_MACHINE (m, w) {
        if (m->role != ROLE_HONEST || !has_node(round->members, m->index)) continue;
        if (m->is_disk_full || m->disturbed_until_us > round->opened_us) return;
        honest |= node_bit(m->index);
    }
    EACH_MACHINE (m, w) {
        lot *l = &round->lots[m->index];
        l->was_timely = (l->reached & honest) == honest && annals_is_active(m);
    }
}

static uint64_t bits_of(const uint32_t *nodes, uint32_t count)
{
    uint64_t set = 0;
    for (uint32_t i = 0; i < count; i++) set |= node_bit(nodes[i]);
    return set;
}

static void note_dealing(world *w, const roster *r)
{
    dealing *made = NEW(dealing);
    for (uint32_t shard = 0; shard < r->shard_count; shard++)
        made->targets[shard] =
            bits_of(r->shards[shard].target.nodes, r->shards[shard].target.count);
    map_insert(&w->draws->dealings, bytes_of(&r->epoch, sizeof r->epoch))->value = made;
}

static bool admit_the_same(const roster *a, const roster *b)
{
    if (a->node_count != b->node_count || a->measurement_count != b->measurement_count)
        return false;
    for (uint32_t i = 0; i < a->node_count; i++)
        if ((a->standings[i] == STANDING_ACTIVE) != (b->standings[i] == STANDING_ACTIVE))
            return false;
    return true;
}

/* A round starts again when the admins add or remove a node or a measurement. */
void draws_note_roster(world *w, const roster *before)
{
    const roster *r = annals_roster(w);
    if (r->epoch > before->epoch && r->plan == before->plan + 1 && admit_the_same(r, before))
        note_dealing(w, r);
    if (r->round == before->round && r->beacon == before->beacon) return;
    if (before->beacon == BEACON_DRAW && admit_the_same(r, before)) {
        close_round(w, before->round);
        if (r->epoch == before->epoch) world_count(w, COUNT_EMPTY_ROUND);
    }
    if (r->beacon != BEACON_DRAW) return;
    round_notes *round = notes_on(w, r->round);
    round->opened_us = w->now_us;
    round->opened_by_height = agreement_height(w->agreement, DIRECTORY_SHARD);
    round->members = annals_members(w, DIRECTORY_SHARD);
}

/* Each of these two returns what is wrong, or NULL. */
static const char *judge_seed(world *w, const epoch_summary *e)
{
    if (e->draw_count == 0) return "has no seed";
    const uint64_t *opened = map_get(&w->draws->challenges, digest_bytes(&e->challenge));
    if (!opened) return "has a challenge that no block gave";
    const round_notes *round = notes_on(w, e->round);
    for (const epoch_draw *d = e->draws; d < e->draws + e->draw_count; d++) {
        const lot *l = &round->lots[d->node];
        if (!public_key_equal(&l->registered, &d->incarnation) || l->registered_height > *opened)
            return "counts a draw from an incarnation that was not on the roll";
    }
    for (const lot *l = round->lots; l < round->lots + SIM_MAX_NODES; l++) {
        if (!l->was_timely || l->registered_height >= *opened) continue;
        world_count(w, COUNT_TIMELY_DRAW);
        if (memcmp(l->value.data, e->draws[0].value.data, sizeof l->value.data) < 0)
            return "has a seed above an honest draw that came in time";
    }
    world_count(w, COUNT_SEED_CHECKED);
    return NULL;
}

static const char *judge_dealing(const world *w, const epoch_summary *e)
{
    const dealing *seen = map_get(&w->draws->dealings, bytes_of(&e->epoch, sizeof e->epoch));
    for (uint32_t shard = 0; seen && shard < e->dealt.shard_count; shard++) {
        node_list dealt = assignment_committee(&e->dealt, shard);
        if (seen->targets[shard] && seen->targets[shard] != bits_of(dealt.nodes, dealt.count))
            return "deals other committees than the roster got";
    }
    return NULL;
}

static bool judge_record(world *w, errand *e, const answer *a)
{
    if (!requests_expect(w, e, a, ANSWER_VALUE)) return false;
    epoch_summary *summary = NEW(epoch_summary);
    problem why;
    const char *wrong = NULL;
    if (!a->found)
        wrong = "is missing";
    else if (!epoch_check(a->value, &w->genesis, annals_roster(w), summary, &why))
        wrong = why.message;
    if (!wrong && w->scenario.formation != FORMATION_FIXED) wrong = judge_seed(w, summary);
    if (!wrong) wrong = judge_dealing(w, summary);
    if (wrong) world_violate(w, "beacon", "the record of epoch %u %s", e->account, wrong);
    free(summary);
    return true;
}

void draws_audit(world *w)
{
    for (uint32_t epoch = 1; epoch <= annals_roster(w)->epoch; epoch++) {
        char key[32];
        snprintf(key, sizeof key, SYSTEM_EPOCH_PREFIX "%u", epoch);
        requests_send_query(w, (errand){.judge = judge_record, .account = epoch}, DIRECTORY_SHARD,
                            (query){.kind = QUERY_KEY,
                                    .contract = bytes_of_text(SYSTEM_CONTRACT),
                                    .key = bytes_of_text(key)});
    }
}
