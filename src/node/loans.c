/* Serving state to associates. Each may hold one *loan*: a certified checkpoint that stays
 * readable, with the blocks after it, while newer ones are made. A loan keeps disk space from being
 * reused, so it ends when it is idle or old. Its borrower then goes on with a newer checkpoint. */
#include <stdlib.h>

#include "node/repair.h"
#include "store/intake.h"

enum {
    IDLE_TIMEOUTS = 4,
    OLD_TIMEOUTS = 10, /* it is old when it has passed both of these */
    OLD_CHECKPOINTS = 32,
    STALLING_TIMEOUTS = 2,

    /* Work is counted in bytes, for each member and period of its allowance. */
    WORK_PER_PERIOD = 4 * MIB,
    WORK_PER_REPLY = 4 * REPLY_BYTES,
    PIECE_WORK = 256,
    LOAD_WORK = 256,
    MAX_NAMES_BYTES = MAX_WANTED_PIECES * (MAX_PLACE_BYTES + 3),
};

typedef struct {
    kept_checkpoint lent;
    uint64_t began_ms;
    uint64_t began_count;
    uint64_t used_ms;
    uint64_t stalled_until_ms; /* 0 until a joiner has been kept waiting */
    allowance work;
    uint64_t request_number;
    buffer request; /* the names of places, until the allowance lets them be served */
} loan;

struct loans {
    replica *replica;
    sparse by_peer; /* a loan for each */
    buffer piece;
    buffer reply;
};

loans *loans_create(replica *r)
{
    loans *l = NEW(loans);
    l->replica = r;
    return l;
}

static void end_loan(void *item)
{
    loan *one = item;
    image_release(one->lent.image);
    one->lent = (kept_checkpoint){0};
    buffer_free(&one->request);
}

void loans_destroy(loans *l)
{
    if (!l) return;
    sparse_free(&l->by_peer, end_loan);
    buffer_free(&l->piece);
    buffer_free(&l->reply);
    free(l);
}

log_position loans_oldest_position(const loans *l)
{
    log_position oldest = UINT64_MAX;
    for (uint32_t peer = 0; peer < l->by_peer.count; peer++) {
        const loan *one = sparse_find(&l->by_peer, peer);
        if (one && one->lent.image) lower(&oldest, one->lent.oldest);
    }
    return oldest;
}

/* A new plan makes a checkpoint. A joiner that took the one before would have to execute every
 * block since, so it is kept waiting for a moment. */
static bool has_better_in_a_moment(const replica *r, loan *one)
{
    const node *n = r->node;
    bool is_coming = ledger_roster(r->ledger)->plan < atlas_roster(n->atlas)->plan ||
                     !checkpoints_are_written(r->checkpoints) ||
                     checkpoints_durable(r->checkpoints)->named.height >
                         checkpoints_certified(r->checkpoints)->named.height;
    uint64_t longest_ms = STALLING_TIMEOUTS * n->timeout_ms;
    if (one->stalled_until_ms == 0 || n->now.steady_ms > one->stalled_until_ms + 4 * longest_ms)
        one->stalled_until_ms = n->now.steady_ms + longest_ms;
    return is_coming && n->now.steady_ms < one->stalled_until_ms;
}

verdict loans_on_offer_want(node *n, incoming *in)
{
    replica *r = in->replica;
    uint64_t least = decode_uint(&in->fields);
    if (!decoder_finished(&in->fields) || least == 0) return VERDICT_INVALID;
    const kept_checkpoint *certified = checkpoints_certified(r->checkpoints);
    if (certified->named.height < least || !node_may_favour(n, in->peer)) return VERDICT_DONE;
    node_count_favour(n, in->peer, 0);

    loan *one = SPARSE_AT(&r->loans->by_peer, in->peer, loan);
    bool is_joiner = committee_member_of_node(r->committee, in->peer) < 0;
    if (is_joiner && has_better_in_a_moment(r, one)) return VERDICT_DONE;
    end_loan(one);
    one->lent = *certified;
    image_share(one->lent.image);
    one->began_ms = one->used_ms = n->now.steady_ms;
    one->began_count = checkpoints_count(r->checkpoints);
    encode_bytes(wire_start(n, r->shard, WIRE_OFFER), checkpoints_certificate(r->checkpoints));
    wire_send(n, in->peer, TRAFFIC_REQUESTS);
    return VERDICT_DONE;
}

static void send_pieces(replica *r, uint32_t peer, uint64_t number, bytes pieces)
{
    buffer *out = wire_start(r->node, r->shard, WIRE_PIECES);
    encode_uint(out, number);
    encode_bytes(out, pieces);
    wire_send(r->node, peer, TRAFFIC_REQUESTS);
}

verdict loans_on_pieces_want(node *n, incoming *in)
{
    uint64_t number = decode_uint(&in->fields);
    uint64_t height = decode_uint(&in->fields);
    bytes names = decode_bytes(&in->fields);
    if (!decoder_finished(&in->fields) || names.size > MAX_NAMES_BYTES) return VERDICT_INVALID;
    loan *one = SPARSE_AT(&in->replica->loans->by_peer, in->peer, loan);
    if (!one->lent.image || one->lent.named.height != height) {
        send_pieces(in->replica, in->peer, number, BYTES_EMPTY);
        return VERDICT_DONE;
    }
    one->used_ms = n->now.steady_ms;
    one->request_number = number;
    buffer_set(&one->request, names);
    return VERDICT_DONE;
}

static void serve(loans *l, uint32_t peer, loan *one)
{
    state_image *image = one->lent.image;
    uint64_t work = 0;
    l->reply.size = 0;
    decoder names = decoder_of(buffer_bytes(&one->request));
    for (size_t count = 0;
         count < MAX_WANTED_PIECES && l->reply.size < REPLY_BYTES && work < WORK_PER_REPLY;
         count++) {
        tree_place place;
        uint64_t loads = image_loads(image);
        bool found =
            place_named(decode_bytes(&names), &place) && image_read_piece(image, &place, &l->piece);
        work += PIECE_WORK + LOAD_WORK * (image_loads(image) - loads);
        if (!found) break;
        work += l->piece.size;
        encode_bytes(&l->reply, buffer_bytes(&l->piece));
    }
    one->work.spent += work;
    one->request.size = 0;
    send_pieces(l->replica, peer, one->request_number, buffer_bytes(&l->reply));
}

uint64_t loans_step(loans *l)
{
    const replica *r = l->replica;
    uint64_t now_ms = r->node->now.steady_ms;
    uint64_t timeout_ms = r->node->timeout_ms;
    uint64_t wake_ms = NEVER;
    for (uint32_t peer = 0; peer < l->by_peer.count; peer++) {
        loan *one = sparse_find(&l->by_peer, peer);
        if (!one || !one->lent.image) continue;
        if (one->request.size > 0 && allowance_is_left(&one->work, now_ms, WORK_PER_PERIOD))
            serve(l, peer, one);
        if (one->request.size > 0)
            wake_ms = MIN_OF(wake_ms, (one->work.period + 1) * ALLOWANCE_PERIOD_MS);

        uint64_t idle_ms = one->used_ms + IDLE_TIMEOUTS * timeout_ms;
        bool is_old = now_ms >= one->began_ms + OLD_TIMEOUTS * timeout_ms &&
                      checkpoints_count(r->checkpoints) >= one->began_count + OLD_CHECKPOINTS;
        if (is_old || now_ms >= idle_ms)
            end_loan(one);
        else
            wake_ms = MIN_OF(wake_ms, idle_ms);
    }
    return wake_ms;
}
