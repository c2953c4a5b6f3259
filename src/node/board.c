/* Bulletins that have been checked, and wait to be ordered: one of each kind for each node, and
 * only while the ledger wants it. A sender gives its bulletin to every member, again and again, so
 * any may be dropped. One that stalls goes to every member, as a request does. */
#include <stdlib.h>

#include "node/item_check.h"
#include "node/parts.h"

typedef struct {
    bulletin says; /* points into `data` */
    bool proposed;
    uint64_t since_ms;
    uint64_t sent_ms;
    size_t size;
    uint8_t data[];
} posted;

struct board {
    replica *replica;
    map bulletins; /* by node, kind and the seat's shard */
    uint64_t reign;
};

board *board_create(replica *r)
{
    board *b = NEW(board);
    b->replica = r;
    return b;
}

void board_destroy(board *b)
{
    if (!b) return;
    map_free(&b->bulletins, free);
    free(b);
}

static verdict check_decoded(replica *r, const bulletin *b, claims *needed)
{
    problem why;
    return item_check_bulletin(r->node->atlas, r->shard, b, needed, &why)
               ? VERDICT_DONE
               : node_judge_failure(r->node, &why);
}

static bool decode_for(const replica *r, bytes encoded, bulletin *out)
{
    return bulletin_decode(encoded, &r->node->genesis->network, out, NULL) &&
           out->shard == r->shard;
}

verdict board_check(replica *r, bytes encoded, claims *needed)
{
    bulletin b;
    return decode_for(r, encoded, &b) ? check_decoded(r, &b, needed) : VERDICT_INVALID;
}

typedef struct {
    uint32_t parts[3];
} board_key;

static board_key key_of(const bulletin *b)
{
    return (board_key){{b->node, b->kind, b->kind == BULLETIN_READY ? b->seat_shard : 0}};
}

static block_item item_of(const posted *held)
{
    return (block_item){ITEM_BULLETIN, bytes_of(held->data, held->size)};
}

static bool is_wanted(const board *b, const posted *held)
{
    return ledger_wants_bulletin(b->replica->ledger, &held->says);
}

verdict board_offer(board *b, bytes encoded, claims *needed)
{
    replica *r = b->replica;
    bulletin offered;
    if (!decode_for(r, encoded, &offered)) return VERDICT_INVALID;
    if (replica_is_held(r) || !ledger_wants_bulletin(r->ledger, &offered)) return VERDICT_DONE;
    board_key key = key_of(&offered);
    const posted *held = map_get(&b->bulletins, bytes_of(&key, sizeof key));
    if (held && is_wanted(b, held)) return VERDICT_DONE;

    verdict given = check_decoded(r, &offered, needed);
    if (given != VERDICT_DONE) return given;
    if (!claims_proven(needed)) return VERDICT_UNPROVEN;

    uint64_t now_ms = r->node->now.steady_ms;
    posted *fresh = memory_resize(NULL, sizeof *fresh + encoded.size, 1);
    *fresh = (posted){.since_ms = now_ms, .sent_ms = now_ms, .size = encoded.size};
    memcpy(fresh->data, encoded.data, encoded.size);
    decode_for(r, item_of(fresh).encoded, &fresh->says);
    map_entry *place = map_insert(&b->bulletins, bytes_of(&key, sizeof key));
    free(place->value);
    place->value = fresh;
    return VERDICT_DONE;
}

verdict board_on_bulletin(node *n, incoming *in)
{
    (void)n;
    bytes encoded = decode_bytes(&in->fields);
    if (!decoder_finished(&in->fields)) return VERDICT_INVALID;
    return board_offer(in->replica->board, encoded, in->needed);
}

void board_gather(board *b, block_draft *draft)
{
    uint64_t reign = consensus_get_status(b->replica->consensus).reign;
    MAP_EACH (place, &b->bulletins) {
        posted *held = place->value;
        if (reign != b->reign) held->proposed = false;
        if (!held->proposed && is_wanted(b, held))
            held->proposed = draft_add(draft, item_of(held), 1);
    }
    b->reign = reign;
}

void board_ordered(board *b, bytes encoded)
{
    replica *r = b->replica;
    bulletin ordered;
    if (!decode_for(r, encoded, &ordered)) return;
    board_key key = key_of(&ordered);
    const posted *held = map_get(&b->bulletins, bytes_of(&key, sizeof key));
    if (held && bytes_equal(item_of(held).encoded, encoded))
        free(map_remove(&b->bulletins, bytes_of(&key, sizeof key)));
    if (ordered.kind == BULLETIN_SEAL &&
        !atlas_learn_handover(r->node->atlas, ordered.handover, NULL))
        r->standing.atlas_lacks_seals = true;
}

bool board_holds_lots(const board *b)
{
    MAP_EACH (place, &b->bulletins) {
        const posted *held = place->value;
        if (held->says.kind == BULLETIN_REGISTER || held->says.kind == BULLETIN_DRAW) return true;
    }
    return false;
}

uint64_t board_waiting_since_ms(const board *b)
{
    uint64_t since_ms = NEVER;
    MAP_EACH (place, &b->bulletins) lower(&since_ms, ((const posted *)place->value)->since_ms);
    return since_ms;
}

uint64_t board_step(board *b)
{
    replica *r = b->replica;
    uint64_t now_ms = r->node->now.steady_ms;
    uint64_t patience_ms = r->node->timeout_ms / 4 + 1;
    uint64_t wake_ms = NEVER;
    MAP_EACH (place, &b->bulletins) {
        posted *held = place->value;
        if (r->member < 0 || !is_wanted(b, held)) {
            free(map_remove_entry(&b->bulletins, place));
            continue;
        }
        if (now_ms >= held->sent_ms + patience_ms) {
            /* It waits as long again as it has so far, up to two timeouts. */
            held->sent_ms = now_ms + MIN_OF(now_ms - held->since_ms, 2 * r->node->timeout_ms);
            pool_forward(r, item_of(held), EVERY_MEMBER);
        }
        lower(&wake_ms, held->sent_ms + patience_ms);
    }
    return wake_ms;
}
