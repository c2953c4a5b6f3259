#include "sim/schemes.h"

#include "node/parts.h"
#include "sim/annals.h"
#include "sim/forgery.h"
#include "sim/lies.h"

enum {
    CLONES_PER_DRAW = 6
};

static void post(machine *liar, uint64_t peers, wire_type type, const buffer *body,
                 uint64_t delay_us)
{
    buffer encoded = {0};
    encode_uint(&encoded, type);
    encode_bytes(&encoded, buffer_bytes(body));
    EACH_MACHINE (m, liar->world)
        if (has_node(peers, m->index) && m->index != liar->index)
            network_post((parcel){liar, m, DIRECTORY_SHARD, buffer_bytes(&encoded)}, delay_us);
    buffer_free(&encoded);
}

static void tell_directory(machine *liar, bulletin *b, uint64_t delay_us)
{
    world *w = liar->world;
    buffer encoded = {0};
    b->node = liar->index;
    bulletin_encode(&encoded, &w->genesis.network, b, &liar->options.identity);
    post(liar, annals_members(w, DIRECTORY_SHARD), WIRE_BULLETIN, &encoded, delay_us);
    buffer_free(&encoded);
}

/* It does not know how many have registered, so it tries each count. */
static void close_early(machine *liar, const roster *r)
{
    world *w = liar->world;
    world_count(w, COUNT_EARLY_CLOSE);
    uint64_t delay_us = world_draw_delay(w, 2 * (w->scenario.latency_us + w->scenario.sync_us));
    for (uint32_t count = 0; count <= r->node_count; count++)
        tell_directory(liar,
                       &(bulletin){.kind = BULLETIN_CLOSE,
                                   .number = r->round,
                                   .phase = r->beacon,
                                   .roll_count = count},
                       delay_us);
}

static bulletin draw_for(const roster *r)
{
    return (bulletin){.kind = BULLETIN_DRAW,
                      .number = r->round,
                      .challenge = r->challenge,
                      .filter_bits = r->filter_bits};
}

/* Grinding: the lowest draw of several new enclaves, the winner of which then tries to register. */
static void draw_with_clones(machine *liar, const roster *r)
{
    world *w = liar->world;
    bulletin best = draw_for(r);
    buffer best_evidence = {0};
    for (int i = 0; i < CLONES_PER_DRAW; i++) {
        enclave_link clone = {machine_new_enclave(liar), enclave_serve};
        bulletin b = draw_for(r);
        buffer evidence = {0};
        bool won = false;
        enclave_identify(&clone, &w->genesis.network, &b.incarnation, &evidence);
        enclave_draw(&clone, r->round, &r->challenge, r->filter_bits, &won, &b.value, &b.drawn_as);
        if (won && (best_evidence.size == 0 ||
                    memcmp(b.value.data, best.value.data, sizeof b.value.data) < 0)) {
            best = b;
            buffer_set(&best_evidence, buffer_bytes(&evidence));
        }
        buffer_free(&evidence);
        enclave_destroy(clone.context);
    }
    if (best_evidence.size == 0) return;
    world_count(w, COUNT_CLONED_DRAW);
    tell_directory(liar,
                   &(bulletin){.kind = BULLETIN_REGISTER,
                               .number = r->round,
                               .incarnation = best.incarnation,
                               .evidence = buffer_bytes(&best_evidence)},
                   0);
    tell_directory(liar, &best, world_draw_delay(w, w->scenario.latency_us));
    buffer_free(&best_evidence);
}

/* Its identity key poses as an enclave, under the evidence of the real one, and draws zero. */
static void pose_as_enclave(machine *liar, const roster *r)
{
    world *w = liar->world;
    const key_pair *impostor = &liar->options.identity;
    bulletin b = draw_for(r);
    buffer made = {0};
    if (r->beacon == BEACON_ROLL) {
        b.kind = BULLETIN_REGISTER;
        enclave_identify(&(enclave_link){liar->enclave, enclave_serve}, &w->genesis.network,
                         &b.incarnation, &made);
        b.evidence = buffer_bytes(&made);
    } else {
        statement_of_draw(&made, &w->genesis.network, r->round, &r->challenge, r->filter_bits,
                          &b.value);
        b.drawn_as = signature_make(impostor, buffer_bytes(&made));
        world_count(w, COUNT_FORGED_DRAW);
    }
    b.incarnation = impostor->public;
    tell_directory(liar, &b, 0);
    buffer_free(&made);
}

static void bend_beacon(machine *liar, const roster *r)
{
    uint64_t phase = r->round * BEACON_PHASE_COUNT + r->beacon;
    if (r->beacon == BEACON_IDLE || phase == liar->schemed_phase) return;
    liar->schemed_phase = phase;
    if (lies_told(liar, LIE_EARLY_CLOSE)) close_early(liar, r);
    if (!lies_told(liar, LIE_FALSE_DRAWS)) return;
    if (r->beacon == BEACON_DRAW) draw_with_clones(liar, r);
    pose_as_enclave(liar, r);
}

static void spread_false_news(machine *liar)
{
    world *w = liar->world;
    buffer news = {0};
    if (rng_chance(&w->random, 2, 3)) {
        world_count(w, COUNT_FORGED_HANDOVER);
        forge_handover_news(liar, machine_draw_shard(liar), &news);
    } else {
        world_count(w, COUNT_FALSE_NEWS);
        forge_roster_news(liar, &news);
    }
    post(liar, rng_next(&w->random), WIRE_NEWS, &news, w->scenario.latency_us);
    buffer_free(&news);
}

void schemes_on_news(machine *liar)
{
    world *w = liar->world;
    if (!w->scenario.forms || node_number(liar->node) == NO_NODE) return;
    bend_beacon(liar, atlas_roster(node_atlas(liar->node)));
    if (lies_told(liar, LIE_FALSE_NEWS) && rng_chance(&w->random, 1, 3)) spread_false_news(liar);
}
