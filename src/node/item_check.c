#include "node/item_check.h"

#include "attest/evidence.h"
#include "enclave/statement.h"
#include "node/notes.h"

/* A new shard's ledger knows nothing yet, and would take its briefing from any former directory. */
static bool is_from_before_founding(const atlas *known, uint32_t shard, const stream_batch *batch)
{
    const genesis *g = atlas_genesis(known);
    if (shard < g->shard_count || batch->source != DIRECTORY_SHARD) return false;
    result_header founding;
    committee founders;
    return !handover_decode(atlas_handover(known, shard, 0), g, &founding, &founders, NULL) ||
           batch->handover < founding.handover;
}

bool item_check_batch(const atlas *known, uint32_t shard, bytes encoded, stream_batch *out,
                      claims *needed, problem *why)
{
    if (!atlas_newest(known, shard))
        return FAIL(why, PROBLEM_NOT_FOUND, "the founding of shard %u is not known", shard);
    return stream_batch_check(encoded, known, shard, out, needed, why) &&
           (!is_from_before_founding(known, shard, out) ||
            FAIL(why, PROBLEM_UNVERIFIED, "the batch is from a committee older than its shard"));
}

static bool check_seal(const atlas *known, const bulletin *b, claims *needed, problem *why)
{
    committee successor;
    if (!handover_check(known, b->handover, &successor, needed, why)) return false;
    checkpoint named;
    bool is_sound = successor.shard == b->shard
                        ? checkpoint_check_by(b->checkpoint, &atlas_genesis(known)->network,
                                              &successor, &named, needed)
                        : b->checkpoint.size == 0;
    return is_sound ||
           FAIL(why, PROBLEM_UNVERIFIED, "the seal lacks a checkpoint of the new committee");
}

static void claim_draw(const genesis *g, const bulletin *b, claims *needed)
{
    buffer statement = {0};
    statement_of_draw(&statement, &g->network, b->number, &b->challenge, b->filter_bits, &b->value);
    claims_add(needed, &b->incarnation, buffer_bytes(&statement), &b->drawn_as);
    buffer_free(&statement);
}

bool item_check_bulletin(const atlas *known, uint32_t shard, const bulletin *b, claims *needed,
                         problem *why)
{
    const genesis *g = atlas_genesis(known);
    const roster *listed = atlas_roster(known);
    if (b->shard != shard)
        return FAIL(why, PROBLEM_INVALID, "the bulletin is for shard %u", b->shard);
    if (b->node >= listed->node_count)
        return FAIL(why, PROBLEM_NOT_FOUND, "the roster has no node %u", b->node);
    const genesis_node *sender = &listed->nodes[b->node];
    claims_add(needed, &sender->identity, b->statement, &b->signed_as);

    if (b->kind == BULLETIN_SEAL) return check_seal(known, b, needed, why);
    if (b->kind == BULLETIN_DRAW) claim_draw(g, b, needed);
    if (b->kind != BULLETIN_READY && b->kind != BULLETIN_REGISTER) return true;
    bool is_attested = g->attested ? evidence_check(b->evidence, &sender->attestation, &g->network,
                                                    &b->incarnation, needed)
                                   : b->evidence.size == 0;
    return is_attested || FAIL(why, PROBLEM_UNVERIFIED, "the bulletin's evidence is malformed");
}
