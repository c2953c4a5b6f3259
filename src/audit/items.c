/* What a block holds: each item must be one that an honest member could have voted for. */
#include "audit/parts.h"
#include "node/item_check.h"

typedef struct {
    stream_batch batch;
    bulletin bulletin;
    problem why; /* PROBLEM_NOT_FOUND if its signers are not known */
} opened_item;

static const char *claim_request(walk *w, block_item item)
{
    const digest *network = &w->audit->genesis->network;
    if (item.kind == ITEM_QUERY) {
        query q;
        bool sound = query_decode(item.encoded, network, &q, NULL) && q.head.home == w->shard;
        return sound ? NULL : "is no query for this shard";
    }
    envelope e;
    if (!envelope_decode(item.encoded, network, &e, NULL) || e.head.home != w->shard)
        return "is no envelope for this shard";
    envelope_claim(&e, &w->audit->needed);
    w->counts[AUDITED_ENVELOPES]++;
    w->counts[AUDITED_TRANSACTIONS] += e.transaction_count;
    return NULL;
}

/* NULL, or what is wrong with it. */
static const char *claim_item(walk *w, block_item item, opened_item *out)
{
    audit *a = w->audit;
    out->why.code = PROBLEM_NONE;
    if (item.kind == ITEM_STREAM)
        return item_check_batch(a->known, w->shard, item.encoded, &out->batch, &a->needed,
                                &out->why)
                   ? NULL
                   : "is a stream batch that its header does not cover";
    if (item.kind != ITEM_BULLETIN) return claim_request(w, item);
    if (!bulletin_decode(item.encoded, &a->genesis->network, &out->bulletin, NULL))
        return "is no bulletin";
    return item_check_bulletin(a->known, w->shard, &out->bulletin, &a->needed, &out->why)
               ? NULL
               : "is a bulletin for another shard, or with false evidence or a false handover";
}

static bool check_item(walk *w, uint32_t index, block_item item)
{
    audit *a = w->audit;
    place where = {w->first, w->height, w->first_at.block};
    opened_item opened;
    const char *fault = claim_item(w, item, &opened);
    if (!signatures_hold(a)) {
        fault = "has a false signature";
    } else if (opened.why.code == PROBLEM_NOT_FOUND) {
        w->items_unchecked++;
        return true;
    }
    if (fault)
        return differs(a, "signature", where, "item %u %s, though the block was decided", index,
                       fault);

    w->counts[AUDITED_BATCHES] += item.kind == ITEM_STREAM;
    w->counts[AUDITED_BULLETINS] += item.kind == ITEM_BULLETIN;
    if (item.kind == ITEM_STREAM) return streams_note_batch(w, &opened.batch);
    bool is_seal = item.kind == ITEM_BULLETIN && opened.bulletin.kind == BULLETIN_SEAL;
    return !is_seal || handovers_learn(a, where, opened.bulletin.handover);
}

bool items_check(walk *w)
{
    decoder items = decoder_of(w->block.items);
    for (uint32_t i = 0; i < w->block.item_count; i++)
        if (!check_item(w, i, block_item_decode(&items))) return false;
    return true;
}
