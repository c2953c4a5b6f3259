#include "sim/turncoats.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/memory.h"
#include "node/parts.h"
#include "sim/annals.h"
#include "sim/clients.h"
#include "sim/forgery.h"

enum {
    MAX_FORGED_BATCHES = 40
};

struct turncoats {
    map keys; /* by their public halves */
    uint64_t handovers[SIM_MAX_SHARDS]
                      [SIM_MAX_SHARDS]; /* the newest ordered, by shard and source */
};

turncoats *turncoats_create(void)
{
    return NEW(turncoats);
}

void turncoats_free(turncoats *t)
{
    map_free(&t->keys, free);
    free(t);
}

void turncoats_note_key(world *w, const key_pair *result_key)
{
    map_entry *entry = map_insert(&w->turncoats->keys, public_key_bytes(&result_key->public));
    if (!entry->value) entry->value = memory_copy(result_key, sizeof *result_key);
}

const key_pair *turncoats_key(const world *w, forgers who, const committee *c, uint32_t member)
{
    const committee_member *seat = &c->members[member];
    const machine *m = &w->machines[seat->node];
    bool has_left = !has_node(annals_members(w, c->shard), seat->node);
    bool holds = public_key_equal(&m->holdings[c->shard].result_key.public, &seat->result_key);
    bool lends = has_left && (who == FORGERS_COPIERS || (who == FORGERS_HOLDERS && holds));
    if (m->role != ROLE_LIAR && !lends) return NULL;
    return map_get(&w->turncoats->keys, public_key_bytes(&seat->result_key));
}

bool turncoats_note_batch(world *w, uint32_t shard, const stream_batch *batch)
{
    uint64_t *newest = &w->turncoats->handovers[shard][batch->source];
    *newest = MAX_OF(*newest, batch->handover);
    return batch->handover == *newest;
}

/* One of its former members, if they and the liars have the keys to certify. */
static machine *find_ringleader(world *w, const committee *c)
{
    machine *ringleader = NULL;
    uint32_t count = 0;
    for (uint32_t member = 0; member < c->size; member++) {
        if (!turncoats_key(w, FORGERS_COPIERS, c, member)) continue;
        ringleader = &w->machines[c->members[member].node];
        count++;
    }
    return count > c->faults ? ringleader : NULL;
}

void turncoats_overhear(parcel sent, const stream_batch *batch)
{
    world *w = sent.from->world;
    uint64_t retired = w->turncoats->handovers[sent.shard][batch->source];
    if (!w->lying || !(w->scenario.lies >> LIE_OLD_KEYS & 1) || retired == 0 ||
        batch->packet_count == 0 || w->result->counts[COUNT_OLD_KEY_STREAM] == MAX_FORGED_BATCHES)
        return;
    const committee *old = annals_committee(w, batch->source, rng_below(&w->random, retired));
    sent.from = old ? find_ringleader(w, old) : NULL;
    if (!sent.from || sent.from == sent.to) return;

    world_count(w, COUNT_OLD_KEY_STREAM);
    buffer forged = {0};
    forge_old_batch(w, old, *batch, &forged);
    buffer encoded = {0};
    encode_uint(&encoded, WIRE_STREAM);
    encode_bytes(&encoded, buffer_bytes(&forged));
    sent.message = buffer_bytes(&encoded);
    network_post(sent, 0);
    buffer_free(&encoded);
    buffer_free(&forged);
}

void turncoats_try_enclave(machine *m, uint32_t shard)
{
    const holding *h = &m->holdings[shard];
    if (!m->enclave || m->enclave_lost || h->voted_life != m->life) return;
    term_number after = {h->voted_generation, UINT64_MAX};
    if (enclave_enter(&(enclave_link){m->enclave, enclave_serve}, shard, after, 0))
        world_violate(m->world, "leavers",
                      "%s has left shard %u, and its enclave can still vote there", m->name, shard);
}

static void forge_receipt(world *w, const atlas *known, const committee *old)
{
    buffer asked = {0};
    query q = {.head = {.home = old->shard, .expiry_ms = 1}, .kind = QUERY_SHARD};
    query_encode(&asked, &w->genesis.network, &q);
    digest request_digest = hash_of(buffer_bytes(&asked));
    result_header header = forge_old_header(old);
    buffer forged = {0};
    forge_proof(w, FORGERS_HOLDERS, header, &request_digest, &forged);

    proof accepted;
    claims needed = {0};
    world_count(w, COUNT_OLD_KEY_RECEIPT);
    if (proof_check(buffer_bytes(&forged), known, &request_digest, old->shard, &accepted, &needed,
                    NULL) &&
        claims_verify(&needed))
        world_violate(w, "leavers",
                      "former members of committee %" PRIu64 " of shard %u forged a receipt",
                      old->handover, old->shard);
    claims_free(&needed);
    buffer_free(&forged);
    buffer_free(&asked);
}

void turncoats_forge_receipts(world *w)
{
    for (uint32_t shard = 0; shard < annals_shard_count(w); shard++)
        for (uint64_t handover = 0; handover < annals_newest(w, shard)->handover; handover++)
            forge_receipt(w, w->clients->atlas, annals_committee(w, shard, handover));
}
