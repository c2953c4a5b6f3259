/* What goes into a block, and what a voter accepts in one.
 *
 * A voter checks only what needs no state: the shape of each item, and its signatures. Expiry,
 * duplicates and stream numbers are judged at execution, so a block stays valid however late it is
 * proposed again. */
#include "node/item_check.h"
#include "node/parts.h"

enum {
    FULL_BYTES = 512 * KIB,
    FULL_WEIGHT = 4096,
    FRAMING_BYTES = 1 * KIB, /* more than a block's head and an item's together */
};

_Static_assert((int)FULL_WEIGHT <= (int)MAX_BLOCK_ITEMS, "every item weighs something");

bool draft_add(block_draft *draft, block_item item, uint32_t weight)
{
    if (draft->items->size >= FULL_BYTES || draft->weight >= FULL_WEIGHT ||
        draft->items->size + item.encoded.size + FRAMING_BYTES > MAX_BLOCK_BYTES)
        return false;
    block_item_encode(draft->items, item);
    draft->count++;
    draft->weight += weight;
    return true;
}

/* Execution never turns the time back, so the next block's is at least the last one's. */
static uint64_t block_time_ms(const replica *r)
{
    return MAX_OF(r->node->now.wall_ms, ledger_last(r->ledger)->header.time_ms);
}

uint64_t draft_due_since_ms(replica *r, uint64_t *wake_ms)
{
    uint64_t due_ms = ledger_due_ms(r->ledger);
    instant now = r->node->now;
    if (due_ms <= block_time_ms(r)) return r->due_since_ms = MIN_OF(r->due_since_ms, now.steady_ms);
    if (due_ms != NEVER) *wake_ms = MIN_OF(*wake_ms, now.steady_ms + (due_ms - now.wall_ms));
    return r->due_since_ms = NEVER;
}

/* One empty block at a time: only executing it shows whether the ledger wants another. */
static bool wants_empty_block(replica *r)
{
    uint64_t reign = consensus_get_status(r->consensus).reign;
    if (ledger_due_ms(r->ledger) > block_time_ms(r)) return false;
    if (r->empty_block_reign == reign && r->empty_block_height == replica_height(r)) return false;
    r->empty_block_reign = reign;
    r->empty_block_height = replica_height(r);
    return true;
}

bool draft_gather(void *context, bool only_if_full, block *next)
{
    replica *r = context;
    if (only_if_full && pool_unproposed_weight(r->pool) < FULL_WEIGHT) return false;
    r->items.size = 0;
    block_draft draft = {.items = &r->items};
    board_gather(r->board, &draft);
    /* Whichever goes first may fill the block, so they take turns. */
    if (r->streams_go_first) arrivals_gather(r->arrivals, &draft);
    pool_gather(r->pool, &draft);
    if (!r->streams_go_first) arrivals_gather(r->arrivals, &draft);
    if (draft.count == 0 && !wants_empty_block(r)) return false;

    r->streams_go_first = !r->streams_go_first;
    next->items = buffer_bytes(&r->items);
    next->item_count = draft.count;
    return true;
}

static verdict check_item(replica *r, block_item item, claims *needed)
{
    node *n = r->node;
    if (item.kind == ITEM_BULLETIN) return board_check(r, item.encoded, needed);
    if (item.kind == ITEM_STREAM) {
        stream_batch batch;
        problem why;
        bool is_sound = arrivals_holds(r->arrivals, item.encoded) ||
                        item_check_batch(n->atlas, r->shard, item.encoded, &batch, needed, &why);
        return is_sound ? VERDICT_DONE : node_judge_failure(n, &why);
    }
    ordered_request request;
    if (!ordered_request_decode(item, &n->genesis->network, &request, NULL) ||
        request.home != r->shard)
        return VERDICT_INVALID;
    if (item.kind != ITEM_ENVELOPE || pool_holds(r->pool, &request)) return VERDICT_DONE;
    envelope_claim(&request.envelope, needed);
    /* While a claim is unproven there is another pass to come, and no vote. */
    bool is_sound = !claims_proven(needed) || ordered_request_is_whole(&request, NULL);
    return is_sound ? VERDICT_DONE : VERDICT_INVALID;
}

verdict draft_check(void *context, const block *proposed, claims *needed)
{
    verdict given = VERDICT_DONE;
    decoder items = decoder_of(proposed->items);
    for (uint32_t i = 0; i < proposed->item_count && given == VERDICT_DONE; i++)
        given = check_item(context, block_item_decode(&items), needed);
    return given;
}
